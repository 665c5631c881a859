"""A formula is a graph of operations. Its nodes are numbered, and each takes only earlier ones."""

import functools
from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from vrdist.simd import elementary


class Op(StrEnum):
    """What a node does. Tracing hashes every node, and a StrEnum hashes as fast as a str."""

    # These take no operands.
    INPUT = auto()  # the input whose place among the inputs is the node's value
    NUMBER = auto()  # the node's value itself
    STEP_NUMBER = auto()  # within the call of `steps`, from 1
    TURN = auto()  # the number of the step within its stretch, from 0
    POSITION = auto()  # a vector whose entry j is j
    ROWS = auto()  # a vector of the batch's row numbers
    VARIABLE = auto()  # the number that a loop changes; the node's value tells the loops apart

    # These work entry by entry. All but SOFT and the exact ones have NumPy's name and meaning.
    ADD, SUBTRACT, MULTIPLY, DIVIDE = auto(), auto(), auto(), auto()
    NEGATIVE, POSITIVE, ABSOLUTE, FABS, SIGN = auto(), auto(), auto(), auto(), auto()
    MAXIMUM, MINIMUM, WHERE, SOFT = auto(), auto(), auto(), auto()
    SQUARE, RECIPROCAL, SQRT, POWER = auto(), auto(), auto(), auto()
    FLOOR, CEIL, RINT, TRUNC = auto(), auto(), auto(), auto()
    REMAINDER, FLOOR_DIVIDE, SIN, COS = auto(), auto(), auto(), auto()
    BITWISE_AND, BITWISE_OR, BITWISE_XOR = auto(), auto(), auto()  # of whole numbers
    WHOLE_POWER = auto()  # a power that is exact whenever its result can be
    EXACT_EXP, EXACT_LOG, EXACT_LOG2, EXACT_LOG10 = auto(), auto(), auto(), auto()  # likewise
    EXP, EXPM1, TANH, LOGADDEXP = auto(), auto(), auto(), auto()
    LOG, LOG1P, LOG2, LOG10 = auto(), auto(), auto(), auto()
    LESS, LESS_EQUAL, GREATER, GREATER_EQUAL = auto(), auto(), auto(), auto()
    EQUAL, NOT_EQUAL, ISNAN, ISINF, ISFINITE = auto(), auto(), auto(), auto(), auto()
    LOGICAL_AND, LOGICAL_OR, LOGICAL_NOT = auto(), auto(), auto()

    # These take a whole vector.
    SUM, MAX = auto(), auto()
    PRODUCT = auto()  # (matrix, vector)
    GROUPS = auto()  # (vector, size): each entry becomes the sum over its group of neighbours
    MARGINS = auto()  # the products of the batch's rows with a vector
    COMBINE = auto()  # the batch's weighted mean of c_i a_i, given the vector c
    TAKE = auto()  # (vector, index): the entry at a number, or the entries at a vector's
    PUT = auto()  # (vector, index, value, mask): the vector with those entries set, if the mask is
    # The positions of a vector's smallest entries, from the smallest on, or with a value of 1 those
    # of its largest, from the largest on: a stable ascending sort, read from its start or its end.
    RANKS = auto()
    FULL_GRADIENT = auto()  # (point, mask): a pass over all the rows, in the lanes of the mask

    # These take margins. HESSIAN takes those of a point and of a direction.
    ESTIMATE, GRADIENT, LOSS, HESSIAN = auto(), auto(), auto(), auto()
    SLOPES = auto()  # a vector of the loss's derivative at each row of the batch, unweighted
    IMPLICIT_SLOPES = auto()  # (margins, t): those at the prox of t times each row's weighted loss
    REFRESH = auto()  # after the step, the slopes at the margins enter the table

    LOOP = auto()  # (variable, start, new value, most rounds): the variable's last value
    TRIPS = auto()  # (loop): how many rounds it took


UFUNCS = {name: Op(name) for name in elementary.OPERATIONS if name not in elementary.FROM_LIBM}
ELEMENTWISE = frozenset({*map(Op, elementary.OPERATIONS), Op.SOFT})
EXACT_FORM = {
    Op.POWER: Op.WHOLE_POWER,
    Op.EXP: Op.EXACT_EXP,
    Op.LOG: Op.EXACT_LOG,
    Op.LOG2: Op.EXACT_LOG2,
    Op.LOG10: Op.EXACT_LOG10,
}
BITWISE = frozenset({Op.BITWISE_AND, Op.BITWISE_OR, Op.BITWISE_XOR})
TAKES_MASKS = frozenset(map(Op, elementary.LOGIC))
GIVES_MASK = TAKES_MASKS | frozenset(map(Op, elementary.TESTS))
OF_BATCH = frozenset({Op.ESTIMATE, Op.GRADIENT, Op.LOSS, Op.HESSIAN})
_EXACTLY_ROUNDED = {Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.NEGATIVE, Op.WHERE, Op.SQRT}


class FormulaNode(NamedTuple):
    op: Op
    operands: tuple[int, ...] = ()
    value: float = 0


class Kind(StrEnum):
    NUMBER = auto()
    VECTOR = auto()
    MATRIX = auto()
    PER_ROW = auto()  # a kernel's buffer with an entry for each row of the batch
    TABLE = auto()  # a kernel's buffer with an entry for each row of the data


# A formula holds no lengths, so that one kernel serves all data. It numbers the distinct lengths
# of its vectors instead, starting with d, and calls these numbers axes.
WEIGHTS_AXIS = 1


class Shape(NamedTuple):
    kind: Kind = Kind.NUMBER
    axis: int | None = None  # only a vector has one
    per_class: bool = False  # each entry has a part for each of several weight vectors
    mask: bool = False  # the entries are flags

    @property
    def is_number(self) -> bool:
        return self.kind is Kind.NUMBER


NUMBER = Shape()


class Formula(NamedTuple):
    """An inner step. Its repr keys cached machine code, so it must be whole and never vary."""

    nodes: tuple[FormulaNode, ...]
    shapes: tuple[Shape, ...]
    writes: tuple[tuple[int, int], ...]  # (an input's node, the node of its new value)
    averaged: int | None  # the node that the step returns
    cost: int  # the node that counts the step's evaluations for each row of the batch
    busy: int | None  # once this node is 0, this step and all later ones change nothing
    snapshots: tuple[int, ...] = ()  # the FULL_GRADIENT nodes whose points become the snapshot
    snapshots_first: bool = False  # whether they do so before the step's estimates, or after them
    exact: tuple[int, ...] = ()  # the nodes that must be rounded just as NumPy rounds them

    def __hash__(self) -> int:
        """Leave out the nodes, since every epoch looks its formula up in several caches."""
        return hash((len(self.nodes), self.writes, self.averaged, self.cost, self.exact))

    def beneath(self, roots: Iterable[int]) -> list[int]:
        """Return these nodes and all that they depend on, in order."""
        found = set(roots)
        for node in reversed(range(len(self.nodes))):
            if node in found:
                found.update(self.nodes[node].operands)
        return sorted(found)

    @property
    def inputs(self) -> list[int]:
        return list(_nodes_of(self, Op.INPUT))

    @property
    def number_inputs(self) -> list[int]:
        return [node for node in self.inputs if self.shapes[node].kind is Kind.NUMBER]

    @property
    def results(self) -> list[int]:
        others = (node for node in (self.averaged, self.cost, self.busy) if node is not None)
        return [*(new for _, new in self.writes), *others, *self.snapshots]

    @property
    def needed(self) -> list[int]:
        return self.beneath(self.results)

    @property
    def refreshed(self) -> list[int]:
        """The margins whose slopes enter the table."""
        return [self.nodes[node].operands[0] for node in _nodes_of(self, Op.REFRESH)]

    @property
    def uses_snapshot(self) -> bool:
        """Whether the step asks for the variance-reduced estimate, which reads the table."""
        return Op.ESTIMATE in uses(self)

    @property
    def fixed_cost(self) -> int | None:
        """The cost, unless it depends on a branch or a loop."""
        cost = self.nodes[self.cost]
        return int(cost.value) if cost.op is Op.NUMBER else None


@functools.lru_cache(maxsize=256)
def _nodes_of(formula: Formula, op: Op) -> tuple[int, ...]:
    return tuple(k for k, node in enumerate(formula.nodes) if node.op is op)


@functools.lru_cache(maxsize=256)
def uses(formula: Formula) -> frozenset[Op]:
    return frozenset(formula.nodes[node].op for node in formula.needed)


def evaluate(op: Op, *lanes: np.ndarray) -> np.ndarray:
    """Do an elementwise operation in NumPy, a lane at a time where its rounding could vary."""
    if op is Op.SOFT:
        return np.asarray(lanes[0] - np.clip(lanes[0], -lanes[1], lanes[1]))
    if op in BITWISE:
        return np.asarray(getattr(np, op)(*(each.astype(np.int64) for each in lanes)), float)
    function = getattr(np, next((plain for plain in EXACT_FORM if EXACT_FORM[plain] is op), op))
    if op in _EXACTLY_ROUNDED or op in GIVES_MASK:
        return np.asarray(function(*lanes))
    return np.array([function(*own) for own in zip(*lanes, strict=True)])


class Untraceable(TypeError):
    """A step does something that a formula cannot hold."""


class NeedsPython(BaseException):
    """Compiled steps have met something that only Python can do, so the run must start again.

    A method's own `except Exception` does not catch this.
    """
