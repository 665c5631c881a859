"""What tracing an inner step adds to `symbols`: inputs, vectors, matrices, sums and branches."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, UFUNCS, Kind, Op, Shape, Untraceable
from vrdist.compiler.symbols import ELEMENTWISE_FUNCTIONS, Symbol, Tracer, ufunc_name

_MOST_BRANCHES = 8  # on one path


class StepTracer(Tracer):
    """Also holds the step's inputs, and the state of the one path that is being followed."""

    def __init__(self, shape: tuple[int, ...], owner: object) -> None:
        super().__init__(StepSymbol)
        d, self.outputs, self.width = shape
        self.owner = owner  # the step's `self`
        self.lengths = [0, d]  # by axis; the axes start at 1
        self.inputs: list[np.ndarray] = []  # as a kernel takes them
        # Once the step has looked at a number that all runs share, the formula depends on it.
        self.has_peeked = False
        self._named: dict[Hashable, int] = {}
        self._variables: list[frozenset[int]] = []
        self.follow([])

    def follow(self, script: list[bool]) -> None:
        """Begin a path, whose first branches go as the script says and the rest to `True`."""
        self.script = script
        self.branches: dict[int, bool] = {}
        self.paid: set[int] = set()  # the nodes that cost an evaluation for each row of the batch
        self.loop_costs: list[Symbol] = []

    def input(self, name: Hashable, shape: Shape, value: np.ndarray) -> Symbol:
        if name not in self._named:
            self._named[name] = self.record(shape, Op.INPUT, value=len(self.inputs)).node
            self.inputs.append(value)
        return StepSymbol(self, self._named[name])

    def vector_shape(self, length: int, per_class: bool) -> Shape:
        if length not in self.lengths[1:]:
            self.lengths.append(length)
        return Shape(Kind.VECTOR, self.lengths.index(length, 1), per_class)

    def array_shape(self, form: Shape) -> tuple[int, ...]:
        """Return the shape of the array that a method would hold outside a traced step."""
        if form.axis is None:
            return ()
        return self.lengths[form.axis], self.outputs if form.per_class else 1, 1

    def loop_variables(self, node: int) -> frozenset[int]:
        """Return the variables of the unfinished loops that a node depends on."""
        for k in range(len(self._variables), node + 1):
            op, operands, _ = self.nodes[k]
            found = frozenset([k] if op is Op.VARIABLE else ())
            found = found.union(*(self._variables[operand] for operand in operands))
            self._variables.append(found - {operands[0]} if op is Op.LOOP else found)
        return self._variables[node]

    def symbol(self, value: object, name: Hashable = None) -> Symbol:
        """Enter a value. One with a name is an input, so the formula does not depend on it."""
        if isinstance(value, Symbol):
            return value
        if isinstance(value, Matrix):
            name, value = (value.name, "vector"), value.as_vector()
        if name is None and isinstance(value, numbers.Real | np.bool_):
            # A constant that was computed from a number peeked at may differ in the next epoch.
            if self.has_peeked and value not in (0, 1, 2):
                symbol = self._array_input(value, ("constant", float(value)))
            else:
                symbol = self.constant(float(value))
        elif isinstance(value, numbers.Real | np.bool_ | np.ndarray | Packed):
            symbol = self._array_input(value, len(self.inputs) if name is None else name)
        else:
            raise Untraceable(f"a compiled step cannot compute with {type(value).__name__}")
        if isinstance(value, int | float) and type(value) in (int, float, bool):  # not NumPy's
            symbol.known = value
        return symbol

    def _array_input(self, value: object, name: Hashable) -> Symbol:
        lanes = np.asarray(value.stacked if isinstance(value, Packed) else value, float)
        lanes = lanes if isinstance(value, Packed) else lanes[..., None]
        if lanes.size == lanes.shape[-1] and lanes.ndim < 4:
            return self.input(name, NUMBER, lanes.reshape(-1))
        if lanes.shape[1:-1] not in ((), (1, 1), (self.outputs, 1)):
            raise Untraceable(f"a compiled step takes no array of shape {lanes.shape[:-1]}")
        lanes = lanes.reshape(len(lanes), -1, lanes.shape[-1])
        return self.input(name, self.vector_shape(len(lanes), lanes.shape[1] > 1), lanes)

    def _elementwise(self, op: Op, symbols: list[Symbol]) -> Symbol:
        if op is Op.DIVIDE and not symbols[0].form.is_number and symbols[1].form.is_number:
            # This divides once a step, and not once for each coordinate.
            return self.apply(Op.MULTIPLY, symbols[0], self.apply(Op.DIVIDE, 1.0, symbols[1]))
        if op is Op.POWER and (short := self._short_power(*symbols)) is not None:
            return short
        result = super()._elementwise(op, symbols)
        known = [1.0 * each.known for each in symbols if each.known is not None]
        if len(known) == len(symbols) and op is not Op.SOFT:
            result.known = getattr(np, op)(*known).item()
        return result

    def _short_power(self, base: Symbol, exponent: Symbol) -> Symbol | None:
        op, _, power = self.nodes[exponent.node]
        if op is not Op.NUMBER or abs(power) not in (0.5, 1, 1.5, 2, 3, 4):
            return None
        whole, half = divmod(abs(power), 1)
        result, *factors = [base] * int(whole) + ([self.apply(Op.SQRT, base)] if half else [])
        for factor in factors:
            result = result * factor
        return result if power > 0 else self.apply(Op.DIVIDE, 1.0, result)

    def branch(self, condition: Symbol) -> bool:
        """Return the side of a branch that this path takes."""
        if not condition.form.is_number or self.loop_variables(condition.node):
            raise Untraceable("a compiled step cannot branch here; use np.where")
        if condition.node not in self.branches:
            taken = len(self.branches)
            if taken >= _MOST_BRANCHES:
                raise Untraceable("a compiled step can loop on its numbers only by fixed_point")
            self.branches[condition.node] = taken >= len(self.script) or self.script[taken]
        return self.branches[condition.node]


class StepSymbol(Symbol):
    """Stands for a number or a vector in a step."""

    __slots__ = ()
    tracer: StepTracer

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tracer.array_shape(self.form)

    @property
    def size(self) -> int:
        self.tracer.has_peeked = True
        return int(np.prod(self.shape))

    def __len__(self) -> int:
        self.tracer.has_peeked = True
        return self.shape[0]

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: object, **more: object) -> Any:
        if how == "__call__" and not more:
            if ufunc is np.matmul:
                return _product(self.tracer, *operands)
            op = UFUNCS.get(ufunc_name(ufunc))
            # NumPy adds two masks with `or`, where a formula would count them.
            is_or = op is Op.ADD and all(isinstance(x, Symbol) and x.form.mask for x in operands)
            if op and not is_or:
                return self.tracer.apply(op, *operands)
        raise Untraceable(f"a compiled step cannot use numpy.{ufunc.__name__} in this way")

    def __array_function__(
        self, function: Callable[..., object], _: object, args: tuple, options: dict[str, object]
    ) -> object:
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable(f"a compiled step cannot use numpy.{function.__name__}")
        return _FUNCTIONS[function.__name__](self.tracer, *args, **options)

    def __getattr__(self, name: str) -> object:
        if name == "T" and not self.form.per_class:
            return self
        if name in _FUNCTIONS and hasattr(np.ndarray, name):
            return lambda *args, **options: _FUNCTIONS[name](self.tracer, self, *args, **options)
        if name.startswith("_"):
            raise AttributeError(name)
        raise Untraceable(f"a compiled step cannot use an array's `{name}`")

    def _rebind(self, other: object) -> Any:
        """Make Python read `x += y` as `x = x + y`."""
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __imod__ = _rebind
    __iand__ = __ior__ = __ifloordiv__ = _rebind

    def __bool__(self) -> bool:
        if self.known is not None:
            return bool(self._peek())
        return self.tracer.branch(self.tracer.mask(self))

    def _peek(self) -> Any:
        if self.known is None:
            raise Untraceable("a compiled step has no plain numbers; use NumPy's functions")
        self.tracer.has_peeked = True
        return self.known

    def __float__(self) -> float:
        return float(self._peek())

    def __int__(self) -> int:
        return int(self._peek())

    def __index__(self) -> int:
        return int(self) if float(self).is_integer() else operator.index(self._peek())

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable("a compiled step has no plain arrays")

    def __getitem__(self, key: object) -> NoReturn:
        raise Untraceable("a compiled step cannot index a vector")


class Matrix(NDArrayOperatorsMixin):
    """Stands for an array with two axes, which a step multiplies with vectors."""

    def __init__(self, tracer: StepTracer, value: np.ndarray | Packed, name: Hashable) -> None:
        self.tracer, self.value, self.name, self.shape = tracer, value, name, value.shape

    @property
    def T(self) -> Matrix:
        return Matrix(self.tracer, self.value.T, (self.name, "T"))

    def dot(self, other: object) -> Symbol:
        return self @ other

    def as_vector(self) -> np.ndarray | Packed:
        """Read a matrix with a column for each weight vector as a vector with a part per class."""
        if self.tracer.outputs == 1 or self.shape[1] not in (1, self.tracer.outputs):
            raise Untraceable("a compiled step can only multiply a matrix with a vector")
        return self.value.reshape(len(self.value), -1, 1)

    def __array_ufunc__(self, ufunc: np.ufunc, how: Any, *operands: object, **more: object) -> Any:
        return self.tracer.symbol(0.0).__array_ufunc__(ufunc, how, *operands, **more)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable("a compiled step can only multiply a matrix with a vector")


def _product(tracer: StepTracer, left: object, right: object) -> Symbol:
    left, right = (
        Matrix(tracer, x, len(tracer.inputs)) if isinstance(x, np.ndarray) and x.ndim == 2 else x
        for x in (left, right)
    )
    if isinstance(right, Matrix) and not isinstance(left, Matrix):
        if tracer.symbol(left).form.per_class:
            raise Untraceable("with several weight vectors, a compiled step needs the matrix first")
        left, right = right.T, left
    if not isinstance(left, Matrix):
        x, y = tracer.number(left), tracer.number(right)
        if x.form != y.form:
            raise Untraceable("an inner product needs two vectors of one shape")
        return _sum(tracer, x * y)
    vector, (height, length), value = tracer.number(right), left.shape, left.value
    if isinstance(right, Matrix) or tracer.array_shape(vector.form)[:1] != (length,):
        raise Untraceable("a compiled step can only multiply a matrix with a vector of its width")
    entries = value.stacked.reshape(-1, 1, tracer.width) if isinstance(value, Packed) else value
    matrix = tracer.input((left.name, "matrix"), Shape(Kind.MATRIX), np.asarray(entries))
    return tracer.record(
        tracer.vector_shape(height, vector.form.per_class), Op.PRODUCT, matrix, vector
    )


def _reduce(tracer: StepTracer, op: Op, x: Symbol, axis: object) -> Symbol:
    if axis not in (None, (0, 1)) and (x.form.per_class or axis not in (0, -1)):
        raise Untraceable("a compiled step sums over all the weights, and not along an axis")
    return x if x.form.is_number else tracer.record(NUMBER, op, x)


def _sum(tracer: StepTracer, x: object, axis: object = None) -> Symbol:
    return _reduce(tracer, Op.SUM, tracer.number(x), axis)


def _max(tracer: StepTracer, x: object, axis: object = None) -> Symbol:
    return _reduce(tracer, Op.MAX, tracer.number(x), axis)


def _min(tracer: StepTracer, x: object, axis: object = None) -> Symbol:
    return -_max(tracer, -tracer.number(x), axis)


def _norm(tracer: StepTracer, x: Symbol, ord: object = None, axis: object = None) -> Symbol:
    if ord in (None, 2, "fro"):
        return tracer.apply(Op.SQRT, _sum(tracer, x * x, axis))
    if ord not in (1, np.inf):
        raise Untraceable("a compiled step has the norms 1, 2 and inf")
    return (_sum if ord == 1 else _max)(tracer, abs(x), axis)


def _dot(tracer: StepTracer, left: object, right: object) -> Symbol:
    if any(len(getattr(x, "shape", ())) == 0 for x in (left, right)):
        return tracer.apply(Op.MULTIPLY, left, right)
    return _product(tracer, left, right)


_FUNCTIONS: dict[str, Callable[..., object]] = ELEMENTWISE_FUNCTIONS | {
    "sum": _sum,
    "max": _max,
    "amax": _max,
    "min": _min,
    "amin": _min,
    "mean": lambda tracer, x, axis=None: _sum(tracer, x, axis) / x.size,
    "any": lambda tracer, x: _max(tracer, tracer.mask(x)) > 0,
    "all": lambda tracer, x: _min(tracer, tracer.mask(x)) > 0,
    "count_nonzero": lambda tracer, x: _sum(tracer, tracer.mask(x)),
    "norm": _norm,
    "dot": _dot,
    "vdot": _dot,
    "inner": _dot,
    "copy": lambda tracer, x: x,
}
