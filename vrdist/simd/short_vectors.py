"""Vectors of a few lanes, which a kernel holds in registers as tuples.

In memory, such a vector is consecutive entries of a column, and a small matrix is its rows in turn.
Sizes are `Constant`s, so no operation here has a loop.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types

from vrdist.simd import emit
from vrdist.simd.emit import I64, LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.lanes import operand, unwrap_all, widest, wrap
from vrdist.simd.memory import ColumnType, ConstantType, load, store


def _items(call: CallSite, k: int) -> list[LaneValue]:
    """Unwrap argument k, which is a tuple of lanes or plain numbers."""
    kinds = call.signature.args[k]
    values = [call.builder.extract_value(call.args[k], place) for place in range(len(kinds))]
    return unwrap_all(call.context, call.builder, values, kinds)


def _entries(call: CallSite, start: int, count: int) -> list[LaneValue]:
    """Load entries of a column, given the arguments (column, first, ...)."""
    builder, (column, first, *_), kind = call.builder, call.args, call.signature.args[0]
    places = (builder.add(first, I64(start + k)) for k in range(count))
    return [load(builder, column, kind, place) for place in places]


def _as_result(call: CallSite, values: Sequence[LaneValue]) -> ir.Value:
    kind = call.signature.return_type
    return call.context.make_tuple(call.builder, kind, list(map(wrap, values, kind)))


def _sum_of_products(one: Sequence[LaneValue], other: Sequence[LaneValue]) -> LaneValue:
    result = one[0] * other[0]
    for x, y in zip(one[1:], other[1:], strict=True):
        result = emit.fma(x, y, result)
    return result


@define_intrinsic
def read_vector(column: ColumnType, first: types.Integer, size: ConstantType) -> Definition:
    """Return `size` entries, starting at `first`."""
    kind = types.Tuple([column.lanes] * size.value)
    signature = kind(column, types.int64, size)
    return signature, lambda call: _as_result(call, _entries(call, 0, size.value))


@define_intrinsic
def write_vector(column: ColumnType, first: types.Integer, values: types.Tuple) -> Definition:
    """Store the values, starting at `first`."""

    def generate(call: CallSite) -> None:
        for k, value in enumerate(_items(call, 2)):
            store(call.args[0], column, call.builder.add(call.args[1], I64(k)), value)

    return types.void(column, types.int64, values), generate


@define_intrinsic
def combine_rows(
    matrix: ColumnType, first: types.Integer, size: ConstantType, weights: types.Tuple
) -> Definition:
    """Return the row vector `weights` times the matrix at `first`, which has `size` columns."""
    kind = types.UniTuple(widest(matrix.lanes, *weights), size.value)

    def generate(call: CallSite) -> ir.Value:
        factors, entries = _items(call, 3), _entries(call, 0, len(weights) * size.value)
        columns = (entries[k :: size.value] for k in range(size.value))
        return _as_result(call, [_sum_of_products(factors, column) for column in columns])

    return kind(matrix, types.int64, size, weights), generate


@define_intrinsic
def add_multiple(factor: types.Type, x: types.Tuple, y: types.Tuple) -> Definition:
    """Return factor x + y."""
    kind = types.UniTuple(widest(factor, *x, *y), len(x))

    def generate(call: CallSite) -> ir.Value:
        pairs, scale = zip(_items(call, 1), _items(call, 2), strict=True), operand(call, 0)
        return _as_result(call, [emit.fma(scale, one, other) for one, other in pairs])

    return kind(factor, x, y), generate


@define_intrinsic
def inner(x: types.Tuple, y: types.Tuple) -> Definition:
    """Return the sum of the products of two vectors' entries."""
    kind = widest(*x, *y)
    return kind(x, y), lambda call: wrap(_sum_of_products(_items(call, 0), _items(call, 1)), kind)
