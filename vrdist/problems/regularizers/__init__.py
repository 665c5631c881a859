"""The built-in regularisers and constraints. To add one, write its file and list it below."""

from collections.abc import Mapping

from vrdist.base.errors import ConfigError, suggest
from vrdist.problems import terms
from vrdist.problems.regularizers.ball import Ball
from vrdist.problems.regularizers.base import Regularizer
from vrdist.problems.regularizers.box import Box
from vrdist.problems.regularizers.group_l1 import GroupL1
from vrdist.problems.regularizers.simplex import Simplex

__all__ = ["CONSTRAINTS", "REGULARIZERS", "Regularizer", "check_l1", "find_regularizer"]

CONSTRAINTS: dict[str, type[Regularizer]] = {kind.name: kind for kind in (Ball, Box, Simplex)}
REGULARIZERS: dict[str, type[Regularizer]] = {kind.name: kind for kind in (GroupL1,)}


def find_regularizer(
    constraint: object, regularizer: object, place: str = ""
) -> Regularizer | None:
    """Read the two keys, either of which may be None, into one term whose prox is exact."""
    bound = None if constraint is None else _constraint(f"{place}constraint", constraint)
    if regularizer is None:
        return bound
    term = terms.find(f"{place}regularizer", regularizer, Regularizer, REGULARIZERS)
    both = term if bound is None else bound.around(term)
    if both is None:
        raise ConfigError(
            f"`{place}constraint` and `{place}regularizer` cannot be combined here: the prox of "
            f"{term.name}, and then the projection, is not the prox of their sum. Only a norm, "
            "such as group_l1, goes with a constraint, and only with a ball. A regulariser's file "
            "can hold both, if you know their joint prox."
        )
    return both


def check_l1(term: Regularizer, l1: float) -> None:
    if l1 and not term.follows_l1:
        raise ConfigError(
            f"l1={l1:g} cannot be combined with {term.name}: soft thresholding, and then its prox, "
            "need not be the prox of their sum. Set `follows_l1 = True` in its class if it is, or "
            "make the l1 term a part of its `value` and `prox`."
        )


def _constraint(place: str, given: object) -> Regularizer:
    if not isinstance(given, Mapping) or len(given) != 1:
        raise ConfigError(
            f"`{place}` takes one of {{ball: RADIUS}}, {{box: [LOW, HIGH]}} and "
            f"{{simplex: TOTAL}}, not {given!r}."
        )
    ((name, values),) = given.items()
    if name not in CONSTRAINTS:
        raise ConfigError(f"`{place}` cannot be '{name}'. {suggest(str(name), CONSTRAINTS)}")
    kind = CONSTRAINTS[name]
    numbers = list(values) if isinstance(values, list | tuple) else [values]
    if len(numbers) != len(kind.options):
        raise ConfigError(f"`{place}`: {name} takes {' and '.join(kind.options)}, not {values!r}.")
    return terms.configured(place, kind, dict(zip(kind.options, numbers, strict=True)))
