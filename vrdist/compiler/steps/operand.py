"""How NumPy's functions, and an array's methods, find their rules in a traced step."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.compiler.formula import Untraceable
from vrdist.compiler.steps.tracer import StepTracer

# `numpy_functions` fills these in.
UFUNC_RULES: dict[str, Callable[..., object]] = {}
FUNCTION_RULES: dict[str, Callable[..., object]] = {}
METHOD_RULES: dict[str, Callable[..., object]] = {}


def knows_better(operand: object) -> bool:
    """Whether an operand has rules of its own, as a `Selection` has."""
    return isinstance(operand, NDArrayOperatorsMixin)


class Operand:
    """Whatever stands for an array in a step. NumPy hands its functions on to the rules."""

    __slots__ = ()
    tracer: StepTracer

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: object, **more: Any) -> object:
        if any(map(knows_better, operands)):
            return NotImplemented
        (out,) = more.pop("out", [None])
        if how != "__call__" or more or ufunc.__name__ not in UFUNC_RULES:
            raise Untraceable(_lacks(f"numpy.{ufunc.__name__} in this way"))
        result = UFUNC_RULES[ufunc.__name__](self.tracer, *operands)
        if out is None:
            return result
        if not isinstance(out, Operand):
            raise Untraceable("a compiled step cannot change this array in place; assign a new one")
        return out.assigned(result)

    def __array_function__(
        self, function: Callable[..., object], _: object, args: tuple, options: dict[str, object]
    ) -> object:
        if function.__name__ not in FUNCTION_RULES:
            raise Untraceable(_lacks(f"numpy.{function.__name__}"))
        return FUNCTION_RULES[function.__name__](self.tracer, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in METHOD_RULES:
            raise Untraceable(_lacks(f"an array's `{name}`"))
        return lambda *args, **options: METHOD_RULES[name](self.tracer, self, *args, **options)

    def __matmul__(self, other: object) -> object:
        return UFUNC_RULES["matmul"](self.tracer, self, other)

    def __rmatmul__(self, other: object) -> object:
        return UFUNC_RULES["matmul"](self.tracer, other, self)

    def __getitem__(self, key: object) -> Any:
        return METHOD_RULES["__getitem__"](self.tracer, self, key)

    def __setitem__(self, key: object, value: object) -> None:
        METHOD_RULES["__setitem__"](self.tracer, self, key, value)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable(
            "a compiled step has no plain arrays; keep to NumPy's functions, on arrays that are "
            "attributes of self or come from np.zeros"
        )

    def __format__(self, form: str = "") -> NoReturn:
        raise Untraceable("a compiled step cannot turn a number into text; use `records`")

    __str__ = __format__


def _lacks(what: str) -> str:
    if "outer" in what:
        return f"a compiled step cannot use {what} or change a whole matrix; do that in `epoch`"
    return f"a compiled step cannot use {what}; write it with arithmetic, sums, sorting or indexing"
