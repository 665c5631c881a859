"""One way to reach the rows of the data from a kernel, whether they are dense or sparse."""

import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model

from vrdist.simd import emit
from vrdist.simd.access import prefetch, prefetch_block
from vrdist.simd.emit import F64, I64, Value, intrinsic
from vrdist.simd.jit import inline, registers
from vrdist.simd.lanes import LanesType, log1p, unwrap, widest, wrap
from vrdist.simd.losses import (
    Compiled,
    derivative,
    implicit_derivative,
    loss_terms,
    second_derivative,
)
from vrdist.simd.memory import ColumnType, Constant, Plain, fits, part_address, value_of


class Rows(NamedTuple):
    """The data as kernels see it. `evaluations[0]` counts every derivative of a row's loss."""

    starts: Any
    columns: Any
    values: Any
    y: Any
    d: int
    reach: int  # values to prefetch from the start of a row
    evaluations: Any
    dense: Constant
    scattered: Constant  # the rows touch few entries of a state that is too large for the cache
    loss: Constant


FIELD = {name: k for k, name in enumerate(Rows._fields)}


def new_counter() -> np.ndarray:
    return np.zeros(16, dtype=np.int64)[8:]  # padded, so that threads' counters share no line


def make_rows(X: Any, y: np.ndarray, loss: Compiled, numbers: int = 1) -> Rows:
    """Wrap a C-ordered array or a CSR matrix, for a state of so many `numbers` a column."""
    dense = isinstance(X, np.ndarray)
    unused = np.zeros(1, dtype=np.int32)
    starts, columns, values = (unused, unused, X) if dense else (X.indptr, X.indices, X.data)
    starts, columns, values, y = map(np.ascontiguousarray, (starts, columns, values, y))
    reach = min(-(-values.size // len(y)), 256)
    scattered = 8 * numbers * X.shape[1] > 2**19 and X.shape[1] > 20 * values.size / len(y)
    flags = map(Constant, (dense, scattered, loss))
    flat = values.reshape(-1).view(Plain)
    return Rows(starts, columns, flat, y.view(Plain), X.shape[1], reach, new_counter(), *flags)


class _Entries(types.SimpleIteratorType):
    def __init__(self, index: types.Type, dense: bool) -> None:
        self.index, self.dense = index, dense
        pair = types.Tuple([types.int64, types.float64])
        super().__init__(f"Entries[{index}, {dense}]", pair)


@register_model(_Entries)
class _EntriesModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Entries) -> None:
        members = [
            ("columns", types.CPointer(kind.index)),
            ("values", types.CPointer(types.float64)),
            ("count", types.int64),
            ("at", types.EphemeralPointer(types.int64)),
        ]
        super().__init__(manager, kind, members)


def _row(builder: ir.IRBuilder, kind: Any, rows: ir.Value, i: ir.Value) -> tuple[Any, Any, Any]:
    """Where the columns and the values of row i begin, and how many there are."""

    def address(name: str, index: ir.Value) -> ir.Value:
        return builder.gep(builder.extract_value(rows, [FIELD[name], 0]), [index])

    def start(row: ir.Value) -> ir.Value:
        if kind[FIELD["dense"]].value:
            return builder.mul(row, builder.extract_value(rows, FIELD["d"]))
        return builder.sext(builder.load(address("starts", row)), I64)

    first, end = start(i), start(builder.add(i, I64(1)))
    return address("columns", first), address("values", first), builder.sub(end, first)


def _entry(builder: ir.IRBuilder, dense: bool, columns: Any, values: Any, at: Any) -> Any:
    column = at if dense else builder.load(builder.gep(columns, [at]))
    return builder.sext(column, I64), builder.load(builder.gep(values, [at]))


@intrinsic
def entries(_: Any, rows: Any, i: Any) -> Any:
    """Iterate over the (column, value) pairs of row `i`."""
    kind = _Entries(rows[FIELD["columns"]].item, rows[FIELD["dense"]].value)

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        state = cgutils.create_struct_proxy(kind)(context, builder)
        state.columns, state.values, state.count = _row(builder, rows, *args)
        state.at = cgutils.alloca_once_value(builder, I64(0))
        return state._getvalue()

    return kind(rows, types.int64), codegen


@lower_builtin("iternext", _Entries)
@iternext_impl(RefType.UNTRACKED)
def _next_entry(context: Any, builder: ir.IRBuilder, sig: Any, args: Any, result: Any) -> None:
    kind = sig.args[0]
    state = cgutils.create_struct_proxy(kind)(context, builder, value=args[0])
    at = builder.load(state.at)
    more = builder.icmp_signed("<", at, state.count)
    result.set_valid(more)
    with builder.if_then(more):
        pair = _entry(builder, kind.dense, state.columns, state.values, at)
        result.yield_(context.make_tuple(builder, kind.yield_type, pair))
        builder.store(builder.add(at, I64(1)), state.at)


@inline
def sampled(rows: Rows, samples: Any, t: int, table: Any) -> int:
    """Return `samples[t]`, and start fetching later rows and their entries of `table`."""
    last = len(samples) - 1
    soon = samples[min(t + 8, last)]
    if value_of(rows.dense):
        first = soon * rows.d
    else:
        prefetch(rows.starts, samples[min(t + 16, last)])
        first = rows.starts[soon]
        prefetch(rows.columns, first + rows.reach - 1)
    prefetch(rows.values, first + rows.reach - 1)
    at, end = first, first + rows.reach
    while at < end:
        prefetch(rows.values, at)
        prefetch(rows.values, min(at + 8, end - 1))
        if not value_of(rows.dense):
            prefetch(rows.columns, at)
        at += 16
    prefetch(rows.y, soon)
    prefetch(table, soon)
    return samples[t]


@inline
def expect(rows: Rows, i: int, x: Any) -> None:
    """Start fetching the entries of x that row i will touch, with any stored beside them."""
    if value_of(rows.scattered):
        for j, _ in entries(rows, i):
            prefetch_block(x, j)


@inline
def expect_next(rows: Rows, samples: Any, t: int, x: Any) -> None:
    """`expect` for the sample after t. It does best just after the dot product of sample t."""
    expect(rows, samples[min(t + 1, len(samples) - 1)], x)


def _visit(context: Any, builder: ir.IRBuilder, kinds: Any, args: Any) -> Iterator[Any]:
    """Emit loops over a row, for the arguments (rows, i, ..., x), and yield inside them.

    Each item is (part, j, the row's value, that part of x[j]). The row is read once for each
    group of parts that fits in the registers.
    """
    (columns, values, count), item = _row(builder, kinds[0], *args[:2]), kinds[-1].item
    lanes, (doubles, available) = widest(item), registers()
    groups = math.ceil(lanes.parts * math.ceil(lanes.width / doubles) / (available - 2))
    get = context.get_function(operator.getitem, item(kinds[-1], types.int64))
    for group in np.array_split(range(lanes.parts), min(groups, lanes.parts)):
        with cgutils.for_range(builder, count) as loop:
            j, value = _entry(builder, kinds[0][FIELD["dense"]].value, columns, values, loop.index)
            old = unwrap(context, builder, get(builder, (args[-1], j)), item).split()
            yield from ((part, j, Value(builder, [value]), old[part]) for part in group.tolist())


@intrinsic
def _dot(_: Any, rows: Any, i: Any, x: Any) -> Any:
    if not isinstance(x, ColumnType):
        return None
    lanes = widest(x.item)

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        zero = emit.splat(builder, F64(0), lanes.width)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(lanes.parts)]
        for part, _j, value, old in _visit(context, builder, signature.args, args):
            new = emit.fma(value, old, Value(builder, [builder.load(sums[part])]))
            builder.store(new.parts[0], sums[part])
        return wrap(Value(builder, [builder.load(each) for each in sums]), lanes)

    return lanes(rows, types.int64, x), codegen


@intrinsic
def _add_row(_: Any, rows: Any, i: Any, scale: Any, x: Any) -> Any:
    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        width = x.item.width
        scales = unwrap(context, builder, args[2], scale).widened(width, x.item.parts).split()
        for part, j, value, old in _visit(context, builder, signature.args, args):
            address = part_address(builder, args[3], x, j, part)
            emit.write(builder, address, width, emit.fma(value, scales[part], old).parts[0])
        return context.get_dummy_value()

    is_fit = fits(x, scale) and isinstance(x.item, LanesType)
    return (types.void(rows, types.int64, scale, x), codegen) if is_fit else None


@inline
def dot(rows: Rows, i: int, x: Any) -> Any:
    """a_i . x"""
    return _dot(rows, i, x)


@inline
def add_row(rows: Rows, i: int, scale: Any, x: Any) -> None:
    """x += scale a_i"""
    _add_row(rows, i, scale, x)


@inline
def slope(rows: Rows, i: int, margin: Any) -> Any:
    """phi_i'(margin): one evaluation."""
    rows.evaluations[0] += 1
    return derivative(rows.loss, rows.y[i], margin)


@inline
def row_loss(rows: Rows, i: int, margin: Any) -> Any:
    """phi_i(margin), in one part. It counts no evaluation."""
    _, p, q = loss_terms(rows.loss, rows.y[i], margin)
    return p + log1p(q)


@inline
def curved(rows: Rows, i: int, margin: Any, u: Any) -> Any:
    """phi_i''(margin) applied to u, with a part for each weight vector. It counts no evaluation."""
    return second_derivative(rows.loss, rows.y[i], margin, u)


@inline
def implicit_slope(rows: Rows, i: int, r: Any, Q: Any, guess: Any) -> Any:
    """phi_i'(s) at the root of s + Q phi_i'(s) = r, given a guess at it: one evaluation."""
    rows.evaluations[0] += 1
    return implicit_derivative(rows.loss, r, rows.y[i], Q, guess)
