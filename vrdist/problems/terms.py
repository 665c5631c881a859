"""What losses and regularisers share: a name, options, and a place in a built-in or user's file."""

import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from vrdist.base.errors import ConfigError, suggest
from vrdist.usercode.code import UserCode, read_code


class Term:
    """A part of the objective. Each of its `options` is an attribute."""

    name: ClassVar[str]
    options: ClassVar[Mapping[str, float | None]] = {}  # with their defaults; None if required
    convex: ClassVar[bool] = True

    _noun: ClassVar[str]
    code: UserCode | None = None

    if TYPE_CHECKING:  # the options

        def __getattr__(self, name: str) -> Any: ...

    def check(self) -> None:
        """Raise ValueError if the options make no sense."""

    @property
    def _values(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.options}

    @property
    def label(self) -> str:
        """What tables call it: its name, and the options that are not at their defaults."""
        changed = [f"{k}={v:.15g}" for k, v in self._values.items() if v != self.options[k]]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    @property
    def key(self) -> str:
        """What ids are made from. Changing it would make stored runs count as missing."""
        parts = [f"{name}={value!r}" for name, value in sorted(self._values.items())]
        return " ".join([self.name, *parts, *([self.code.version] if self.code else [])])

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's class travels as the text of its file."""
        kind = next(k for k in type(self).__mro__ if k.__module__.startswith("vrdist."))
        return _made, (kind, self.code, self._values)


AnyTerm = TypeVar("AnyTerm", bound=Term)


def find(
    place: str,
    given: Any,
    base: type[AnyTerm],
    names: Mapping[str, type[AnyTerm]],
) -> AnyTerm:
    """Read a name, the path of a file, or a mapping of either as `name` with options."""
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    name = options.pop("name", None)
    options = {option: value for option, value in options.items() if value is not None}
    if not isinstance(name, str | os.PathLike):
        raise ConfigError(
            f"`{place}` takes a name, a .py file, or a mapping {{name: ..., OPTION: ...}}, not "
            f"{given!r}."
        )
    name = str(os.fspath(name))
    if name in names:
        return configured(place, names[name], options)
    if not name.endswith(".py"):
        raise ConfigError(f"`{place}` cannot be '{name}'. {suggest(name, names)}")
    code = read_code(name, base._noun)
    kind = _class_in(code, base)
    if kind.name in names:
        raise ConfigError(f"{name}: '{kind.name}' is the name of a built-in {base._noun}.")
    return configured(place, kind, options, code)


def configured(
    place: str, kind: type[AnyTerm], given: Mapping[Any, Any], code: UserCode | None = None
) -> AnyTerm:
    for name in given:
        if name not in kind.options:
            hint = suggest(str(name), kind.options) if kind.options else "It takes none."
            raise ConfigError(f"`{place}`: {kind.name} has no option '{name}'. {hint}")
    values = {**kind.options, **given}
    for name, value in values.items():
        if value is None:
            raise ConfigError(f"`{place}`: {kind.name} needs a `{name}`.")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise ConfigError(f"`{place}`: {kind.name}'s {name} must be a number, not {value!r}.")
    try:
        piece = _made(kind, None, {name: float(value) + 0.0 for name, value in values.items()})
        piece.code = code
        piece.check()
    except Exception as error:
        raise ConfigError(f"`{place}`: {code.explain(error) if code else error}") from None
    return piece


def _made(kind: type[AnyTerm], code: UserCode | None, values: dict[str, float]) -> AnyTerm:
    piece = (_class_in(code, kind) if code else kind)()
    vars(piece).update(values, code=code)
    return piece


def _class_in(code: UserCode, base: type[AnyTerm]) -> type[AnyTerm]:
    try:
        module = code.load()
    except (Exception, SystemExit) as error:
        raise ConfigError(code.explain(error)) from None
    found = list(dict.fromkeys(defined_in(module, base)))
    if len(found) != 1:
        raise ConfigError(
            f"{code.title} must define one subclass of {base.__name__} with a `name`, not "
            f"{len(found)}."
        )
    if not re.fullmatch(r"[A-Za-z][\w.-]*", str(found[0].name)):
        raise ConfigError(f"{code.title}: `name` must be one word, not {found[0].name!r}.")
    if taken := set(found[0].options) & (set(dir(base)) - set(dir(str))):
        raise ConfigError(f"{code.title}: an option cannot be called '{min(taken)}'.")
    return found[0]


def defined_in(module: Any, base: type[AnyTerm]) -> list[type[AnyTerm]]:
    classes = [each for each in vars(module).values() if isinstance(each, type)]
    own = [each for each in classes if each.__module__ == module.__name__]
    return [each for each in own if issubclass(each, base) and "name" in vars(each)]
