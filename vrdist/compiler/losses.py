"""Tracing a loss's NumPy function for one row, and emitting its nodes as instructions."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.base.errors import VrdistError
from vrdist.compiler.formula import NUMBER, UFUNCS, Op
from vrdist.compiler.symbols import Symbol, Tracer
from vrdist.simd.emit import LaneValue
from vrdist.simd.formula_support import emit_constant, emit_operation


class _RowSymbol(Symbol, NDArrayOperatorsMixin):
    """Stands for one row's entry of an array, so it refuses whatever would see the other rows."""

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **more: object) -> Any:
        name = _ufunc_name(ufunc)
        if how != "__call__" or more:
            _refuse(f"{name} in place or over several rows")
        # Powers of 2 to 4 become products. Steps multiply a fourth power in another order, and
        # making the two alike would change the last bits of stored runs.
        if name == "power" and isinstance(operands[1], int | float) and operands[1] in (2, 3, 4):
            return self * (self if operands[1] == 2 else self ** (operands[1] - 1))
        if name == "expit":
            return 1 / (1 + np.exp(-self))
        if name not in UFUNCS:
            _refuse(f"np.{name}")
        return self.tracer.apply(UFUNCS[name], *operands)

    def __array_function__(
        self, function: Callable[..., object], _: object, args: tuple, options: dict[str, object]
    ) -> object:
        name = function.__name__
        args = args[:1] if name in ("zeros_like", "ones_like") else args  # a dtype changes nothing
        if options or len(args) != _ARGUMENTS.get(name):
            _refuse(f"np.{name}")
        return _FUNCTIONS[name](self.tracer, *args)

    def __bool__(self) -> NoReturn:
        _refuse("a branch on z or y (np.where chooses row by row)")

    def __float__(self) -> NoReturn:
        _refuse("a function of plain numbers (NumPy's take arrays)")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        _refuse("a conversion to an array")


def _ufunc_name(ufunc: np.ufunc) -> str:
    """Name a ufunc as `Op` does. On masks, the operators &, | and ~ are the logical ones."""
    return ufunc.__name__.replace("bitwise_", "logical_").replace("invert", "logical_not")


def _clip(tracer: Tracer, x: object, min: object = None, max: object = None) -> object:
    x = x if min is None else tracer.apply(Op.MAXIMUM, x, min)
    return x if max is None else tracer.apply(Op.MINIMUM, x, max)


def _full(tracer: Tracer, x: Symbol, value: object) -> Symbol:
    return tracer.record(x.form._replace(mask=False), Op.POSITIVE, tracer.number(value))


# These NumPy functions work entry by entry, but are not ufuncs.
_FUNCTIONS: dict[str, Callable[..., object]] = {
    "where": lambda tracer, mask, a, b: tracer.apply(Op.WHERE, mask, a, b),
    "clip": _clip,
    "full_like": _full,
    "zeros_like": lambda tracer, x: _full(tracer, x, 0.0),
    "ones_like": lambda tracer, x: _full(tracer, x, 1.0),
}
_ARGUMENTS = {"where": 3, "clip": 3, "full_like": 2, "zeros_like": 1, "ones_like": 1}


def _refuse(what: str) -> NoReturn:
    raise VrdistError(f"{what} cannot be compiled into a loss")


def trace_loss(function: Callable[..., object], arguments: int) -> Symbol:
    """Trace the function and return its result. Whatever cannot be compiled is refused here."""
    tracer = Tracer(_RowSymbol)
    inputs = [tracer.record(NUMBER, Op.INPUT, value=place) for place in range(arguments)]
    return tracer.number(function(*inputs))


def emitted(function: Callable[..., object], *arguments: LaneValue) -> LaneValue:
    """Emit the instructions of a NumPy function that works entry by entry."""
    result, values = trace_loss(function, len(arguments)), list(arguments)
    for op, operands, value in result.tracer.nodes[len(arguments) :]:
        if op is Op.NUMBER:
            values.append(emit_constant(arguments[0], value))
        else:
            values.append(emit_operation(op, *(values[operand] for operand in operands)))
    return values[result.node]
