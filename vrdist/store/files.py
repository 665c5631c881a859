"""Files that are whole or absent, and that say which format they are in."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from vrdist.base.errors import VrdistError
from vrdist.base.files import replacing, write_text
from vrdist.base.metrics import METRICS
from vrdist.compat.results_folder import with_parameters_apart

FORMAT = 1
MARKER = "vrdist.json"
_VARIED = ("objective", "gap", "seconds", *METRICS)  # their values seldom repeat


class Damaged(VrdistError):
    """A file is cut off or fails its checksums."""


def write_table(path: Path, table: pa.Table, notes: dict[str, str] | None = None) -> None:
    table = table.replace_schema_metadata({"vrdist.format": str(FORMAT), **(notes or {})})
    repetitive = [name for name in table.column_names if name not in _VARIED]
    with replacing(path) as file:
        pq.write_table(
            table, file, compression="zstd", use_dictionary=repetitive, write_page_checksum=True
        )


class TableFile:
    """A Parquet file, mapped so that it stays readable after a running sweep merges it away."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with pa.memory_map(str(path)) as source:
                self._bytes = source.read_buffer()
        except FileNotFoundError:
            raise
        except OSError as error:  # such as a lack of permission, which is no damage
            raise VrdistError(f"Cannot read {path}: {error.strerror or error}.") from error
        with self._parsing():
            self._footer = pq.read_metadata(pa.BufferReader(self._bytes))
        self.notes: dict[bytes, bytes] = self._footer.metadata or {}
        _check_format(self.notes.get(b"vrdist.format", b"").decode(errors="replace"), path)

    @property
    def column_names(self) -> list[str]:
        return list(self._footer.schema.to_arrow_schema().names)

    @property
    def cells(self) -> int:
        """Count the values, as a measure of the memory needed to read the file."""
        groups = map(self._footer.row_group, range(self._footer.num_row_groups))
        return sum(g.column(c).num_values for g in groups for c in range(g.num_columns))

    def read(self, columns: list[str] | None = None) -> pa.Table:
        with self._parsing():
            source = pa.BufferReader(self._bytes)
            file = pq.ParquetFile(source, metadata=self._footer, page_checksum_verification=True)
            table = file.read(columns, use_threads=False).replace_schema_metadata()
        return with_parameters_apart(table)

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowInvalid, OSError) as error:
            raise Damaged(
                f"{self.path} is cut off or damaged. Run the sweep's command again to restore it."
            ) from error


def _check_format(version: str, path: Path) -> None:
    if not version.isdecimal():
        raise VrdistError(f"{path} was not written by vrdist. Move it, or choose another folder.")
    if int(version) > FORMAT:
        raise VrdistError(
            f"{path} is in results format {version}, and this vrdist reads formats up to "
            f"{FORMAT}. Upgrade vrdist to open it."
        )


def folder_id(out: Path) -> str | None:
    """Check the folder's format and return its id, or None if its marker is absent or cut off."""
    try:
        marker = json.loads((out / MARKER).read_bytes())
        version = str(marker["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    _check_format(version, out)
    return marker.get("id")


def mark(out: Path) -> None:
    write_text(out / MARKER, json.dumps({"format": FORMAT, "id": uuid.uuid4().hex}) + "\n")


def numbered(folder: Path, number: int) -> Path:
    return folder / f"{number:06d}.parquet"


def numbers_in(folder: Path) -> list[int]:
    """Return the numbers of the folder's Parquet files, oldest first."""
    try:
        names = os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(int(name[:-8]) for name in names if re.fullmatch(r"\d{6,}\.parquet", name))


def set_aside(out: Path, path: Path) -> None:
    """Move a file to OUT/damaged, where no reader trips over it."""
    if path.exists():
        (out / "damaged").mkdir(exist_ok=True)
        name = "-".join(path.relative_to(out).parts)
        path.replace(out / "damaged" / f"{name}.{uuid.uuid4().hex[:8]}")
