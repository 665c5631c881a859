"""The numbers and arrays of a traced step, which have NumPy's shapes, types and changes in place.

A formula holds only doubles and flags, and never changes a node. A `Value` adds the rest of what
Python knows. It is an object that points to a node, and a change in place points it to another.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.steps.bytecode import OUTSIDE
from vrdist.compiler.steps.kinds import (
    FLAG,
    GROWING,
    LARGEST_WHOLE,
    RANKS,
    READING_DIGITS,
    REAL,
    TOO_LARGE,
    WHOLE,
    kind_of,
    typed,
)
from vrdist.compiler.steps.operand import Operand, knows_better
from vrdist.compiler.steps.sharing import holders
from vrdist.compiler.steps.tracer import StepTracer
from vrdist.compiler.symbols import Symbol


def _binary(op: Op) -> tuple[Callable[..., Any], ...]:
    """Return an operator's three methods: as in x + y, as in y + x, and as in x += y."""

    def forward(self: Value, other: object) -> Any:
        if knows_better(other) and not self.shape:
            return NotImplemented
        return compute(self.tracer, op, self, other)

    def reflected(self: Value, other: object) -> Value:
        return compute(self.tracer, op, other, self)

    def in_place(self: Value, other: object) -> Value:
        return self.updated(compute(self.tracer, op, self, other))

    return forward, reflected, in_place


class Value(Operand, Symbol):
    """Stands for a number or a vector. `shape` and `kind` are those that the method sees."""

    tracer: StepTracer

    array: object = None  # the method's own array that this stands for, if any
    source: Hashable = None  # the name of the input under which that array was read
    is_changed = False
    refusal = ""  # why it cannot be changed in place
    # A view has the array that it is part of, and a function that puts the view's entries there.
    base: tuple[Value, Callable[[Symbol], Symbol]] | None = None
    views: tuple[tuple[Value, Callable[[], Symbol]], ...] = ()  # each with its way to read
    below: float = math.inf  # if finite, the entries are indices from 0 to just under this
    is_large = False  # it is a whole number that a double may have had to round
    ranking: tuple[Symbol, range, bool] | None = None  # see `indexing.ranked`

    def __init__(self, symbol: Symbol, shape: tuple[int, ...], kind: type = np.float64) -> None:
        self.tracer, self.node, self.form = symbol.tracer, symbol.node, symbol.form  # type: ignore[assignment]
        self.shape, self.kind = shape, kind

    @property
    def rank(self) -> int:
        return RANKS[self.kind]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        self.tracer.has_plain_numbers = True
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.kind)

    @property
    def is_flat(self) -> bool:
        """Whether it acts as if it had at most one axis, as a `Method`'s one weight vector does."""
        return self.ndim <= 1 or (self.tracer.layout.is_released and not self.form.per_class)

    @property
    def T(self) -> Value:
        if not self.is_flat:
            raise Untraceable("a compiled step cannot transpose the weights; use np.vdot")
        return self

    @property
    def root(self) -> Value:
        return self.base[0].root if self.base else self

    def fixed(self) -> Symbol:
        """Return the node that it points to now, which later changes leave alone."""
        return Symbol(self.tracer, self.node)

    def view(
        self, shape: tuple[int, ...], read: Callable[[], Symbol], put: Callable[[Symbol], Symbol]
    ) -> Value:
        part = Value(read(), shape, self.kind)
        part.base, self.views = (self, put), (*self.views, (part, read))
        return part

    def overwrite(self, entries: Symbol) -> None:
        """Change it in place, and with it every array that shares its entries."""
        self.tracer.outside_loops("change an array in place")
        if self.refusal:
            raise Untraceable(self.refusal)
        if self.base:
            self.base[0].overwrite(self.base[1](entries))
        elif self.array is None or self._holders():
            self._point_to(entries)
        else:
            raise Untraceable(f"{OUTSIDE}, each array in an attribute of its own")

    def _holders(self) -> list[str]:
        owner, source = self.tracer.owner, self.source
        names = holders(owner, self.array)
        self.tracer.reads.note(lambda now: holders(owner, now.arrays[source]), names)
        return names

    def _point_to(self, entries: Symbol) -> None:
        self.node, self.form, self.is_changed = entries.node, entries.form, True
        self.below, self.ranking, self.is_large = math.inf, None, self.rank == WHOLE
        for part, read in self.views:
            part._point_to(read())

    def assigned(self, value: Value) -> Value:
        """Do what `out=self` does."""
        if value.rank > self.rank:
            raise Untraceable("the result does not fit this array's type")
        self.overwrite(filled(self, value))
        return self

    def updated(self, value: Value) -> Value:
        """Do what `+=` and its kin do with their result. A `Method` changes only views in place."""
        is_part = self.base is not None and self.array is None
        rebinds = not self.shape or (self.tracer.layout.is_released and not is_part)
        return value if rebinds else self.assigned(value)

    __add__, __radd__, __iadd__ = _binary(Op.ADD)
    __sub__, __rsub__, __isub__ = _binary(Op.SUBTRACT)
    __mul__, __rmul__, __imul__ = _binary(Op.MULTIPLY)
    __truediv__, __rtruediv__, __itruediv__ = _binary(Op.DIVIDE)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _binary(Op.FLOOR_DIVIDE)
    __mod__, __rmod__, __imod__ = _binary(Op.REMAINDER)
    __pow__, __rpow__, __ipow__ = _binary(Op.POWER)
    __and__, __rand__, __iand__ = _binary(Op.BITWISE_AND)
    __or__, __ror__, __ior__ = _binary(Op.BITWISE_OR)
    __xor__, __rxor__, __ixor__ = _binary(Op.BITWISE_XOR)
    __lt__, __le__ = _binary(Op.LESS)[0], _binary(Op.LESS_EQUAL)[0]
    __gt__, __ge__ = _binary(Op.GREATER)[0], _binary(Op.GREATER_EQUAL)[0]
    __eq__, __ne__ = _binary(Op.EQUAL)[0], _binary(Op.NOT_EQUAL)[0]

    def __lshift__(self, places: object) -> Value:
        return self * compute(self.tracer, Op.POWER, 2, places)

    def __rlshift__(self, number: object) -> Value:
        return enter(self.tracer, number) << self

    def __rshift__(self, places: object) -> Value:
        return self // compute(self.tracer, Op.POWER, 2, places)

    def __rrshift__(self, number: object) -> Value:
        return enter(self.tracer, number) >> self

    def __divmod__(self, other: object) -> tuple[Value, Value]:
        return self // other, self % other

    def __neg__(self) -> Value:
        return compute(self.tracer, Op.NEGATIVE, self)

    def __pos__(self) -> Value:
        return compute(self.tracer, Op.POSITIVE, self)

    def __abs__(self) -> Value:
        return compute(self.tracer, Op.ABSOLUTE, self)

    def __invert__(self) -> Value:
        if self.kind is bool or self.rank == REAL:
            raise Untraceable("`~` does not negate this kind of number; use `not`")
        return compute(self.tracer, Op.LOGICAL_NOT, self) if self.rank == FLAG else -1 - self

    def __round__(self, digits: int | None = None) -> Value:
        if digits is not None:
            raise Untraceable("a compiled step rounds only to whole numbers")
        return converted(compute(self.tracer, Op.RINT, self.alone()), int)

    def alone(self) -> Value:
        """Return its only entry as a number."""
        if math.prod(self.shape) != 1:
            raise Untraceable("this needs one number and not an array; use np.where or np.any")
        entry = self if self.form.is_number else self.tracer.take(self, self.tracer.constant(0))
        number = Value(entry, (), self.kind)
        number.below, number.is_large = self.below, self.is_large
        return number

    def __bool__(self) -> bool:
        return self.tracer.branch(self.tracer.mask(self.alone()))

    def _plain(self) -> float:
        advice = "here Python needs its value, so use NumPy's functions or index an array with it"
        self.tracer.has_plain_numbers = True
        return self.tracer.peek(self.alone(), advice)

    def __float__(self) -> float:
        return self._plain()

    def __int__(self) -> int:
        return int(self._plain())

    def __index__(self) -> int:
        number = self._plain()
        is_whole = self.rank != REAL or (self.tracer.layout.is_released and self.shape == (1,))
        return operator.index(int(number) if is_whole and number.is_integer() else number)  # type: ignore[arg-type]

    def __len__(self) -> int:
        self.tracer.has_plain_numbers = True
        return self.shape[0]

    def __iter__(self) -> Iterator[Value]:
        if not 0 < (self.shape or (0,))[0] <= 16:
            raise Untraceable("a compiled step cannot loop over a long array; use whole arrays")
        return (self[k] for k in range(self.shape[0]))


class Matrix(Operand):
    """Stands for an array with a row for each of many things: a preconditioner, or a table."""

    def __init__(self, tracer: StepTracer, array: np.ndarray | Packed, name: Hashable) -> None:
        self.tracer, self.array, self.name, self.shape = tracer, array, name, array.shape
        self.ndim = array.ndim

    @property
    def T(self) -> Matrix:
        self.tracer.arrays[self.name, "T"] = self.array
        self.tracer.reads.derive((self.name, "T"), self.name, lambda array: array.T)
        return Matrix(self.tracer, self.array.T, (self.name, "T"))

    def __len__(self) -> int:
        return self.shape[0]

    def flat(self) -> Value:
        """Return its rows, one after another, as a vector."""
        if self.ndim > 3 or self.shape[2:] not in ((), self.tracer.layout.weight_shape[1:]):
            raise Untraceable(f"a compiled step takes no array of shape {self.shape}")
        return _input(self.tracer, self.array, self.name, self.shape[0] * self.shape[1])

    def _arithmetic(self, other: object) -> NoReturn:
        raise Untraceable(_MATRICES)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _arithmetic
    __eq__ = __ne__ = _arithmetic


_MATRICES = "a compiled step can multiply a matrix with a vector, and read or set one row, no more"


def enter(tracer: StepTracer, value: object) -> Value:
    """Return an operand as a `Value`. Anything but one is the same in every step."""
    if isinstance(value, Value):
        return value
    if isinstance(value, int | float | np.integer | np.bool_):
        number = Value(tracer.literal(float(value)), (), kind_of(value))
        number.is_large = number.rank == WHOLE and abs(float(value)) >= LARGEST_WHOLE
        return number
    if isinstance(value, np.ndarray | list | tuple):
        value = read(tracer, np.array(value), len(tracer.inputs))
        if isinstance(value, Value):
            return Value(value, value.shape, value.kind)
    if not isinstance(value, Matrix):
        what = "x[mask]; use np.where" if knows_better(value) else type(value).__name__
        raise Untraceable(f"a compiled step cannot compute with this {what}")
    # With several classes, a `Method` takes an array with a column for each class as a vector.
    if tracer.layout.is_released and value.shape[1:] in ((1,), (tracer.outputs,)):
        tracer.reads.derive((value.name, "vector"), value.name, lambda array: array)
        vector = _input(tracer, value.array, (value.name, "vector"), value.shape[0])
        return Value(vector, (*value.shape, 1), vector.kind)
    raise Untraceable(_MATRICES)


def read(tracer: StepTracer, value: Any, name: Hashable) -> Value | Matrix:
    """Make one of the method's numbers or arrays an input, so that the formula omits its value."""
    shape, is_released = getattr(value, "shape", ()), tracer.layout.is_released
    if shape:
        tracer.arrays[name] = value
    if not shape or (is_released and len(shape) < 3 and math.prod(shape) == 1):
        return _input(tracer, value, name, None)
    if 0 in shape:
        raise Untraceable("a compiled step takes no empty array")
    if is_vector_shape(tracer, shape):
        return _input(tracer, value, name, shape[0])
    return Matrix(tracer, value, name)


def is_vector_shape(tracer: StepTracer, shape: tuple[int, ...]) -> bool:
    if tracer.layout.is_released:
        return shape[1:] in ((), (1, 1), (tracer.outputs, 1))
    return shape[1:] in ((), (1,), (tracer.outputs,))


def _lanes(is_whole: bool, length: int | None, value: object) -> np.ndarray:
    """Return a number, or an array with so many entries, as a kernel takes it."""
    if isinstance(value, Packed):
        lanes = np.asarray(value.stacked, float)
    else:
        lanes = np.asarray(value, float)[..., None]
    if is_whole and np.abs(lanes).max() >= LARGEST_WHOLE:
        raise Untraceable(TOO_LARGE)
    return lanes.reshape(-1) if length is None else lanes.reshape(length, -1, lanes.shape[-1])


def _input(tracer: StepTracer, value: Any, name: Hashable, length: int | None) -> Value:
    kind, shape = kind_of(value), getattr(value, "shape", ())
    convert = functools.partial(_lanes, RANKS[kind] == WHOLE, length)
    lanes = convert(value)
    tracer.reads.feed(name, convert)
    if length is None:
        number = tracer.input(name, NUMBER, lanes)
        # An `Algorithm`'s float may differ between the runs of a pack, though alone it is plain.
        if kind in (bool, int) or (kind is float and tracer.layout.is_released):
            tracer.switches.add(number.node)
        return Value(number, shape, kind)

    entries = tracer.input(name, tracer.vector_shape(length, lanes.shape[1] > 1), lanes)
    if (root := tracer.roots.get(id(value))) is None:
        vector = tracer.roots[id(value)] = Value(entries, shape, kind)
        if value.dtype != kind:
            vector.refusal = f"a compiled step cannot change {value.dtype} values; use float or int"
        if not np.asarray(getattr(value, "stacked", value)).flags.writeable:
            vector.refusal = "it changes a read-only or perhaps shared array; assign a new one"
    else:
        # Two names for one array keep their own inputs, since they may part after a step.
        vector = root.view(shape, lambda: root if root.is_changed else entries, lambda new: new)
    vector.array, vector.source = value, name
    return vector


def compute(tracer: StepTracer, op: Op, *operands: object, in_numpy: bool = False) -> Value:
    """Do an elementwise operation. `in_numpy` says that a function of NumPy's was called."""
    values = [enter(tracer, operand) for operand in operands]
    shape, symbols = _broadcast(tracer, values)
    kinds = [value.kind for value in values]
    if op is Op.POWER:
        exponent = tracer.nodes[values[1].node]
        kinds += [float] * (exponent.op is Op.NEGATIVE or exponent.value < 0)
    op, kind = typed(op, kinds, in_numpy)
    for symbol, value in zip(symbols, values, strict=True):
        if value.is_large and op in READING_DIGITS and RANKS[kind] == WHOLE:
            is_rounded = tracer.apply(Op.GREATER_EQUAL, tracer.apply(Op.FABS, symbol), 2.0**53)
            tracer.check(is_rounded, TOO_LARGE)
    result = Value(tracer.apply(op, *symbols), shape, kind)
    if tracer.layout.is_released and not result.form.is_number and len(shape) > 1:
        result.shape = tracer.length(result), tracer.outputs if result.form.per_class else 1, 1
    if result.rank == WHOLE and op not in READING_DIGITS:
        result.is_large = op in GROWING or any(value.is_large for value in values)
    return result


def _broadcast(
    tracer: StepTracer, values: Sequence[Value]
) -> tuple[tuple[int, ...], Sequence[Symbol]]:
    """Return the shape of an elementwise result, and the operands as the formula combines them."""
    arrays = [value for value in values if value.shape]
    if not arrays:
        return (), values
    first = arrays[0]
    if all(each.shape == first.shape and each.form[:3] == first.form[:3] for each in arrays[1:]):
        return first.shape, values
    longest = max(tracer.length(value) for value in arrays)
    symbols = [
        tracer.take(value, tracer.constant(0)) if 1 == tracer.length(value) < longest else value
        for value in values
    ]
    if tracer.layout.is_released:
        return max((value.shape for value in arrays), key=len), symbols
    shape = np.broadcast_shapes(*(value.shape for value in arrays))
    # A vector must run along the result's first axis, and a number for each class along its last.
    for value in arrays:
        is_aligned = value.ndim == len(shape) or value.form.is_number or math.prod(value.shape) == 1
        is_along = not (
            value.form.is_number and value.form.per_class and longest and len(shape) < 2
        )
        if not (is_aligned and is_along and is_vector_shape(tracer, shape)):
            raise Untraceable(f"a compiled step cannot broadcast {value.shape} to {shape}")
    return shape, symbols


def filled(target: Value, value: Value) -> Symbol:
    """Return the entries that `target[...] = value` would leave in the target."""
    tracer = target.tracer
    shape, (_, entries) = _broadcast(tracer, [target, converted(value, target.kind)])
    form = target.form._replace(mask=False)
    fits = entries.form.axis in (None, form.axis) and entries.form.per_class <= form.per_class
    if not fits and math.prod(value.shape) == 1:
        return filled(target, value.alone())
    if not fits or (math.prod(shape) > math.prod(target.shape) and not tracer.layout.is_released):
        raise Untraceable(f"an array of shape {target.shape} cannot take one of {value.shape}")
    entries = tracer.number(entries)
    return entries if entries.form == form else tracer.record(form, Op.POSITIVE, entries)


def truncated(value: Value, kind: type) -> Value:
    """Do as `converted` does. A whole number is cut off too, as 2**(1 - j) only seems to be one."""
    if RANKS[kind] == value.rank == WHOLE and value.below == math.inf:
        whole = Value(value.tracer.apply(Op.TRUNC, value), value.shape, kind)
        whole.is_large = value.is_large
        return whole
    return converted(value, kind)


def converted(value: Value, kind: type) -> Value:
    """Return a copy with another type, as `int`, `float` and `astype` do."""
    tracer, rank = value.tracer, RANKS[kind]
    entries = tracer.mask(value) if rank == FLAG else tracer.number(value)
    if rank == WHOLE and value.rank == REAL:
        entries = tracer.apply(Op.TRUNC, entries)
    copy = Value(entries, value.shape, kind)
    if rank == value.rank:
        copy.below, copy.is_large = value.below, value.is_large
    return copy
