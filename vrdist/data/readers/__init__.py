"""Parsing a file into `Examples`, whatever its format.

`formats` recognises the file. A tabular one becomes a `FileTable`, among whose columns `roles`
finds the label. A reader is imported when needed, so that a format loads only its own libraries.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from vrdist.base.errors import DataError
from vrdist.data.examples import Examples
from vrdist.data.options import Options
from vrdist.data.readers.formats import recognise
from vrdist.data.readers.selection import select
from vrdist.data.readers.streams import TextFile, byte_blocks, unpacker

if TYPE_CHECKING:
    from vrdist.data.readers.table import FileTable

_CLASSES = ("label", "labels", "case_sensitive", "not_missing")
_TABLE = (*_CLASSES, "one_hot", "row_numbers")
_ARRAYS = (*_CLASSES, "matrix")
# What each format takes beside `drop` and `features`.
_TAKES = {
    "LIBSVM": ("first_index", "encoding"),
    "CSV": (*_TABLE, "header", "delimiter", "decimal", "encoding"),
    "Excel": (*_TABLE, "header", "sheet", "decimal"),
    "ARFF": (*_TABLE, "encoding"),
    "Parquet": _TABLE,
    "Feather": _TABLE,
    "Stata": _TABLE,
    "NumPy": _ARRAYS,
    "MATLAB": _ARRAYS,
    "MATLAB v4": _ARRAYS,
    "Matrix Market": _CLASSES,
}


def read(path: Path, options: Options, like: Examples | None = None) -> Examples:
    """Parse a file. Missing values come back as NaN.

    `like` are the training rows, if this is their test file: what was settled for them holds.
    """
    try:
        kind = recognise(path, options)
        foreign = _foreign_options(options, _TAKES[kind])
        if own := [name for name in foreign if not like or name in options.for_test()]:
            raise _inapplicable(f"{path} was recognised as {kind}", own)
        options = replace(options, **{name: getattr(Options, name) for name in foreign})
        rows = _read_as(kind, path, options, like)
        if 0 in rows.X.shape:
            raise DataError(f"{path}: the file holds no {'features' if len(rows.y) else 'rows'}.")
        if options.labels:
            from vrdist.data.readers.label_file import with_labels

            rows = with_labels(rows, str(path), options, like)
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror or error}.") from None
    return rows


def read_table(
    kind: str, path: Path, options: Options, like: Examples | None = None
) -> "FileTable":
    from vrdist.data.readers.delimited import read_delimited

    if kind == "CSV":
        return read_delimited(TextFile(path, options.encoding), options, like)
    if kind == "Excel":
        from vrdist.data.readers.workbook import read_workbook

        return read_workbook(path, options, like)
    from vrdist.data.readers.frames import READERS, read_frame

    if kind not in READERS:
        raise DataError(f"{path} was recognised as {kind}, which cannot hold labels alone.")
    return read_frame(kind, path, options)


def check_intact(path: Path, packed: bool) -> None:
    """Refuse a download that is empty, a web page or a damaged archive."""
    recognise(path, Options())
    if packed and not unpacker(path):
        raise DataError(f"{path} is not an archive.")
    for _ in byte_blocks(path):
        pass


def finish_matrix(rows: Examples, options: Options, source: str) -> Examples:
    """Apply the reading options to a set that comes from no file."""
    if foreign := _foreign_options(options, ()):
        raise _inapplicable(f"{source} is no file", foreign)
    return select(rows, options, source)


def _foreign_options(options: Options, takes: tuple[str, ...]) -> list[str]:
    return [name for name in options.for_reader() if name not in (*takes, "drop", "features")]


def _inapplicable(reason: str, names: list[str]) -> DataError:
    return DataError(f"{reason}, so the option `{names[0]}` does not apply.")


def _read_as(kind: str, path: Path, options: Options, like: Examples | None) -> Examples:
    text = TextFile(path, options.encoding)
    if kind == "LIBSVM":
        from vrdist.data.readers.libsvm import read_libsvm

        return select(read_libsvm(text, options, like), options, str(path), like=like)
    if kind == "ARFF":
        from vrdist.data.readers.arff import read_arff

        return read_arff(text, options, like)
    if "one_hot" in _TAKES[kind]:
        from vrdist.data.readers.roles import to_examples

        return to_examples(read_table(kind, path, options, like), options, like)
    from vrdist.data.readers.matrices import read_matrices

    return read_matrices(kind, path, options, like)
