"""A file's format, recognised by its content and never by its name."""

import re
import zipfile
from pathlib import Path
from typing import IO

from vrdist.base.errors import DataError
from vrdist.data.examples import listed, quoted
from vrdist.data.options import Options
from vrdist.data.readers.archives import check_zip
from vrdist.data.readers.streams import (
    ZIP_FAULTS,
    TextFile,
    byte_blocks,
    seekable,
    unpacker,
    zipped_files,
)

_BINARY = {
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1\x00\x00|FEA1\x00\x00\x00\x00",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB \d|.{124}(\x00\x01IM|\x01\x00MI)",
    # Five numbers, in either byte order: a type, two sizes, a flag and the length of a name.
    "MATLAB v4": rb"([\x00-\x34]\0{3}.{8}[\x00\x01]\0{3}[\x02-\x40]\0{3}"
    rb"|\0\0[\x03\x04].{9}\0{3}[\x00\x01]\0{3}[\x02-\x40])[A-Za-z]",
}
_AS_CSV = "which vrdist does not read. Save the table as CSV"
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code and is never opened. Save the "
    "arrays with numpy.savez",
    rb"\x89HDF": "HDF5, which vrdist does not read. Save it as .npz, or from MATLAB as .mat",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV",
    rb"\$FL[23]@": f"in SPSS's format, {_AS_CSV}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"in SAS's format, {_AS_CSV}",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": f"in R's format, {_AS_CSV}",
    rb"SQLite format 3\0": f"an SQLite database, {_AS_CSV}",
    rb"\xff{4}..\0\0": "an Arrow stream, which vrdist does not read. Save it as Parquet",
    rb".{257}ustar[\x00 ]": "a tar archive. Unpack it and name the data file",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x8b": "packed in a way that vrdist does not read. "
    "Unpack it and name the data file",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}
_PAGE = re.compile(rb"(?i)\s*<(!doctype|!--|\?xml|html|head|body|meta|title|script|div|h1|pre)\W")
_PAIR = re.compile(rb"\s*([^\s,;]+|[-+\d.,]+)\s+(qid|[-+]?\d+):[^\s:;]*(\s+\S*:|\s+\d+$|\s*$)")
# A time of day looks like a pair, but it follows a date or has further cells after it.
_TIME = re.compile(
    rb"(\d[-/.](\d\d?|[A-Za-z]{3})[-/.]\d+|[A-Za-z]{3}),?\s+\d\d?:\d\d"
    rb"|\s\d\d?:\d\d[,|]\S*[,|.A-Za-z]"
)


def recognise(path: Path, options: Options) -> str:
    with path.open("rb") as file:
        if unpacker(path) and file.read(2) == b"PK":
            _checked_names(file, path)
    start = next(byte_blocks(path), b"")
    for magic, what in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            raise DataError(f"{path}: the file is {what}.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_kind(path)
    for kind, magic in _BINARY.items():
        if re.match(magic, start, re.DOTALL):
            return kind

    lines: list[bytes] = []
    is_marked = False  # whether some line starts with a value such as #1001
    for line, block in TextFile(path, options.encoding).blocks():
        if line == 1 and re.match(rb"(?i)\s*%%?MatrixMarket", block):
            return "Matrix Market"
        if not lines and (page := _PAGE.match(block)):
            raise DataError(
                f"{path}, line {page[0].count(10, 0, page.start(1)) + 1}: this is a web page "
                "(HTML or XML), not data. Download the raw file, not the page that shows it."
            )
        lines += re.findall(rb"(?m)^[ \t]*([^\s#%][^\n]{0,400})", block)
        is_marked = is_marked or bool(re.search(rb"(?m)^#[^\s#]", block))
        if len(lines) >= 1000:
            break
    if not lines and is_marked:
        return "CSV"
    if not lines:
        raise DataError(f"{path}: the file is empty: it holds no rows.")
    if re.match(rb"(?i)@(relation|attribute)\b", lines[0]):
        return "ARFF"
    if re.match(rb'[\[{]\s*([\[{"]|$)', lines[0]):
        raise DataError(f"{path}, line 1: this is JSON, {_AS_CSV}.")
    if options.delimiter:
        return "CSV"
    rows = [fields for line in lines[:1000] if (fields := line.partition(b"#")[0].strip())]
    alone = sum(bool(re.fullmatch(rb"[-+\d.eE]+", row)) for row in rows)
    return "LIBSVM" if 2 * sum(map(_is_paired, rows)) >= len(rows) - alone else "CSV"


def _is_paired(row: bytes) -> bool:
    if _TIME.search(row):
        return False
    return bool(_PAIR.match(row) or re.match(rb"\d+:\S+\s+\d+:", row))


def _checked_names(file: IO[bytes], path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            check_zip(archive, str(path), path.stat().st_size)
            return zipped_files(archive)
    except ZIP_FAULTS as error:
        raise DataError(f"{path}: the zip or .npz file is cut off or damaged ({error}).") from None


def _zip_kind(path: Path) -> str:
    with seekable(path) as file:
        names = _checked_names(file, path)
    if "xl/workbook.xml" in names:
        return "Excel"
    if all(name.endswith(".npy") for name in names):
        return "NumPy"
    raise DataError(
        f"{path}: this is a zip archive of {listed([*map(quoted, names)])}, not of one data file. "
        "Unpack it and name the data file, or save the sheet as .xlsx or CSV."
    )
