"""Labels that stand in a file of their own, one for each row of the data."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data.arrays import is_vector
from vrdist.data.examples import Examples, ReadingChoices, listed
from vrdist.data.options import Options
from vrdist.data.readers.formats import recognise
from vrdist.data.readers.roles import respell, spare_columns
from vrdist.data.readers.selection import LABEL_NAMES
from vrdist.data.readers.streams import TextFile
from vrdist.data.readers.table import FileTable, read_labels, typed_as_text
from vrdist.data.readers.value_labels import recode
from vrdist.data.spelling import fold


def with_labels(rows: Examples, source: str, options: Options, like: Examples | None) -> Examples:
    """Give `rows` the labels in the file that `options` name."""
    path, n = Path(str(options.labels)), rows.X.shape[0]
    table = _table(path, Options(encoding=options.encoding, decimal=options.decimal), n)
    every = set(range(len(table.columns)))
    free = sorted(every - spare_columns(table, every, None) if len(every) > 1 else every)
    if len(free) != 1:
        raise DataError(
            f"{path}: a file of `labels` holds one column, or row numbers and one column, but this "
            f"holds {listed([*map(table.title, free)]) or 'none'}."
        )
    if (count := len(table.columns[0])) != n:
        raise DataError(
            f"{path} holds {counted(count, 'label')}, but {source} has {counted(n, 'row')} of "
            f"{counted(rows.X.shape[1], 'column')}."
        )
    respell(table, free, Options(decimal=options.decimal if table.delimiter else None))
    reading = ReadingChoices(named_labels=table.value_labels.get(free[0], {}))
    if like:
        recode(table, free[0], like.reading.get("named_labels", {}), bool(like.classes), False)
    y, classes = read_labels(table, free[0], options, like.classes if like else None)
    label = "the file of `labels`, in the order of its rows"
    rows = replace(rows, y=y, classes=classes, label=label, is_nominal=table.is_nominal(free[0]))
    return replace(rows, warnings=rows.warnings + table.warnings, reading=rows.reading | reading)


def _table(path: Path, options: Options, n: int) -> FileTable:
    from vrdist.data.readers import array_files, read_table

    kind = recognise(path, options)
    if kind in array_files.READERS:
        arrays = array_files.read_arrays(kind, path)
        vectors = [name for name, array in arrays.items() if is_vector(array)]
        if len(vectors) != 1:
            raise DataError(
                f"{path}: a file of `labels` holds one vector. {array_files.inventory(arrays)}"
            )
        column = array_files.as_column(arrays, vectors[0], str(path))
        return FileTable(str(path), kind, [], [column], typed=typed_as_text([column]))
    if kind not in ("CSV", "LIBSVM"):
        return read_table(kind, path, options)

    text = TextFile(path, options.encoding)
    content = text.read().decode()
    numbered = enumerate(content.split("\n"), 1)
    lines = [(at, line.strip()) for at, line in numbered if line.strip() and line[:2] != "# "]
    if len(lines) == 1 < n:  # a vector that was saved as a row
        lines = [(lines[0][0], cell) for cell in lines[0][1].replace(",", " ").split()]
    elif _has_columns([line for _, line in lines[:1000]], options.decimal):
        return read_table("CSV", path, options)
    cells = [line.strip('"') for _, line in lines]
    names = []
    if cells and _is_header(cells, n):
        names, cells, lines = cells[:1], cells[1:], lines[1:]
    column = pa.chunked_array([cells], pa.string())
    table = FileTable(str(path), "text", names, [column], np.array([at for at, _ in lines]))
    table.delimiter = ";" if options.decimal else ""
    return table


def _has_columns(lines: list[str], decimal: str | None) -> bool:
    """Tell whether most lines hold several fields. A space parts them only after a number."""
    lines = [line[:1000] for line in lines]
    counts = [sum(bool(re.match(r"[-+\d.e]+ +\S+$", line)) for line in lines)]
    for mark in {",", ";", "\t", "|"} - {decimal}:
        counts.append(sum(len(next(csv.reader([line], delimiter=mark))) > 1 for line in lines))
    return 2 * max(counts) > len(lines)


def _is_header(cells: list[str], n: int) -> bool:
    is_word = any(letter.isalpha() for letter in cells[0].lower().replace("e", ""))
    is_name = len(cells) == n + 1 or fold(cells[0]) in LABEL_NAMES[:-1]  # `y` may be a class
    return is_word and is_name and cells.count(cells[0]) == 1
