"""Finding the one method, loss or regulariser that a user's file defines."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

from vrdist.base.errors import ConfigError
from vrdist.usercode.code import UserCode

Base = TypeVar("Base")
Found = TypeVar("Found")


def defined_in(module: ModuleType, base: type[Base]) -> list[type[Base]]:
    """Return the subclasses of `base` that a module itself defines and gives a `name`."""
    classes = dict.fromkeys(each for each in vars(module).values() if isinstance(each, type))
    own = [each for each in classes if each.__module__ == module.__name__]
    return [each for each in own if issubclass(each, base) and "name" in vars(each)]


def find_class(
    code: UserCode,
    base: type[Base],
    accept: Callable[[type[Base]], Found],
    not_one: str,
    prefix: str = "",
) -> Found:
    """Import the file, and return what `accept` makes of its one subclass of `base`.

    What the file or `accept` raises becomes a ConfigError that names the place, after `prefix`.
    With no such class or several, `not_one` follows the file's name, with their number for `{}`.
    """
    try:
        classes = defined_in(code.load(), base)
        if len(classes) == 1:
            return accept(classes[0])
    except (Exception, SystemExit) as error:
        raise ConfigError(prefix + code.explain(error)) from None
    raise ConfigError(prefix + code.title + not_one.format(len(classes)))
