"""All that a trace has learnt from outside, so that its formula can serve again while that holds.

A step sees only stand-ins, so its trace is decided by three things, each of which is recorded here:

- *Lookups*, such as of an attribute, a global or an item. Each must give the same thing again. A
  number or an array that became an input is *free*: it needs only the same type and shape.
- Which of the free arrays are one and the same.
- *Questions* about the free values, such as the side of a branch on a whole number, or which
  attributes hold an array. Each must get the same answer again.

Whatever hands the step something through which it could see more must call `give_up`.
"""

from collections.abc import Callable, Hashable
from types import BuiltinMethodType, MethodType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from vrdist.arrays.packed import Packed

T = TypeVar("T")
ABSENT = object()  # what a lookup gives in place of an error
# A value of one of these types never changes, and its repr tells it from every other.
PLAIN = frozenset({type(None), bool, int, float, np.float64, str, range})


class Found(NamedTuple):
    """The free values as they are now, by their names."""

    arrays: dict[Hashable, object]  # as the method holds them, without the numbers
    inputs: dict[Hashable, np.ndarray]  # as a kernel takes them


class Lookup(NamedTuple):
    function: Callable[..., object]
    args: tuple[object, ...]
    result: object  # or, for a free value, its `_form`


class Reads:
    """The record of one call of `trace`. It keeps no free value alive once it is closed."""

    def __init__(self) -> None:
        self.is_complete = True
        self.is_outdated = False  # whether it holds an object that has since been replaced
        self.arrays: dict[Hashable, object] = {}
        self._fixed: dict[Hashable, Lookup] = {}
        self._free: dict[Hashable, Lookup] = {}
        self._derived: dict[Hashable, tuple[Hashable, Callable[[Any], object]]] = {}
        self._inputs: dict[Hashable, Callable[[Any], np.ndarray]] = {}
        self._questions: list[tuple[Callable[[Found], object], object]] = []
        self._values: dict[Hashable, object] = {}
        self._aliases: list[int] = []

    def give_up(self) -> None:
        self.is_complete = False

    def look(self, function: Callable[..., object], *args: object, path: Hashable = None) -> Any:
        """Return `function(*args)`, which is called once. A result needs a `path` to be free."""
        key = (function, *map(_identity, args)) if path is None else path
        if (known := self._fixed.get(key) or self._free.get(key)) is not None:
            if known.function is function and _is_same(known.args, args):
                return self._values[key]
            self.give_up()  # Two places have one path.
            return function(*args)
        try:
            self._values[key] = function(*args)
        except Exception:
            self.give_up()
            raise
        self._fixed[key] = Lookup(function, args, self._values[key])
        return self._values[key]

    def set_free(self, path: Hashable) -> None:
        """Say that the step gets the number or the array at this path only as an input."""
        if lookup := self._fixed.pop(path, None):
            self._free[path] = lookup._replace(result=_form(lookup.result))
            if getattr(lookup.result, "shape", ()):
                self.arrays[path] = lookup.result

    def derive(self, name: Hashable, source: Hashable, function: Callable[[Any], object]) -> None:
        """Give another name to a function of a free array, such as its transpose."""
        if source in self.arrays and name not in self.arrays:
            self._derived[name] = source, function
            self.arrays[name] = self._values[name] = function(self.arrays[source])

    def feed(self, name: Hashable, convert: Callable[[Any], np.ndarray]) -> None:
        """Say how an input is made from the value of its name. Any other input is a constant."""
        if name in self._values:
            self._inputs[name] = convert

    def feeds(self, name: Hashable) -> bool:
        return name in self._inputs

    def note(self, question: Callable[[Found], T], answer: T) -> None:
        self._questions.append((question, answer))

    def close(self) -> None:
        self._aliases, self.arrays, self._values = (
            _aliases(self.arrays),
            dict.fromkeys(self.arrays),
            {},
        )

    def again(self) -> Found | None:
        """Read everything again, and return the free values if a trace would go just as it did."""
        values = {}
        for key, (function, args, old) in self._fixed.items():
            new = values[key] = function(*args)
            if new is not old and not _is_same(new, old):
                self.is_outdated = type(old) not in PLAIN
                return None
        for key, (function, args, form) in self._free.items():
            new = values[key] = function(*args)
            if _form(new) != form:
                return None
        for name, (source, function) in self._derived.items():
            values[name] = function(values[source])
        arrays = {name: values[name] for name in self.arrays}
        if _aliases(arrays) != self._aliases:
            return None
        found = Found(arrays, {name: make(values[name]) for name, make in self._inputs.items()})
        return found if all(ask(found) == answer for ask, answer in self._questions) else None


def _identity(value: object) -> object:
    return value if type(value) is str else id(value)


def _is_same(one: Any, other: Any) -> bool:
    kind = type(one)
    if one is other or kind is not type(other):
        return one is other
    if kind is tuple:
        return len(one) == len(other) and all(map(_is_same, one, other))
    if kind in (MethodType, BuiltinMethodType):  # Each read of a method makes a new object.
        return bool(one == other)
    return kind in PLAIN and repr(one) == repr(other)


def _form(value: object) -> object:
    """Return all that a trace knows of a number or an array, unless it asks a question."""
    array = value.stacked if isinstance(value, Packed) else value
    if not isinstance(array, np.ndarray):
        return type(value)
    is_python = isinstance(value, Packed) and value.is_python
    return type(value), array.shape, array.dtype, array.flags.writeable, is_python


def _aliases(arrays: dict[Hashable, object]) -> list[int]:
    ids = list(map(id, arrays.values()))
    return list(map(ids.index, ids))
