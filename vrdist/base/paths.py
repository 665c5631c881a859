"""Where vrdist keeps its caches and finds the files it ships."""

import atexit
import functools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]


def cache_dir(kind: str) -> Path:
    """Return a writable folder for one kind of cached file.

    It lies under `$VRDIST_CACHE_DIR`, else under the user's cache. Where that cannot be written,
    as in some containers, a private folder serves until the process ends.
    """
    root = os.environ.get("VRDIST_CACHE_DIR") or platformdirs.user_cache_dir("vrdist")
    folder = Path(root).expanduser().absolute() / kind
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    folder = _scratch() / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@functools.cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="vrdist-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def shipped(name: str) -> Path:
    """Return `conf` or `sweeps`: inside the package in a wheel, beside it in a checkout."""
    inside = PACKAGE / name
    return inside if inside.is_dir() else PACKAGE.parent / name
