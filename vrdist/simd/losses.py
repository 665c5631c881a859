"""How a kernel asks a loss for its terms, and how a loss's NumPy formulas become instructions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn, Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import overload

from vrdist.base.errors import VrdistError
from vrdist.simd import emit
from vrdist.simd.elementary import LOGIC, OPERATIONS
from vrdist.simd.emit import F64, Value, intrinsic
from vrdist.simd.lanes import LanesType, unwrap_all, widest, wrap

_INLINE: Any = {"forceinline": True, "_nrt": False, "error_model": "numpy"}


class Emitter(Protocol):
    def emit_terms(self, z: Value, y: Value) -> tuple[Value, Value, Value]: ...
    def emit_slope(self, z: Value, y: Value) -> Value: ...
    def emit_curved(self, z: Value, y: Value, u: Value) -> Value: ...
    @property
    def implicit_solver(self) -> Any: ...


@dataclass(frozen=True)
class Compiled:
    """A loss as a kernel's constant. Machine code is cached under `digest`, a hash of its code."""

    digest: str
    loss: Emitter = field(compare=False, repr=False)


@intrinsic
def loss_terms(_: Any, loss: Any, y: Any, margin: LanesType) -> Any:
    """Return phi'(margin), and p and q >= 0 with phi(margin) = p + log(1 + q). None overflows."""
    if not isinstance(margin, LanesType):
        return None
    kinds = margin, LanesType(margin.width), LanesType(margin.width)

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        label, z = unwrap_all(context, builder, args[1:], signature.args[1:])
        terms = loss.value.loss.emit_terms(z, label)
        return context.make_tuple(builder, signature.return_type, list(map(wrap, terms, kinds)))

    return types.BaseTuple.from_types(kinds)(loss, y, margin), codegen


@intrinsic
def derivative(_: Any, loss: Any, y: Any, margin: LanesType) -> Any:
    """phi'(margin), by the shortest chain of operations."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        label, z = unwrap_all(context, builder, args[1:], signature.args[1:])
        return wrap(loss.value.loss.emit_slope(z, label), margin)

    return (margin(loss, y, margin), codegen) if isinstance(margin, LanesType) else None


@intrinsic
def second_derivative(_: Any, loss: Any, y: Any, margin: LanesType, u: Any) -> Any:
    """phi''(margin) applied to u."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        label, z, v = unwrap_all(context, builder, args[1:], signature.args[1:])
        return wrap(loss.value.loss.emit_curved(z, label, v), signature.return_type)

    return (
        (widest(margin, u)(loss, y, margin, u), codegen) if isinstance(margin, LanesType) else None
    )


def implicit_derivative(loss: Any, r: Any, y: Any, Q: Any, guess: Any) -> Any:
    """phi'(z) at the root of z + Q phi'(z) = r, given a guess at it. Only kernels call it."""


@overload(implicit_derivative, jit_options=_INLINE)
def _in_kernels(loss, r, y, Q, guess):  # type: ignore[no-untyped-def]  # numba matches signatures
    solver = loss.value.loss.implicit_solver
    return lambda loss, r, y, Q, guess: solver(r, y, Q, guess)


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array in a formula, and emits what NumPy would do to each entry."""

    def __init__(self, value: Value, is_mask: bool = False) -> None:
        self.value, self.is_mask = value, is_mask

    def _operand(self, x: Any, as_mask: bool = False) -> Value:
        if not isinstance(x, _Symbol):
            x = _Symbol(Value(self.value.builder, [F64(float(x))]))
        if x.is_mask == as_mask:
            return x.value
        return OPERATIONS["not_equal"](x.value, 0.0) if as_mask else emit.where(x.value, 1.0, 0.0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **more: Any) -> Any:
        name = ufunc.__name__.replace("bitwise_", "logical_").replace("invert", "logical_not")
        if method != "__call__" or more:
            _refuse(f"{name} in place or over several rows")
        if name == "power" and isinstance(inputs[1], int | float) and inputs[1] in (2, 3, 4):
            return inputs[0] * (inputs[0] if inputs[1] == 2 else inputs[0] ** (inputs[1] - 1))
        if name == "expit":
            return 1 / (1 + np.exp(-inputs[0]))
        if name not in OPERATIONS:
            _refuse(f"np.{name}")
        result = OPERATIONS[name](*(self._operand(x, name in LOGIC) for x in inputs))
        return _Symbol(result, "double" not in str(result.parts[0].type))

    def __array_function__(self, function: Any, _: Any, args: Any, keywords: Any) -> Any:
        match function.__name__, args, keywords or None:
            case "where", (mask, a, b), None:
                return _Symbol(emit.where(self._operand(mask, True), *map(self._operand, (a, b))))
            case "clip", (x, int() | float() as low, int() | float() as high), None:
                return _Symbol(emit.minimum(emit.maximum(self._operand(x), low), high))
            case "clip", (x, low, high), None:
                x = x if low is None else np.maximum(x, low)
                return x if high is None else np.minimum(x, high)
            case "full_like", (_, number), None:
                return _Symbol(self._operand(number))
            case "ones_like" | "zeros_like" as name, _, None:
                return _Symbol(self._operand(name == "ones_like"))
        _refuse(f"np.{function.__name__}")

    def __bool__(self) -> NoReturn:
        _refuse("a branch on z or y (np.where chooses row by row)")

    def __float__(self) -> NoReturn:
        _refuse("a function of plain numbers (NumPy's take arrays)")

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        _refuse("a conversion to an array")


def _refuse(what: str) -> NoReturn:
    raise VrdistError(f"{what} cannot be compiled into a loss")


def emitted(formula: Callable[..., Any], *arguments: Value) -> Value:
    """Emit the instructions of a NumPy formula that works entry by entry."""
    symbols = [_Symbol(argument) for argument in arguments]
    return symbols[0]._operand(formula(*symbols))


def try_emitting(formula: Callable[..., Any], arguments: int) -> None:
    """Raise now whatever emitting the formula would raise in the midst of compiling a kernel."""
    function = ir.Function(ir.Module(), ir.FunctionType(F64, [F64] * arguments), "formula")
    builder = ir.IRBuilder(function.append_basic_block())
    emitted(formula, *(Value(builder, [argument]) for argument in function.args))
