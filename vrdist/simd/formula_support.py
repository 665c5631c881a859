"""What the compiler and the engines need of numba and LLVM, which only this package imports."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import overload

from vrdist.simd import emit, lanes
from vrdist.simd.elementary import OPERATIONS
from vrdist.simd.emit import F64, I64, LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.memory import ColumnType, ConstantType, load, store

_Function = TypeVar("_Function", bound=Callable[..., object])
_Constant = TypeVar("_Constant")


def soft_in_kernels(function: _Function) -> _Function:
    """Decorate a `function(v, cut)`, so that a kernel that calls it gets soft thresholding."""
    overload(function)(lambda v, cut: lambda v, cut: lanes.soft(v, cut))
    return function


def emit_constant(beside: LaneValue, number: float) -> LaneValue:
    """Return a number as a value in the same kernel as `beside`."""
    return LaneValue(beside.builder, [F64(number)])


def emit_operation(name: str, *operands: LaneValue) -> LaneValue:
    """Emit soft thresholding, or one of the operations of `elementary`."""
    return emit.soft(*operands) if name == "soft" else OPERATIONS[name](*operands)


def formula_intrinsic(
    emit_results: Callable[[_Constant, Callable[[int], LaneValue], LaneValue], Sequence[LaneValue]],
    count: int,
) -> Callable[..., Any]:
    """Make a function of (a Constant, a column, an integer) that gives a kernel `count` lanes.

    `emit_results` gets the Constant's value, a function that loads an entry, and the integer.
    """

    def definition(constant: ConstantType, column: ColumnType, k: types.Type) -> Definition:
        kind = types.UniTuple(column.lanes, count)

        def generate(call: CallSite) -> ir.Value:
            context, builder, _, args = call
            k = lanes.unwrap(context, builder, args[2], types.int64)
            values = emit_results(
                constant.value, lambda j: load(builder, args[1], column, I64(j)), k
            )
            return context.make_tuple(builder, kind, [lanes.wrap(x, column.lanes) for x in values])

        return kind(constant, column, types.int64), generate

    return define_intrinsic(definition)


@define_intrinsic
def transform(
    matrix: ColumnType, sources: types.Tuple, targets: types.Tuple, j: types.Type
) -> Definition:
    """Set targets[j] = matrix sources[j], for tuples of columns and a matrix stored by rows."""

    def generate(call: CallSite) -> None:
        builder, args = call.builder, call.args
        old = [
            load(builder, builder.extract_value(args[1], k), kind, args[3])
            for k, kind in enumerate(sources)
        ]
        for row, kind in enumerate(targets):
            result = emit_constant(old[0], 0.0)
            for k, value in enumerate(old):
                entry = load(builder, args[0], matrix, I64(row * len(old) + k))
                result = emit.fma(entry, value, result)
            store(builder.extract_value(args[2], row), kind, args[3], result)

    return types.void(matrix, sources, targets, types.int64), generate
