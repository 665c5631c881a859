"""The numbers of its own that a method lists in `records`, which become columns of its traces."""

import functools
import inspect
from collections.abc import Iterator
from numbers import Real
from types import CodeType

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.base.errors import ConfigError
from vrdist.base.metrics import TAKEN_NAMES
from vrdist.contract.method import BaseMethod
from vrdist.usercode.function_source import instructions


def declared_records(method: type[BaseMethod]) -> tuple[str, ...]:
    """Return the names in a class's `records`, and refuse any that cannot be a column."""
    names = _declaration(method)
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        return ()
    for name in names:
        refusal = f"`records` of {method.name} cannot hold {name!r}"
        if not name.isidentifier():
            raise ConfigError(f"{refusal}: it takes names of attributes, such as 'step_size'.")
        if name in TAKEN_NAMES:
            raise ConfigError(
                f"{refusal}: the traces have a column of that name. Rename the attribute."
            )
    return tuple(dict.fromkeys(names))


def read_records(method: BaseMethod, names: tuple[str, ...], width: int) -> dict[str, np.ndarray]:
    """Return the present value of each recorded attribute in each lane, or NaN if it has none."""
    return {name: _lanes(method, name, width) for name in names}


def notes_on_records(method: BaseMethod) -> tuple[str, ...]:
    """Say what `records` seems to ask for in vain. Call this once the method has run."""
    written = _declaration(type(method))
    if isinstance(written, str) and written in vars(method):
        return (f'`records` of {method.name} needs a comma: write records = ("{written}",).',)
    return tuple(
        f"`records` of {method.name} names '{name}', but a run ended without setting "
        f"self.{name}. That run's column is NaN."
        for name in declared_records(type(method))
        if not hasattr(method, name)
    )


def _declaration(method: type[BaseMethod]) -> object:
    """Return a class's `records`, or None if the class's own code uses that name.

    Releases up to 0.2.0 gave the name no meaning, so a file may have a purpose of its own for it.
    """
    written = inspect.getattr_static(method, "records", None)
    is_used = (
        isinstance(written, str | tuple | list)
        and written
        and any(
            step.argval == "records" and step.opname.endswith(("_ATTR", "_METHOD", "_CONST"))
            for code in _own_code(method)
            for step in instructions(code)
        )
    )
    return None if is_used else written


def _own_code(method: type[BaseMethod]) -> Iterator[CodeType]:
    """Yield the code of the functions and properties that a class does not get from vrdist."""
    for kind in method.__mro__:
        for member in () if kind.__module__.startswith("vrdist.") else vars(kind).values():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, functools.cached_property):
                member = member.func
            if isinstance(code := getattr(inspect.unwrap(member), "__code__", None), CodeType):
                yield code


def _lanes(method: BaseMethod, name: str, width: int) -> np.ndarray:
    value = getattr(method, name, None)
    if not isinstance(value, Packed | np.ndarray):
        entries = [value]
    elif value.size == 1:
        entries = np.ravel(value.stacked if isinstance(value, Packed) else np.array(value)).tolist()
    else:
        raise _no_number(method, name, f"an array of shape {value.shape}")
    for entry in entries:
        if not isinstance(entry, Real | np.bool_ | None):
            raise _no_number(method, name, f"of type {type(entry).__name__}")
    return np.full(width, np.array(entries, float))


def _no_number(method: BaseMethod, name: str, what: str) -> ConfigError:
    return ConfigError(
        f"`records` of {method.name} names '{name}', but self.{name} is {what}. Only one real "
        "number can be recorded, such as a norm."
    )
