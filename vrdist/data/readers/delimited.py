"""CSV, TSV and their kin."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from vrdist.base.plurals import counted
from vrdist.data.examples import Examples
from vrdist.data.options import Options
from vrdist.data.readers.cells import to_numpy
from vrdist.data.readers.comments import CommentRule
from vrdist.data.readers.layout import DELIMITERS, find_delimiter, find_layout, tidy
from vrdist.data.readers.streams import TextFile
from vrdist.data.readers.table import FileTable

HEAD_LINES, _HEAD_BYTES = (40, 400), 1 << 17


def read_delimited(text: TextFile, options: Options, like: Examples | None) -> FileTable:
    content = text.read()
    head = head_of(content)
    delimiter = options.delimiter or find_delimiter(head, text)
    expected = like.reading.get("names") if like else None
    layout = find_layout(head, delimiter, text, options, expected)
    content = tidy(content[line_start(content, layout.first_line - 1) :], delimiter)
    columns, places = split(content, delimiter, layout.comments, layout.first_line, text)

    header = "a header" if layout.names else "no header"
    kind = f"table with {DELIMITERS.get(delimiter, repr(delimiter))} and {header}"
    table = FileTable(str(text.path), kind, layout.names, columns, places, [*text.notes])
    table.warnings += filter(None, [layout.doubt, layout.comments.doubt(columns[0], places)])
    if above := layout.first_line - 1 - bool(layout.names):
        table.notes.append(f"{counted(above, 'line')} of text above the table skipped")
    quotes_commas = delimiter == "," and b'"' in content and any(map(_has_comma, columns))
    if delimiter == ";" or quotes_commas or (delimiter != "," and b"," in content):
        table.delimiter = delimiter
    table.ends_mid_line = text.ends_mid_line
    return table


def head_of(content: bytes) -> bytes:
    """Return the lines by which a file's layout is judged."""
    least, most = (line_start(content, lines) for lines in HEAD_LINES)
    return content[: min(most, max(least, content.rfind(b"\n", 0, _HEAD_BYTES) + 1))]


def line_start(content: bytes, lines: int) -> int:
    """Return the offset that follows this many lines."""
    offset = 0
    for _ in range(lines):
        offset = content.find(b"\n", offset) + 1 or len(content)
    return offset


def split(
    content: bytes, delimiter: str, comments: CommentRule, first_line: int, text: TextFile
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Cut lines into columns of text. Return those and each row's line, without other lines."""
    width, skipped = comments.width, list[int]()
    faults: list[tuple[int, int]] = []

    def judge(row: csv.InvalidRow) -> str:
        if row.text.strip(f' \t"{delimiter}') and not comments.includes(row.text.split(delimiter)):
            faults.append((row.number, row.actual_columns))
        skipped.append(row.number)
        return "error" if faults else "skip"

    names = [str(at) for at in range(width)]
    has_quotes = b'"' in content
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=judge,
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException as error:
        if not faults:
            raise text.error(first_line, f"the rows from here cannot be read ({error}).") from None
        record, fields = faults[0]
        cause = "it is cut off" if fields < width else "a field may need quotes"
        raise text.error(
            first_line + _line_of(content, delimiter, record),
            f"the row has {counted(fields, 'field')}, not {width:,}: {cause}, or it is not data.",
        ) from None

    columns = table.columns
    lines = first_line + np.arange(len(table) + len(skipped))
    places = np.delete(lines, np.array(skipped, int) - 1)
    if has_quotes and len(table):
        breaks = sum(to_numpy(pc.count_substring(column, "\n")) for column in columns)
        places += (np.cumsum(breaks) - breaks).astype(int)
        # A quote that is never closed takes in the rest of the file, with its last line feed.
        if columns[-1][-1].as_py().endswith("\n") and not content.rstrip().endswith(b'\n"'):
            raise text.error(places[-1], "a quote is never closed: the line is cut off.")
        if len(runaway := _runaway(columns, delimiter, np.flatnonzero(breaks))):
            raise text.error(places[runaway[0]], "a stray quote joins this row to the next ones.")

    blank = _blank_rows(columns)
    marked = comments.among(columns) if b"#" in content else []
    if len(gone := np.union1d(blank, marked).astype(int)):
        kept = np.delete(np.arange(len(table)), gone)
        columns, places = [column.take(kept) for column in columns], places[kept]
    text.note_skipped(len(skipped) + len(gone))
    return columns, places


def _has_comma(column: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.match_substring(column, ",")).as_py())


def _blank_rows(columns: list[pa.ChunkedArray]) -> np.ndarray:
    def length(cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.binary_length(pc.utf8_trim_whitespace(cells))

    rows = np.flatnonzero(to_numpy(length(columns[0])) == 0)
    for column in columns[1:]:
        if len(rows):
            rows = rows[to_numpy(length(column.take(rows))) == 0]
    return rows


def _runaway(columns: list[pa.ChunkedArray], delimiter: str, rows: np.ndarray) -> np.ndarray:
    """Return those of `rows` in which a quoted cell holds what looks like a further row."""
    if not len(rows):
        return rows
    mark = re.escape(delimiter)
    pattern = rf"\n([^\n{mark}]*{mark}){{{min(len(columns) - 1, 100)}}}"
    found = np.zeros(len(rows))
    for column in columns:
        cells = column.take(rows)
        numeric = pc.match_substring_regex(cells, rf"\n[-+\d. ]+{mark}|{mark}[-+\d. ]+\n")
        found += to_numpy(pc.and_(pc.match_substring_regex(cells, pattern), numeric))
    return rows[found > 0]


def _line_of(content: bytes, delimiter: str, record: int) -> int:
    """Count the lines above a record, which is numbered from 1."""
    if b'"' not in content:
        return record - 1
    mark = re.escape(delimiter.encode())
    field = rb'(?:"(?:[^"]|"")*+"?)?[^\n%b]*+' % mark
    records = re.finditer(rb"%b(?:%b%b)*+\n?" % (field, mark, field), content)
    start = next((match.start() for at, match in enumerate(records, 1) if at == record), 0)
    return content.count(b"\n", 0, start)
