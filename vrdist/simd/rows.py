"""One way to reach the rows of the data from a kernel, whether they are dense or sparse."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.imputils import RefType, _IternextResult, iternext_impl
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model

from vrdist.simd import emit
from vrdist.simd.access import prefetch, prefetch_block
from vrdist.simd.aliases import Column, Floats, Indices, Lanes, LanesOrFloat
from vrdist.simd.cpu import registers
from vrdist.simd.emit import F64, I64, LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.jit import inline
from vrdist.simd.lanes import LanesType, log1p, operand, unwrap, widest, wrap
from vrdist.simd.losses import (
    Compiled,
    derivative,
    implicit_derivative,
    loss_terms,
    second_derivative,
)
from vrdist.simd.memory import ColumnType, Constant, FlatFloats, part_address, value_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Rows(NamedTuple):
    """The data as kernels see it. `evaluations[0]` counts every derivative of a row's loss."""

    starts: Indices  # with `columns` and `values`, a CSR matrix; dense rows use only `values`
    columns: Indices
    values: Floats
    y: Floats
    d: int
    prefetch_count: int  # how many values to prefetch from the start of a row
    evaluations: Indices
    dense: Constant[bool]
    scattered: Constant[bool]  # rows touch few entries of a state that is too large for the cache
    loss: Constant[Compiled]


FIELD = {name: k for k, name in enumerate(Rows._fields)}


def new_counter() -> np.ndarray:
    return np.zeros(16, dtype=np.int64)[8:]  # padded, so that threads' counters share no line


def make_rows(X: "np.ndarray | csr_array", y: np.ndarray, loss: Compiled, numbers: int = 1) -> Rows:
    """Wrap a C-ordered array or a CSR matrix, for a state with `numbers` doubles a feature."""
    unused = np.zeros(1, dtype=np.int32)
    csr = (unused, unused, X) if isinstance(X, np.ndarray) else (X.indptr, X.indices, X.data)
    starts, columns, values, y = map(np.ascontiguousarray, (*csr, y))
    prefetch_count = min(-(-values.size // len(y)), 256)
    scattered = 8 * numbers * X.shape[1] > 2**19 and X.shape[1] > 20 * values.size / len(y)
    flags = Constant(isinstance(X, np.ndarray)), Constant(scattered), Constant(loss)
    flat = values.reshape(-1).view(FlatFloats)
    return Rows(
        starts, columns, flat, y.view(FlatFloats), X.shape[1], prefetch_count, new_counter(), *flags
    )


class _EntriesType(types.SimpleIteratorType):
    def __init__(self, index: types.Type, dense: bool) -> None:
        self.index, self.dense = index, dense
        pair = types.Tuple([types.int64, types.float64])
        super().__init__(f"Entries[{index}, {dense}]", pair)


@register_model(_EntriesType)
class _EntriesModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: _EntriesType) -> None:
        members = [
            ("columns", types.CPointer(kind.index)),
            ("values", types.CPointer(types.float64)),
            ("count", types.int64),
            ("at", types.EphemeralPointer(types.int64)),
        ]
        super().__init__(manager, kind, members)


def _is_dense(rows: types.NamedTuple) -> bool:
    return rows.types[FIELD["dense"]].value


def _locate_row(call: CallSite) -> tuple[ir.Value, ir.Value, ir.Value]:
    """Given (rows, i, ...), return where the row's columns and values begin, and their count."""
    builder, (rows, i, *_) = call.builder, call.args

    def address(name: str, index: ir.Value) -> ir.Value:
        return builder.gep(builder.extract_value(rows, [FIELD[name], 0]), [index])

    def start(row: ir.Value) -> ir.Value:
        if _is_dense(call.signature.args[0]):
            return builder.mul(row, builder.extract_value(rows, FIELD["d"]))
        return builder.sext(builder.load(address("starts", row)), I64)

    first, end = start(i), start(builder.add(i, I64(1)))
    return address("columns", first), address("values", first), builder.sub(end, first)


def _entry(
    builder: ir.IRBuilder, dense: bool, columns: ir.Value, values: ir.Value, at: ir.Value
) -> tuple[ir.Value, ir.Value]:
    column = at if dense else builder.load(builder.gep(columns, [at]))
    return builder.sext(column, I64), builder.load(builder.gep(values, [at]))


@define_intrinsic
def entries(rows: types.NamedTuple, i: types.Integer) -> Definition:
    """Iterate over the (column, value) pairs of row `i`."""
    kind = _EntriesType(rows.types[FIELD["columns"]].item, _is_dense(rows))

    def generate(call: CallSite) -> ir.Value:
        state = cgutils.create_struct_proxy(kind)(call.context, call.builder)
        state.columns, state.values, state.count = _locate_row(call)
        state.at = cgutils.alloca_once_value(call.builder, I64(0))
        return state._getvalue()

    return kind(rows, types.int64), generate


@lower_builtin("iternext", _EntriesType)
@iternext_impl(RefType.UNTRACKED)
def _next_entry(
    context: BaseContext,
    builder: ir.IRBuilder,
    sig: Signature,
    args: Sequence[ir.Value],
    result: _IternextResult,
) -> None:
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
def sampled(rows: Rows, samples: Indices, t: int, table: Column | Floats) -> int:
    """Return `samples[t]`, and start fetching later rows and their entries of `table`."""
    last = len(samples) - 1
    soon = samples[min(t + 8, last)]
    if value_of(rows.dense):
        first = soon * rows.d
    else:
        prefetch(rows.starts, samples[min(t + 16, last)])
        first = rows.starts[soon]
        prefetch(rows.columns, first + rows.prefetch_count - 1)
    prefetch(rows.values, first + rows.prefetch_count - 1)
    at, end = first, first + rows.prefetch_count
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
def prefetch_for_row(rows: Rows, i: int, x: Column) -> None:
    """Start fetching the entries of x that row i will touch, with any stored beside them."""
    if value_of(rows.scattered):
        for j, _ in entries(rows, i):
            prefetch_block(x, j)


@inline
def prefetch_for_next(rows: Rows, samples: Indices, t: int, x: Column) -> None:
    """Prefetch x for the sample after t. It does best just after the dot product of sample t."""
    prefetch_for_row(rows, samples[min(t + 1, len(samples) - 1)], x)


def _loop_over_row(call: CallSite) -> Iterator[tuple[int, ir.Value, LaneValue, LaneValue]]:
    """Emit loops over a row, for the arguments (rows, i, ..., x), and yield inside them.

    Each item is (part, j, the row's value, that part of x[j]). The row is read once for each
    group of parts that fits in the registers.
    """
    (context, builder, _, args), kinds = call, call.signature.args
    (columns, values, count), item = _locate_row(call), kinds[-1].item
    lanes, (doubles, available) = widest(item), registers()
    groups = math.ceil(lanes.parts * math.ceil(lanes.width / doubles) / (available - 2))
    get = context.get_function(operator.getitem, item(kinds[-1], types.int64))
    for group in np.array_split(range(lanes.parts), min(groups, lanes.parts)):
        with cgutils.for_range(builder, count) as loop:
            j, value = _entry(builder, _is_dense(kinds[0]), columns, values, loop.index)
            old = unwrap(context, builder, get(builder, (args[-1], j)), item).split()
            yield from (
                (part, j, LaneValue(builder, [value]), old[part]) for part in group.tolist()
            )


@define_intrinsic
def _dot(rows: types.NamedTuple, i: types.Integer, x: types.Type) -> Definition:
    if not isinstance(x, ColumnType):
        return None
    lanes = widest(x.item)

    def generate(call: CallSite) -> ir.Value:
        builder = call.builder
        zero = emit.splat(builder, F64(0), lanes.width)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(lanes.parts)]
        for part, _j, value, old in _loop_over_row(call):
            new = emit.fma(value, old, LaneValue(builder, [builder.load(sums[part])]))
            builder.store(new.parts[0], sums[part])
        return wrap(LaneValue(builder, [builder.load(each) for each in sums]), lanes)

    return lanes(rows, types.int64, x), generate


@define_intrinsic
def _add_row(
    rows: types.NamedTuple, i: types.Integer, scale: types.Type, x: types.Type
) -> Definition:
    if not (isinstance(x, ColumnType) and x.can_hold(scale) and isinstance(x.item, LanesType)):
        return None
    width, parts = x.item.width, x.item.parts

    def generate(call: CallSite) -> None:
        scales = operand(call, 2).widened(width, parts).split()
        for part, j, value, old in _loop_over_row(call):
            address = part_address(call.builder, call.args[3], x, j, part)
            emit.write(call.builder, address, width, emit.fma(value, scales[part], old).parts[0])

    return types.void(rows, types.int64, scale, x), generate


@inline
def dot(rows: Rows, i: int, x: Column) -> Lanes:
    """Return the inner product of row i with x."""
    return _dot(rows, i, x)


@inline
def add_row(rows: Rows, i: int, scale: LanesOrFloat, x: Column) -> None:
    """Add `scale` times row i to x."""
    _add_row(rows, i, scale, x)


@inline
def slope(rows: Rows, i: int, margin: Lanes) -> Lanes:
    """Return phi_i'(margin), the derivative of row i's loss. It counts one evaluation."""
    rows.evaluations[0] += 1
    return derivative(rows.loss, rows.y[i], margin)


@inline
def row_loss(rows: Rows, i: int, margin: Lanes) -> Lanes:
    """Return row i's loss phi_i(margin), in one part. It counts no evaluation."""
    _, p, q = loss_terms(rows.loss, rows.y[i], margin)
    return p + log1p(q)


@inline
def apply_curvature(rows: Rows, i: int, margin: Lanes, u: Lanes) -> Lanes:
    """Apply phi_i''(margin) to u, with a part for each weight vector. It counts no evaluation."""
    return second_derivative(rows.loss, rows.y[i], margin, u)


@inline
def implicit_slope(rows: Rows, i: int, r: Lanes, Q: LanesOrFloat, guess: LanesOrFloat) -> Lanes:
    """Solve s + Q phi_i'(s) = r and return phi_i'(s), given a guess. It counts one evaluation."""
    rows.evaluations[0] += 1
    return implicit_derivative(rows.loss, r, rows.y[i], Q, guess)
