"""Checking the values that users give in configs and in calls.

A reader takes a value of any type. It returns the value in one standard form, or raises ValueError,
which `read_as` turns into a message for the user.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real
from typing import TypeGuard, TypeVar

from vrdist.base.errors import ConfigError, suggest

T = TypeVar("T")
Reader = Callable[[object], T]


def is_number(value: object) -> TypeGuard[float]:
    """Say whether a value is Python's own int or float, as in a config. A flag is not a number."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_real(value: object) -> TypeGuard[float]:
    """Say whether a value is a real number of any type, such as NumPy's. A flag is not one."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_finite(value: object) -> TypeGuard[float]:
    return is_real(value) and math.isfinite(value)


def one_of(place: str, value: object, choices: Collection[str]) -> str:
    if value not in choices:
        raise ConfigError(f"`{place}` cannot be '{value}'. {suggest(str(value), choices)}")
    return str(value)


def check_keys(place: str, given: Iterable[object], known: Collection[str]) -> None:
    """Refuse a mapping that has a key outside `known`. `place` ends in a dot or is empty."""
    for key in given:
        if key not in known:
            if (path := str(key).partition("."))[0] in known:
                raise ConfigError(
                    f"Unknown key `{place}{key}`. In YAML, nest it under `{path[0]}:`."
                )
            raise ConfigError(f"Unknown key `{place}{key}`. {suggest(str(key), known)}")


def read_as(subject: str, value: object, read: Reader[T], expected: str) -> T:
    """Read a value, or tell the user that `subject` must be what `expected` describes."""
    try:
        return read(value)
    except (TypeError, ValueError, LookupError):
        raise ConfigError(f"{subject} must be {expected}, not {value!r}.") from None


def require(holds: object, value: T) -> T:
    """Return the value if the condition holds, and otherwise refuse it as a reader does."""
    if not holds:
        raise ValueError(value)
    return value


def flag(value: object) -> bool:
    return bool(require(isinstance(value, bool), value))


def positive(value: object) -> float:
    if is_finite(value) and value > 0:
        return float(value)
    raise ValueError(value)


def whole(low: int, high: int) -> Reader[int]:
    """Return a reader of the whole numbers from `low` to `high`. It takes 2.0 for 2."""

    def read(value: object) -> int:
        if is_real(value) and low <= value <= high and value % 1 == 0:
            return int(value)
        raise ValueError(value)

    return read


def word(*choices: str) -> Reader[str]:
    return lambda value: str(require(value in choices, value))


def several(read: Reader[T], may_be_empty: bool = True) -> Reader[tuple[T, ...]]:
    """Return a reader of lists of what `read` takes. A single value counts as a list of one."""

    def read_each(value: object) -> tuple[T, ...]:
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            return (read(value),)
        items = tuple(map(read, value))
        return require(items or may_be_empty, items)

    return read_each
