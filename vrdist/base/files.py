"""Writing a file so that other processes see it whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from vrdist.base.errors import VrdistError

TEMPORARY = ".vrdist-*.tmp"  # pandas skips a leading dot, and `*.parquet` misses the suffix


@contextmanager
def atomic_write(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is written in full.

    A durable file also survives a power cut, at the price of waiting for the disk.
    """
    temporary = path.with_name(TEMPORARY.replace("*", uuid.uuid4().hex))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with temporary.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if durable:
        _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Put a rename on disk before the files that it supersedes are deleted."""
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn a full or read-only disk into a message."""
    try:
        yield
    except OSError as error:
        raise VrdistError(
            f"Cannot write to {place}: {error.strerror or error}. What was stored is safe: "
            "mend this, and the same command finishes the job."
        ) from error


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """Write a file atomically, with a message if the disk refuses it."""
    with writing(path), atomic_write(path, durable) as file:
        yield file


def write_text(path: Path, text: str, durable: bool = True) -> None:
    with replacing(path, durable) as file:
        file.write(text.encode(errors="replace"))
