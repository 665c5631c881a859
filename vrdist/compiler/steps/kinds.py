"""The type that Python or NumPy would give each result of a step, whose formula has doubles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vrdist.compiler.formula import GIVES_MASK, Op, Untraceable

LARGEST_WHOLE = 2**53  # a double holds every whole number up to this
TOO_LARGE = "a whole number passes 2**53, beyond what a compiled step holds exactly"
# A type is one of these six. Its rank is its place in either row.
PYTHON_TYPES, NUMPY_TYPES = (bool, int, float), (np.bool_, np.int64, np.float64)
FLAG, WHOLE, REAL = 0, 1, 2
RANKS: dict[type, int] = {
    kind: rank for kinds in (PYTHON_TYPES, NUMPY_TYPES) for rank, kind in enumerate(kinds)
}

_BITWISE = {
    Op.BITWISE_AND: Op.LOGICAL_AND,
    Op.BITWISE_OR: Op.LOGICAL_OR,
    Op.BITWISE_XOR: Op.NOT_EQUAL,
}
GROWING = {Op.MULTIPLY, Op.SQUARE, Op.POWER, Op.WHOLE_POWER}
READING_DIGITS = {Op.REMAINDER, Op.FLOOR_DIVIDE, *_BITWISE}
_KEEPING_FLAGS = {Op.WHERE, Op.MAXIMUM, Op.MINIMUM, Op.MULTIPLY, Op.ABSOLUTE, *_BITWISE}
_KEEPING_WHOLE = {Op.ADD, Op.SUBTRACT, Op.NEGATIVE, Op.POSITIVE, Op.SIGN}
_KEEPING_WHOLE |= GROWING | READING_DIGITS | _KEEPING_FLAGS


def kind_of(value: Any) -> type:
    if type(value) in RANKS:
        return type(value)
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    if dtype.kind not in "bif" or (dtype.kind != "b" and dtype.itemsize < 4):
        raise Untraceable(f"a compiled step takes no values of type {dtype}; use float or int")
    rank = {"b": FLAG, "f": REAL}.get(dtype.kind, WHOLE)
    return (PYTHON_TYPES if getattr(value, "is_python", False) else NUMPY_TYPES)[rank]


def typed(op: Op, kinds: Sequence[type], in_numpy: bool) -> tuple[Op, type]:
    """Return the operation that is meant on operands of these types, and its result's type."""
    rank = max(RANKS[kind] for kind in kinds[op is Op.WHERE :])
    in_numpy = in_numpy or any(kind in NUMPY_TYPES for kind in kinds)
    if rank == REAL and op in _BITWISE:
        raise Untraceable("bit operations need whole numbers")
    if rank == FLAG and op in (Op.ADD, Op.SUBTRACT):
        raise Untraceable("Python and NumPy add flags differently; use `|`, or int() of each")
    if rank == FLAG:
        op = _BITWISE.get(op, op)
    if rank != REAL and op is Op.POWER:
        op = Op.WHOLE_POWER

    if op in GIVES_MASK:
        rank = FLAG
    elif op not in _KEEPING_WHOLE:
        rank = REAL
    elif rank == FLAG and not (in_numpy and op in _KEEPING_FLAGS) and op is not Op.WHERE:
        rank = WHOLE
    return op, (NUMPY_TYPES if in_numpy else PYTHON_TYPES)[rank]
