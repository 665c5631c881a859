"""How a kernel asks a loss for its terms and derivatives, which the loss emits as instructions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.extending import overload

from vrdist.simd.aliases import Lanes, LanesOrFloat
from vrdist.simd.emit import LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, Generate, define_intrinsic
from vrdist.simd.lanes import LanesType, unwrap_all, widest, wrap
from vrdist.simd.memory import Constant, ConstantType

_INLINE: Any = {"forceinline": True, "_nrt": False, "error_model": "numpy"}


class Emitter(Protocol):
    def emit_terms(self, z: LaneValue, y: LaneValue) -> tuple[LaneValue, LaneValue, LaneValue]: ...
    def emit_slope(self, z: LaneValue, y: LaneValue) -> LaneValue: ...
    def emit_curved(self, z: LaneValue, y: LaneValue, u: LaneValue) -> LaneValue: ...
    @property
    def implicit_solver(self) -> Callable[..., Lanes] | None: ...


@dataclass(frozen=True)
class Compiled:
    """A loss as a kernel's constant. Machine code is cached under `digest`, a hash of its code."""

    digest: str
    loss: Emitter = field(compare=False, repr=False)


def _generating(emit: Callable[..., LaneValue | tuple[LaneValue, ...]]) -> Generate:
    """Emit a call with (loss, y, margin, ...) by a method of the loss, which takes z first."""

    def generate(call: CallSite) -> ir.Value:
        context, builder, signature, args = call
        y, z, *more = unwrap_all(context, builder, args[1:], signature.args[1:])
        result, kind = emit(z, y, *more), signature.return_type
        if isinstance(result, LaneValue):
            return wrap(result, kind)
        return context.make_tuple(builder, kind, list(map(wrap, result, kind)))

    return generate


@define_intrinsic
def loss_terms(loss: ConstantType, y: types.Type, margin: LanesType) -> Definition:
    """Return phi'(margin), and p and q >= 0 with phi(margin) = p + log(1 + q), with no overflow."""
    if not isinstance(margin, LanesType):
        return None
    kinds = types.BaseTuple.from_types((margin, LanesType(margin.width), LanesType(margin.width)))
    return kinds(loss, y, margin), _generating(loss.value.loss.emit_terms)


@define_intrinsic
def derivative(loss: ConstantType, y: types.Type, margin: LanesType) -> Definition:
    """Return phi'(margin), by the shortest chain of operations."""
    if not isinstance(margin, LanesType):
        return None
    return margin(loss, y, margin), _generating(loss.value.loss.emit_slope)


@define_intrinsic
def second_derivative(loss: ConstantType, y: types.Type, z: LanesType, u: LanesType) -> Definition:
    """Return phi''(z) applied to u."""
    if not isinstance(z, LanesType):
        return None
    return widest(z, u)(loss, y, z, u), _generating(loss.value.loss.emit_curved)


def implicit_derivative(
    loss: Constant, r: Lanes, y: LanesOrFloat, Q: LanesOrFloat, guess: LanesOrFloat
) -> Lanes:
    """Return phi'(z) at the root of z + Q phi'(z) = r, given a guess at it."""
    raise NotImplementedError("only kernels call this")


@overload(implicit_derivative, jit_options=_INLINE)
def _in_kernels(loss, r, y, Q, guess):  # type: ignore[no-untyped-def]  # numba matches signatures
    solver = loss.value.loss.implicit_solver
    return lambda loss, r, y, Q, guess: solver(r, y, Q, guess)
