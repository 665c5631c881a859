"""How NumPy arrays and constants appear inside a kernel.

An array of shape (rows, parts, width) is a column of lanes, and one of shape (width,) is a single
set of lanes. Integer arrays, and float arrays wrapped in `Plain`, are flat arrays of numbers.
Indices are not checked and may not be negative.
"""

import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from vrdist.simd.emit import I64, Value, intrinsic, read, write
from vrdist.simd.lanes import LanesType, is_number, typed, unwrap, wrap

LINE = 64  # bytes in a cache line
WIDTHS = 1, 2, 4, 8, 12, 16, 20, 24, 28, 32


def empty(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + LINE // 8)
    first = -buffer.ctypes.data % LINE // 8
    return buffer[first : first + size].reshape(shape)


def zeros(*shape: int) -> np.ndarray:
    array = empty(*shape)
    array.fill(0)
    return array


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line."""
    copy = empty(*array.shape)
    copy[...] = array
    return copy


def as_column(array: np.ndarray) -> np.ndarray:
    """The array itself if a kernel can take it as a column, else a copy."""
    return array if _is_column(array) else aligned(array)


def _is_column(array: np.ndarray) -> bool:
    shaped = array.ndim == 3 and array.shape[2] in WIDTHS and array.dtype == np.float64
    return shaped and array[:1].flags.c_contiguous and array.strides[0] % 8 == 0


class Plain(np.ndarray):
    """A view that marks a flat float array as numbers, not as one set of lanes."""


class Shared(np.ndarray):
    """A view that marks a one-lane column as used by several threads: `add_to` is then atomic."""


@dataclass(frozen=True)
class Constant:
    """A value that is compiled into the kernel. `value_of` reads a number or a flag."""

    value: Any


class ColumnType(types.Type):
    def __init__(self, item: Any, stride: int, shared: bool = False) -> None:
        self.item, self.stride, self.shared = item, stride, shared
        self.element = types.float64 if isinstance(item, LanesType) else item
        super().__init__(f"Column[{item}, {stride}{', shared' * shared}]")


class Baked(types.Dummy):
    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"Baked[{value!r}]")


class _Span(NamedTuple):
    address: ir.Value
    length: ir.Value


@register_model(ColumnType)
class _ColumnModel(models.StructModel):
    def __init__(self, manager: Any, kind: ColumnType) -> None:
        members = [("address", types.CPointer(kind.element)), ("length", types.int64)]
        super().__init__(manager, kind, members)


register_model(Baked)(models.OpaqueModel)


def fingerprint(value: Any) -> Any:
    """What decides an argument's type, cheap enough to work out on every call."""
    kind = type(value)
    if isinstance(value, np.ndarray):
        layout = value.shape[1:] or (_is_lanes(value) and value.size)
        return kind, value.dtype, value.strides, layout
    if isinstance(value, tuple):
        return kind, *map(fingerprint, value)
    return (kind, value.value) if kind is Constant else kind


def _is_lanes(array: np.ndarray) -> bool:
    return array.dtype.kind == "f" and not isinstance(array, Plain)


def type_of(value: Any) -> types.Type:
    if isinstance(value, np.ndarray):
        return _array_type(value)
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([type_of(item) for item in value], type(value))
    if value is None:
        return types.none
    if isinstance(value, Constant):
        return Baked(value.value)
    if isinstance(value, bool | np.bool_):
        return types.boolean
    if isinstance(value, int | np.integer):
        return types.int64
    if isinstance(value, float):
        return types.float64
    raise TypeError(f"a kernel takes arrays, numbers and tuples of them, not {type(value)}")


def _array_type(array: np.ndarray) -> types.Type:
    if array.ndim == 1 and array.flags.c_contiguous:
        if array.dtype.kind == "i" or (array.dtype == np.float64 and not _is_lanes(array)):
            return ColumnType(from_dtype(array.dtype), 1)
        if array.dtype == np.float64 and len(array) in WIDTHS:
            return LanesType(len(array))
    if _is_column(array):
        item = LanesType(array.shape[2], array.shape[1])
        return ColumnType(item, array.strides[0] // 8, isinstance(array, Shared))
    raise TypeError(
        "a kernel takes contiguous float64 arrays of shape (width,) or (rows, parts, width), and "
        f"flat integer arrays; this is {array.dtype} {array.shape} with strides {array.strides}"
    )


def _unbox_array(c: Any, obj: ir.Value, element: types.Type, ndim: int) -> _Span:
    array = c.context.make_array(types.Array(element, ndim, "A"))(c.context, c.builder)
    c.pyapi.numba_array_adaptor(obj, c.builder.bitcast(array._getpointer(), c.pyapi.voidptr))
    return _Span(array.data, c.builder.extract_value(array.shape, 0))


@unbox(ColumnType)
def _unbox_column(kind: ColumnType, obj: ir.Value, c: Any) -> NativeValue:
    span = _unbox_array(c, obj, kind.element, 3 if isinstance(kind.item, LanesType) else 1)
    return NativeValue(cgutils.make_anonymous_struct(c.builder, span))


@unbox(LanesType)
def _unbox_lanes(kind: LanesType, obj: ir.Value, c: Any) -> NativeValue:
    address = _unbox_array(c, obj, types.float64, 1).address
    return NativeValue(wrap(Value(c.builder, [read(c.builder, address, kind.width)]), kind))


@unbox(Baked)
def _unbox_baked(kind: Baked, obj: ir.Value, c: Any) -> NativeValue:
    return NativeValue(c.context.get_dummy_value())


def address_of(
    builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value
) -> ir.Value:
    return builder.gep(builder.extract_value(column, 0), [builder.mul(index, I64(kind.stride))])


def part_address(
    builder: ir.IRBuilder, column: Any, kind: ColumnType, index: Any, part: int
) -> Any:
    return builder.gep(address_of(builder, column, kind, index), [I64(part * kind.item.width)])


def part_addresses(
    builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value
) -> list[Any]:
    return [part_address(builder, column, kind, index, k) for k in range(kind.item.parts)]


def load(builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value) -> Value:
    addresses = part_addresses(builder, column, kind, index)
    if kind.shared:
        return Value(builder, [builder.load_atomic(at, "monotonic", 8) for at in addresses])
    return Value(builder, [read(builder, at, kind.item.width) for at in addresses])


def store(column: ir.Value, kind: ColumnType, index: ir.Value, value: Value) -> None:
    parts = value.widened(kind.item.width, kind.item.parts).parts
    for part, at in zip(parts, part_addresses(value.builder, column, kind, index), strict=True):
        write(value.builder, at, kind.item.width, part)


def fits(column: Any, value: types.Type) -> bool:
    if not isinstance(column, ColumnType) or not is_number(value):
        return False
    if not isinstance(value, LanesType):
        return True
    item = column.item
    return isinstance(item, LanesType) and value.width <= item.width and value.parts <= item.parts


@typed(operator.getitem)
def _type_get(column: Any, index: Any) -> Any:
    if isinstance(column, ColumnType) and isinstance(index, types.Integer):
        item = types.int64 if isinstance(column.item, types.Integer) else column.item
        return item(column, types.int64)
    return None


@lower_builtin(operator.getitem, ColumnType, types.Integer)
def _get(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    kind = signature.args[0]
    if isinstance(kind.item, LanesType):
        return wrap(load(builder, args[0], kind, args[1]), kind.item)
    item = builder.load(address_of(builder, args[0], kind, args[1]))
    return context.cast(builder, item, kind.item, signature.return_type)


@typed(operator.setitem)
def _type_set(column: Any, index: Any, value: Any) -> Any:
    if fits(column, value) and isinstance(index, types.Integer):
        return types.void(column, types.int64, value)
    return None


@lower_builtin(operator.setitem, ColumnType, types.Integer, types.Any)
def _set(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    kind, _, given = signature.args
    if isinstance(kind.item, LanesType):
        store(args[0], kind, args[1], unwrap(context, builder, args[2], given))
    else:
        item = context.cast(builder, args[2], given, kind.item)
        builder.store(item, address_of(builder, args[0], kind, args[1]))
    return context.get_dummy_value()


@typed(len)
def _type_len(column: Any) -> Any:
    return types.int64(column) if isinstance(column, ColumnType) else None


@lower_builtin(len, ColumnType)
def _len(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.extract_value(args[0], 1)


@intrinsic
def value_of(_: Any, number: Any) -> Any:
    """Read a `Constant`, whose branches then cost nothing, or pass an ordinary integer through."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return I64(int(number.value)) if isinstance(number, Baked) else args[0]

    return types.int64(number), codegen
