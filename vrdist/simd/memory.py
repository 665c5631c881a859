"""How NumPy arrays and constants appear inside a kernel.

An array of shape (rows, parts, width) is a column of lanes, and one of shape (width,) is a single
set of lanes. Integer arrays, and float arrays wrapped in `FlatFloats`, are flat arrays of numbers.
Indices are not checked and may not be negative.
"""

import ctypes
import math
import operator
import weakref
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.datamodel import DataModelManager
from numba.core.pythonapi import _UnboxContext as Unboxing
from numba.core.typing import Signature
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from vrdist.simd.emit import I64, LaneValue, read, write
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic, lowering
from vrdist.simd.lanes import LanesType, is_number, operand, typing_rule, wrap

CACHE_LINE = 64  # bytes in a cache line
WIDTHS = 1, 2, 4, 8, 12, 16, 20, 24, 28, 32  # the numbers of lanes that a pack may have

T = TypeVar("T", covariant=True)
REMEMBERED: dict[int, object] = {}  # the fingerprints that `remember` keeps, by their tuples' ids
_TOKENS: dict[object, object] = {}  # Each stands for a long key, and is quicker to hash.


def empty(*shape: int) -> np.ndarray:
    """Allocate an array that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(math.prod(shape) + CACHE_LINE // 8)
    return np.ndarray(shape, buffer.dtype, buffer, -start_of(buffer) % CACHE_LINE)


def start_of(array: np.ndarray) -> int:
    """Return the address of an array's first entry."""
    try:  # This is several times quicker, but needs an array that is contiguous and writeable.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def zeros(*shape: int) -> np.ndarray:
    array = empty(*shape)
    array.fill(0)
    return array


def aligned(array: np.ndarray) -> np.ndarray:
    """Return a copy that starts on a cache line."""
    copy = empty(*array.shape)
    copy[...] = array
    return copy


def as_column(array: np.ndarray) -> np.ndarray:
    """Return the array itself if a kernel can take it as a column, and otherwise a copy."""
    return array if _is_column(array) else aligned(array)


def _is_column(array: np.ndarray) -> bool:
    shaped = array.ndim == 3 and array.shape[2] in WIDTHS and array.dtype == np.float64
    is_in_order = array.flags.c_contiguous or (shaped and array[:1].flags.c_contiguous)
    return shaped and is_in_order and array.strides[0] % 8 == 0


class FlatFloats(np.ndarray):
    """A view that marks a flat float array as numbers, not as one set of lanes."""


class Shared(np.ndarray):
    """A view that marks a one-lane column as used by several threads: `add_to` is then atomic."""


@dataclass(frozen=True)
class Constant(Generic[T]):
    """A value that is compiled into the kernel. `value_of` reads a number or a flag."""

    value: T


class ColumnType(types.Type):
    """The numba type of an array whose entries, lanes or numbers, lie `stride` numbers apart."""

    def __init__(self, item: types.Type, stride: int, shared: bool = False) -> None:
        self.item, self.stride, self.shared = item, stride, shared
        self.element = types.float64 if isinstance(item, LanesType) else item
        super().__init__(f"Column[{item}, {stride}{', shared' * shared}]")

    @property
    def lanes(self) -> LanesType:
        """The type of an entry, where the array must not be flat."""
        assert isinstance(self.item, LanesType)
        return self.item

    def can_hold(self, value: types.Type) -> bool:
        item = self.item
        if isinstance(value, LanesType) and isinstance(item, LanesType):
            return is_number(value) and value.width <= item.width and value.parts <= item.parts
        return isinstance(value, types.Number)


class ConstantType(types.Dummy):
    """The numba type of a `Constant`. The value is part of the type."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"ConstantType[{value!r}]")


@register_model(ColumnType)
class _ColumnModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: ColumnType) -> None:
        members = [("address", types.CPointer(kind.element)), ("length", types.int64)]
        super().__init__(manager, kind, members)


register_model(ConstantType)(models.OpaqueModel)


def fingerprint(values: tuple[Any, ...]) -> object:
    """Return a token for what decides the arguments' numba types. It is cheap to work out."""
    key: list[object] = []
    for x in values:
        if isinstance(x, np.ndarray):
            key += type(x), x.dtype, x.strides, x.shape[1:] or (_is_lanes(x) and x.size)
        elif isinstance(x, tuple):
            key += type(x), REMEMBERED.get(id(x)) or fingerprint(x)
        else:
            key.append((x.value,) if type(x) is Constant else type(x))
    return _TOKENS.setdefault(tuple(key), object())


def remember(values: tuple[object, ...], owner: object) -> None:
    """Work out the fingerprint of an argument once, for as long as its owner lives."""
    REMEMBERED[id(values)] = fingerprint(values)
    weakref.finalize(owner, lambda: REMEMBERED.pop(id(values)))


def _is_lanes(array: np.ndarray) -> bool:
    return type(array) is not FlatFloats and array.dtype.kind == "f"


def type_of(value: object) -> types.Type:
    if isinstance(value, np.ndarray):
        return _array_type(value)
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([type_of(item) for item in value], type(value))
    if value is None:
        return types.none
    if isinstance(value, Constant):
        return ConstantType(value.value)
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


def _unbox_array(c: Unboxing, obj: ir.Value, element: types.Type, ndim: int) -> list[ir.Value]:
    """Return the address and the length of a NumPy array."""
    array = c.context.make_array(types.Array(element, ndim, "A"))(c.context, c.builder)
    c.pyapi.numba_array_adaptor(obj, c.builder.bitcast(array._getpointer(), c.pyapi.voidptr))
    return [array.data, c.builder.extract_value(array.shape, 0)]


@unbox(ColumnType)
def _unbox_column(kind: ColumnType, obj: ir.Value, c: Unboxing) -> NativeValue:
    span = _unbox_array(c, obj, kind.element, 3 if isinstance(kind.item, LanesType) else 1)
    return NativeValue(cgutils.make_anonymous_struct(c.builder, span))


@unbox(LanesType)
def _unbox_lanes(kind: LanesType, obj: ir.Value, c: Unboxing) -> NativeValue:
    address, _ = _unbox_array(c, obj, types.float64, 1)
    return NativeValue(wrap(LaneValue(c.builder, [read(c.builder, address, kind.width)]), kind))


@unbox(ConstantType)
def _unbox_constant(kind: ConstantType, obj: ir.Value, c: Unboxing) -> NativeValue:
    return NativeValue(c.context.get_dummy_value())


def address_of(
    builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value
) -> ir.Value:
    return builder.gep(builder.extract_value(column, 0), [builder.mul(index, I64(kind.stride))])


def part_address(
    builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value, part: int
) -> ir.Value:
    return builder.gep(address_of(builder, column, kind, index), [I64(part * kind.lanes.width)])


def part_addresses(
    builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value
) -> list[ir.Value]:
    return [part_address(builder, column, kind, index, k) for k in range(kind.lanes.parts)]


def load(builder: ir.IRBuilder, column: ir.Value, kind: ColumnType, index: ir.Value) -> LaneValue:
    addresses = part_addresses(builder, column, kind, index)
    if kind.shared:
        return LaneValue(builder, [builder.load_atomic(at, "monotonic", 8) for at in addresses])
    return LaneValue(builder, [read(builder, at, kind.lanes.width) for at in addresses])


def store(column: ir.Value, kind: ColumnType, index: ir.Value, value: LaneValue) -> None:
    parts = value.widened(kind.lanes.width, kind.lanes.parts).parts
    for part, at in zip(parts, part_addresses(value.builder, column, kind, index), strict=True):
        write(value.builder, at, kind.lanes.width, part)


@typing_rule(operator.getitem)
def _type_get(column: types.Type, index: types.Type) -> Signature | None:
    if isinstance(column, ColumnType) and isinstance(index, types.Integer):
        item = types.int64 if isinstance(column.item, types.Integer) else column.item
        return item(column, types.int64)
    return None


@lower_builtin(operator.getitem, ColumnType, types.Integer)
@lowering
def _get(call: CallSite) -> ir.Value:
    builder, kind, (column, index) = call.builder, call.signature.args[0], call.args
    if isinstance(kind.item, LanesType):
        return wrap(load(builder, column, kind, index), kind.item)
    item = builder.load(address_of(builder, column, kind, index))
    return call.context.cast(builder, item, kind.item, call.signature.return_type)


@typing_rule(operator.setitem)
def _type_set(column: types.Type, index: types.Type, value: types.Type) -> Signature | None:
    fits = isinstance(column, ColumnType) and column.can_hold(value)
    if fits and isinstance(index, types.Integer):
        return types.void(column, types.int64, value)
    return None


@lower_builtin(operator.setitem, ColumnType, types.Integer, types.Any)
@lowering
def _set(call: CallSite) -> None:
    (kind, _, given), (column, index, value) = call.signature.args, call.args
    if isinstance(kind.item, LanesType):
        store(column, kind, index, operand(call, 2))
    else:
        item = call.context.cast(call.builder, value, given, kind.item)
        call.builder.store(item, address_of(call.builder, column, kind, index))


@typing_rule(len)
def _type_len(column: types.Type) -> Signature | None:
    return types.int64(column) if isinstance(column, ColumnType) else None


@lower_builtin(len, ColumnType)
@lowering
def _len(call: CallSite) -> ir.Value:
    return call.builder.extract_value(call.args[0], 1)


@define_intrinsic
def value_of(number: types.Type) -> Definition:
    """Read a `Constant`, whose branches then cost nothing, or pass an ordinary integer through."""
    if isinstance(number, ConstantType):
        return types.int64(number), lambda _: I64(int(number.value))
    return types.int64(number), lambda call: call.args[0]
