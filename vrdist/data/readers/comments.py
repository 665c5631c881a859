"""Which of a table's lines that start with # are comments, and which are rows such as #1001."""

import functools
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.data.readers.cells import is_number, is_word, numeric_columns, to_numpy
from vrdist.data.spelling import EXCEL_ERRORS

_JUDGED = 5  # columns of numbers that suffice to tell a row from a header


def is_marked(row: Sequence[str]) -> bool:
    """Tell whether a line starts with a #, and not with one of Excel's error values."""
    first = row[0].strip(' \t"')
    return first.startswith("#") and first.lower() not in EXCEL_ERRORS


def surest_rows(rows: list[list[str]]) -> list[list[str]]:
    """Return the lines to judge a file's layout by: those that are not marked, if there are any."""
    return [row for row in rows if not is_marked(row)] or rows


class Comments:
    """Judges marked lines by the rows at the head of the file.

    Where the first column holds text, a marked line with all its fields is data, unless those
    are words in place of numbers, as in a header. Where it holds numbers, a marked line is a
    comment, unless it starts with one word such as #WERT!: that is data, and so is refused.
    """

    def __init__(self, rows: list[list[str]], width: int) -> None:
        full = [row for row in rows if len(row) == width]
        with_numbers = [row for row in full if any(map(is_number, row))]
        self.width = width
        self._uses = Counter(pair for row in full for pair in enumerate(row) if all(pair))
        numeric = numeric_columns(surest_rows(with_numbers), width)
        self._first_is_text = 0 not in numeric
        self._numeric = [at for at in numeric if at][:_JUDGED]

    def among(self, columns: list[pa.ChunkedArray]) -> list[int]:
        """Return the comments among lines that have all their fields."""
        suspect = pc.match_substring_regex(columns[0], r"^\s*#")
        if self._first_is_text and self._numeric:  # every row may be marked, so clear most at once
            plain = (pc.match_substring_regex(columns[at], r"^[-+.,\d ]+$") for at in self._numeric)
            suspect = pc.and_not(suspect, functools.reduce(pc.and_, plain))
        rows = np.flatnonzero(to_numpy(suspect))
        lines = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
        return [int(row) for row, line in zip(rows, lines, strict=True) if self.includes(line)]

    def includes(self, line: Sequence[str]) -> bool:
        if not is_marked(line):
            return False
        row = [cell.strip(' \t"') for cell in line]
        first = row[0][1:]
        is_value = bool(first) and " " not in first
        if not first or not (self._first_is_text or (is_value and is_word(first))):
            return True
        if len(row) != self.width:  # a row that is cut off must be refused, and not skipped
            return not (is_value and any(map(is_number, row[1:3])))
        if others := [row[at] for at in self._numeric]:
            allowed = sum(map(is_number, others)) if is_value else 0  # words, as faults in a row
            return not any(row[1:]) or sum(map(is_word, others)) > allowed
        # With no numbers to go by, a row has a value that another row has too.
        return not any(self._uses[pair] > 1 for pair in enumerate(row))
