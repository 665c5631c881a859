"""The options of one data set, checked and put in a standard form."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal

from vrdist.base.checks import Reader, flag, is_real, read_as, require, several, whole, word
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
    test: float | bool | dict[str, object] | None = None  # a mapping describes a test file
    test_seed: int = 0
    stratify: bool = False
    subsample: int | float | None = None
    subsample_seed: int = 0
    scale: str = "none"
    constant: bool | Literal["before"] = False
    planted: int | None = None

    def for_reader(self) -> dict[str, object]:
        """Return the options that are set and that bear on parsing, not on the steps after it."""
        names = OPTIONS[: OPTIONS.index("drop_incomplete")]
        return {name: value for name in names if (value := getattr(self, name)) not in (None, ())}

    def for_test(self) -> dict[str, Any]:
        """Return a test file's name, and the options that are its own."""
        return dict(self.test) if isinstance(self.test, dict) else {}


OPTIONS = tuple(field.name for field in fields(Options))


def check_options(
    name: str, given: Mapping[str, object], defaults: Mapping[str, object]
) -> Options:
    """Lay a user's options over a catalogue entry's. Columns to drop add up."""
    values: dict[str, Any] = {}
    for key, value in (*defaults.items(), *given.items()):
        if key not in OPTIONS:
            raise ConfigError(
                f"{name}: '{key}' is no option of a data set. {suggest(key, OPTIONS)}"
            )
        if value is None:
            continue
        checked = read_as(f"{name}: `{key}`", value, *_RULES[key])
        values[key] = values.get(key, ()) + checked if key == "drop" else checked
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


def _column(value: object) -> Column:
    if isinstance(value, str):
        return value
    return whole(-MAX_COLUMNS, MAX_COLUMNS)(require(value != 0, value))


def _label(value: object) -> str | float | bool:
    if isinstance(value, str | bool):
        return value
    if is_real(value):
        return float(value)
    raise ValueError(value)


def _text(value: object) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    return str(require(type(value) is int or (isinstance(value, str) and value != ""), value))


def _columns_or_all(value: object) -> tuple[Column, ...] | bool:
    return (value or ()) if isinstance(value, bool) else several(_column)(value)


def _test(value: object) -> float | bool | dict[str, object]:
    if isinstance(value, bool):
        return value
    if is_real(value):
        return float(require(0 < float(value) < 1, value))
    if not isinstance(value, Mapping):
        return {"name": _text(value)}
    readers = {key: _RULES[key][0] for key in _TEST_OPTIONS} | {"name": _text}
    own = {key: readers[key](item) for key, item in value.items() if item is not None}
    return require(own, own)


def _size(value: object) -> int | float:
    if is_real(value) and not isinstance(value, Integral) and 0 < float(value) < 1:
        return float(value)
    return whole(2, 2**62)(value)


def _delimiter(value: object) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), str(value))
    return require(len(text) == 1 and text.isascii() and text not in '"\r\n\0', text)


def _encoding(value: object) -> str:
    io.TextIOWrapper(io.BytesIO(), encoding=str(value))  # LookupError unless it is a text encoding
    return str(value)


_COLUMN = "a column's name, or its number counted from 1 (-1 is the last)"
# A test file may set these options differently from the training file.
_TEST_OPTIONS = ("label", "labels", "matrix", "sheet", "header", "delimiter", "decimal", "encoding")
_FLAG = (flag, "true or false")
_SEED = (whole(0, 2**32 - 1), "a seed, from 0 to 2^32 - 1")
_RULES: dict[str, tuple[Reader[object], str]] = {
    "label": (_column, _COLUMN),
    "drop": (several(_column), f"{_COLUMN}, or a list of them"),
    "labels": (_text, "the path of a file"),
    "matrix": (_text, "the name of an array"),
    "sheet": (_text, "the name of a sheet"),
    "one_hot": (_columns_or_all, f"{_COLUMN}, a list of them, or true for all that hold text"),
    "case_sensitive": _FLAG,
    "not_missing": (several(_text), "a word such as NA, or a list of them"),
    "features": (whole(1, MAX_COLUMNS), f"a whole number from 1 to {MAX_COLUMNS:,}"),
    "first_index": (whole(0, 1), "0 or 1"),
    "header": _FLAG,
    "row_numbers": _FLAG,
    "delimiter": (_delimiter, "one character, `tab` or `space`"),
    "decimal": (word(".", ","), "'.' or ','"),
    "encoding": (_encoding, "the name of a text encoding, such as cp1251"),
    "drop_incomplete": _FLAG,
    "positive": (several(_label), "a class or a list of classes"),
    "test": (
        _test,
        "a file, a share between 0 and 1, true for the published test file, or a mapping with any "
        f"of name, {', '.join(_TEST_OPTIONS)}",
    ),
    "test_seed": _SEED,
    "stratify": _FLAG,
    "subsample": (_size, "a number of rows from 2, or a fraction between 0 and 1"),
    "subsample_seed": _SEED,
    "scale": (word("none", "maxabs", "minmax", "standard"), "none, maxabs, minmax or standard"),
    "constant": (
        lambda value: value if value == "before" else flag(value),
        "true, false or before",
    ),
    "planted": _SEED,
}
