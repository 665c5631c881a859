"""The weights l1 and l2: numbers, or formulas of the data such as `1/n` and `0.1*l1_max`."""

import math
from collections import defaultdict
from collections.abc import Callable
from decimal import ROUND_CEILING, Context

from vrdist.base.checks import is_number
from vrdist.base.errors import ConfigError
from vrdist.problems.checks import vet_regularizer
from vrdist.problems.instance import Instance
from vrdist.problems.regularizers import check_l1
from vrdist.runtime import expressions

Weight = float | str
Penalty = tuple[Weight, Weight]  # l1, l2

_NAMES: dict[str, Callable[[Instance], float]] = {
    "n": lambda instance: instance.n,
    "d": lambda instance: instance.d,
    "L": lambda instance: instance.L_max,
    # It is rounded because it enters run ids, and its last bits differ between processors.
    "l1_max": lambda instance: float(Context(10, ROUND_CEILING).create_decimal(instance.l1_max)),
}


class _Facts(defaultdict[str, float]):
    """The values of the names in a formula. Each is computed only if the formula uses it."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    def __missing__(self, name: str) -> float:
        return _NAMES[name](self.instance)


def read_weight(place: str, given: object) -> Weight:
    """Check a weight as far as that can be done without the data."""
    if isinstance(given, str):
        try:
            expressions.parse(given, tuple(_NAMES))
        except ValueError as error:
            raise ConfigError(f"`{place}` cannot be {given!r}: {error}.") from None
        return " ".join(given.split())
    if not is_number(given) or not 0 <= given < math.inf:
        raise ConfigError(f"`{place}` must hold finite numbers of 0 or more, not {given!r}.")
    return abs(float(given))  # -0.0 would be another problem


def weights_on(instance: Instance, penalty: Penalty) -> tuple[float, float]:
    l1, l2 = (_value(*pair, instance) for pair in zip(("l1", "l2"), penalty, strict=True))
    if instance.regularizer:
        check_l1(instance.regularizer, l1)
        vet_regularizer(instance.regularizer, instance.weight_shape)
    return l1, l2


def _value(name: str, weight: Weight, instance: Instance) -> float:
    if not isinstance(weight, str):
        return weight
    try:
        value = expressions.parse(weight, tuple(_NAMES))(_Facts(instance))
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ConfigError(f"{name}={weight} has no value on this data: {error}.") from None
    if not 0 <= value < math.inf:
        raise ConfigError(f"{name}={weight} is {value:g} here. It must be finite, and 0 or more.")
    return abs(float(value))


def as_written(weight: Weight) -> str:
    return weight if isinstance(weight, str) else f"{weight:g}"
