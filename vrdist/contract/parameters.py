"""How a method declares a parameter, and the ones that many methods share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from vrdist.problems.instance import Instance
from vrdist.simd.sampling import ORDERS

Value = float | int | bool | str


class Settings:
    """The `p` that a parameter's default and a method's `check` are given.

    It describes the problem, and has an attribute for each parameter, which is None if absent.
    """

    def __init__(self, instance: Instance, l1: float, l2: float, given: dict[str, Value]) -> None:
        self.instance, self.given = instance, given
        self.n, self.d, self.batch = instance.n, instance.d, 1
        self.l1, self.l2 = l1, l2 + float(given.get("dummy_l2", 0.0))
        self.L = data_smoothness(instance, given)

    if TYPE_CHECKING:

        def __getattr__(self, parameter: str) -> Any: ...


def data_smoothness(instance: Instance, given: Mapping[str, object]) -> float:
    """Return the rows' largest smoothness constant or, under importance sampling, their mean."""
    return instance.L_mean if given.get("sampling") == "importance" else instance.L_max


@dataclass(frozen=True)
class Parameter:
    """A value that the grid can set.

    `default` is a value, None for "absent", or a function of `p`, which has the attributes n, d,
    l1, l2, L and the parameters declared before this one. The runs of a pack may differ in a float.
    A parameter of another kind is `shared` by the whole pack, and so must be any that decides which
    rows are visited.
    """

    name: str
    default: Value | Callable[[Settings], Value | None] | None
    doc: str = ""
    _: KW_ONLY
    kind: type = float
    choices: tuple[Value, ...] = ()
    above: float | None = 0.0  # numbers must exceed this, unless `at_least` is set
    at_least: float | None = None
    at_most: float = math.inf
    shared: bool | None = None
    replaced_by: tuple[str, ...] = ()  # it has no effect once all of these are given
    parse: Callable[[object], Value] | None = None  # checks a given value, and puts it in one form

    is_later: bool = field(default=False, init=False, repr=False)  # see compat/parameters.py

    @property
    def is_shared(self) -> bool:
        return self.kind is not float if self.shared is None else self.shared


Parameters = tuple[Parameter, ...]


class Sampling(Parameter):
    """Marks vrdist's own `sampling`, since a user's parameter of that name keeps its meaning."""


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
