"""LIBSVM (SVMlight) text: a label, then index:value pairs.

NumPy finds the tokens of a block of lines and Arrow converts them. Only a block that fails a check
is gone through line by line, to say what is wrong and where.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.data.examples import Examples, ReadingChoices, csr, quoted
from vrdist.data.limits import MAX_COLUMNS
from vrdist.data.options import Options
from vrdist.data.readers.selection import reading_of
from vrdist.data.readers.streams import TextFile
from vrdist.data.spelling import EXCEL_ERRORS, MISSING

_ERRORS = b"|".join(re.escape(word[1:].encode()) for word in EXCEL_ERRORS)
_COMMENT = re.compile(rb"(?i)#(?!(?:%b)(\s+\d+:|[ \t]*\n))[^\n]*" % _ERRORS)
_QUERY = re.compile(rb"(?m)^([ \t]*[^\s:]+)[ \t]+qid:[-+]?\d+(?=\s)")
_PLUS = re.compile(rb"\+(?<![^\s:]\+)(?=[\d.iInN])")
_GAP = re.compile(
    rb"(?i)(?<![^\s:])(%b)(?=\s)" % b"|".join(re.escape(word.encode()) for word in MISSING if word)
)
_COLON, _LINE_FEED, _SPACE = b":\n "


def read_libsvm(text: TextFile, options: Options, like: Examples | None) -> Examples:
    before = reading_of(like, "a matrix", str(text.path))
    # Byte arrays grow in place, where a list of blocks would have to be copied at the end.
    types = (np.float64, np.int64, np.int64, np.int32, np.float64)
    stores = [bytearray() for _ in types]
    lines = 0
    for line, block in text.blocks():
        lines += block.count(b"\n")
        for store, dtype, part in zip(stores, types, _parse(text, line, block), strict=True):
            store += np.ascontiguousarray(part, dtype=dtype).data
    y, places, lengths, indices, data = map(np.frombuffer, stores, types)
    if not len(y):
        raise DataError(f"{text.path}: the file holds no rows.")
    indptr = np.concatenate([[0], np.cumsum(lengths)])

    def line_of(value: np.intp) -> int:
        return int(places[np.searchsorted(indptr, value, side="right") - 1])

    has_zero = len(indices) > 0 and indices.min() == 0
    first = int(not has_zero) if options.first_index is None else options.first_index
    first = before.get("first_index", first)
    if first and has_zero:
        cause = "`first_index` is 1"
        if like and options.first_index is None:
            cause = "the training file was read from 1. Set `first_index: 0`"
        raise text.error(line_of(indices.argmin()), f"index 0 occurs, but {cause}.")
    indices -= first
    columns = int(indices.max(initial=-1)) + 1
    if options.features and options.features < columns and not like:
        cause = f"index {columns - 1 + first} is past `features`, which is {options.features}."
        raise text.error(line_of(indices.argmax()), cause)

    X = csr(data, indices, indptr, max(options.features or 0, columns))
    warnings = []
    if like:
        width = before["width"]
        if columns > width:
            warnings.append(
                f"indices up to {columns - 1 + first:,} occur, and those past the {width:,} "
                "training columns were left out. `features` makes room for them."
            )
        X.resize(len(y), width)
        X = csr(X.data, X.indices, X.indptr, width)
    if np.count_nonzero(X.data) < len(X.data):
        X.eliminate_zeros()
    text.note_skipped(lines - len(y))
    kind, label = f"LIBSVM, indices from {first}", "the first field of each line"
    rows = Examples(X, y, kind, label, places, "line", notes=text.notes, warnings=warnings)
    return replace(rows, reading=ReadingChoices(first_index=first))


def _parse(text: TextFile, line: int, block: bytes) -> tuple[np.ndarray, ...]:
    """Return the labels, line numbers and lengths of a block's rows, and its indices and values."""
    if b"#" in block:
        block = _COMMENT.sub(b"", block)
    if b"qid:" in block:
        block = _QUERY.sub(rb"\1", block)
    if b"+" in block:
        block = _PLUS.sub(b"", block)  # not every version of Arrow takes the sign
    try:
        return _split(line, block)
    except ValueError:
        block = _GAP.sub(b"nan", block)
    try:
        return _split(line, block)
    except ValueError:
        for number, row in enumerate(block.split(b"\n"), line):
            if cause := _fault(row):
                raise text.error(number, cause) from None
        raise text.error(line, "this line or a later one is not LIBSVM text.") from None


def _split(line: int, block: bytes) -> tuple[np.ndarray, ...]:
    """Parse a block, or raise ValueError if any line is faulty."""
    chars = np.frombuffer(b"\n" + block, dtype=np.uint8)
    is_colon = chars == _COLON
    inside = (chars > _SPACE) & ~is_colon
    edges = np.flatnonzero(inside[1:] != inside[:-1])
    before, last = edges[0::2], edges[1::2]  # the byte before each token, and its last byte
    is_value, is_index = is_colon[before], is_colon[last + 1]
    labels, pairs = np.flatnonzero(~(is_value | is_index)), np.flatnonzero(is_index)

    line_feeds = np.flatnonzero(chars == _LINE_FEED)
    opening = np.searchsorted(before, line_feeds)  # each line's first token
    filled = np.flatnonzero(np.diff(opening))
    colons = np.count_nonzero(is_colon)
    if not (
        colons == len(pairs) == np.count_nonzero(is_value)
        and not np.any(is_value & is_index)
        and np.array_equal(labels, opening[filled])
    ):
        raise ValueError("a line is not a label and pairs")

    offsets = np.concatenate([[0], np.cumsum(last - before)])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block.translate(None, b": \t\n\v\f"))]
    numbers = _floats(pa.Array.from_buffers(pa.large_string(), len(last), buffers))
    indices, values = numbers[pairs], numbers[pairs + 1]
    if not np.all((indices >= 0) & (indices < MAX_COLUMNS) & (indices == np.floor(indices))):
        raise ValueError("an index is out of range")

    indptr = np.append((labels - np.arange(len(labels))) // 2, len(pairs))
    rows = sparse.csr_matrix((values, indices.astype(np.int32), indptr), (len(labels), MAX_COLUMNS))
    rows.sum_duplicates()  # also sorts
    if rows.nnz < len(pairs):
        raise ValueError("an index is repeated")
    return numbers[labels] + 0.0, line + filled, np.diff(indptr), rows.indices, rows.data


def _floats(tokens: pa.Array) -> np.ndarray:
    values = tokens.cast(pa.float64())
    # `to_numpy` would import pandas.
    return np.frombuffer(values.buffers()[1] or b"", dtype=np.float64, count=len(values))


def _number(token: str) -> float | None:
    try:
        return float(token) if token.isascii() and "_" not in token else None
    except ValueError:
        return None


def _fault(row: bytes) -> str:
    """Say what is wrong with one line, or return ''."""
    if not row.strip():
        return ""
    label, *pairs = (token.decode() for token in row.split())
    if ":" in label:
        return f"the row starts with {quoted(label)}, so it has no label."
    several = len(pairs) > 1 and ":" not in pairs[0] and _number(pairs[0]) is not None
    if re.fullmatch(r"[-+\d.]+(,[-+\d.]*)+", label) or (several and pairs[1][0] != ":"):
        shown = quoted(f"{label} {pairs[0]}" if several else label)
        return f"{shown} is several labels, and multi-label rows are not supported."
    if _number(label) is None:
        return f"the label {quoted(label)} is not a number."
    seen = set()
    for at, pair in enumerate(pairs, 1):
        left, _, right = pair.partition(":")
        index = _number(left)
        if not right or index is None:
            cut = ": the line is cut off" if at == len(pairs) and not right else ""
            return f"{quoted(pair)} is not an index:value pair{cut}."
        if index >= MAX_COLUMNS:
            return f"index {quoted(left)} is past the limit of {MAX_COLUMNS:,} columns."
        if not index >= 0 or index % 1:
            return f"index {quoted(left)} is not a whole number from 0."
        if index in seen:
            return f"index {int(index)} is repeated."
        if _number(right) is None:
            cut = ": the line is cut off" if _number(right + "0") is not None else ""
            comma = ": LIBSVM takes a decimal point" if re.fullmatch(r"-?\d+,\d+", right) else ""
            return f"the value in {quoted(pair)} is not a number{cut}{comma}."
        seen.add(index)
    return ""
