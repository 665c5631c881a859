"""Parsed and preprocessed rows, kept on disk and mapped back into memory.

Each array is a file named by its content, so variants of a data set share what they have in
common. A small JSON record, named by everything that determines the rows, lists their arrays.
"""

import contextlib
import functools
import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vrdist.base.errors import DataError
from vrdist.base.files import atomic_write
from vrdist.base.paths import cache_dir
from vrdist.data.arrays import read_only
from vrdist.data.examples import Examples, csr, is_sparse

_MAP_FROM = 1 << 20  # bytes; smaller arrays are read, since each mapping holds a file open
_REMEMBER_FROM = 4 << 20  # bytes; smaller files are hashed on every load
_SETTLED = 3.0  # seconds, longer than the coarsest tick of a file system's clock


def cached(recipe: object, make: Callable[[], Examples]) -> tuple[Examples, str]:
    """Return the rows that `recipe` determines, and their digest. Call `make` if they are new."""
    folder = cache_dir("data")
    path = folder / f"{_hash([_code_version(), recipe])}.json"
    with contextlib.suppress(OSError, ValueError, EOFError, KeyError, TypeError):
        return _open(folder, **json.loads(path.read_bytes()))

    rows = make()
    arrays, shape = _arrays(rows), list(map(int, rows.X.shape))
    names = {part: _array_name(array) for part, array in arrays.items()}
    facts = {key: value for key, value in vars(rows).items() if key not in ("X", "y", "places")}
    try:
        for part, array in arrays.items():
            _store(folder / f"{names[part]}.npy", array)
        with atomic_write(path) as file:
            file.write(json.dumps({"arrays": names, "shape": shape, "facts": facts}).encode())
        return _open(folder, names, shape, facts)
    except OSError as error:
        notes = [*rows.notes, f"not cached in {folder}: {error.strerror or error}"]
        rows = replace(rows, X=read_only(rows.X), y=read_only(rows.y), notes=notes)
        return rows, _digest(names, shape)


def content_digest(rows: Examples) -> str:
    """Return a hash of the matrix and the labels."""
    arrays = _arrays(replace(rows, places=None)).items()
    return _digest({part: _array_name(array) for part, array in arrays}, [*map(int, rows.X.shape)])


def file_hash(path: Path, algorithm: str = "sha256") -> str:
    """Hash a file. A large one is hashed again only if the file system says that it changed."""
    try:
        status = path.stat()
        memo = None
        if status.st_size >= _REMEMBER_FROM and time.time() - status.st_ctime > _SETTLED:
            memo = cache_dir("data") / f"{_hash([str(path.resolve()), stamp(path)])}.{algorithm}"
            with contextlib.suppress(OSError, ValueError):
                return str(json.loads(memo.read_bytes()))
        hasher = hashlib.new(algorithm, usedforsecurity=False)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: hasher).hexdigest()
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}.") from None
    if memo:
        with contextlib.suppress(OSError), atomic_write(memo) as out:
            out.write(json.dumps(digest).encode())
    return digest


def stamp(path: Path) -> list[int]:
    """Return numbers that change when the file does."""
    status = path.stat()
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@functools.cache
def _code_version() -> str:
    """Hash this package's source, so that a mended reader never meets its old results."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _arrays(rows: Examples) -> dict[str, np.ndarray]:
    X = rows.X
    parts = {"X": X}
    if is_sparse(X):
        parts = {"data": X.data, "indices": X.indices, "indptr": X.indptr}
    parts["y"] = rows.y
    if rows.places is not None:
        parts["places"] = rows.places
    return {part: np.ascontiguousarray(array) for part, array in parts.items()}


def _array_name(array: np.ndarray) -> str:
    hasher = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    hasher.update(array.data)
    return hasher.hexdigest()[:32]


def _digest(arrays: dict[str, str], shape: list[int]) -> str:
    return _hash([shape, {part: name for part, name in arrays.items() if part != "places"}])


def _store(path: Path, array: np.ndarray) -> None:
    with contextlib.suppress(OSError, ValueError, EOFError):
        if _load(path).shape == array.shape:
            return
    with atomic_write(path) as file:
        np.save(file, array, allow_pickle=False)


def _load(path: Path) -> np.ndarray:
    is_large = path.stat().st_size >= _MAP_FROM
    array = np.asarray(np.load(path, mmap_mode="r" if is_large else None, allow_pickle=False))
    array.flags.writeable = False
    return array


def _open(
    folder: Path, arrays: dict[str, str], shape: list[int], facts: dict[str, Any]
) -> tuple[Examples, str]:
    parts = {part: _load(folder / f"{name}.npy") for part, name in arrays.items()}
    X = parts.get("X")
    if X is None:
        X = csr(parts["data"], parts["indices"], parts["indptr"], shape[1])
    return Examples(X, parts["y"], places=parts.get("places"), **facts), _digest(arrays, shape)
