"""The arrays of several runs, which look to a method like the array of one run.

A `Packed` has the shape of one run's array and hides the lanes behind it. Every operation gives
each lane just what its run would get alone from a `Vector`: exactly rounded operations take all the
lanes at once, and any other is applied to one lane after another. Where the code could tell the
runs apart, as in a branch that they take differently, it raises `Unpackable`.
"""

import operator
from collections.abc import Callable, Container, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.arrays.vector import Vector, mapped

T = TypeVar("T")

# This gives the lanes whose runs have ended. Branches ignore them, and their numbers go unused.
ENDED: ContextVar[Callable[[], Container[int]]] = ContextVar("ended", default=tuple)

_NAMES = """absolute add bitwise_and bitwise_or ceil divide equal floor greater greater_equal invert
isfinite isinf isnan less less_equal logical_and logical_not logical_or maximum minimum multiply
negative not_equal remainder sign sqrt square subtract"""
_EXACT = {getattr(np, name) for name in _NAMES.split()}  # these ufuncs are exactly rounded


class Unpackable(BaseException):
    """The runs must go alone. A method's own `except Exception` does not catch this."""


class Packed(NDArrayOperatorsMixin):
    __slots__ = ("stacked",)

    def __init__(self, stacked: np.ndarray) -> None:
        self.stacked = stacked  # one run's axes, then the lanes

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
        own = self.stacked[..., k]
        return own.copy().view(Vector) if own.ndim else own[()]

    def copy(self) -> "Packed":
        return Packed(self.stacked.copy())

    def sum(self, *args: Any, **options: Any) -> Any:
        return np.sum(self, *args, **options)

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *inputs: Any, **options: Any) -> object:
        if any(map(_is_foreign, inputs)):
            return NotImplemented
        out = options.pop("out", None)
        if how == "__call__" and ufunc in _EXACT and not options and _broadcast_simply(inputs):
            result = Packed(ufunc(*map(_stacked, inputs)))
        elif ufunc is np.matmul and _are_vectors(inputs):
            result = _sum_each_lane(inputs[0] * inputs[1])
        elif ufunc is np.matmul:
            result = by_lane(operator.matmul, *inputs)
        else:
            result = by_lane(getattr(ufunc, how), *inputs, **options)
        if out is None:
            return result
        if isinstance(out[0], Packed) and out[0].shape in ((), (1,)):
            return result  # numbers are never changed in place
        if len(out) > 1 or not isinstance(out[0], Packed) or "where" in options:
            raise Unpackable("it writes to an array that the runs would share; use self.zeros()")
        if out[0].shape != result.shape or out[0].dtype != result.dtype:
            raise Unpackable("it changes an array in place with one of another shape or type")
        out[0].stacked[...] = result.stacked
        return out[0]

    def __pow__(self, power: object) -> "Packed":
        if type(power) is int and power == 2 and self.ndim:  # NumPy's arrays take this short cut
            return self * self
        return by_lane(operator.pow, self, power)

    def __rpow__(self, base: object) -> "Packed":
        return by_lane(operator.pow, base, self)

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Any, options: Any
    ) -> object:
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if not options and self.dtype == np.float64:
            if function is np.sum and len(args) == 1:
                return _sum_each_lane(self)
            if function is np.linalg.norm and len(args) == 1 and _are_vectors(args):
                return np.sqrt(_sum_each_lane(self * self))
            if function in (np.dot, np.vdot) and _are_vectors(args):
                return _sum_each_lane(args[0] * args[1])
        if function is np.where and len(args) == 3 and _broadcast_simply(args):
            return Packed(np.where(*map(_stacked, args)))
        return by_lane(function, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array has no attribute {name!r}")
        if name in ("item", "tolist"):
            return lambda *args: self._agreed(lambda x: getattr(x, name)(*args))
        if not callable(getattr(np.ndarray, name)):
            return by_lane(getattr, self, name)
        return lambda *args, **options: by_lane(
            lambda x, *rest, **named: getattr(x, name)(*rest, **named), self, *args, **options
        )

    def __getitem__(self, key: Any) -> "Packed":
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) > self.ndim or not all(type(k) in (int, slice) for k in parts):
            return by_lane(operator.getitem, self, key)
        part = self.stacked[key]
        return Packed(part if part.ndim > 1 else part.copy())

    def __setitem__(self, key: object, value: object) -> None:
        for k in live(self.stacked.shape[-1]):
            self.stacked[..., k].view(Vector)[_in_lane(key, k)] = _in_lane(value, k)

    def __len__(self) -> int:
        return len(self.stacked[..., 0])

    def __iter__(self) -> Iterator["Packed"]:
        return (self[k] for k in range(len(self)))

    def _agreed(self, convert: Callable[[Any], T]) -> T:
        """Convert each live run's value, and return the result if they all agree."""
        first, *rest = (convert(self.lane(k)) for k in live(self.stacked.shape[-1]))
        if any(other != first for other in rest):
            verb = "branch or loop differently" if convert is bool else "need a plain number each"
            raise Unpackable(f"the runs {verb} here")
        return first

    def __bool__(self) -> bool:
        return self._agreed(bool)

    def __float__(self) -> float:
        return self._agreed(float)

    def __int__(self) -> int:
        return self._agreed(int)

    def __index__(self) -> int:
        return self._agreed(operator.index)

    def __round__(self, digits: int | None = None) -> float:
        return self._agreed(lambda x: round(x, digits))

    def __format__(self, form: str) -> str:
        return self._agreed(lambda x: format(x, form))

    def __repr__(self) -> str:
        return f"<arrays of shape {self.shape} for {self.stacked.shape[-1]} runs>"

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise Unpackable("it needs a plain array, which can hold the numbers of one run only")


def live(width: int) -> list[int]:
    """Return the lanes whose runs are still going, or lane 0 if there are none."""
    ended = ENDED.get()()
    return [k for k in range(width) if k not in ended] or [0]


def _is_foreign(value: object) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, Packed | np.ndarray)


def _stacked(value: T) -> T | np.ndarray:
    if isinstance(value, Packed):
        return value.stacked
    return value[..., None] if isinstance(value, np.ndarray) else value


def _broadcast_simply(operands: Sequence[object]) -> bool:
    """Whether all are numbers or vectors, which `Vector` combines just as NumPy does."""
    for x in operands:
        if isinstance(x, Packed | np.ndarray):
            if x.shape not in ((), (1,)) and (x.ndim != 3 or x.shape[2] != 1):
                return False
        elif not isinstance(x, int | float | str | np.generic):
            return False
    return True


def _are_vectors(operands: Sequence[object]) -> bool:
    shape = getattr(operands[0], "shape", ())
    return shape[2:] == (1,) and all(isinstance(x, Packed) and x.shape == shape for x in operands)


def _sum_each_lane(array: Packed) -> Packed:
    """Add up each run's entries, in the order in which `vector.sum_of` would."""
    by_run = np.ascontiguousarray(array.stacked.reshape(-1, array.stacked.shape[-1]).T)
    return Packed(np.add.reduce(by_run, axis=1))


def _in_lane(tree: object, k: int) -> Any:
    return mapped(lambda x: x.lane(k) if isinstance(x, Packed) else x, tree)


def by_lane(function: Callable[..., object], *args: object, **options: object) -> Any:
    """Call a function for each run. It may not change its arguments, and its results must stack."""
    packed: list[Packed] = []
    mapped(lambda x: packed.append(x) if isinstance(x, Packed) else None, [args, options])
    if not packed:
        return function(*args, **options)
    width, results, is_view = packed[0].stacked.shape[-1], {}, False
    for k in live(width):
        own = mapped(_read_only, _in_lane([args, options], k))
        results[k] = result = function(*own[0], **own[1])
        is_view |= isinstance(result, np.ndarray) and not result.flags.writeable
    spare = next(iter(results.values()))
    joined = join([results.get(k, spare) for k in range(width)])
    if is_view and isinstance(joined, Packed):  # a write to it would not reach the original
        joined.stacked.flags.writeable = False
    return joined


def _read_only(value: object) -> object:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def join(values: Sequence[Any]) -> Any:
    """Combine the values of several runs into one value, with a lane for each."""
    first = values[0]
    if isinstance(first, tuple | list) and all(len(each) == len(first) for each in values):
        items = [join(column) for column in zip(*values, strict=True)]
        return getattr(type(first), "_make", type(first))(items)
    if isinstance(first, np.ndarray | np.generic):
        if any(np.shape(each) != first.shape for each in values):
            raise Unpackable("it gives an array of another shape for each run")
        return Packed(np.stack([np.asarray(each) for each in values], axis=-1))
    if all(each is first or each == first for each in values):
        return first
    if isinstance(first, int | float):
        return Packed(np.array(values))
    raise Unpackable("it gives something else for each run")


def from_lanes(array: np.ndarray) -> Any:
    """Return a method's view of an array that has the lanes on its last axis. It is not a copy."""
    return array.view(Vector) if array.shape[-1] == 1 else Packed(array[..., None, :])


def to_lanes(value: object) -> Any:
    """Undo `from_lanes`. A value that all the runs share is returned as it is."""
    if not isinstance(value, Packed):
        return value.view(np.ndarray) if isinstance(value, Vector) else value
    if value.shape[-1:] not in ((), (1,)):
        raise Unpackable(f"a kernel takes no array of shape {value.shape} from each run")
    if not value.stacked.flags.writeable:
        raise Unpackable("a kernel takes whole vectors and slices of them, and no other view")
    return value.stacked[..., 0, :] if value.ndim else value.stacked
