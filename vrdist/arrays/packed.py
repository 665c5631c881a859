"""The arrays and numbers of several runs, which look to a method like those of one run.

A `Packed` has the shape of one run's value and hides the lanes behind it. Every operation gives
each lane the bits and the type that its run would get alone: exactly rounded operations take all
the lanes at once, and any other is applied to one lane after another. Where the code could tell the
runs apart, as in a branch that they take differently, it raises `Unpackable`.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.arrays.strides import address, lone_copy, same_view, stack
from vrdist.arrays.vector import Vector, mapped

T = TypeVar("T")

# This gives the lanes whose runs have ended. Branches ignore them, and their numbers go unused.
ENDED: ContextVar[Callable[[], Collection[int]]] = ContextVar("ended", default=tuple)

PYTHON_NUMBERS = float, int, bool
_NAMES = """absolute add bitwise_and bitwise_or ceil divide equal floor greater greater_equal invert
isfinite isinf isnan less less_equal logical_and logical_not logical_or maximum minimum multiply
negative not_equal remainder sign sqrt square subtract"""
_EXACT = {getattr(np, name) for name in _NAMES.split()}  # these ufuncs are exactly rounded
# Among these, NumPy treats a Python number just as it treats an array of such numbers.
_USUAL_TYPES = {np.dtype(kind) for kind in PYTHON_NUMBERS}
_FLOAT = np.dtype(float)


class Unpackable(BaseException):
    """The runs must go alone. A method's own `except Exception` does not catch this."""


class Packed(NDArrayOperatorsMixin):
    """With no axes, a lane is a NumPy scalar, unless `is_python` or `is_array` is set."""

    __slots__ = ("is_array", "is_python", "stacked")

    def __init__(self, stacked: np.ndarray, is_python: bool = False, is_array: bool = False):
        self.stacked = stacked  # one run's axes, then the lanes
        self.is_python, self.is_array = is_python, is_array or stacked.ndim > 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stacked.shape[:-1]

    @property
    def ndim(self) -> int:
        return self.stacked.ndim - 1

    @property
    def size(self) -> int:
        return self.stacked.size // self.stacked.shape[-1]

    @property
    def dtype(self) -> np.dtype:
        return self.stacked.dtype

    def lane(self, k: int) -> Any:
        """Return a copy of one run's value."""
        if self.is_array:
            return self._own(lone_copy(self.stacked, k))
        return self.stacked.item(k) if self.is_python else self.stacked[k]

    def _own(self, array: np.ndarray) -> np.ndarray:
        """Return a lane as the kind of array that its run would hold alone."""
        return array

    def copy(self, order: str = "C") -> "Packed":
        if order != "C":
            return by_lane(lambda x: x.copy(order), self)
        return type(self)(self.stacked.copy(), self.is_python, self.is_array)

    def __copy__(self) -> "Packed":
        return self.copy("K") if self.is_array else self

    def sum(self, *args: Any, **options: Any) -> Any:
        return np.sum(self, *args, **options)

    @property
    def _holds_numpy_floats(self) -> bool:
        """Whether arithmetic with another such operand can surely take all the lanes at once."""
        return self.stacked.dtype is _FLOAT and not self.is_python

    def _takes_all_lanes(self, operands: Sequence[object]) -> bool:
        """Whether an elementwise operation on the stacked operands means what it does on each."""
        for x in operands:
            if type(x) is Packed:
                if x.stacked.dtype not in _USUAL_TYPES:
                    return False
            elif type(x) is np.ndarray or isinstance(x, np.generic):
                if x.dtype not in _USUAL_TYPES:
                    return False
            elif type(x) not in PYTHON_NUMBERS:
                return False
        return True

    def _is_number(self) -> bool:
        """Whether `+=` makes a new value, and leaves this one as it is."""
        return not self.is_array

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *inputs: Any, **options: Any) -> object:
        if any(map(_is_foreign, inputs)):
            return NotImplemented
        out = options.pop("out", None)
        if how == "__call__" and ufunc in _EXACT and not options and self._takes_all_lanes(inputs):
            result = type(self)(ufunc(*map(_stacked, inputs)))
        elif ufunc is np.matmul and not options:
            result = self._product(*inputs)
        else:
            result = by_lane(getattr(ufunc, how), *inputs, **options)
        if out is None:
            return result
        if len(out) > 1 or not isinstance(out[0], Packed) or "where" in options:
            raise Unpackable("it writes to an array that the runs would share; use self.zeros()")
        return out[0]._overwritten(result)

    def _product(self, left: object, right: object) -> "Packed":
        return by_lane(operator.matmul, left, right)

    def _overwritten(self, new: "Packed") -> "Packed":
        """Return the result of an operation in place, which has computed `new`."""
        if self._is_number():
            return new
        if self.shape != new.shape or self.dtype != new.dtype:
            raise Unpackable("it changes an array in place with one of another shape or type")
        if not self.stacked.flags.writeable:
            raise Unpackable("it changes in place an array that may only be read")
        self.stacked[...] = new.stacked
        return self

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Any, options: Any
    ) -> object:
        if function is np.where and len(args) == 3 and self._takes_all_lanes(args):
            return self._of_arrays(np.where(*map(_stacked, args)))
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        is_in_order = self.dtype == np.float64 and self.stacked.flags.c_contiguous
        if function is np.sum and len(args) == 1 and not options and is_in_order:
            return self._sum()
        return by_lane(function, *args, **options)

    @classmethod
    def _of_arrays(cls, stacked: np.ndarray) -> Self:
        return cls(stacked, is_array=True)

    def _sum(self) -> Self:
        """Add up each run's entries, in the order in which NumPy adds up a contiguous array."""
        by_run = np.ascontiguousarray(self.stacked.reshape(-1, self.stacked.shape[-1]).T)
        return type(self)(np.add.reduce(by_run, axis=1))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in Packed.__slots__:
            raise AttributeError(f"an array has no attribute {name!r}")
        if not callable(getattr(np.ndarray if self.is_array else type(self.lane(0)), name)):
            return by_lane(getattr, self, name)
        return lambda *args, **options: by_lane(
            lambda x, *rest, **named: getattr(x, name)(*rest, **named), self, *args, **options
        )

    def _is_simple_key(self, key: object) -> bool:
        parts = key if isinstance(key, tuple) else (key,)
        return 0 < len(parts) <= self.ndim and all(type(k) in (int, np.int64, slice) for k in parts)

    def __getitem__(self, key: Any) -> "Packed":
        if not self._is_simple_key(key):
            return by_lane(operator.getitem, self, key)
        part = self.stacked[key]
        return type(self)(part if part.ndim > 1 else part.copy())

    def __setitem__(self, key: object, value: object) -> None:
        if not self.is_array:
            raise TypeError("a number has no entries to set")
        with _no_run_failing():
            for k in live(self.stacked.shape[-1]):
                self._own(self.stacked[..., k])[_in_lane(key, k)] = _in_lane(value, k)

    def _view(self, copy: np.ndarray, view: np.ndarray) -> "Packed | None":
        """Return, for all the lanes, a view that was made of the copy of one."""
        stacked = same_view(self.stacked, copy, view)
        if stacked is None:
            raise Unpackable("it views an array as one of another type")
        return self._of_arrays(stacked)

    def __len__(self) -> int:
        return len(self.stacked[..., 0])

    def __iter__(self) -> Iterator["Packed"]:
        return (self[k] for k in range(len(self)))

    def __contains__(self, value: object) -> bool:
        return bool(by_lane(operator.contains, self, value))

    def _agreed(self, convert: Callable[[Any], T]) -> T:
        """Convert each live run's value, and return the result if they all agree."""
        with _no_run_failing(TypeError):  # which the values do not decide
            first, *rest = (convert(self.lane(k)) for k in live(self.stacked.shape[-1]))
        if any(other != first for other in rest):
            verb = "branch or loop differently" if convert is bool else "need a plain number each"
            raise Unpackable(f"the runs {verb} here")
        return first

    def __bool__(self) -> bool:
        is_number = self.size == 1 and self.dtype in _USUAL_TYPES
        if is_number and (count := np.count_nonzero(self.stacked)) in (0, self.stacked.size):
            return bool(count)
        return self._agreed(bool)

    def __float__(self) -> float:
        return self._agreed(float)

    def __int__(self) -> int:
        return self._agreed(int)

    def __index__(self) -> int:
        return self._agreed(operator.index)

    def __round__(self, digits: int | None = None) -> "Packed":
        return by_lane(round, self, digits)

    def __floor__(self) -> "Packed":
        return by_lane(math.floor, self)

    def __ceil__(self) -> "Packed":
        return by_lane(math.ceil, self)

    def __format__(self, form: str) -> str:
        return self._agreed(lambda x: format(x, form))

    def __repr__(self) -> str:
        return f"<arrays of shape {self.shape} for {self.stacked.shape[-1]} runs>"

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise Unpackable(
            "it needs a plain array, which can hold the numbers of one run only; turn a list of "
            "vectors or numbers into an array with np.stack, and not with np.array"
        )


_NUMERIC = Packed, np.ndarray, np.generic, *PYTHON_NUMBERS


def _power(base: Any, exponent: object) -> Packed:
    """NumPy's `**` takes short cuts that np.power does not, and only the square is exact."""
    if type(exponent) is int and exponent == 2 and base.ndim and base.dtype == np.float64:
        return base * base
    return by_lane(operator.pow, base, exponent)


_ARITHMETIC: dict[str, np.ufunc] = {"add": np.add, "sub": np.subtract, "mul": np.multiply}
_ARITHMETIC |= {"truediv": np.divide, "lt": np.less, "le": np.less_equal}
_ARITHMETIC |= {"gt": np.greater, "ge": np.greater_equal}


def _lanes_of_operand(packed: Packed, other: Any) -> Any:
    """Return the other operand of arithmetic if NumPy can take all the lanes at once, or None.

    This is a short cut for the usual operands, past NumPy's search for `__array_ufunc__`.
    """
    if not packed._holds_numpy_floats:
        return None
    if (kind := type(other)) is float or kind is int:
        return other
    return other.stacked if kind is type(packed) and other._holds_numpy_floats else None


def _define_operator(name: str, function: Callable[..., object], kinds: str = "") -> None:
    """Give `Packed` an operator that follows Python's rules if all its operands are Python's."""
    forward = _power if name == "pow" else getattr(NDArrayOperatorsMixin, f"__{name}__")
    backward = getattr(NDArrayOperatorsMixin, f"__r{name}__", forward)
    ufunc = _ARITHMETIC.get(name)

    def apply(self: Packed, *others: object) -> Any:
        if ufunc and (other := _lanes_of_operand(self, others[0])) is not None:
            return type(self)(ufunc(self.stacked, other))
        if self.is_python and all(map(_is_python, others)):
            return _in_python(self, function, self, *others)
        if any(map(_is_foreign, others)):
            return NotImplemented
        if self.is_array or all(isinstance(other, _NUMERIC) for other in others):
            return forward(self, *others)
        return by_lane(function, self, *others)  # as in `count * [0]`

    def reflected(self: Packed, other: object) -> object:
        if ufunc and (first := _lanes_of_operand(self, other)) is not None:
            return type(self)(ufunc(first, self.stacked))
        if self.is_python and _is_python(other):
            return _in_python(self, function, other, self)
        if name != "pow" and (self.is_array or isinstance(other, _NUMERIC)):
            return backward(self, other)
        return by_lane(function, other, self)

    def in_place(self: Packed, other: object) -> object:
        new = apply(self, other)
        return new if new is NotImplemented else self._overwritten(new)

    setattr(Packed, f"__{name}__", apply)
    for kind in kinds:
        setattr(Packed, f"__{kind}{name}__", reflected if kind == "r" else in_place)


for _name in "add", "sub", "mul", "truediv", "floordiv", "mod", "pow":
    _define_operator(_name, getattr(operator, _name), "ri")
for _name in "and", "or", "xor", "lshift", "rshift":
    _define_operator(_name, getattr(operator, f"__{_name}__"), "ri")
for _name in "lt", "le", "eq", "ne", "gt", "ge", "neg", "pos", "abs", "invert":
    _define_operator(_name, getattr(operator, _name))
_define_operator("divmod", divmod, "r")


def live(width: int) -> list[int]:
    """Return the lanes whose runs are still going, or lane 0 if there are none."""
    if not (ended := ENDED.get()()):
        return list(range(width))
    return [k for k in range(width) if k not in ended] or [0]


@contextmanager
def _no_run_failing(*passed_on: type[Exception]) -> Iterator[None]:
    """Keep one run's error from the method, whose handler would deal with all the runs alike."""
    try:
        yield
    except Exception as error:
        if isinstance(error, (MemoryError, *passed_on)):
            raise
        raise Unpackable(f"{type(error).__name__} for a run in a pack: {error}") from None


def _is_foreign(value: object) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, Packed | np.ndarray)


def _is_python(value: object) -> bool:
    return value.is_python if isinstance(value, Packed) else type(value) in PYTHON_NUMBERS


def _stacked(value: T) -> T | np.ndarray:
    if isinstance(value, Packed):
        return value.stacked
    return value[..., None] if isinstance(value, np.ndarray) else value


def _in_lane(tree: object, k: int) -> Any:
    return mapped(lambda x: x.lane(k) if isinstance(x, Packed) else x, tree)


def _in_python(like: Packed, function: Callable[..., object], *operands: object) -> object:
    """Do as `by_lane` does, but quickly, where all the operands are Python numbers."""
    width = len(like.stacked)
    columns = [x.stacked.tolist() if isinstance(x, Packed) else [x] * width for x in operands]
    with _no_run_failing():
        if not ENDED.get()():
            return join(list(map(function, *columns)), type(like))
        rows = list(zip(*columns, strict=True))
        results = {k: function(*rows[k]) for k in live(width)}
    return join(_filled(results, width), type(like))


def _filled(by_live_lane: dict[int, T], width: int) -> list[T]:
    spare = next(iter(by_live_lane.values()))
    return [by_live_lane.get(k, spare) for k in range(width)]


class _View:
    """A lane's result that is a view of an argument, whose copy for that lane is `copy`."""

    def __init__(self, source: Packed | np.ndarray, copy: np.ndarray, view: np.ndarray) -> None:
        self.source, self.copy, self.view = source, copy, view
        self.place = id(source), address(view) - address(copy), view.shape, view.strides


def by_lane(function: Callable[..., object], *args: object, **options: object) -> Any:
    """Call a function for each run. It may not change its arguments, and its results must stack."""
    packed: list[Packed] = []
    mapped(lambda x: packed.append(x) if isinstance(x, Packed) else None, [args, options])
    if not packed:
        return function(*args, **options)
    width = packed[0].stacked.shape[-1]
    with _no_run_failing():
        results = {k: _call_in_lane(k, function, args, options) for k in live(width)}
    return join(_filled(results, width), type(packed[0]))


def _call_in_lane(
    k: int, function: Callable[..., object], args: tuple[object, ...], options: dict[str, object]
) -> object:
    copies: list[tuple[Packed | np.ndarray, np.ndarray]] = []

    def argument(x: Any) -> object:
        own = x.lane(k) if isinstance(x, Packed) else x.view() if isinstance(x, np.ndarray) else x
        if isinstance(own, np.ndarray):
            own.flags.writeable = False
            copies.append((x, own))
        return own

    def marked(result: object) -> object:
        if isinstance(result, np.ndarray) and not result.flags.writeable:
            for source, copy in copies:
                if np.may_share_memory(np.asarray(result), np.asarray(copy)):
                    return _View(source, copy, result)
        return result

    named = mapped(argument, options) if options else options
    return mapped(marked, function(*mapped(argument, args), **named))


def _join_views(views: Sequence[Any], kind: type[Packed]) -> object:
    first = views[0]
    is_one_view = all(isinstance(each, _View) and each.place == first.place for each in views)
    if is_one_view and isinstance(first.source, Packed):
        if (whole := first.source._view(first.copy, first.view)) is not None:
            return whole
    elif kind is Packed:
        raise Unpackable("it takes another part of an array for each run")
    joined = join([each.view if isinstance(each, _View) else each for each in views], kind)
    joined.stacked.flags.writeable = False  # a write to it would not reach the original
    return joined


def join(values: Sequence[Any], kind: type[Packed] = Packed) -> Any:
    """Combine the values of several runs into one value, with a lane for each."""
    first, types = values[0], set(map(type, values))
    if _View in types:
        return _join_views(values, kind)
    if len(types) > 1:
        raise Unpackable("it gives a value of another type for each run")
    if isinstance(first, tuple | list) and all(len(each) == len(first) for each in values):
        items = [join(column, kind) for column in zip(*values, strict=True)]
        return getattr(type(first), "_make", type(first))(items)
    if isinstance(first, np.ndarray):
        if any((each.shape, each.dtype) != (first.shape, first.dtype) for each in values):
            raise Unpackable("it gives an array of another shape for each run")
        return kind._of_arrays(stack([np.asarray(each) for each in values]))
    if isinstance(first, np.generic | float):
        return kind(np.array(values), is_python=type(first) is float)
    if all(each is first or each == first for each in values):
        return first
    if isinstance(first, int) and -(2**63) <= min(values) <= max(values) < 2**63:
        return kind(np.array(values, type(first)), is_python=True)
    raise Unpackable("it gives something else for each run")


class PackedVector(Packed):
    """The arrays of a `Method` in a pack. Each lane has the meaning of a `Vector`."""

    __slots__ = ("is_part",)  # as in `Vector`

    def __init__(self, stacked: np.ndarray, is_python: bool = False, is_array: bool = False):
        self.stacked, self.is_python, self.is_part = stacked, is_python, False
        self.is_array = stacked.ndim > 1  # a `Vector` with no axes turns into a scalar

    def _own(self, array: np.ndarray) -> np.ndarray:
        return array.view(Vector)

    def _is_number(self) -> bool:
        return self.shape in ((), (1,))

    @property
    def _holds_numpy_floats(self) -> bool:
        shape = self.stacked.shape
        is_number = len(shape) == 2 and shape[0] == 1
        return (is_number or (len(shape) == 4 and shape[2] == 1)) and not self.is_python

    def _takes_all_lanes(self, operands: Sequence[object]) -> bool:
        """Whether all are numbers or vectors, which `Vector` combines just as NumPy does."""
        for x in operands:
            if isinstance(x, (Packed, np.ndarray)):
                if (shape := x.shape) not in ((), (1,)) and shape[2:] != (1,):
                    return False
            elif not isinstance(x, (int, float, str, np.generic)):
                return False
        return True

    def _product(self, left: Any, right: Any) -> Packed:
        if _are_vectors((left, right)):
            return (left * right)._sum()
        return super()._product(left, right)

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Any, options: Any
    ) -> object:
        if not options and self.dtype == np.float64:
            if function is np.sum and len(args) == 1:
                return self._sum()
            if function is np.linalg.norm and len(args) == 1 and _are_vectors(args):
                return np.sqrt((self * self)._sum())
            if function in (np.dot, np.vdot) and _are_vectors(args):
                return (args[0] * args[1])._sum()
        return super().__array_function__(function, types, args, options)

    def __getitem__(self, key: Any) -> Packed:
        part = super().__getitem__(key)
        if isinstance(part, PackedVector):
            part.is_part = part.is_array
        return part

    def _view(self, copy: np.ndarray, view: np.ndarray) -> None:
        """Kernels could not take most views, so they are copies that may only be read."""


def _are_vectors(operands: Sequence[object]) -> bool:
    shape = getattr(operands[0], "shape", ())
    return shape[2:] == (1,) and all(isinstance(x, Packed) and x.shape == shape for x in operands)


def from_lanes(array: np.ndarray) -> Any:
    """Return a `Method`'s view of an array whose last axis is the lanes'. It is not a copy."""
    return array.view(Vector) if array.shape[-1] == 1 else PackedVector(array[..., None, :])


def to_lanes(value: object) -> Any:
    """Undo `from_lanes`. A value that all the runs share is returned as it is."""
    if not isinstance(value, Packed):
        return value.view(np.ndarray) if isinstance(value, Vector) else value
    stacked = value.stacked
    if not isinstance(value, PackedVector):
        raise Unpackable("a kernel takes the arrays of several runs only from a `Method`")
    if stacked.shape[-2:-1] not in ((), (1,)):
        raise Unpackable(f"a kernel takes no array of shape {value.shape} from each run")
    if not stacked.flags.writeable:
        raise Unpackable("a kernel takes whole vectors and slices of them, and no other view")
    return stacked[..., 0, :] if stacked.ndim > 1 else stacked
