"""The numba type that holds one number for each run of a pack, and what kernels may do with it.

Inside a kernel, lanes behave like floats: `+ - * /`, `abs` and the order comparisons work, and
plain numbers mix in. A comparison gives a mask, for `where` and `any_lane`.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from vrdist.simd import emit
from vrdist.simd.emit import F64, I1, LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, Generate, define_intrinsic, lowering

_Rule = Callable[..., Signature | None]


class LanesType(types.Type):
    """The type of `parts` vectors of `width` doubles or flags. A part is one class's lanes."""

    def __init__(self, width: int, parts: int = 1, mask: bool = False) -> None:
        self.width, self.parts, self.mask = width, parts, mask
        self.numbers = width * parts
        super().__init__(f"{'Mask' if mask else 'Lanes'}{width}x{parts}")

    def unify(self, context: Context, other: types.Type) -> "LanesType | None":
        both_masks = isinstance(other, LanesType) and other.mask and self.mask
        if both_masks or (is_number(self) and is_number(other)):
            return widest(self, other, mask=self.mask)
        return None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: LanesType) -> None:
        part = emit.register_type(I1 if kind.mask else F64, kind.width)
        super().__init__(manager, kind, ir.ArrayType(part, kind.parts))


def is_number(kind: types.Type) -> bool:
    return not kind.mask if isinstance(kind, LanesType) else isinstance(kind, types.Number)


def widest(*kinds: types.Type, mask: bool = False) -> LanesType:
    lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
    width = max((kind.width for kind in lanes), default=1)
    return LanesType(width, max((kind.parts for kind in lanes), default=1), mask)


def unwrap(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type
) -> LaneValue:
    """Turn numba's value, lanes or a plain number, into one that `emit` works on."""
    if isinstance(kind, LanesType):
        return LaneValue(builder, [builder.extract_value(value, k) for k in range(kind.parts)])
    if isinstance(kind, types.Boolean):
        return LaneValue(builder, [value])
    return LaneValue(builder, [context.cast(builder, value, kind, types.float64)])


def unwrap_all(
    context: BaseContext,
    builder: ir.IRBuilder,
    values: Iterable[ir.Value],
    kinds: Iterable[types.Type],
) -> list[LaneValue]:
    return [unwrap(context, builder, *pair) for pair in zip(values, kinds, strict=True)]


def operand(call: CallSite, k: int) -> LaneValue:
    """Unwrap argument k of an intrinsic."""
    return unwrap(call.context, call.builder, call.args[k], call.signature.args[k])


def wrap(value: LaneValue, kind: LanesType) -> ir.Value:
    """Turn a value of `emit` back into numba's value of this type."""
    parts = value.widened(kind.width, kind.parts).parts
    result = ir.ArrayType(parts[0].type, kind.parts)(ir.Undefined)
    for k, part in enumerate(parts):
        result = value.builder.insert_value(result, part, k)
    return result


def _applying(function: Callable[..., LaneValue]) -> Generate:
    def generate(call: CallSite) -> ir.Value:
        operands = unwrap_all(call.context, call.builder, call.args, call.signature.args)
        return wrap(function(*operands), call.signature.return_type)

    return generate


@lower_cast(types.Number, LanesType)
@lower_cast(LanesType, LanesType)
def _broadcast(
    context: BaseContext, builder: ir.IRBuilder, old: types.Type, new: LanesType, value: ir.Value
) -> ir.Value:
    return wrap(unwrap(context, builder, value, old), new)


def typing_rule(builtin: Callable[..., object]) -> Callable[[_Rule], None]:
    """Decorate a function that gives a built-in's signature for some argument types, or None."""

    def register(rule: _Rule) -> None:
        methods = {"generic": lambda self, args, keywords: rule(*args)}
        infer_global(builtin)(type("Rule", (AbstractTemplate,), methods))

    return register


def _define_operator(
    name: Callable[..., object],
    function: Callable[..., LaneValue],
    arity: int,
    takes_masks: bool = False,
    gives_mask: bool = False,
) -> None:
    @typing_rule(name)
    def rule(*kinds: types.Type) -> Signature | None:
        fit = [getattr(kind, "mask", False) if takes_masks else is_number(kind) for kind in kinds]
        if all(fit) and any(isinstance(kind, LanesType) for kind in kinds):
            return widest(*kinds, mask=gives_mask)(*kinds)
        return None

    mixed = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for pattern in mixed if arity == 2 else [(LanesType,)]:
        lower_builtin(name, *pattern)(lowering(_applying(function)))


for _name in "add", "sub", "mul", "truediv":
    for _spelling in _name, f"i{_name}":
        _define_operator(getattr(operator, _spelling), getattr(operator, _name), 2)
for _operator in operator.lt, operator.le, operator.gt, operator.ge:
    _define_operator(_operator, _operator, 2, gives_mask=True)
for _operator in operator.and_, operator.or_:
    _define_operator(_operator, _operator, 2, takes_masks=True, gives_mask=True)
_define_operator(operator.invert, operator.invert, 1, takes_masks=True, gives_mask=True)
_define_operator(operator.neg, operator.neg, 1)
_define_operator(abs, abs, 1)


def lanewise(
    function: Callable[..., LaneValue], result: Callable[..., LanesType] = widest
) -> Callable[..., Any]:
    """Make a function of `emit` values callable from kernels. `result` gives its return type."""

    @functools.wraps(function, assigned=("__name__", "__doc__"), updated=())
    def define(*kinds: types.Type) -> Definition:
        if all(isinstance(kind, LanesType | types.Number | types.Boolean) for kind in kinds):
            return result(*kinds)(*kinds), _applying(function)
        return None

    return define_intrinsic(define)


def _like(model: LaneValue, number: LaneValue) -> LaneValue:
    """Return `number` in every lane and part that `model` has."""
    return number


like = lanewise(_like)
fma, where, soft = lanewise(emit.fma), lanewise(emit.where), lanewise(emit.soft)
minimum, maximum = lanewise(emit.minimum), lanewise(emit.maximum)
sqrt, floor = lanewise(emit.sqrt), lanewise(emit.floor)
exp, log1p = lanewise(emit.exp), lanewise(emit.log1p)
total = lanewise(emit.total, lambda kind: LanesType(widest(kind).width))


@define_intrinsic
def any_lane(mask: types.Type) -> Definition:
    """Whether the mask holds in any lane. A branch on it must leave the other lanes unchanged."""
    if not (isinstance(mask, LanesType) and mask.mask):
        return None
    return types.boolean(mask), lambda call: emit.any_lane(operand(call, 0))
