"""The numba type that holds one number for each run of a pack, and what kernels may do with it.

Inside a kernel, lanes behave like floats: `+ - * /`, `abs` and the order comparisons work, and
plain numbers mix in. A comparison gives a mask, for `where` and `any_lane`.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from vrdist.simd import emit
from vrdist.simd.emit import F64, I1, Value, intrinsic


class LanesType(types.Type):
    """`parts` vectors of `width` doubles, or of flags. Only the multinomial loss has parts > 1."""

    def __init__(self, width: int, parts: int = 1, mask: bool = False) -> None:
        self.width, self.parts, self.mask = width, parts, mask
        super().__init__(f"{'Mask' if mask else 'Lanes'}{width}x{parts}")

    def unify(self, context: Any, other: types.Type) -> "LanesType | None":
        both_masks = isinstance(other, LanesType) and other.mask and self.mask
        if both_masks or (is_number(self) and is_number(other)):
            return widest(self, other, mask=self.mask)
        return None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        part = emit.packed(I1 if kind.mask else F64, kind.width)
        super().__init__(manager, kind, ir.ArrayType(part, kind.parts))


def is_number(kind: types.Type) -> bool:
    return not kind.mask if isinstance(kind, LanesType) else isinstance(kind, types.Number)


def widest(*kinds: types.Type, mask: bool = False) -> LanesType:
    lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
    width = max((kind.width for kind in lanes), default=1)
    return LanesType(width, max((kind.parts for kind in lanes), default=1), mask)


def unwrap(context: Any, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> Value:
    """Turn numba's value, lanes or a plain number, into one that `emit` works on."""
    if isinstance(kind, LanesType):
        return Value(builder, [builder.extract_value(value, k) for k in range(kind.parts)])
    if isinstance(kind, types.Boolean):
        return Value(builder, [value])
    return Value(builder, [context.cast(builder, value, kind, types.float64)])


def unwrap_all(context: Any, builder: ir.IRBuilder, values: Any, kinds: Any) -> list[Value]:
    return [unwrap(context, builder, *pair) for pair in zip(values, kinds, strict=True)]


def wrap(value: Value, kind: LanesType) -> ir.Value:
    parts = value.widened(kind.width, kind.parts).parts
    result = ir.ArrayType(parts[0].type, kind.parts)(ir.Undefined)
    for k, part in enumerate(parts):
        result = value.builder.insert_value(result, part, k)
    return result


def _lowering(function: Callable[..., Value]) -> Callable[..., ir.Value]:
    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        operands = unwrap_all(context, builder, args, signature.args)
        return wrap(function(*operands), signature.return_type)

    return codegen


@lower_cast(types.Number, LanesType)
@lower_cast(LanesType, LanesType)
def _spread(
    context: Any, builder: ir.IRBuilder, old: types.Type, new: LanesType, value: Any
) -> Any:
    return wrap(unwrap(context, builder, value, old), new)


def typed(function: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a typing rule for a built-in; it returns a signature, or None if it has none."""

    def register(rule: Callable[..., Any]) -> Callable[..., Any]:
        def generic(self: Any, args: Any, keywords: Any) -> Any:
            return rule(*args)

        infer_global(function)(type("Rule", (AbstractTemplate,), {"generic": generic}))
        return rule

    return register


def _define(name: Any, function: Any, arity: int, takes_masks: bool, gives_mask: bool) -> None:
    @typed(name)
    def rule(*kinds: types.Type) -> Any:
        fit = [getattr(kind, "mask", False) if takes_masks else is_number(kind) for kind in kinds]
        if all(fit) and any(isinstance(kind, LanesType) for kind in kinds):
            return widest(*kinds, mask=gives_mask)(*kinds)
        return None

    mixed = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for pattern in mixed if arity == 2 else [(LanesType,)]:
        lower_builtin(name, *pattern)(_lowering(function))


for _name in "add", "sub", "mul", "truediv":
    for _spelling in _name, f"i{_name}":
        _define(getattr(operator, _spelling), getattr(operator, _name), 2, False, False)
for _operator in operator.lt, operator.le, operator.gt, operator.ge:
    _define(_operator, _operator, 2, False, True)
for _operator in operator.and_, operator.or_:
    _define(_operator, _operator, 2, True, True)
_define(operator.invert, operator.invert, 1, True, True)
_define(operator.neg, operator.neg, 1, False, False)
_define(abs, abs, 1, False, False)


def lanewise(function: Callable[..., Value], result: Callable[..., LanesType] = widest) -> Any:
    """Make a function of `emit` values callable from kernels."""

    def definition(_: Any, *kinds: types.Type) -> Any:
        if all(isinstance(kind, LanesType | types.Number | types.Boolean) for kind in kinds):
            return result(*kinds)(*kinds), _lowering(function)
        return None

    names = ["_", *inspect.signature(function).parameters]
    signature = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(definition)["__signature__"] = inspect.Signature(signature)
    definition.__name__, definition.__doc__ = function.__name__, function.__doc__
    return intrinsic(definition)


def _like(model: Value, number: Value) -> Value:
    """`number` in every lane and part that `model` has."""
    return number


like = lanewise(_like)
fma, where, soft = lanewise(emit.fma), lanewise(emit.where), lanewise(emit.soft)
minimum, maximum = lanewise(emit.minimum), lanewise(emit.maximum)
sqrt, floor = lanewise(emit.sqrt), lanewise(emit.floor)
exp, log1p = lanewise(emit.exp), lanewise(emit.log1p)
total = lanewise(emit.total, lambda kind: LanesType(widest(kind).width))


@intrinsic
def any_lane(_: Any, mask: LanesType) -> Any:
    """Whether the mask holds anywhere. What a branch on it does must leave other lanes alone."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return emit.any_lane(unwrap(context, builder, args[0], mask))

    return (types.boolean(mask), codegen) if isinstance(mask, LanesType) and mask.mask else None
