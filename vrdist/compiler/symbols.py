"""What stands for a number or an array while a step is traced. NumPy's functions record nodes."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import Shape, Tape, Untraceable
from vrdist.simd.elementary import LOGIC, OPERATIONS, TESTS

_SPELLINGS = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}
_NUMBER, _MASK = Shape(), Shape(mask=True)


class Tracer(Tape):
    """A tape, with the state of the one path through the step that is being followed."""

    def __init__(self, shape: tuple[int, ...], owner: object) -> None:
        super().__init__(shape)
        self.owner = owner  # of the step
        self.has_peeked = False  # at a number that all runs share, so the formula depends on it
        self.follow([])

    def follow(self, script: list[bool]) -> None:
        """Begin a path, whose first branches go as the script says and the rest to `True`."""
        self.script = script
        self.branches: dict[int, bool] = {}
        self.paid: set[int] = set()  # the nodes that cost an evaluation for each row of the batch
        self.looped: list[Symbol] = []  # what each loop has cost

    def symbol(self, value: Any, name: Hashable = None) -> Symbol:
        """Enter a value. One with a name is an input, so the formula does not depend on it."""
        if isinstance(value, Symbol):
            return value
        if isinstance(value, Matrix):
            value, name = value.as_vector(), (value.name, "vector")
        if not isinstance(value, numbers.Real | np.bool_ | np.ndarray | Packed):
            raise Untraceable(f"a compiled step cannot compute with {type(value).__name__}")
        known = value if type(value) in (int, float, bool) else None
        is_constant = name is None and isinstance(value, numbers.Real | np.bool_)
        if is_constant and (not self.has_peeked or value in (0, 1, 2)):  # else it may vary
            return Symbol(self, self.add(_NUMBER, "number", float(value)), known)
        if name is None:
            name = ("constant", float(value)) if is_constant else len(self.inputs)
        lanes = np.asarray(value.stacked if isinstance(value, Packed) else value, float)
        lanes = lanes if isinstance(value, Packed) else lanes[..., None]
        if lanes.size == lanes.shape[-1] and lanes.ndim < 4:
            return Symbol(self, self.input(name, _NUMBER, lanes.reshape(-1)), known)
        if lanes.shape[1:-1] not in ((), (1, 1), (self.outputs, 1)):
            raise Untraceable(f"a compiled step takes no array of shape {lanes.shape[:-1]}")
        lanes = lanes.reshape(len(lanes), -1, lanes.shape[-1])
        shape = Shape(self.length(len(lanes)), lanes.shape[1] > 1)
        return Symbol(self, self.input(name, shape, lanes))

    def record(self, shape: Shape, operation: str, *operands: Symbol) -> Symbol:
        return Symbol(self, self.add(shape, operation, *(each.node for each in operands)))

    def number(self, value: Any) -> Symbol:
        """A symbol that is no mask."""
        symbol = self.symbol(value)
        return self.apply("where", symbol, 1.0, 0.0) if symbol.form.mask else symbol

    def mask(self, value: Any) -> Symbol:
        symbol = self.symbol(value)
        return symbol if symbol.form.mask else self.apply("not_equal", symbol, 0.0)

    def apply(self, operation: str, *operands: Any) -> Symbol:
        """Record an elementwise operation."""
        tests = len(operands) if operation in LOGIC else operation == "where"
        symbols = [*map(self.mask, operands[:tests]), *map(self.number, operands[tests:])]
        if operation == "divide" and symbols[0].form.length and not symbols[1].form.length:
            # One division a step, not one a coordinate.
            return self.apply("multiply", symbols[0], self.apply("divide", 1.0, symbols[1]))
        if operation == "power" and (short := self._short_power(*symbols)) is not None:
            return short
        lengths = {each.form.length for each in symbols} - {0}
        if len(lengths) > 1:
            raise Untraceable("the vectors differ in length")
        wide, mask = any(each.form.wide for each in symbols), operation in TESTS | LOGIC
        result = self.record(Shape(max(lengths, default=0), wide, mask), operation, *symbols)
        if operation != "soft" and all(each.known is not None for each in symbols):
            result.known = getattr(np, operation)(*(1.0 * each.known for each in symbols)).item()
        return result

    def _short_power(self, base: Symbol, exponent: Symbol) -> Symbol | None:
        operation, *value = self.nodes[exponent.node]
        if operation != "number" or abs(value[0]) not in (0.5, 1, 1.5, 2, 3, 4):
            return None
        whole, half = divmod(abs(value[0]), 1)
        result, *factors = [base] * int(whole) + ([self.apply("sqrt", base)] if half else [])
        for factor in factors:
            result = result * factor
        return result if value[0] > 0 else self.apply("divide", 1.0, result)

    def branch(self, condition: Symbol) -> bool:
        if condition.form.length or self.loops[condition.node]:
            raise Untraceable("a compiled step cannot branch here; use np.where")
        if condition.node not in self.branches:
            taken = len(self.branches)
            if taken >= 8:
                raise Untraceable("a compiled step can loop on its numbers only by fixed_point")
            self.branches[condition.node] = taken >= len(self.script) or self.script[taken]
        return self.branches[condition.node]


class Symbol(NDArrayOperatorsMixin):
    """`known` is its value, if that is the same for every run and every step."""

    __slots__ = ("known", "node", "trace")

    def __init__(self, trace: Tracer, node: int, known: Any = None) -> None:
        self.trace, self.node, self.known = trace, node, known

    @property
    def form(self) -> Shape:
        return self.trace.shapes[self.node]

    @property
    def shape(self) -> tuple[int, ...]:
        length, wide, _ = self.form
        return (self.trace.lengths[length], self.trace.outputs if wide else 1, 1) if length else ()

    @property
    def size(self) -> int:
        self.trace.has_peeked = True
        return int(np.prod(self.shape))

    def __len__(self) -> int:
        self.trace.has_peeked = True
        return self.shape[0]

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        name = _SPELLINGS.get(ufunc.__name__, ufunc.__name__)
        if how == "__call__" and not options:
            if name == "matmul":
                return _product(self.trace, *operands)
            are_masks = all(isinstance(x, Symbol) and x.form.mask for x in operands)
            if name in OPERATIONS and not (name == "add" and are_masks):
                return self.trace.apply(name, *operands)
        raise Untraceable(f"a compiled step cannot use numpy.{ufunc.__name__} in this way")

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable(f"a compiled step cannot use numpy.{function.__name__}")
        return _FUNCTIONS[function.__name__](self.trace, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name == "T" and not self.form.wide:
            return self
        if name in _FUNCTIONS and hasattr(np.ndarray, name):
            return lambda *args, **options: _FUNCTIONS[name](self.trace, self, *args, **options)
        if name.startswith("_"):
            raise AttributeError(name)
        raise Untraceable(f"a compiled step cannot use an array's `{name}`")

    def _rebind(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __imod__ = _rebind
    __iand__ = __ior__ = __ifloordiv__ = _rebind

    def __bool__(self) -> bool:
        if self.known is not None:
            return bool(self._peek())
        return self.trace.branch(self.trace.mask(self))

    def _peek(self) -> Any:
        if self.known is None:
            raise Untraceable("a compiled step has no plain numbers; use NumPy's functions")
        self.trace.has_peeked = True
        return self.known

    def __float__(self) -> float:
        return float(self._peek())

    def __int__(self) -> int:
        return int(self._peek())

    def __index__(self) -> int:
        return int(self) if float(self).is_integer() else operator.index(self.known)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("a compiled step has no plain arrays")

    def __getitem__(self, key: Any) -> Any:
        raise Untraceable("a compiled step cannot index a vector")


class Matrix(NDArrayOperatorsMixin):
    """An array with two axes, which a step multiplies with vectors."""

    def __init__(self, trace: Tracer, value: Any, name: Hashable) -> None:
        self.trace, self.value, self.name, self.shape = trace, value, name, value.shape

    @property
    def T(self) -> Matrix:
        return Matrix(self.trace, self.value.T, (self.name, "T"))

    def dot(self, other: Any) -> Any:
        return self @ other

    def as_vector(self) -> Any:
        if self.trace.outputs == 1 or self.shape[1] not in (1, self.trace.outputs):
            raise Untraceable("a compiled step can only multiply a matrix with a vector")
        return self.value.reshape(len(self.value), -1, 1)

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        return self.trace.symbol(0.0).__array_ufunc__(ufunc, how, *operands, **options)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("a compiled step can only multiply a matrix with a vector")


def _product(trace: Tracer, left: Any, right: Any) -> Symbol:
    left, right = (
        Matrix(trace, x, len(trace.inputs)) if isinstance(x, np.ndarray) and x.ndim == 2 else x
        for x in (left, right)
    )
    if isinstance(right, Matrix) and not isinstance(left, Matrix):
        if trace.symbol(left).form.wide:
            raise Untraceable("with several weight vectors, a compiled step needs the matrix first")
        left, right = right.T, left
    if not isinstance(left, Matrix):
        left, right = trace.number(left), trace.number(right)
        if left.form != right.form:
            raise Untraceable("an inner product needs two vectors of one shape")
        return _sum(trace, left * right)
    vector, (height, length) = trace.number(right), left.shape
    if isinstance(right, Matrix) or vector.shape[:1] != (length,):
        raise Untraceable("a compiled step can only multiply a matrix with a vector of its width")
    is_packed = isinstance(left.value, Packed)
    entries = left.value.stacked.reshape(-1, 1, trace.width) if is_packed else left.value
    matrix = Symbol(trace, trace.input((left.name, "matrix"), Shape(-1), np.asarray(entries)))
    return trace.record(Shape(trace.length(height), vector.form.wide), "product", matrix, vector)


def _reduce(trace: Tracer, operation: str, x: Any, axis: Any) -> Symbol:
    x = trace.number(x)
    if axis not in (None, (0, 1)) and (x.form.wide or axis not in (0, -1)):
        raise Untraceable("a compiled step sums over all the weights, and not along an axis")
    return trace.record(_NUMBER, operation, x) if x.form.length else x


def _sum(trace: Tracer, x: Any, axis: Any = None) -> Symbol:
    return _reduce(trace, "sum", x, axis)


def _max(trace: Tracer, x: Any, axis: Any = None) -> Symbol:
    return _reduce(trace, "max", x, axis)


def _min(trace: Tracer, x: Any, axis: Any = None) -> Any:
    return -_max(trace, -trace.number(x), axis)


def _norm(trace: Tracer, x: Symbol, ord: Any = None, axis: Any = None) -> Any:
    if ord in (None, 2, "fro"):
        return np.sqrt(_sum(trace, x * x, axis))
    if ord not in (1, np.inf):
        raise Untraceable("a compiled step has the norms 1, 2 and inf")
    return (_sum if ord == 1 else _max)(trace, abs(x), axis)


def _clip(trace: Tracer, x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else trace.apply("maximum", x, min)
    return x if max is None else trace.apply("minimum", x, max)


def _dot(trace: Tracer, left: Any, right: Any) -> Any:
    if any(len(getattr(x, "shape", ())) == 0 for x in (left, right)):
        return trace.apply("multiply", left, right)
    return _product(trace, left, right)


def _full(trace: Tracer, x: Symbol, value: Any) -> Symbol:
    value = trace.number(value)
    return trace.record(x.form._replace(mask=False), "positive", value)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": _sum,
    "max": _max,
    "amax": _max,
    "min": _min,
    "amin": _min,
    "mean": lambda trace, x, axis=None: _sum(trace, x, axis) / x.size,
    "any": lambda trace, x: _max(trace, trace.mask(x)) > 0,
    "all": lambda trace, x: _min(trace, trace.mask(x)) > 0,
    "count_nonzero": lambda trace, x: _sum(trace, trace.mask(x)),
    "norm": _norm,
    "dot": _dot,
    "vdot": _dot,
    "inner": _dot,
    "where": lambda trace, mask, a, b: trace.apply("where", mask, a, b),
    "clip": _clip,
    "copy": lambda trace, x: x,
    "full_like": _full,
    "zeros_like": lambda trace, x: _full(trace, x, 0.0),
    "ones_like": lambda trace, x: _full(trace, x, 1.0),
}
