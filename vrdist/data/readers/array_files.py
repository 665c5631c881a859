"""Files of named arrays: NumPy's .npy and .npz, SciPy's .npz, MATLAB's .mat, Matrix Market."""

import io
import json
import math
import os
import re
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.base.paths import cache_dir
from vrdist.data.arrays import as_matrix
from vrdist.data.examples import Matrix, is_sparse, listed, quoted
from vrdist.data.limits import check_unpacked, most_unpacked
from vrdist.data.readers.streams import BLOCK, TextFile, reporting_damage, seekable, zipped_files

NamedArrays = dict[str, Matrix]  # an array of dtype object stands in for a pickle

_SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")
_PICKLED = (
    "holds pickled Python objects, which could run code and are never loaded. Save numbers or "
    "strings, and a sparse matrix with scipy.sparse.save_npz."
)
_NOT_A_NUMBER = re.compile(
    rb"(?i)(?<!\S)(?![-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)\s)\S+"
)


def read_arrays(kind: str, path: Path) -> NamedArrays:
    with seekable(path) as file, reporting_damage(path, kind):
        return READERS[kind](file, path)


def inventory(arrays: NamedArrays) -> str:
    """Say what a file holds."""
    shapes = listed([f"{quoted(name)} {array.shape}" for name, array in arrays.items()])
    pickled = [name for name, array in arrays.items() if array.dtype.hasobject]
    unread = f" Array {quoted(pickled[0])} {_PICKLED}" if pickled else ""
    return f"The file holds {shapes or 'no array'}.{unread}"


def needed(arrays: NamedArrays, name: str, source: str) -> Matrix:
    """Return an array whose values are needed, or refuse it if it is a pickle."""
    array = arrays[name]
    if array.dtype.hasobject:
        raise DataError(f"{source}: array {quoted(name)} {_PICKLED}")
    return array


def as_column(arrays: NamedArrays, name: str, source: str) -> pa.ChunkedArray:
    vector = needed(arrays, name, source)
    if is_sparse(vector):
        check_unpacked(source, vector.nnz, 8 * max(vector.shape))
        vector = vector.toarray()
    if vector.dtype.kind == "S":
        vector = np.char.decode(vector.ravel(), errors="replace")
    if vector.dtype.kind == "U":
        return pa.chunked_array([vector.ravel()], pa.string())
    row = as_matrix(vector.reshape(1, -1), f"{source}: array {quoted(name)}")
    return pa.chunked_array([row[0]])


def _numpy_arrays(file: IO[bytes], path: Path) -> NamedArrays:
    is_zip, size = file.read(2) == b"PK", file.seek(0, 2)
    file.seek(0)
    if not is_zip:
        return {"data": _npy(file, size, "data")}
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for member in map(archive.getinfo, zipped_files(archive)):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays[name] = _npy(stream, member.file_size, name)
    if {"format", "shape", "data"} <= arrays.keys():
        file.seek(0)
        matrix = sparse.load_npz(file)  # never unpickles
    elif {"data", "indices", "indptr", "shape"} <= arrays.keys():
        parts = (arrays["data"], arrays["indices"], arrays["indptr"])
        matrix = sparse.csr_matrix(parts, shape=tuple(arrays["shape"]))
    else:
        return arrays
    return {"X": matrix} | {name: arrays[name] for name in arrays if name not in _SPARSE_PARTS}


def _npy(stream: IO[bytes], size: int, name: str) -> np.ndarray:
    """Read one array, after checking that its header asks for no more than the file holds."""
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return np.broadcast_to(np.array(None), shape)
    if math.prod(shape) * max(dtype.itemsize, 1) > size - stream.tell():
        raise ValueError(f"array {quoted(name)} is shorter than its shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _matrix_market(_: IO[bytes], path: Path) -> NamedArrays:
    from scipy.io import mmread

    text = TextFile(path)
    content = text.read()
    # SciPy reads a number up to its first fault and skips the rest of the line, so check first.
    body = re.sub(rb"(?m)^[ \t]*%.*", b"", content)
    if fault := _NOT_A_NUMBER.search(body):
        cause = f"{quoted(fault[0].decode())} is not a number."
        raise text.error(body.count(b"\n", 0, fault.start()) + 1, cause)
    banner = content.lstrip().partition(b"\n")[0].lower().split()[1:]
    is_sparse = b"coordinate" in banner
    fields = 2 * is_sparse + (b"pattern" not in banner) + (b"complex" in banner)
    sizes, entries = body.lstrip().partition(b"\n")[::2]
    entry = rb"[ \t]*+((\S++[ \t]++){%d}\S++[ \t]*+)?$" % (fields - 1)
    if fault := re.search(rb"(?m)^(?!%b)" % entry, entries):
        line = body.count(b"\n", 0, len(body) - len(entries) + fault.start()) + 1
        raise text.error(line, f"an entry has {fields} fields here: it is cut off, or has more.")
    counts = [*map(int, sizes.split())]
    if (counts[-1] if is_sparse else math.prod(counts) // 4) > len(entries):
        raise ValueError("it has fewer entries than it states")
    # Stated as integers, decimals would lose their fractions.
    banner = [b"real" if word == b"integer" else word for word in banner]
    head = b" ".join([b"%%MatrixMarket", *banner])
    plain = re.sub(rb"(?<!\S)\+", b"", body)
    return {"X": mmread(io.BytesIO(head + b"\n" + plain.partition(b"\n")[2]))}


def _matlab_arrays(file: IO[bytes], path: Path) -> NamedArrays:
    packed = path.stat().st_size
    if not file.read(128).startswith(b"MATLAB 7.3"):
        _check_matlab_size(file, str(path), packed)
        return _run_matlab_worker(file, path)
    if not find_spec("h5py"):
        raise DataError(
            f"{path}: the file is in MATLAB's v7.3 format. Install the extra that reads it, with "
            "pip install 'vrdist[matlab]', or save it with save -v7."
        )
    try:
        return _run_matlab_worker(file, path, str(most_unpacked(packed)))
    except ValueError as error:
        raise DataError(
            f"{path}: the MATLAB v7.3 file cannot be read ({error}). Fetch it again if it is cut "
            "off, or save it with save -v7."
        ) from None


def _run_matlab_worker(file: IO[bytes], _: Path, *arguments: str) -> NamedArrays:
    os.lseek(file.fileno(), 0, os.SEEK_SET)  # the buffer's position is not the descriptor's
    with tempfile.TemporaryDirectory(dir=cache_dir("data")) as folder:
        worker = Path(__file__).with_name("matlab_worker.py")
        command = [sys.executable, "-P", str(worker), folder, *arguments]
        done = subprocess.run(command, stdin=file, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise ValueError(done.stderr.strip().rpartition("\n")[2] or "its reader crashed")
        paths = sorted(Path(folder).iterdir(), key=lambda path: int(path.stem))
        return {
            name: sparse.load_npz(path) if path.suffix == ".npz" else np.load(path)
            for name, path in zip(json.loads(done.stdout), paths, strict=True)
        }


def _check_matlab_size(file: IO[bytes], source: str, packed: int) -> None:
    """Unpack each variable without keeping it, since the file does not state their size."""
    end = file.seek(0, 2)
    file.seek(126)
    order, unpacked = "<" if file.read(2) == b"IM" else ">", 0
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        stop = file.tell() + size
        if stop > end:
            raise ValueError("a variable runs past the end")
        inflater = zlib.decompressobj()
        while kind == 15 and (block := file.read(min(BLOCK >> 6, stop - file.tell()))):
            unpacked += len(inflater.decompress(block))
            check_unpacked(source, min(packed, file.tell()), unpacked)
        file.seek(stop)


READERS: dict[str, Callable[[IO[bytes], Path], NamedArrays]] = {
    "NumPy": _numpy_arrays,
    "MATLAB": _matlab_arrays,
    "MATLAB v4": _run_matlab_worker,
    "Matrix Market": _matrix_market,
}
