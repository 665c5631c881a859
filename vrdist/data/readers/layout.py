"""How a delimited file is laid out, judged from its first lines: delimiter, title and header."""

import csv
import io
import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass

from vrdist.data.examples import quoted
from vrdist.data.options import Options
from vrdist.data.readers.cells import is_number, is_word, numeric_columns
from vrdist.data.readers.comments import CommentRule, shape, surest_rows
from vrdist.data.readers.selection import LABEL_NAMES
from vrdist.data.readers.streams import TextFile
from vrdist.data.spelling import fold

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_BLANKS = re.compile(rb'("[^"]*")|[ \t]+')

Record = tuple[int, list[str]]  # its first line, and its cells


@dataclass(frozen=True)
class TextLayout:
    names: list[str]  # empty if there is no header
    comments: CommentRule  # it also knows the table's width
    first_line: int  # the line on which the data starts
    doubt: str = ""  # a warning that the first row may be a header


def tidy(content: bytes, delimiter: str) -> bytes:
    """Take out the padding that would be read as a field, or that would hide an opening quote."""
    if delimiter == " ":
        content = _BLANKS.sub(lambda match: match[1] or b" ", content)
        return content.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")
    if b' "' in content:
        return re.sub(rb'(?m)(^|%b) +"' % re.escape(delimiter.encode()), rb'\1"', content)
    return content


def find_delimiter(head: bytes, text: TextFile) -> str:
    """Choose the delimiter that cuts the lines most evenly, and into the most numbers."""

    def score(delimiter: str) -> float:
        rows = surest_rows([row for _, row in head_records(head, delimiter)])
        width = _usual_width(rows)
        even = [row[:50] for row in rows if len(row) == width > 1]
        numbers = sum(sum(map(is_number, row)) / sum(map(bool, row)) for row in even)
        return (numbers + len(even) / 100) / max(len(rows), 1)

    def cuts_every_line(delimiter: str) -> bool:
        widths = set(map(len, surest_rows([row for _, row in head_records(head, delimiter)])))
        return len(widths) == 1 and widths != {1}

    best = max(DELIMITERS, key=score)
    if best == "," and not cuts_every_line(best):  # decimal commas, among columns of text
        best = next(filter(cuts_every_line, "\t;"), best)
    if not score(best):
        raise text.error(
            1,
            "this is neither LIBSVM text nor a table with a label and features. "
            "If it has an unusual delimiter, name it with `delimiter`.",
        )
    return best


def find_layout(
    head: bytes, delimiter: str, text: TextFile, options: Options, expected: list[str] | None
) -> TextLayout:
    """Find the header and first row. For a test file, `expected` is the training file's header."""
    everything = head_records(head, delimiter)
    rows = [row for _, row in everything]
    width = _usual_width(surest_rows(rows))
    if width < 2:
        raise text.error(1, f"the delimiter {delimiter!r} does not cut the lines into columns.")
    comments = CommentRule(rows, width)
    records = [record for record in everything if not comments.includes(record[1])]
    if not (full := [row for _, row in records if len(row) == width]):
        raise text.error(1, "the file holds comments, but no rows.")
    if len(records) == 1 and not any(map(is_number, full[0])):
        raise text.error(records[0][0], "no rows of data follow this header.")
    later = full[len(full) // 2 :]
    numeric = numeric_columns(full, width)
    classes = {
        (at, fold(row[at]))
        for row in later
        if any(map(is_number, row))
        for at in set(range(width)).difference(numeric)
        if is_word(row[at]) and fold(row[at]) not in LABEL_NAMES
    }

    def is_data(row: list[str], below_header: bool) -> bool:
        if len(row) != width:
            return sum(map(is_number, row)) > max(sum(map(is_word, row)), row[0] == "")
        if any((at, fold(cell)) in classes for at, cell in enumerate(row)):
            return True
        words = sum(is_word(row[at]) for at in numeric)
        numbers = sum(is_number(row[at]) for at in numeric)
        if numbers:
            return below_header or words <= numbers
        # Not a padded title or a rule of dashes, but perhaps a row of gaps.
        return not words and sum(map(bool, row)) > 1 and any(cell.strip("-") for cell in row)

    start, above = 0, list[list[str]]()
    while start < len(records) and not is_data(records[start][1], bool(above)):
        above += filter(None, [_fit(records[start][1], width, full)])
        start += 1
    if start == len(records):
        raise text.error(records[-1][0], "no rows of data follow this line.")
    line, first = records[start]
    remarks = [row for at, row in everything if at < line and comments.includes(row)]
    wanted = (options.label, *options.drop, *(() if options.one_hot is True else options.one_hot))
    known = {*LABEL_NAMES, *(fold(item) for item in wanted if isinstance(item, str))}

    def names_a_column(row: list[str]) -> bool:
        return any(fold(cell) in known for cell in row)

    names: list[str] = []
    if options.header is False:
        # The user knows better than the guess: a full line of words is data.
        start = next((at for at in range(start) if _is_full(records[at][1], width)), start)
        return TextLayout([], comments, records[start][0])
    if above:
        names = next(filter(names_a_column, above), above[-1])
    elif len(first) == width and (
        options.header
        or first == expected
        or _is_header(records[start], full, numeric, known, text)
    ):
        if start + 1 == len(records):
            raise text.error(line, "no rows of data follow this header.")
        return TextLayout(first, comments, records[start + 1][0])
    elif remarks:  # numpy.savetxt writes its header as a comment
        row = [remarks[-1][0].lstrip("# "), *remarks[-1][1:]]
        row = row[1:] if len(row) > width and not row[0] else row
        if len(row) == width and (delimiter != " " or names_a_column(row)):
            names = row
    doubt = "" if names or len(first) != width else _doubt(records[start], full, numeric, text)
    return TextLayout(names, comments, line, doubt)


def head_records(head: bytes, delimiter: str) -> list[Record]:
    """Return the records that are not blank."""
    reader = csv.reader(io.StringIO(tidy(head, delimiter).decode()), delimiter=delimiter)
    records, line = [], 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                records.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass  # a field of absurd length: judge by the lines before it
    return records


def _usual_width(rows: list[list[str]]) -> int:
    with_numbers = [row for row in rows if any(map(is_number, row))]
    widths = Counter(map(len, with_numbers or rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_full(row: list[str], width: int) -> bool:
    return len(row) == width and sum(map(bool, row)) > 1


def _fit(row: list[str], width: int, full: list[list[str]]) -> list[str]:
    """Return a line above the data as column names, or [] if it is a title."""
    if len(row) == width - 1 > 1:
        # R gives the column of row names no field. Or the rows end in a delimiter.
        row = ["", *row] if any(data[-1] for data in full) else [*row, ""]
    if not any(row[width:]):
        row = row[:width]
    used = sum(any(data[at] for data in full) for at in range(width))
    return row if _is_full(row, width) and 2 * sum(map(bool, row)) > used else []


def _is_header(
    record: Record, full: list[list[str]], numeric: list[int], known: set[str], text: TextFile
) -> bool:
    """Judge a first line that could be data: a header may hold numbers, such as wavelengths."""
    line, first = record
    rest = [row for row in full if row is not first]
    seen = [{fold(row[at]) for row in rest} for at in range(len(first))]
    novel = [at for at, cell in enumerate(first) if is_word(cell) and fold(cell) not in seen[at]]
    # "y" may be a class: it is a name only above numbers, or above classes without an "n".
    if any(fold(first[at]) in known and "n" not in seen[at] for at in novel):
        return True

    counting = [first[at] for at in numeric if is_number(first[at])]
    if len(counting) > 1 and counting == [str(number) for number in range(len(counting))]:
        # The names that pandas gives to unnamed columns, or a row of small integers?
        columns = [at for at in numeric if first[at] in counting]
        decimals = [at for at in columns if all(re.search(r"[.,]", cell) for cell in seen[at])]
        if rest and len(decimals) > 1:
            return True
        if len(counting) > 2 or not first[0]:
            raise text.error(line, _unclear("it counts from 0, as unnamed columns do"))
    for at in novel:
        if at in numeric:
            raise text.error(line, _unclear(f"{quoted(first[at])} is not a number"))
        if len(rest) >= 8 * len(seen[at]) > 8 and not any(
            first[other] in seen[other] for other in numeric
        ):
            raise text.error(line, _unclear(f"{quoted(first[at])} is unlike the values below it"))
    return False


def _doubt(record: Record, full: list[list[str]], numeric: list[int], text: TextFile) -> str:
    """Return a warning if a first row of data is unlike the rest, or refuse it if it has names."""
    line, first = record
    rest = [row for row in full if row is not first]
    if len(rest) < 2:
        return ""
    below = {at: {fold(row[at]) for row in rest} for at in range(len(first)) if at not in numeric}
    novel = [at for at in below if is_word(first[at]) and fold(first[at]) not in below[at]]
    if not numeric:
        odd = [at for at in novel if len(below[at]) < len(rest)]  # categories repeat
        reason = "its words do not occur below it" if len(odd) > 1 else ""
        is_sure = len(novel) == len(first)
    else:
        reason = "its numbers run like a scale" if _is_scale(first, rest, numeric) else ""
        is_sure = any(shape(first[at]) not in map(shape, below[at]) for at in novel)
    if reason and is_sure:
        raise text.error(line, _unclear(reason))
    return reason and f"line {line} was read as data, but {_unclear(reason)}"


def _is_scale(first: list[str], rest: list[list[str]], numeric: list[int]) -> bool:
    """Tell whether a line's numbers run like years or wavelengths, as those below it do not."""

    def numbers(row: list[str]) -> list[float]:
        cells = (row[at].replace(",", ".") for at in numeric)
        return [float(cell) if re.fullmatch(r"-?\d+(\.\d+)?", cell) else math.nan for cell in cells]

    def steps(values: list[float]) -> set[float]:
        return {round(high - low, 9) for low, high in itertools.pairwise(values)}

    top = numbers(first)
    if len(top) < 2 or not (all(s > 0 for s in steps(top)) or all(s < 0 for s in steps(top))):
        return False
    rows = [*map(numbers, rest)]
    if len(top) > 2 and len(steps(top)) == 1 and all(len(steps(row)) > 1 for row in rows):
        return True
    largest = max(
        (abs(value) for row in rows for value in row if not math.isnan(value)), default=math.inf
    )
    return min(map(abs, top)) > 10 * largest


def _unclear(reason: str) -> str:
    return f"this line could be a header or data: {reason}. Set `header` to true or false."
