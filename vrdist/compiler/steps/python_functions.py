"""Python's built-in functions and those of `math`, which would ask a traced number for its value.

A step is given these in their place. Each rule takes the tracer first, and is used only if one of
its arguments is traced.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from vrdist.compiler.formula import Op, Untraceable
from vrdist.compiler.steps.tracer import StepTracer
from vrdist.compiler.steps.values import Value, compute, converted, enter, truncated

Rule = Callable[..., Any]


def _conversion(kind: type) -> Rule:
    return lambda tracer, x: truncated(enter(tracer, x).alone(), kind)


def _real(op: Op) -> Rule:
    return lambda tracer, *xs: compute(tracer, op, *(_conversion(float)(tracer, x) for x in xs))


def _rounding(op: Op) -> Rule:
    def rule(tracer: StepTracer, x: Value) -> Value:
        whole = converted(_real(op)(tracer, x), int)
        whole.is_large = x.is_large
        return whole

    return rule


def _log(tracer: StepTracer, x: object, base: object = None) -> Value:
    log = _real(Op.LOG)
    return log(tracer, x) if base is None else log(tracer, x) / log(tracer, base)


def _entries(tracer: StepTracer, x: object) -> Value:
    if (vector := enter(tracer, x)).ndim != 1:
        raise Untraceable("Python's `max` and `min` need one axis here; use np.max or np.min")
    return vector


def _extreme(beats: Op, of_array: Callable[[Any], object]) -> Rule:
    """Python's `max` and `min` keep the earlier number unless a later one beats it."""

    def rule(tracer: StepTracer, *given: Any) -> object:
        if len(given) == 1:
            return of_array(_entries(tracer, given[0]))
        best, *rest = (enter(tracer, x) for x in given)
        for other in rest:
            wins = compute(tracer, beats, other.alone(), best.alone())
            best = compute(tracer, Op.WHERE, converted(wins, bool), other, best)
        return best

    return rule


def _sum(tracer: StepTracer, items: Any, start: Any = 0) -> object:
    if isinstance(items, Value) and items.ndim == 1:
        return start + np.sum(items)
    return sum(items, start)


def _copy(tracer: StepTracer, x: object) -> Value:
    if not isinstance(x, Value):
        raise Untraceable("a compiled step can copy only numbers and vectors")
    return converted(x, x.kind)


def _test_of_type(tracer: StepTracer, *_: object) -> NoReturn:
    raise Untraceable("a compiled step cannot test a value's type; decide that in `start`")


_SAME_NAME = "sqrt exp expm1 log1p log2 log10 fabs tanh sin cos isnan isinf isfinite"
RULES: dict[Callable[..., object], Rule] = {
    **{getattr(math, name): _real(Op(name)) for name in _SAME_NAME.split()},
    **{getattr(math, name): _rounding(Op(name)) for name in ("floor", "ceil", "trunc")},
    **{kind: _conversion(kind) for kind in (float, int, np.float64, np.int64)},
    **dict.fromkeys((isinstance, type, hasattr, np.isscalar, np.iterable), _test_of_type),
    **dict.fromkeys((copy.copy, copy.deepcopy), _copy),
    math.pow: _real(Op.POWER),
    math.log: _log,
    max: _extreme(Op.GREATER, np.max),
    min: _extreme(Op.LESS, np.min),
    sum: _sum,
}
# These need no rule, and have no effect beyond their result.
_HARMLESS = """abs all any bool dict divmod enumerate filter getattr iter len list map next pow
range reversed round setattr slice sorted tuple zip"""
HARMLESS = frozenset(_HARMLESS.split())
