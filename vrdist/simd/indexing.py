"""Reading and writing a column at an index that a kernel has computed, and so holds as a double.

An index out of range, or NaN, stands for the nearest entry or the first, so memory is always safe
provided that the column has an entry. An index of one lane serves every lane with one load or
store. A wider one gives each lane an entry of its own.
"""

from llvmlite import ir
from numba import types

from vrdist.simd import emit
from vrdist.simd.access import numbers_in, prefetch
from vrdist.simd.aliases import Column, Indices, LanesOrFloat, Mask
from vrdist.simd.emit import F64, I64, LaneValue, lane_of
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.jit import inline
from vrdist.simd.lanes import LanesType, any_lane, operand, where, widest, wrap
from vrdist.simd.memory import ColumnType, load, part_addresses, store


def _places(call: CallSite) -> list[ir.Value]:
    """Given (column, index, ...), return an integer in range for each lane that the index has."""
    builder, index = call.builder, operand(call, 1)
    last = builder.sitofp(builder.sub(builder.extract_value(call.args[0], 1), I64(1)), F64)
    (part,) = emit.where(index > 0, emit.minimum(index, LaneValue(builder, [last])), 0.0).parts
    whole = builder.fptosi(part, emit.register_type(I64, emit.width_of(part)))
    return [lane_of(builder, whole, k) for k in range(widest(call.signature.args[1]).width)]


def _lane_addresses(call: CallSite, places: list[ir.Value]) -> list[tuple[ir.Value, ...]]:
    """Return, for each part of the column, the address of each lane's own number."""
    builder, kind = call.builder, call.signature.args[0]
    by_lane = [
        [
            builder.gep(first, [I64(lane % kind.lanes.width)])
            for first in part_addresses(builder, call.args[0], kind, place)
        ]
        for lane, place in enumerate(places)
    ]
    return list(zip(*by_lane, strict=True))


@define_intrinsic
def take(column: ColumnType, index: types.Type) -> Definition:
    """Return `column[index]`. The column may have one lane, which all the lanes then share."""
    result = LanesType(widest(column.lanes, index).width, column.lanes.parts)

    def generate(call: CallSite) -> ir.Value:
        builder, places = call.builder, _places(call)
        if len(places) == 1:
            return wrap(load(builder, call.args[0], column, places[0]), result)
        loaded = ([builder.load(at) for at in part] for part in _lane_addresses(call, places))
        return wrap(LaneValue(builder, [emit.from_scalars(builder, x) for x in loaded]), result)

    return result(column, index), generate


@define_intrinsic
def put(column: ColumnType, index: types.Type, value: types.Type, lanes: LanesType) -> Definition:
    """Do `column[index] = value` in the lanes of a mask."""

    def generate(call: CallSite) -> None:
        builder, places, array = call.builder, _places(call), call.args[0]
        new, mask = operand(call, 2), operand(call, 3)
        if len(places) == 1:
            old = load(builder, array, column, places[0])
            return store(array, column, places[0], emit.where(mask, new, old))
        parts = new.widened(1, column.lanes.parts).parts
        for part, addresses in zip(parts, _lane_addresses(call, places), strict=True):
            for lane, at in enumerate(addresses):
                flag, number = lane_of(builder, mask.parts[0], lane), lane_of(builder, part, lane)
                builder.store(builder.select(flag, number, builder.load(at)), at)

    return (types.void(column, index, value, lanes), generate) if column.can_hold(value) else None


@define_intrinsic
def _slice_start(column: ColumnType, start: types.Type, count: types.Integer) -> Definition:
    """Return `start` as an integer, or -1 unless it has one lane and the slice lies in range."""

    def generate(call: CallSite) -> ir.Value:
        if widest(start).width > 1:
            return I64(-1)
        builder, first = call.builder, operand(call, 1)
        room = builder.sitofp(
            builder.sub(builder.extract_value(call.args[0], 1), call.args[2]), F64
        )
        fits = (first >= 0) & (first <= LaneValue(builder, [room]))
        return builder.fptosi(emit.where(fits, first, -1.0).parts[0], I64)

    return types.int64(column, start, types.int64), generate


@inline
def take_slice(column: Column, start: LanesOrFloat, out: Column) -> None:
    """Set out[j] = column[start + j] for each j."""
    first = _slice_start(column, start, len(out))
    if first >= 0:
        for j in range(len(out)):
            out[j] = column[first + j]
    else:
        for j in range(len(out)):
            out[j] = take(column, start + j)


@inline
def put_slice(column: Column, start: LanesOrFloat, values: Column, lanes: Mask) -> None:
    """Set column[start + j] = values[j] for each j, in the lanes of a mask."""
    first = _slice_start(column, start, len(values))
    if first < 0:
        for j in range(len(values)):
            put(column, start + j, values[j], lanes)
    elif any_lane(lanes):
        for j in range(len(values)):
            column[first + j] = where(lanes, values[j], column[first + j])


@inline
def prefetch_table(table: Column, samples: Indices, t: int, count: int) -> None:
    """Start fetching a later sample's part of a table that has `count` entries for each row."""
    first = samples[min(t + 4, len(samples) - 1)] * count
    # This stops after 4 KB, since by then the processor has begun to read ahead by itself.
    for j in range(0, min(count, 512 // numbers_in(table) + 1), max(8 // numbers_in(table), 1)):
        prefetch(table, first + j)
