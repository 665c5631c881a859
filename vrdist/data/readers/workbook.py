"""Excel's .xlsx. A sheet is laid out as freely as a CSV file, so it is read as one.

What the sheet knows beyond that is kept beside it: which cells are numbers, and which are text.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from vrdist.base.errors import DataError
from vrdist.data.examples import Examples, quoted
from vrdist.data.limits import check_unpacked
from vrdist.data.options import Options
from vrdist.data.readers.delimited import HEAD_LINES, read_delimited
from vrdist.data.readers.selection import find_column
from vrdist.data.readers.sheets import UNCOMPUTED, Worksheet, cell_name, read_sheet
from vrdist.data.readers.streams import TextFile
from vrdist.data.readers.table import FileTable


class _AsCsv(TextFile):
    """A sheet as CSV text, a line for each row. Empty rows are kept only among the first lines."""

    def __init__(self, path: Path, sheet: Worksheet) -> None:
        super().__init__(path)
        head = range(1, min(max(sheet.rows), HEAD_LINES[1]) + 1)
        self.row_numbers, self._sheet = sorted({*head, *sheet.rows}), sheet
        check_unpacked(str(path), path.stat().st_size, len(self.row_numbers) * len(sheet.columns))

    def error(self, line: int, cause: str) -> DataError:
        return super().error(self.row_numbers[min(line, len(self.row_numbers)) - 1], cause)

    def _transcoded(self) -> Iterator[bytes]:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number in self.row_numbers:
            row = self._sheet.rows.get(number, {})
            writer.writerow(" ".join(str(row.get(at, "")).split()) for at in self._sheet.columns)
        yield text.getvalue().encode()


def read_workbook(path: Path, options: Options, like: Examples | None) -> FileTable:
    # The training rows' sheet is also the test rows', if their workbook has one of that name.
    is_inherited = like is not None and "sheet" not in options.for_test()
    sheet = read_sheet(path, options.sheet, may_lack=is_inherited)
    text = _AsCsv(path, sheet)
    try:
        table = read_delimited(text, replace(options, delimiter=","), like)
    except DataError:
        _refuse_uncomputed(path, sheet, 1, set())  # they are the likelier cause
        raise
    assert table.places is not None
    table.places = np.array(text.row_numbers)[table.places - 1]
    table.format = f"Excel, sheet {quoted(sheet.name)}, {'a' if table.names else 'no'} header"
    table.warnings += sheet.warnings
    dropped = set()
    for item in options.drop:
        with suppress(DataError):  # choosing the columns will say so
            dropped.add(sheet.columns[find_column(item, table.names, len(table.columns), "", "")])
    _refuse_uncomputed(path, sheet, int(table.places.min(initial=max(sheet.rows))), dropped)

    rows = [sheet.rows[number] for number in table.places.tolist()]
    for at, column in enumerate(sheet.columns):
        are_numbers = np.array([type(row.get(column)) in (int, float) for row in rows], bool)
        if are_numbers.any():
            table.number_cells[at] = are_numbers
        else:
            table.typed.add(at)
    return table


def _refuse_uncomputed(path: Path, sheet: Worksheet, first_row: int, dropped: set[int]) -> None:
    for number, row in sheet.rows.items():
        for column, value in row.items() if number >= first_row else ():
            if value is UNCOMPUTED and column in sheet.columns and column not in dropped:
                raise DataError(
                    f"{path}, line {number}: cell {cell_name(number, column)} holds a formula "
                    "with no stored result. Open the workbook in a spreadsheet program and save "
                    "it, or leave the column out with `drop`."
                )
