"""Numbers from the cells of a table, however they are spelled."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.base.errors import DataError
from vrdist.data.examples import quoted
from vrdist.data.spelling import MISSING

# These words mark a gap among numbers, but may well be the name of a class.
NUMBER_GAPS = ("none", "-", ".", "-nan", "+nan")
_PLAIN = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[%s]\d{3}$"  # 1.234 is about one, or about a thousand
_ANY_NUMBER = re.compile(r"[-+]?(([\d.,' ]*\d\.?)(e[-+]?\d+)?|inf|infinity)|true|false")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under some decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(cell[:100].lower()))


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.lower() not in (*MISSING, *NUMBER_GAPS)


def numeric_columns(rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """Return the columns in which the later half of these rows has more numbers than words."""
    later = rows[len(rows) // 2 :]
    return [
        at
        for at in range(width)
        if sum(is_number(row[at]) for row in later) > sum(is_word(row[at]) for row in later)
    ]


def _spelling(decimal: str) -> str:
    """Match a number with this decimal mark, or with digits grouped by the other one."""
    group = "," if decimal == "." else "."
    grouped = rf"[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{decimal}]\d*)?"  # noqa: RUF001
    return rf"^[-+]?({grouped}|\d*[{decimal}]\d+([eE][-+]?\d+)?)$"


def to_numpy(column: pa.ChunkedArray) -> np.ndarray:
    """Return a column of numbers or booleans as float64, with NaN for null."""
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # the direct cast does not round correctly
    array = column.cast(pa.float64(), safe=False).combine_chunks()
    if array.null_count:
        return np.asarray(array.to_numpy(zero_copy_only=False))
    # `to_numpy` would import pandas.
    return np.frombuffer(array.buffers()[1] or b"", np.float64, len(array), 8 * array.offset)


def to_numbers(column: pa.ChunkedArray, gaps: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's values, NaN where there is none, and the rows that hold text instead."""
    try:
        return to_numpy(column), np.zeros(0, dtype=int)
    except pa.ArrowInvalid:
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(column)).fill_null("")
    is_gap = pc.is_in(cells, pa.array([*gaps, *NUMBER_GAPS]))
    is_flag = pc.is_in(cells, pa.array(["true", "false"]))
    if pc.all(pc.or_(is_flag, is_gap)).as_py():
        return to_numpy(pc.if_else(is_flag, pc.equal(cells, "true"), None)), np.zeros(0, dtype=int)
    is_plain = pc.match_substring_regex(cells, _PLAIN)
    values = to_numpy(pc.if_else(is_plain, pc.utf8_ltrim(cells, "+"), None))
    return values, np.flatnonzero(~pc.or_(is_plain, is_gap).to_numpy())


def respell(
    columns: Mapping[int, pa.ChunkedArray],
    decimal: str | None,
    usual: str | None,
    point_is_usual: bool,
    error: Callable[[int, int, str], DataError],
) -> tuple[dict[int, pa.ChunkedArray], str]:
    """Find the table's decimal mark, and return it with columns that use a point and no groups.

    `usual` is the mark if nothing shows it. `error` takes a row, a column and a cause.
    """
    trimmed = {at: pc.utf8_trim_whitespace(column) for at, column in columns.items()}

    def first(wanted: str, unwanted: str | None = None) -> tuple[int, int, str] | None:
        for at, cells in trimmed.items():
            found = pc.match_substring_regex(cells, wanted)
            if unwanted and pc.any(found).as_py():
                found = pc.and_not(found, pc.match_substring_regex(cells, unwanted))
            if pc.any(found).as_py():
                row = int(np.argmax(to_numpy(found)))
                return row, at, quoted(cells[row].as_py())
        return None

    point, comma = first(_spelling("."), _spelling(",")), first(_spelling(","), _spelling("."))
    decimal = decimal or ("." if point else "," if comma else usual)
    if stray := comma if decimal == "." else point:
        raise error(
            *stray[:2],
            f"holds {stray[2]}, but the decimal mark is '{decimal}'. Use one mark throughout and "
            "one value a cell (multi-label rows are not supported), or set `decimal` or `drop`.",
        )
    if not decimal and (unclear := first(_EITHER % ("," if point_is_usual else ",."))):
        raise error(
            *unclear[:2],
            f"holds {unclear[2]}, whose mark could set off decimals or thousands. "
            "Set `decimal` to '.' or ','.",
        )
    decimal = decimal or "."
    for at, cells in trimmed.items():
        plain = pc.replace_substring_regex(cells, rf"[^-+\deE{decimal}]", "")
        is_spelled = pc.match_substring_regex(cells, _spelling(decimal))
        trimmed[at] = pc.if_else(is_spelled, pc.replace_substring(plain, ",", "."), cells)
    return trimmed, decimal
