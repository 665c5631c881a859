"""Ways to reach a column from a kernel, beyond indexing: atomically, by lane, and ahead of time."""

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vrdist.simd.emit import I32, I64, LaneValue, call_llvm
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.lanes import LanesType, operand, wrap
from vrdist.simd.memory import (
    CACHE_LINE,
    WIDTHS,
    ColumnType,
    address_of,
    load,
    part_addresses,
    store,
)

# One loop can serve several columns while their entries hold at most this many doubles. Only
# entries with several classes hold more.
MOST_FUSED_DOUBLES = WIDTHS[-1]


@define_intrinsic
def is_crowded(column: ColumnType) -> Definition:
    """Whether an entry has so many numbers that a loop does best to take one column at a time."""
    crowded = isinstance(column.item, LanesType) and column.item.numbers > MOST_FUSED_DOUBLES
    return types.boolean(column), lambda call: call.context.get_constant(types.boolean, crowded)


@define_intrinsic
def numbers_in(column: ColumnType) -> Definition:
    """Return how many numbers an entry of the column has."""
    return types.int64(column), lambda _: I64(column.lanes.numbers)


@define_intrinsic
def add_to(column: ColumnType, index: types.Integer, value: types.Type) -> Definition:
    """Do `column[index] += value`. On a `Shared` column, this is one atomic addition."""

    def generate(call: CallSite) -> None:
        builder, (array, i, _), change = call.builder, call.args, operand(call, 2)
        if column.shared:
            addresses = part_addresses(builder, array, column, i)
            for at, part in zip(addresses, change.parts, strict=True):
                builder.atomic_rmw("fadd", at, part, "monotonic")
        else:
            store(array, column, i, load(builder, array, column, i) + change)

    return (types.void(column, types.int64, value), generate) if column.can_hold(value) else None


@define_intrinsic
def claim(counter: ColumnType, count: types.Integer) -> Definition:
    """Add to `counter[0]` atomically, and return what it held."""

    def generate(call: CallSite) -> ir.Value:
        address = call.builder.extract_value(call.args[0], 0)
        return call.builder.atomic_rmw("add", address, call.args[1], "monotonic")

    return types.int64(counter, types.int64), generate


@define_intrinsic
def gather(column: ColumnType, index: LanesType) -> Definition:
    """Read a column of one part at each lane's own index, which must be whole and in range."""
    width = column.lanes.width

    def generate(call: CallSite) -> ir.Value:
        builder, parts = call.builder, []
        for wanted in operand(call, 1).widened(width, index.parts).parts:
            found = wanted
            for lane in range(width):
                row = wanted if width == 1 else builder.extract_element(wanted, I32(lane))
                first = address_of(builder, call.args[0], column, builder.fptosi(row, I64))
                item = builder.load(builder.gep(first, [I64(lane)]))
                found = item if width == 1 else builder.insert_element(found, item, I32(lane))
            parts.append(found)
        return wrap(LaneValue(builder, parts), call.signature.return_type)

    return LanesType(width, index.parts)(column, index), generate


def emit_prefetch(builder: ir.IRBuilder, address: ir.Value, locality: int) -> None:
    """A locality of 3 fetches into the first-level cache, and one of 2 into the second."""
    address = builder.bitcast(address, cgutils.voidptr_t)
    call_llvm(builder, "prefetch.p0", ir.VoidType(), address, I32(0), I32(locality), I32(1))


def _prefetch_bytes(column: ColumnType, size: int, locality: int) -> Definition:
    def generate(call: CallSite) -> None:
        builder, (array, index) = call.builder, call.args
        first = builder.bitcast(address_of(builder, array, column, index), cgutils.voidptr_t)
        for offset in range(0, size, CACHE_LINE):
            emit_prefetch(builder, builder.gep(first, [I64(offset)]), locality)

    return types.void(column, types.int64), generate


@define_intrinsic
def prefetch(column: ColumnType, index: types.Integer) -> Definition:
    """Start fetching an entry. An index out of range is harmless."""
    size = 8 * column.item.numbers if isinstance(column.item, LanesType) else 1
    return _prefetch_bytes(column, size, locality=3)


@define_intrinsic
def prefetch_block(column: ColumnType, index: types.Integer) -> Definition:
    """Start fetching an entry and those stored beside it, as far as the second-level cache."""
    return _prefetch_bytes(column, 8 * column.stride, locality=2)
