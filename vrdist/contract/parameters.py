"""How a method declares a parameter, and the ones that many methods share."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from vrdist.simd.sampling import ORDERS

Value = float | int | bool | str


@dataclass(frozen=True)
class Parameter:
    """A value that the grid can set.

    `default` is a value, None for "absent", or a function of `p`, which has the attributes n, d,
    l1, l2, L and the parameters declared before this one. A float may differ from lane to lane.
    Anything else is `shared` by a whole pack, as must be whatever decides which rows are visited.
    """

    name: str
    default: Value | Callable[[Any], Any] | None
    doc: str = ""
    _: KW_ONLY
    kind: type = float
    choices: tuple[Value, ...] = ()
    above: float | None = 0.0  # numbers must exceed this, unless `at_least` is set
    at_least: float | None = None
    at_most: float = math.inf
    shared: bool | None = None
    replaced_by: tuple[str, ...] = ()  # it has no effect once all of these are given
    parse: Callable[[Any], Value] | None = None  # checks a given value, and puts it in one form

    is_later: bool = field(default=False, init=False, repr=False)  # see `added_later`

    @property
    def is_shared(self) -> bool:
        return self.kind is not float if self.shared is None else self.shared


Parameters = tuple[Parameter, ...]


class Sampling(Parameter):
    """The order of the rows, which vrdist carries out."""


def added_later(parameter: Parameter) -> Parameter:
    """Mark a parameter that a method gained after its release.

    A grid's shared values for it must leave the method alone wherever they did so then.
    """
    marked = replace(parameter)
    object.__setattr__(marked, "is_later", True)
    return marked


def smoothness(*replaced_by: str) -> Parameter:
    doc = "the smoothness constant in every formula; by default the data's"
    return Parameter("L", lambda p: p.L, doc, replaced_by=replaced_by)


def epoch_length(multiple: int) -> Parameter:
    doc = f"inner steps an epoch; {multiple if multiple > 1 else ''}n/b"
    return Parameter("m", lambda p: multiple * p.n / p.batch, doc, kind=int)


BATCH = Parameter("batch", 1, "rows a step, b; 1", kind=int)
_ORDERS = "uniform; reshuffle, shuffle_once or cyclic; distinct within a batch"
ORDER = Sampling("sampling", "uniform", _ORDERS, kind=str, choices=ORDERS)
SAMPLING = replace(
    ORDER,
    doc=f"{_ORDERS}; or importance: in proportion to |a_i|^2, with L the mean",
    choices=("uniform", "importance", *ORDERS[1:]),
)
SAMPLED = BATCH, SAMPLING
DUMMY_L2 = Parameter(
    "dummy_l2",
    None,
    "added to l2 for the method, not for the objective it is judged by",
    at_least=0,
)
