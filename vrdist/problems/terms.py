"""What losses and regularisers share, and how the config's value for one is read."""

import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from vrdist.base.errors import ConfigError, suggest
from vrdist.usercode.code import UserCode, read_code
from vrdist.usercode.finder import find_class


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
        """Tables show the name, with the options that are not at their defaults."""
        changed = [f"{k}={v:.15g}" for k, v in self._values.items() if v != self.options[k]]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    @property
    def key(self) -> str:
        """Ids are made from this text, so a change to it makes stored runs count as missing."""
        parts = [f"{name}={value!r}" for name, value in sorted(self._values.items())]
        return " ".join([self.name, *parts, *([self.code.version] if self.code else [])])

    def __reduce__(self) -> tuple[object, ...]:
        """A user's class travels as the text of its file."""
        kind = next(k for k in type(self).__mro__ if k.__module__.startswith("vrdist."))
        return _made, (kind, self.code, self._values)


AnyTerm = TypeVar("AnyTerm", bound=Term)


def find(
    place: str, given: object, base: type[AnyTerm], names: Mapping[str, type[AnyTerm]]
) -> AnyTerm:
    """Read the config key `place`: a name, a file's path, or a mapping with options."""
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
    place: str, kind: type[AnyTerm], given: Mapping[str, object], code: UserCode | None = None
) -> AnyTerm:
    """Make a term with these options, or raise ConfigError if they do not suit it."""
    for name in given:
        if name not in kind.options:
            hint = suggest(str(name), kind.options) if kind.options else "It takes none."
            raise ConfigError(f"`{place}`: {kind.name} has no option '{name}'. {hint}")
    values: dict[str, numbers.Real] = {}
    for name, value in {**kind.options, **given}.items():
        if value is None:
            raise ConfigError(f"`{place}`: {kind.name} needs a `{name}`.")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise ConfigError(f"`{place}`: {kind.name}'s {name} must be a number, not {value!r}.")
        values[name] = value
    try:
        term = _made(kind, None, {name: float(value) + 0.0 for name, value in values.items()})
        term.code = code
        term.check()
    except Exception as error:
        raise ConfigError(f"`{place}`: {code.explain(error) if code else error}") from None
    return term


def _made(kind: type[AnyTerm], code: UserCode | None, values: dict[str, float]) -> AnyTerm:
    term = (_class_in(code, kind) if code else kind)()
    vars(term).update(values, code=code)
    return term


def _class_in(code: UserCode, base: type[AnyTerm]) -> type[AnyTerm]:
    def accept(kind: type[AnyTerm]) -> type[AnyTerm]:
        if not re.fullmatch(r"[A-Za-z][\w.-]*", str(kind.name)):
            raise ConfigError(f"`name` must be one word, not {kind.name!r}.")
        if taken := set(kind.options) & (set(dir(base)) - set(dir(str))):
            raise ConfigError(f"an option cannot be called '{min(taken)}'.")
        return kind

    not_one = f" must define one subclass of {base.__name__} with a `name`, not {{}}."
    return find_class(code, base, accept, not_one)
