"""The columns of a table, whatever its format, and how one becomes labels or features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data.examples import ValueLabels, listed, quoted
from vrdist.data.labels import are_too_many
from vrdist.data.limits import check_dense
from vrdist.data.options import Options
from vrdist.data.readers import cells
from vrdist.data.readers.selection import column_title
from vrdist.data.spelling import (
    MISSING,
    Spelling,
    equal_as_numbers,
    exact_number,
    positions,
    renumber,
)

Categories = tuple[np.ndarray, list[str]]  # each row's number (NaN for a gap), and the values

_HALF_OPEN = re.compile(r"\([^,]+,[^,]+\]|\[[^,]+,[^,]+\)")


@dataclass
class FileTable:
    """Columns of numbers, booleans or text, and what the file says about them."""

    source: str
    format: str
    names: list[str]  # empty if there is no header
    columns: list[pa.ChunkedArray]
    places: np.ndarray | None = None  # line numbers, for a text file
    notes: list[str] = field(default_factory=list)
    gaps: Sequence[str] = MISSING
    warnings: list[str] = field(default_factory=list)
    nominal: dict[int, list[str]] = field(default_factory=dict)  # columns' declared categories
    typed: set[int] = field(default_factory=set)  # columns that the file declares to be text
    number_cells: dict[int, np.ndarray] = field(default_factory=dict)  # in a sheet, by column
    value_labels: dict[int, ValueLabels] = field(default_factory=dict)  # by column
    index: set[int] = field(default_factory=set)  # columns declared to name the rows
    delimiter: str = ""  # set if numbers may hold decimal commas or grouped digits
    ends_mid_line: bool = False

    @property
    def unit(self) -> str:
        return "row" if self.places is None else "line"

    def title(self, at: int) -> str:
        return column_title(self.names, at)

    def error(self, row: int, at: int, cause: str) -> DataError:
        place = row + 1 if self.places is None else self.places[row]
        return DataError(f"{self.source}, {self.unit} {place}: {self.title(at)} {cause}")

    def cell(self, row: int, at: int) -> str:
        return quoted(str(self.columns[at][int(row)].as_py()))

    def numbers(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        return cells.to_numbers(self.columns[at], self.gaps)

    def is_nominal(self, at: int) -> bool:
        return at in self.typed or at in self.nominal

    def spelling(self, at: int, options: Options, known: Sequence[str] = ()) -> Spelling:
        declared, is_typed = [*self.nominal.get(at, ()), *known], at in self.typed
        return Spelling(options.case_sensitive, options.not_missing, declared, self.gaps, is_typed)

    def categories(self, at: int, options: Options, known: Sequence[str] = ()) -> Categories:
        """Number a column's values. `known` are those of the training rows."""
        spelling = self.spelling(at, options, known)
        texts = self.columns[at].cast(pa.string()).fill_null("")
        distinct = pc.unique(texts)
        numbers, classes = spelling.number(distinct.to_pylist())
        self.warnings += spelling.doubts(distinct.to_pylist(), self.title(at))
        return numbers[pc.index_in(texts, distinct).to_numpy()], classes

    def is_text(self, at: int) -> bool:
        return _is_text(*self.numbers(at))

    def stray_words(self, at: int) -> np.ndarray:
        """Return the rows that hold a fault among numbers. A word that repeats is a category."""
        values, texts = self.numbers(at)
        if not len(texts) or _is_text(values, texts):
            return texts[:0]
        codes = pc.utf8_lower(pc.utf8_trim_whitespace(self.columns[at])).fill_null("")
        codes = codes.combine_chunks().dictionary_encode().indices.to_numpy()
        sizes = np.bincount(codes)
        return texts if len(sizes) > 40 else texts[sizes[codes[texts]] == 1]


@dataclass(frozen=True)
class ColumnRoles:
    """Which of a table's columns are its label and its features."""

    label: int | None  # None if the labels are in another file
    features: list[int]
    one_hot: set[int]
    decimal: str | None
    reason: str = ""  # why that is the label, if nobody said so
    is_guess: bool = False


def typed_as_text(columns: list[pa.ChunkedArray]) -> set[int]:
    """Return the columns of text, in a file whose columns have types."""
    return {at for at, column in enumerate(columns) if column.type == pa.string()}


def _is_text(values: np.ndarray, texts: np.ndarray) -> bool:
    """Tell a column of words from one of numbers with a few faults."""
    return len(texts) > int(np.count_nonzero(~np.isnan(values)))


def read_labels(
    table: FileTable, at: int, options: Options, known: Sequence[str] | None
) -> Categories:
    """Return a column as labels: numbers, or class numbers with their classes.

    For test rows, `known` are the training classes, of which there are none if those are numbers.
    """
    values, texts = table.numbers(at)
    if known:
        return table.categories(at, options, known)
    if not len(texts) and (known is not None or _may_be_numbers(table, at, options, values)):
        return values + 0.0, []
    y, classes = table.categories(at, options)
    if at in table.nominal:
        return y, classes
    if (number := _several_labels(classes)) is not None:
        row = int(np.argmax(y == number))
        cause = f"holds {table.cell(row, at)}, and multi-label rows are not supported."
        raise table.error(row, at, cause)
    sizes = np.bincount(y[~np.isnan(y)].astype(int), minlength=len(classes))
    strays = table.stray_words(at)
    for row in strays[~np.isnan(y[strays])][:1]:
        raise table.error(row, at, f"holds {table.cell(row, at)} among numeric labels.")
    if table.ends_mid_line and at == len(table.columns) - 1 and not np.isnan(y[-1]):
        last = classes[int(y[-1])]
        if sizes[int(y[-1])] == 1 and sum(name.startswith(last) for name in classes) > 1:
            cause = f"ends the file with {quoted(last)}, a part of a label: the line is cut off."
            raise table.error(len(y) - 1, at, cause)
    return y, classes


def _may_be_numbers(table: FileTable, at: int, options: Options, values: np.ndarray) -> bool:
    """Tell whether labels that spell numbers can be read as such, with no two classes merging."""
    column = table.columns[at]
    if column.type != pa.string() or are_too_many(len(np.unique(values)), len(values)):
        return True
    texts = pc.unique(pc.utf8_trim_whitespace(column)).drop_null().to_pylist()
    texts = [text for text in texts if exact_number(text) is not None]
    spelling = table.spelling(at, Options())
    if equal_as_numbers([*spelling.number(texts)[1], *table.nominal.get(at, ())]):
        return False
    if (merges := spelling.merges(texts)) and options.case_sensitive is not False:
        table.warnings.append(f"in {table.title(at)}, {merges}. If they are not, rename one.")
    return True


def _several_labels(classes: list[str]) -> int | None:
    """Return the number of a class that is a list of classes. An interval is none."""
    if any(map(_HALF_OPEN.fullmatch, classes)):
        return None
    known = set(classes)
    for number, name in enumerate(classes):
        parts = re.split(r"\s*[,;|]\s*|\s+(?=\d)", name.strip("[]() "))
        if len(parts) > 1 and all(part in known or part.isdigit() for part in parts):
            return number
    return None


def encode_as(table: FileTable, at: int, options: Options, known: list[str]) -> Categories:
    """Number a test column's values as the training rows' were. A new one gets -1."""
    codes, values = table.categories(at, options, known)
    numbers = positions(values, known)
    if new := [quoted(values[number]) for number in np.flatnonzero(np.isnan(numbers))]:
        table.warnings.append(
            f"{table.title(at)} holds {listed(new)}, which no training row does: such rows have 0 "
            "in all of its `one_hot` columns."
        )
    return renumber(codes, np.nan_to_num(numbers, nan=-1)), known


def read_features(
    table: FileTable, kept: list[int], coded: dict[int, Categories]
) -> tuple[np.ndarray, list[str]]:
    """Return the matrix of these columns, and a title for each of its own."""
    if coded:
        table.notes.append(f"a 0/1 column for each value of {listed([*map(table.title, coded)])}")
    widths = [max(len(coded[at][1]), 1) if at in coded else 1 for at in kept]
    n = len(table.columns[0])
    check_dense(table.source, n, sum(widths))
    X = np.empty((n, sum(widths)))
    titles: list[str] = []
    for at, width in zip(kept, widths, strict=True):
        part = X[:, len(titles) : len(titles) + width]
        titles += [table.title(at)] * width
        if at in coded:
            part[:] = coded[at][0][:, None] == np.arange(width)
            part[np.isnan(coded[at][0])] = np.nan
            continue
        values, texts = table.numbers(at)
        for row in texts[:1]:
            remedy = "Mend it, or leave the column out with `drop`. `one_hot` takes categories."
            if _is_text(values, texts):
                remedy = _about_text(table, [at for at in kept if at not in coded])
            raise table.error(row, at, f"holds {table.cell(row, at)}, not a number. {remedy}")
        part[:, 0] = values
    X += 0.0  # -0.0 becomes 0.0, so that equal tables have equal digests
    return X, titles


def _about_text(table: FileTable, features: list[int]) -> str:
    shown = [
        f"{table.title(at)} ({counted(len(pc.unique(table.columns[at])), 'value')})"
        for at in features
        if table.is_text(at)
    ]
    return (
        f"The features that hold text are {listed(shown, 200)}. Name one in `label` if it is the "
        "label, in `drop` if it is no feature, or in `one_hot` if it holds categories. "
        "`one_hot: true` encodes them all."
    )
