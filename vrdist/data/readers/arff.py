"""Weka's ARFF, dense and sparse. SciPy's reader takes neither sparse rows nor string columns."""

import re
from array import array

import numpy as np
import pyarrow.compute as pc
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data.arrays import as_labels, as_matrix
from vrdist.data.examples import Examples, ReadingChoices, listed, quoted, without
from vrdist.data.options import Options
from vrdist.data.readers.comments import CommentRule
from vrdist.data.readers.delimited import head_of, line_start, split
from vrdist.data.readers.layout import head_records, tidy
from vrdist.data.readers.roles import to_examples
from vrdist.data.readers.selection import (
    column_title,
    find_column,
    named_label,
    reading_of,
    widen,
)
from vrdist.data.readers.streams import TextFile
from vrdist.data.readers.table import FileTable
from vrdist.data.spelling import Spelling, equal_as_numbers, exact_number, trim

_QUOTED = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_TOKEN = re.compile(rf"(?<![^\s,{{])(?:{_QUOTED})|%.*")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_VALUE = re.compile(rf"{_QUOTED}|[^,\s][^,]*")
_ENTRY = re.compile(rf"\s*([0-9]{{1,18}})\s+({_QUOTED}|[^,\s]+)\s*(?:,|$)")
_WEIGHT = re.compile(r"(?m)[, \t]\{[-+\d.eE ]+\}[ \t]*$")
_GAPS = ("", "?")


class _Attribute:
    def __init__(self, name: str, values: list[str]) -> None:
        self.name, self.values = name, values  # only a nominal attribute has values
        self.spell = Spelling(declared=values).cased
        self._texts = {*map(self.spell, values), *_GAPS}
        self._numbers = set(map(exact_number, values)) - {None}

    def declares(self, value: str) -> bool:
        return self.spell(value) in self._texts or exact_number(value.strip()) in self._numbers


def read_arff(text: TextFile, options: Options, like: Examples | None) -> Examples:
    content = text.read()
    attributes, line = _header(content, text)
    body = content[line_start(content, line - 1) :].decode()
    if not re.search(r"(?m)^[ \t]*[^%\s]", body):
        raise text.error(line - 1, "no rows follow @data.")
    if re.search(r"(?m)^[ \t]*\{", body):
        return _read_sparse(body, line, attributes, text, options, like)

    def as_csv(token: re.Match[str]) -> str:
        return "" if token[0][0] == "%" else '"' + _unquote(token[0]).replace('"', '""') + '"'

    if any(mark in body for mark in "%'\""):
        body = re.sub(r'(?m)(^|,)[ \t]+"', r'\1"', _TOKEN.sub(as_csv, body))
    if weight := _WEIGHT.search(body):
        cause = "the row has an instance weight in braces, and weighted rows are not supported."
        raise text.error(line + body.count("\n", 0, weight.start()), cause)
    first = re.sub(r'"[^"]*"', "x", body.lstrip().partition("\n")[0])
    is_tabbed = first.count("\t") == len(attributes) - 1 > 0
    delimiter = "," if "," in first else "\t" if is_tabbed else " "
    rows = tidy(body.encode(), " ") if delimiter == " " else body.encode()
    comments = CommentRule(
        [row for _, row in head_records(head_of(rows), delimiter)], len(attributes)
    )
    columns, places = split(rows, delimiter, comments, line, text)
    names = [attribute.name for attribute in attributes]
    table = FileTable(str(text.path), "ARFF", names, columns, places, [*text.notes], _GAPS)
    for at, attribute in enumerate(attributes):
        if attribute.values:
            table.nominal[at] = attribute.values
            for value in pc.unique(columns[at]).to_pylist():
                if not attribute.declares(value):
                    row = pc.index(columns[at], value).as_py()
                    raise table.error(row, at, _undeclared(value))
    return to_examples(table, options, like)


def _header(content: bytes, text: TextFile) -> tuple[list[_Attribute], int]:
    """Return the attributes and the line after @data."""
    attributes: list[_Attribute] = []
    number = 1
    for number, match in enumerate(re.finditer(rb"(.*)\n", content), 1):
        line = _uncommented(match[1].decode())
        if line.lower() == "@data" and attributes:
            return attributes, number + 1
        if re.match(r"(?i)@relation\b", line):
            if re.search(r":.*-C -?([2-9]|\d\d)", line):  # MEKA's count of label columns
                raise text.error(number, "this is a multi-label set, which is not supported.")
        elif declared := _ATTRIBUTE.fullmatch(line):
            kind, values = declared[2], []
            if kind[0] == "{" and kind[-1] == "}":
                values = [trim(_unquote(value.strip())) for value in _VALUE.findall(kind[1:-1])]
            elif not re.match(r"(?i)numeric|real|integer|string|date", kind):
                raise text.error(number, f"the attribute type {quoted(kind)} is not supported.")
            attributes.append(_Attribute(_unquote(declared[1]), values))
        elif line and line[0] != "#":
            raise text.error(number, f"{quoted(line)} is not an @attribute line.")
    raise text.error(number, "the file is cut off before @data.")


def _uncommented(line: str) -> str:
    if "%" in line:
        line = _TOKEN.sub(lambda token: "" if token[0][0] == "%" else token[0], line)
    return line.strip()


def _unquote(token: str) -> str:
    is_quoted = len(token) > 1 and token[0] in "'\"" and token[-1] == token[0]
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if is_quoted else token


def _undeclared(value: str) -> str:
    return f"holds {quoted(value)}, which its @attribute line does not list."


def _read_sparse(
    body: str,
    first_line: int,
    attributes: list[_Attribute],
    text: TextFile,
    options: Options,
    like: Examples | None,
) -> Examples:
    source, count = str(text.path), len(attributes)
    names = [attribute.name for attribute in attributes]
    if options.one_hot or options.row_numbers or options.labels:
        raise DataError(
            f"{source}: `one_hot`, `row_numbers` and `labels` do not apply to sparse ARFF."
        )
    levels: list[list[str] | None] = [attribute.values for attribute in attributes]
    reading = ReadingChoices(form="sparse ARFF", names=names, levels=levels)
    if reading_of(like, "sparse ARFF", source) not in ({}, reading):
        raise DataError(
            f"{source}: the test file declares other attributes than the training file."
        )
    dropped = {find_column(item, names, count, "drop", source) for item in options.drop}
    free = [at for at in range(count) if at not in dropped]
    if options.label is not None:
        label = find_column(options.label, names, count, "label", source)
    else:
        named = named_label(names, free, source)
        label = max(free, default=0) if named is None else named
    gone = {*dropped, label}
    codes = {
        at: _codes(attributes[at], column_title(names, at), source) for at in free if at not in gone
    }

    # An absent entry is zero, or a nominal attribute's first value.
    absent = (attributes[label].values or ["0"])[0]
    data, indices, indptr, places, labels = array("d"), array("i"), [0], [], []
    for number, line in enumerate(map(_uncommented, body.split("\n")), first_line):
        if not line:
            continue
        entries = _entries(line, count, number, text)
        labels.append(entries.get(label, absent))
        if attributes[label].values and not attributes[label].declares(labels[-1]):
            raise text.error(number, f"{column_title(names, label)} {_undeclared(labels[-1])}")
        for at, value in entries.items():
            if at not in gone:
                try:
                    data.append(_feature(value, attributes[at], codes[at]))
                except (KeyError, ValueError):
                    cause = f"holds {quoted(value)}, which is neither a number nor declared."
                    raise text.error(number, f"{column_title(names, at)} {cause}") from None
                indices.append(at)
        indptr.append(len(data))
        places.append(number)

    X = as_matrix(sparse.csr_matrix((data, indices, indptr), shape=(len(places), count)), source)
    X = widen(without(X, sorted(gone)), options.features, source)
    declared = attributes[label].values
    spelling = Spelling(
        options.case_sensitive, options.not_missing, declared, _GAPS, is_typed=False
    )
    keep_text = bool(like.classes) if like else bool(equal_as_numbers(declared)) or None
    y, classes, texts = as_labels(np.array(labels), source, spelling, keep_text)
    titles = [column_title(names, at) for at in range(count) if at not in gone]
    left_out = [column_title(names, at) for at in sorted(dropped - {label})]
    text.note_skipped(body.count("\n") - len(places))
    notes = text.notes + ([f"left out: {listed(left_out)}"] if left_out else [])
    kind, where = f"sparse ARFF, {counted(count, 'column')}", column_title(names, label)
    facts = (np.array(places), "line", classes, titles)
    doubts = spelling.doubts(texts, where) if classes or declared else []
    return Examples(X, y, kind, where, *facts, 0, notes, doubts, reading, is_nominal=bool(declared))


def _codes(attribute: _Attribute, title: str, source: str) -> dict[str, float]:
    """Give numbers to a nominal feature's values. The first, which rows omit, must be zero."""
    try:
        numbers = [float(value) for value in attribute.values]
    except ValueError:
        numbers = [0.0, 1.0]
    if len(set(numbers)) != len(attribute.values) or any(numbers[:1]):
        raise DataError(
            f"{source}: {title} is nominal. In sparse ARFF a feature must be "
            "numeric, two-valued, or have numeric values that start with 0. Name it in `drop`."
        )
    return dict(zip(map(attribute.spell, attribute.values), numbers, strict=True))


def _feature(value: str, attribute: _Attribute, codes: dict[str, float]) -> float:
    if value == "?":
        return np.nan
    return codes[attribute.spell(value)] if codes else float(value)


def _entries(line: str, count: int, number: int, text: TextFile) -> dict[int, str]:
    if line[0] != "{" or line[-1] != "}" or re.search(r"\}\s*,\s*\{[^{]*$", line):
        cause = "a sparse row is one pair of braces: this one is cut off, dense or weighted."
        raise text.error(number, cause)
    inside, offset = line[1:-1].strip(), 0
    entries: dict[int, str] = {}
    while offset < len(inside):
        entry = _ENTRY.match(inside, offset)
        if not entry:
            raise text.error(number, f"{quoted(inside[offset:])} is not an index and a value.")
        at, offset = int(entry[1]), entry.end()
        if at in entries or at >= count:
            cause = "repeated" if at in entries else f"past the {count:,} attributes"
            raise text.error(number, f"index {at} is {cause}.")
        entries[at] = _unquote(entry[2])
    return entries
