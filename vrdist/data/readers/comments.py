"""Which of a table's lines that start with # are comments, and which are rows such as #1001."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.data.examples import quoted
from vrdist.data.readers.cells import is_number, is_word, numeric_columns, to_numpy
from vrdist.data.spelling import EXCEL_ERRORS, fold

_JUDGED = 5  # columns of numbers that suffice to tell a row from a header
_SAMPLE = 2000  # marked rows that are looked at for a warning


def is_marked(row: Sequence[str]) -> bool:
    """Tell whether a line starts with a #, and not with one of Excel's error values."""
    first = row[0].strip(' \t"')
    return first.startswith("#") and first.lower() not in EXCEL_ERRORS


def surest_rows(rows: list[list[str]]) -> list[list[str]]:
    """Return the lines to judge a file's layout by: those that are not marked, if there are any."""
    return [row for row in rows if not is_marked(row)] or rows


def shape(cell: str) -> str:
    """Return what the names of rows have in common: s1 and s20 are alike, as are Peru and Chad."""
    return re.sub(r"\d+", "0", fold(cell)) if re.search(r"\d", cell) else ""


class CommentRule:
    """Judges marked lines by the rows at the head of the file.

    Where the first column holds text, a marked line with all its fields is data, unless it reads
    as a header, as prose, or as one of the other rows behind "# ". Where the first column holds
    numbers, a marked line is a comment, unless it starts with one word such as #WERT!: that is
    data, and so is refused.
    """

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self.width, self._full = width, [row for row in rows if len(row) == width]
        self._uses = Counter(pair for row in self._full for pair in enumerate(row) if all(pair))
        with_numbers = [row for row in self._full if any(map(is_number, row))]
        numeric = numeric_columns(surest_rows(with_numbers), width)
        self._numeric = [at for at in numeric if at][:_JUDGED]
        # The first column's values, but for the topmost, which may be its name.
        self._firsts = [row[0] for row in self._full if not is_marked(row)][1:]
        self._kinds = {shape(cell) or fold(cell) for cell in self._firsts}
        tags = sum(bool(re.fullmatch(r"#\d+", row[0])) for row in self._full)
        are_ids = all(map(str.isdigit, self._firsts)) and len({*self._firsts}) == len(self._firsts)
        self._may_be_ids = are_ids and tags > 0
        self._first_is_text = (
            0 not in numeric
            or any(map(is_word, self._firsts))
            or (are_ids and tags > len(self._firsts) + 1)
        )

    def includes(self, line: Sequence[str]) -> bool:
        if not is_marked(line):
            return False
        row = [cell.strip(' \t"') for cell in line]
        first = row[0][1:]
        is_value = bool(first) and " " not in first
        if not (self._first_is_text or (is_value and is_word(first))):
            return True
        if len(row) != self.width:  # a row that is cut off must be refused, and not skipped
            return not (is_value and any(map(is_number, row[1:3])))
        if not is_value and self._firsts and not is_number(first.strip()):
            is_remark = first[:1] == " " and (" " in first.strip() or self._is_usual(first))
            if is_remark or row == self._full[0]:  # the topmost line is a header
                return True
        if others := [row[at] for at in self._numeric]:
            allowed = sum(map(is_number, others)) if is_value else 0  # words, as faults in a row
            return not any(row[1:]) or sum(map(is_word, others)) > allowed
        # With no numbers to go by, a row has a value that another row has too.
        return not any(self._uses[pair] > 1 for pair in enumerate(row))

    def _is_usual(self, cell: str) -> bool:
        """Tell whether the first column holds this value, or one of its shape."""
        return (shape(cell) or fold(cell)) in self._kinds

    def among(self, columns: list[pa.ChunkedArray]) -> list[int]:
        """Return the comments among lines that have all their fields."""
        suspect = pc.match_substring_regex(columns[0], r"^\s*#")
        if self._first_is_text and self._numeric:  # every row may be marked, so clear most at once
            plain = [pc.match_substring_regex(columns[at], r"^[-+.,\d ]+$") for at in self._numeric]
            plain.append(pc.match_substring_regex(columns[0], r"^#\S+$"))
            suspect = pc.and_not(suspect, functools.reduce(pc.and_, plain))
        rows = np.flatnonzero(to_numpy(suspect))
        lines = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
        return [int(row) for row, line in zip(rows, lines, strict=True) if self.includes(line)]

    def doubt(self, first: pa.ChunkedArray, places: np.ndarray) -> str:
        """Return a warning if a marked line may have been misjudged. `first` is as it was read."""
        if self._may_be_ids and not self._first_is_text:
            return (
                "lines that start with # and a number were skipped as comments, since the first "
                "column holds numbers. If they are rows, take the # away."
            )
        rows = np.flatnonzero(to_numpy(pc.starts_with(first, "#")))[:_SAMPLE]
        for row, cell in zip(rows, first.take(rows).to_pylist(), strict=True):
            if is_word(cell[1:].strip()) and (self._is_usual(cell[1:]) or cell[1] == " "):
                return (
                    f"line {places[row]} starts with {quoted(cell)}, and was read as data since "
                    "its column holds text. If it is commented out, delete it."
                )
        return ""
