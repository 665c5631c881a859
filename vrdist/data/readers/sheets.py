"""The cells of one sheet of a workbook. Only those that hold something are kept."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import numpy as np

from vrdist.base.errors import DataError, suggest
from vrdist.data.examples import listed, quoted
from vrdist.data.readers.streams import reporting_damage, seekable

_WIDEST_GAP = 100  # empty columns, beyond which a cell is no part of the table

Cells = dict[int, dict[int, object]]  # by row and then by column, both counted from 1


class _Uncomputed:
    """A formula whose result the file does not hold."""

    def __str__(self) -> str:
        return "#N/A"


UNCOMPUTED = _Uncomputed()


class _Cell(Protocol):
    value: object
    data_type: str


@dataclass(frozen=True)
class Worksheet:
    name: str
    rows: Cells
    columns: range  # the columns that the table spans
    warnings: list[str]


def cell_name(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def read_sheet(path: Path, wanted: str | None, may_lack: bool) -> Worksheet:
    """Read the sheet of this name, or else the first visible one that holds a table."""
    quietly = warnings.catch_warnings(action="ignore")  # openpyxl warns about styles
    with reporting_damage(path, "Excel"), seekable(path) as file, quietly:
        name, others, rows = _read_cells(file, path, wanted, may_lack)
    if not rows:
        raise DataError(f"{path}: the sheet {quoted(name)} holds no values.")
    columns, doubts = _span(rows), []
    if others:
        names = listed([*map(quoted, [name, *others])])
        doubts.append(f"the first of the sheets {names} was read; `sheet` chooses.")
    if far := [cell_name(k, at) for k, row in rows.items() for at in row if at not in columns]:
        doubts.append(f"cells far to the side of the table were left out: {listed(far)}.")
    return Worksheet(name, rows, columns, doubts)


def _read_cells(
    file: IO[bytes], path: Path, wanted: str | None, may_lack: bool
) -> tuple[str, list[str], Cells]:
    """Return the sheet's name, the others that might have been meant, and its cells."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"{path}: the file is an Excel workbook. Install the extra that reads it, with "
            "pip install 'vrdist[excel]', or save the sheet as CSV."
        ) from None

    sheets = {each.title: each for each in openpyxl.load_workbook(file, read_only=True).worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state them wrongly
    filled = [name for name in sheets if any(len(row) > 1 for _, row in _filled(sheets[name].rows))]
    if not filled:
        raise DataError(f"{path}: no sheet holds rows of two or more cells.")
    if wanted and wanted not in filled and not may_lack:
        cause = f"no sheet of that name holds a table. {suggest(wanted, filled)}"
        raise DataError(f"{path}: `sheet` names {quoted(wanted)}, but {cause}")
    visible = [name for name in filled if sheets[name].sheet_state == "visible"]
    name, *others = [wanted] if wanted and wanted in filled else visible or filled

    rows = dict(_filled(sheets[name].rows))
    if any(UNCOMPUTED in row.values() for row in rows.values()):
        # openpyxl gives either the formulas or their results, so this takes a second reading.
        results = openpyxl.load_workbook(file, read_only=True, data_only=True)[name]
        results.reset_dimensions()
        for number, cells in enumerate(results.rows, 1):
            for at in [at for at, value in rows.get(number, {}).items() if value is UNCOMPUTED]:
                if _holds_something(cells[at - 1]):
                    rows[number][at] = cells[at - 1].value
                elif cells[at - 1].data_type != "n":  # its result is an empty text
                    del rows[number][at]
    return name, others, {number: row for number, row in rows.items() if row}


def _holds_something(cell: _Cell) -> bool:
    return cell.value is not None and not (isinstance(cell.value, str) and not cell.value.strip())


def _filled(rows: Iterable[Sequence[_Cell]]) -> Iterator[tuple[int, dict[int, object]]]:
    for number, cells in enumerate(rows, 1):
        if cells:
            used = ((at, cell) for at, cell in enumerate(cells, 1) if _holds_something(cell))
            yield number, {at: UNCOMPUTED if c.data_type == "f" else c.value for at, c in used}


def _span(rows: Cells) -> range:
    """Cut the columns into blocks at wide gaps, and return the fullest block: it is the table."""
    counts = Counter(at for row in rows.values() for at in row)
    used = np.array(sorted(counts))
    blocks = np.split(used, 1 + np.flatnonzero(np.diff(used) > _WIDEST_GAP))
    block = max(blocks, key=lambda block: sum(counts[at] for at in block))
    return range(block[0], block[-1] + 1)
