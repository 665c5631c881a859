"""The options of one data set, checked and put in one spelling."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

from vrdist.base.errors import ConfigError, suggest
from vrdist.data.limits import MAX_COLUMNS

Column = int | str  # a name, or a number counted from 1 (from -1 at the right)


@dataclass(frozen=True)
class Options:
    """`None` leaves a choice to the reader. docs/data.md explains each option."""

    label: Column | None = None
    labels: str | None = None
    matrix: str | None = None
    sheet: str | None = None
    drop: tuple[Column, ...] = ()
    one_hot: tuple[Column, ...] | Literal[True] = ()  # True: every column of text
    case_sensitive: bool | None = None
    not_missing: tuple[str, ...] = ()
    features: int | None = None
    first_index: int | None = None
    header: bool | None = None
    row_numbers: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    drop_incomplete: bool = False
    positive: tuple[str | float | bool, ...] = ()
    test: float | bool | dict[str, Any] | None = None  # a mapping names a file, and how to read it
    test_seed: int = 0
    stratify: bool = False
    subsample: int | float | None = None
    subsample_seed: int = 0
    scale: str = "none"
    constant: bool | Literal["before"] = False
    planted: int | None = None

    def for_reader(self) -> dict[str, Any]:
        """Return the options that are set and that bear on parsing, not on the steps after it."""
        names = OPTIONS[: OPTIONS.index("drop_incomplete")]
        return {name: value for name in names if (value := getattr(self, name)) not in (None, ())}

    def for_test(self) -> dict[str, Any]:
        """Return a test file's name, and the options that are its own."""
        return dict(self.test) if isinstance(self.test, dict) else {}


OPTIONS = tuple(field.name for field in fields(Options))


def check_options(name: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Options:
    """Lay a user's options over a catalogue entry's. Columns to drop add up."""
    values: dict[str, Any] = {}
    for key, value in (*defaults.items(), *given.items()):
        if key not in OPTIONS:
            raise ConfigError(
                f"{name}: '{key}' is no option of a data set. {suggest(key, OPTIONS)}"
            )
        if value is None:
            continue
        convert, expected = _RULES[key]
        try:
            value = convert(value)
        except (ValueError, LookupError):
            raise ConfigError(f"{name}: `{key}` must be {expected}, not {value!r}.") from None
        values[key] = values.get(key, ()) + value if key == "drop" else value
    if "subsample_seed" in values and "subsample" not in values:
        raise ConfigError(f"{name}: `subsample_seed` has no effect without `subsample`.")
    for key in "test_seed", "stratify":
        if values.get(key, False) is not False and not isinstance(values.get("test"), float):
            raise ConfigError(
                f"{name}: `{key}` has no effect unless `test` is a share of the rows."
            )
    if "labels" in values and "label" in values:
        raise ConfigError(
            f"{name}: give `label` (a column or array) or `labels` (a file), not both."
        )
    if given.get("positive") is not None and "planted" in values:
        raise ConfigError(f"{name}: `planted` replaces the labels, so `positive` has no effect.")
    return Options(**values)


def _require(holds: bool, value: Any) -> Any:
    if not holds:
        raise ValueError(value)
    return value


def _whole(low: int, high: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        return int(_require(is_number and low <= value <= high and value % 1 == 0, value))

    return convert


def _flag(value: Any) -> bool:
    return bool(_require(isinstance(value, bool), value))


def _one_of(*choices: str) -> Callable[[Any], str]:
    return lambda value: str(_require(value in choices, value))


def _column(value: Any) -> Column:
    if isinstance(value, str):
        return value
    return _whole(-MAX_COLUMNS, MAX_COLUMNS)(_require(value != 0, value))


def _label(value: Any) -> str | float | bool:
    if isinstance(value, str | bool):
        return value
    return float(_require(isinstance(value, Real), value))


def _several(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    def each(value: Any) -> tuple[Any, ...]:
        single = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
        return tuple(map(convert, [value] if single else value))

    return each


def _text(value: Any) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    return str(_require(type(value) is int or (isinstance(value, str) and value != ""), value))


def _columns_or_all(value: Any) -> tuple[Column, ...] | bool:
    return (value or ()) if isinstance(value, bool) else _several(_column)(value)


def _test(value: Any) -> float | bool | dict[str, Any]:
    if isinstance(value, bool):
        return value
    if isinstance(value, Real):
        return float(_require(0 < float(value) < 1, value))
    if not isinstance(value, Mapping):
        return {"name": _text(value)}
    rules = {key: _RULES[key][0] for key in _TEST_OPTIONS} | {"name": _text}
    own = {key: rules[key](item) for key, item in value.items() if item is not None}
    return dict(_require(bool(own), own))


def _size(value: Any) -> int | float:
    if isinstance(value, Real) and not isinstance(value, Integral) and 0 < float(value) < 1:
        return float(value)
    return _whole(2, 2**62)(value)


def _delimiter(value: Any) -> str:
    value = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), str(value))
    return str(_require(len(value) == 1 and value.isascii() and value not in '"\r\n\0', value))


def _encoding(value: Any) -> str:
    io.TextIOWrapper(io.BytesIO(), encoding=str(value))  # LookupError unless it is a text encoding
    return str(value)


_COLUMN = "a column's name, or its number counted from 1 (-1 is the last)"
# What may differ between a test file and the training file.
_TEST_OPTIONS = ("label", "labels", "matrix", "sheet", "header", "delimiter", "decimal", "encoding")
_FLAG = (_flag, "true or false")
_SEED = (_whole(0, 2**32 - 1), "a seed, from 0 to 2^32 - 1")
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "label": (_column, _COLUMN),
    "drop": (_several(_column), f"{_COLUMN}, or a list of them"),
    "labels": (_text, "the path of a file"),
    "matrix": (_text, "the name of an array"),
    "sheet": (_text, "the name of a sheet"),
    "one_hot": (_columns_or_all, f"{_COLUMN}, a list of them, or true for all that hold text"),
    "case_sensitive": _FLAG,
    "not_missing": (_several(_text), "a word such as NA, or a list of them"),
    "features": (_whole(1, MAX_COLUMNS), f"a whole number from 1 to {MAX_COLUMNS:,}"),
    "first_index": (_whole(0, 1), "0 or 1"),
    "header": _FLAG,
    "row_numbers": _FLAG,
    "delimiter": (_delimiter, "one character, `tab` or `space`"),
    "decimal": (_one_of(".", ","), "'.' or ','"),
    "encoding": (_encoding, "the name of a text encoding, such as cp1251"),
    "drop_incomplete": _FLAG,
    "positive": (_several(_label), "a class or a list of classes"),
    "test": (
        _test,
        "a file, a share between 0 and 1, true for the published test file, or a mapping with any "
        f"of name, {', '.join(_TEST_OPTIONS)}",
    ),
    "test_seed": _SEED,
    "stratify": _FLAG,
    "subsample": (_size, "a number of rows from 2, or a fraction between 0 and 1"),
    "subsample_seed": _SEED,
    "scale": (_one_of("none", "maxabs", "minmax", "standard"), "none, maxabs, minmax or standard"),
    "constant": (
        lambda value: value if value == "before" else _flag(value),
        "true, false or before",
    ),
    "planted": _SEED,
}
