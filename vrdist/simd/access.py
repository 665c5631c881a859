"""Ways to reach a column from a kernel, beyond indexing: atomically, by lane, and ahead of time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vrdist.simd.emit import I32, I64, Value, intrinsic
from vrdist.simd.lanes import LanesType, unwrap, wrap
from vrdist.simd.memory import (
    LINE,
    WIDTHS,
    ColumnType,
    address_of,
    fits,
    load,
    part_addresses,
    store,
)

FEW = WIDTHS[-1]  # numbers in an entry; only several classes make more


@intrinsic
def is_crowded(_: Any, column: ColumnType) -> Any:
    """Whether an entry has so many numbers that a loop does best to take one column at a time."""
    crowded = isinstance(column.item, LanesType) and column.item.parts * column.item.width > FEW

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return context.get_constant(types.boolean, crowded)

    return types.boolean(column), codegen


@intrinsic
def numbers_in(_: Any, column: ColumnType) -> Any:
    """How many numbers an entry has."""
    count = column.item.parts * column.item.width
    return types.int64(column), lambda *_: I64(count)


@intrinsic
def add_to(_: Any, column: ColumnType, index: Any, value: Any) -> Any:
    """`column[index] += value`; on a `Shared` column, one atomic addition."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        change = unwrap(context, builder, args[2], value)
        if column.shared:
            addresses = part_addresses(builder, args[0], column, args[1])
            for at, part in zip(addresses, change.parts, strict=True):
                builder.atomic_rmw("fadd", at, part, "monotonic")
        else:
            store(args[0], column, args[1], load(builder, args[0], column, args[1]) + change)
        return context.get_dummy_value()

    return (types.void(column, types.int64, value), codegen) if fits(column, value) else None


@intrinsic
def claim(_: Any, counter: ColumnType, count: Any) -> Any:
    """Add to `counter[0]` atomically, and return what it held."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return builder.atomic_rmw("add", builder.extract_value(args[0], 0), args[1], "monotonic")

    return types.int64(counter, types.int64), codegen


@intrinsic
def gather(_: Any, column: ColumnType, index: LanesType) -> Any:
    """Each lane's own entry of a one-part column, at whole-numbered indices within its length."""
    width = column.item.width

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        parts = []
        for wanted in unwrap(context, builder, args[1], index).widened(width, index.parts).parts:
            found = wanted
            for lane in range(width):
                row = wanted if width == 1 else builder.extract_element(wanted, I32(lane))
                first = address_of(builder, args[0], column, builder.fptosi(row, I64))
                item = builder.load(builder.gep(first, [I64(lane)]))
                found = item if width == 1 else builder.insert_element(found, item, I32(lane))
            parts.append(found)
        return wrap(Value(builder, parts), signature.return_type)

    return LanesType(width, index.parts)(column, index), codegen


def fetch(builder: ir.IRBuilder, address: ir.Value, locality: int) -> None:
    """Emit a prefetch: with a locality of 3 to the first-level cache, and of 2 to the second."""
    address = builder.bitcast(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, I32(0), I32(locality), I32(1)])


def _prefetching(column: ColumnType, size: int, locality: int) -> Any:
    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        first = builder.bitcast(address_of(builder, args[0], column, args[1]), cgutils.voidptr_t)
        for offset in range(0, size, LINE):
            fetch(builder, builder.gep(first, [I64(offset)]), locality)
        return context.get_dummy_value()

    return types.void(column, types.int64), codegen


@intrinsic
def prefetch(_: Any, column: ColumnType, index: Any) -> Any:
    """Start fetching an entry. An index out of range is harmless."""
    size = 8 * column.item.width * column.item.parts if isinstance(column.item, LanesType) else 1
    return _prefetching(column, size, locality=3)


@intrinsic
def prefetch_block(_: Any, column: ColumnType, index: Any) -> Any:
    """Start fetching an entry and those stored beside it, as far as the second-level cache."""
    return _prefetching(column, 8 * column.stride, locality=2)
