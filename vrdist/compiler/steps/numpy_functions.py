"""The functions of NumPy that a compiled step may use. Each rule takes the tracer first."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, UFUNCS, Kind, Op, Shape, Untraceable
from vrdist.compiler.steps import indexing
from vrdist.compiler.steps.kinds import NUMPY_TYPES, REAL, WHOLE
from vrdist.compiler.steps.operand import FUNCTION_RULES, METHOD_RULES, UFUNC_RULES, Operand
from vrdist.compiler.steps.tracer import StepTracer
from vrdist.compiler.steps.values import (
    Matrix,
    Value,
    compute,
    converted,
    enter,
    filled,
    is_vector_shape,
    read,
    truncated,
)

Rule = Callable[..., Any]


def _ufunc(op: Op) -> Rule:
    return lambda tracer, *operands: compute(tracer, op, *operands, in_numpy=True)


def _in_numpy(tracer: StepTracer, x: object) -> Value:
    value = enter(tracer, x)
    return converted(value, NUMPY_TYPES[value.rank])


def _numpy_type(dtype: Any, default: type) -> type:
    kind = default if dtype is None else np.dtype(dtype).type
    if kind not in NUMPY_TYPES:
        raise Untraceable(f"a compiled step has no values of type {np.dtype(dtype)}; use float64")
    return kind


def _product(tracer: StepTracer, left: object, right: object) -> Value:
    left, right = (
        read(tracer, x.copy(), len(tracer.inputs)) if isinstance(x, np.ndarray) else x
        for x in (left, right)
    )
    if isinstance(right, Matrix) and not isinstance(left, Matrix):
        if not enter(tracer, left).is_flat:
            raise Untraceable("with several weight vectors, a compiled step needs the matrix first")
        left, right = right.T, left
    if not isinstance(left, Matrix):
        x, y = enter(tracer, left), enter(tracer, right)
        if not tracer.layout.is_released and not x.ndim == y.ndim == 1:
            raise Untraceable("`@` is an inner product only for vectors with one axis; use np.vdot")
        return _inner_product(tracer, x, y)
    vector, array = enter(tracer, right), left.array
    if isinstance(right, Matrix) or left.ndim > 2 or tracer.length(vector) != left.shape[1]:
        raise Untraceable("a compiled step can only multiply a matrix with a vector of its width")
    tracer.arrays[left.name, "matrix"] = array
    tracer.reads.derive((left.name, "matrix"), left.name, lambda same: same)
    tracer.reads.feed((left.name, "matrix"), _matrix_input)
    matrix = tracer.input((left.name, "matrix"), Shape(Kind.MATRIX), _matrix_input(array))
    form = tracer.vector_shape(left.shape[0], vector.form.per_class)
    result = tracer.record(form, Op.PRODUCT, matrix, tracer.number(vector))
    return Value(result, (left.shape[0], *vector.shape[1:]))


def _matrix_input(array: np.ndarray | Packed) -> np.ndarray:
    if isinstance(array, Packed):
        array = array.stacked.reshape(-1, 1, array.stacked.shape[-1])
    return np.asarray(array, float)


def _inner_product(tracer: StepTracer, left: object, right: object) -> Value:
    x, y = enter(tracer, left), enter(tracer, right)
    if x.form[:3] != y.form[:3]:
        raise Untraceable("an inner product needs two vectors of one shape")
    if max(x.rank, y.rank) < WHOLE:
        raise Untraceable("a compiled step takes no inner product of flags; use np.any")
    return _sum(tracer, x * y)


def _dot(tracer: StepTracer, left: object, right: object) -> Value:
    if any(len(getattr(x, "shape", ())) == 0 for x in (left, right)):
        return compute(tracer, Op.MULTIPLY, left, right, in_numpy=True)
    return _product(tracer, left, right)


def _inner(tracer: StepTracer, left: object, right: object) -> Value:
    if isinstance(left, Matrix) or isinstance(right, Matrix):
        raise Untraceable("a compiled step multiplies a matrix only by `@`")
    return _dot(tracer, left, right)


def _whole_array(tracer: StepTracer, x: object, axis: object) -> Value:
    """Return the operand of a reduction, which must run over all of its entries."""
    value = enter(tracer, x)
    is_whole = axis in (None, (0, 1)) or (value.is_flat and axis in (0, -1))
    if not is_whole or (value.form.is_number and value.form.per_class):
        raise Untraceable("a compiled step sums over all the weights, and not along an axis")
    return value


def _reduce(tracer: StepTracer, op: Op, x: object, axis: object = None) -> Value:
    value = _whole_array(tracer, x, axis)
    entries = tracer.number(value)
    total = entries if value.form.is_number else tracer.record(NUMBER, op, entries)
    rank = max(value.rank, WHOLE) if op is Op.SUM else value.rank
    result = Value(total, (), NUMPY_TYPES[rank])
    result.is_large = value.is_large
    return result


def _sum(tracer: StepTracer, x: object, axis: object = None) -> Value:
    return _reduce(tracer, Op.SUM, x, axis)


def _max(tracer: StepTracer, x: object, axis: object = None) -> Value:
    return _reduce(tracer, Op.MAX, x, axis)


def _min(tracer: StepTracer, x: object, axis: object = None) -> Value:
    value = _in_numpy(tracer, x)
    return converted(-_max(tracer, -value, axis), value.kind)


def _flags(tracer: StepTracer, x: object) -> Value:
    return converted(enter(tracer, x), np.bool_)


def _norm(tracer: StepTracer, x: object, ord: object = None, axis: object = None) -> Value:
    vector = converted(enter(tracer, x), np.float64)
    ord = float(ord) if isinstance(ord, Value) else ord
    if ord not in (None, "fro") and vector.ndim > 1 and not tracer.layout.is_released:
        raise Untraceable("for several classes this is a matrix norm; sum the entries instead")
    if ord in (None, 2, "fro"):
        return compute(tracer, Op.SQRT, _sum(tracer, vector * vector, axis))
    if ord not in (1, np.inf):
        raise Untraceable("a compiled step has the norms 1, 2 and inf; write another as a sum")
    return (_sum if ord == 1 else _max)(tracer, abs(vector), axis)


def _where(tracer: StepTracer, condition: object, *sides: object) -> Value:
    if not sides:
        raise Untraceable("a compiled step cannot list a mask's positions; index by the mask")
    return compute(tracer, Op.WHERE, condition, *sides, in_numpy=True)


def _clip(
    tracer: StepTracer,
    x: object,
    a_min: object = None,
    a_max: object = None,
    *,
    min: object = None,
    max: object = None,
) -> Value:
    value = _in_numpy(tracer, x)
    min, max = min if a_min is None else a_min, max if a_max is None else a_max
    value = value if min is None else compute(tracer, Op.MAXIMUM, value, min)
    return value if max is None else compute(tracer, Op.MINIMUM, value, max)


def _full_like(tracer: StepTracer, x: object, fill: object, dtype: object = None) -> Value:
    model = _in_numpy(tracer, x)
    model = Value(model, model.shape, _numpy_type(dtype, model.kind))
    return Value(filled(model, enter(tracer, fill)), model.shape, model.kind)


def whole_number(tracer: StepTracer, number: Any) -> int:
    if not isinstance(number, Value):
        return operator.index(number)
    if number.rank == REAL:
        raise Untraceable("a length must be a whole number")
    return int(tracer.peek(number, "an array's length must stay the same, so mask its entries"))


def full(tracer: StepTracer, shape: Any, fill: object, dtype: object = None) -> object:
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    sizes, value = tuple(whole_number(tracer, size) for size in sizes), _in_numpy(tracer, fill)
    if not (sizes and math.prod(sizes) and is_vector_shape(tracer, sizes)):
        return np.full(sizes, fill, dtype)  # type: ignore[call-overload]
    form = tracer.vector_shape(sizes[0], math.prod(sizes[1:]) > 1)
    model = Value(tracer.record(form, Op.POSITIVE, tracer.constant(0)), sizes, value.kind)
    return _full_like(tracer, model, value, dtype)


def _as_type(tracer: StepTracer, x: object, dtype: object = None) -> Value:
    value = _in_numpy(tracer, x)
    return (converted if dtype is None else truncated)(value, _numpy_type(dtype, value.kind))


def _array(tracer: StepTracer, x: Any, dtype: Any = None) -> object:
    return _as_type(tracer, x, dtype) if isinstance(x, Operand) else np.array(x, dtype)


def _as_array(tracer: StepTracer, x: Any, dtype: Any = None) -> object:
    is_ready = isinstance(x, Value) and x.shape and _numpy_type(dtype, x.kind) is x.kind
    return x if is_ready else _array(tracer, x, dtype)


def _reshape(tracer: StepTracer, x: object, *shape: Any) -> Value:
    value = enter(tracer, x)
    sizes = shape[0] if isinstance(shape[0], tuple) else shape
    wanted = np.empty(value.shape, bool).reshape([whole_number(tracer, k) for k in sizes]).shape
    if wanted == value.shape:
        return value
    return indexing.reshaped(value, wanted if is_vector_shape(tracer, wanted) else (0,))


def _sorting(wants_entries: bool) -> Rule:
    def sort(tracer: StepTracer, x: object, axis: object = -1, **options: object) -> Value:
        if options.keys() - {"kind", "stable"}:
            raise Untraceable("a compiled step sorts only in ascending order")
        return indexing.sort(tracer, x, wants_entries, axis)

    return sort


def _partitioning(wants_entries: bool) -> Rule:
    """NumPy leaves the order within each part open, so a sorted array is a valid partition."""
    return lambda tracer, x, kth, axis=-1: indexing.sort(tracer, x, wants_entries, axis)


def _median(tracer: StepTracer, x: object) -> Value:
    ordered = indexing.sort(tracer, x, wants_entries=True)
    length = tracer.length(ordered)
    return (ordered[(length - 1) // 2] + ordered[length // 2]).alone() / 2


def _rounding(op: Op) -> Rule:
    """NumPy's `round`, `floor`, `ceil` and `trunc` leave the type of whole numbers as it is."""
    keeps_type = op is Op.RINT or np.floor(np.int64(1)).dtype.kind == "i"  # from NumPy 2.1 on

    def rule(tracer: StepTracer, x: object) -> Value:
        value = _in_numpy(tracer, x)
        rounded = compute(tracer, op, value)
        rounded = converted(rounded, value.kind) if keeps_type else rounded
        rounded.is_large = value.is_large
        return rounded

    return rule


def _round(tracer: StepTracer, x: object, decimals: int = 0) -> Value:
    if (digits := whole_number(tracer, decimals)) < 0:
        raise Untraceable("a compiled step rounds to 0 or more decimals")
    value, rint = enter(tracer, x), _rounding(Op.RINT)
    return rint(tracer, value * 10.0**digits) / 10.0**digits if digits else rint(tracer, value)


def _position(sign: int) -> Rule:
    def rule(tracer: StepTracer, x: object, axis: object = None) -> Value:
        vector = converted(_whole_array(tracer, x, axis), np.float64)
        return indexing.position_of_largest(tracer, vector if sign > 0 else -vector)

    return rule


def _item(tracer: StepTracer, x: Value) -> Value:
    return converted(x.alone(), (bool, int, float)[x.rank])


def _operator(function: Callable[..., object]) -> Rule:
    return lambda tracer, first, *rest: function(_in_numpy(tracer, first), *rest)


UFUNC_RULES |= {name: _ufunc(op) for name, op in UFUNCS.items()}
UFUNC_RULES |= {op.value: _rounding(op) for op in (Op.FLOOR, Op.CEIL, Op.TRUNC)}
UFUNC_RULES |= {
    "matmul": _product,
    "invert": _operator(operator.invert),
    "left_shift": _operator(operator.lshift),
    "right_shift": _operator(operator.rshift),
    "logical_xor": lambda tracer, x, y: _flags(tracer, x) != _flags(tracer, y),
    "expit": _operator(lambda x: 1 / (1 + np.exp(-x))),  # SciPy's
}
# These are both functions and methods of an array.
_BOTH: dict[str, Rule] = {
    "sum": _sum,
    "max": _max,
    "min": _min,
    "mean": lambda tracer, x, axis=None: _sum(tracer, x, axis) / x.size,
    "any": lambda tracer, x: _max(tracer, _flags(tracer, x)) > 0,
    "all": lambda tracer, x: _min(tracer, _flags(tracer, x)) > 0,
    "argmax": _position(1),
    "argmin": _position(-1),
    "argsort": _sorting(wants_entries=False),
    "argpartition": _partitioning(wants_entries=False),
    "dot": _dot,
    "clip": _clip,
    "round": _round,
    "copy": _in_numpy,
    "astype": _as_type,
    "reshape": _reshape,
    "ravel": lambda tracer, x: _reshape(tracer, x, -1),
}
FUNCTION_RULES |= _BOTH | {
    "amax": _max,
    "amin": _min,
    "around": _round,
    "count_nonzero": lambda tracer, x: _sum(tracer, _flags(tracer, x)),
    "norm": _norm,
    "vdot": _inner_product,
    "inner": _inner,
    "where": _where,
    "sort": _sorting(wants_entries=True),
    "partition": _partitioning(wants_entries=True),
    "median": _median,
    "full_like": _full_like,
    "zeros_like": functools.partial(_full_like, fill=0),
    "ones_like": functools.partial(_full_like, fill=1),
    "empty_like": functools.partial(_full_like, fill=0),
    "shape": lambda tracer, x: x.shape,
    "ndim": lambda tracer, x: x.ndim,
    "size": lambda tracer, x: x.size,
}
METHOD_RULES |= _BOTH | {
    "__getitem__": indexing.get_item,
    "__setitem__": indexing.set_item,
    "flatten": lambda tracer, x: _in_numpy(tracer, _reshape(tracer, x, -1)),
    "fill": lambda tracer, x, value: indexing.set_item(tracer, x, ..., value),
    "item": _item,
}
# NumPy does not hand these on to their arguments, so the step is given them in place of its own.
REPLACED: dict[Callable[..., object], Rule] = {
    np.zeros: lambda tracer, shape, dtype=None: full(tracer, shape, 0.0, dtype),
    np.empty: lambda tracer, shape, dtype=None: full(tracer, shape, 0.0, dtype),
    np.ones: lambda tracer, shape, dtype=None: full(tracer, shape, 1.0, dtype),
    np.full: full,
    np.array: _array,
    np.asarray: _as_array,
}
