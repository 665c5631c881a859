"""Published files: found in the data folder or the cache, else downloaded and checked."""

import glob
import os
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vrdist.base.errors import DataError
from vrdist.base.locks import taking_turns
from vrdist.base.paths import cache_dir
from vrdist.data.cache import file_hash

if TYPE_CHECKING:
    import ssl

_TIMEOUT = 60  # seconds of silence
_PATIENCE = 600  # seconds to wait for another process's transfer
_SEALED = (".gz", ".bz2", ".xz")  # these carry checksums of their own


class MissingData(DataError):
    """A catalogue set is absent and cannot be fetched."""


@dataclass(frozen=True)
class Published:
    """A file under its publisher's name."""

    name: str
    folder: str = ""  # the address of its folder, if it has one
    checksum: str = ""  # "ALGORITHM:HEX", where the official download's is known

    @property
    def address(self) -> str:
        return f"{self.folder}/{self.name}" if self.folder else ""

    def mismatch(self, path: Path) -> str:
        """Say how the file's checksum differs from the pinned one, or return ''."""
        if not self.checksum:
            return ""
        algorithm, _, pinned = self.checksum.partition(":")
        found = file_hash(path, algorithm)
        return "" if found == pinned else f"its {algorithm} checksum is {found}, not {pinned}"


def data_folder(data_dir: str | os.PathLike[str] | None) -> Path | None:
    folder = data_dir or os.environ.get("VRDIST_DATA_DIR")
    return Path(os.path.expanduser(folder)).absolute() if folder else None


def find(file: Published, folder: Path | None) -> Path | None:
    """Look in the data folder, then among the downloads."""
    places = [place / file.name for place in (folder, cache_dir("downloads")) if place]
    return next((path for path in places if os.path.isfile(path)), None)


def fetch(file: Published, folder: Path | None) -> Path:
    """Return a checked copy of the file, and download it if there is none."""
    target = cache_dir("downloads") / file.name
    path = find(file, folder)
    if path:
        mismatch = file.mismatch(path)
        if not mismatch:
            return path
        raise DataError(
            f"{path} is not the published {file.name}: {mismatch}. Remove or replace it, or give "
            "its path in place of the catalogue name to use it as a file of your own."
        )

    if not file.address:
        cause = "it has no public address"
    elif os.environ.get("VRDIST_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        cause = "VRDIST_OFFLINE forbids downloads"
    else:
        cause = _download_once(file, target)
        if not cause:
            return target
    get = f"Get it from {file.address} and put" if file.address else "Put"
    raise MissingData(
        f"{file.name} is not here, and {cause}. {get} it in {folder or target.parent}, or name "
        "its folder with `data_dir` or $VRDIST_DATA_DIR."
    )


def _download_once(file: Published, target: Path) -> str:
    """Download under a lock, so that processes share one transfer. Return '' or what failed.

    Unlike `atomic_write`, this names the partial file after its target, so that the holder of the
    target's lock can tell which partial files were abandoned.
    """
    from http.client import HTTPException

    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with taking_turns(Path(f"{target}.lock"), target.exists, _PATIENCE) as is_alone:
            _remove_abandoned(target, is_alone)
            try:
                if not target.exists():
                    _transfer(file, partial)
                    _check(file, partial)
                    partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)
    except (OSError, HTTPException, DataError) as error:
        cause = str(error).replace(str(partial), file.name).rstrip(".")
        return f"its download failed ({cause})"
    return ""


def _remove_abandoned(target: Path, is_alone: bool) -> None:
    for partial in target.parent.glob(f"{glob.escape(target.name)}*.part"):
        with suppress(OSError):
            if is_alone or time.time() - partial.stat().st_mtime > _PATIENCE:
                partial.unlink()


def _trust() -> "ssl.SSLContext":
    """Trust certifi's roots as well as the system's, since python.org's macOS builds have none.

    The rules are Python 3.12's: those of 3.13 reject public roots that have no key identifier.
    """
    import ssl

    import certifi

    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    context.verify_flags &= ~(ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN)
    return context


def _transfer(file: Published, partial: Path) -> None:
    from urllib.request import Request, urlopen

    from tqdm import tqdm

    request = Request(file.address, headers={"User-Agent": "vrdist"})
    with urlopen(request, timeout=_TIMEOUT, context=_trust()) as reply, partial.open("wb") as out:
        size = reply.length
        if size is None and not (reply.chunked or file.checksum or file.name.endswith(_SEALED)):
            raise DataError("the server states no length, so a cut could not be noticed")
        with tqdm(desc=file.name, total=size, unit="B", unit_scale=True, mininterval=0.5) as bar:
            while block := reply.read(1 << 16):
                out.write(block)
                bar.update(len(block))
        if size is not None and out.tell() != size:
            raise DataError(f"it was interrupted after {out.tell():,} of {size:,} bytes")
        out.flush()
        os.fsync(out.fileno())


def _check(file: Published, partial: Path) -> None:
    if mismatch := file.mismatch(partial):
        raise DataError(mismatch)
    if not file.checksum:
        from vrdist.data.readers import check_intact

        check_intact(partial, packed=file.name.endswith(_SEALED))
