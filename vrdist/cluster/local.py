"""A private Ray on this machine, which listens on and contacts loopback only."""

import logging
import os
import shutil
import site
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil
import ray

from vrdist.base.limits import memory_limit, usable_cpus, usable_memory
from vrdist.cluster import internals
from vrdist.cluster.worker import ENVIRONMENT

_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_LONGEST_FOLDER = 28  # bytes; Ray's sockets lie 75 further down, and macOS allows them 103
_SMALLEST_STORE = 80 << 20  # bytes, below which Ray refuses to start


@contextmanager
def local_ray(workers: int | None) -> Iterator[None]:
    """Start Ray and connect to it. On the way out, end its processes and remove its files."""
    with ExitStack() as stack:
        folder = _short_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.enter_context(internals.loopback_only())
        if internals.can_be_lean():
            head = internals.Head(folder, _size(), workers, ENVIRONMENT)
            stack.enter_context(_ending(head.children, head.stop))
            ray.init(head.gcs_address, **_QUIET)
        else:
            before, started = set(psutil.Process().children()), list[psutil.Process]()
            stack.enter_context(_ending(lambda: started, lambda: psutil.wait_procs(started, 5)))
            try:
                _start_plainly(folder)
            finally:
                started += set(psutil.Process().children()) - before
        yield


def _start_plainly(folder: str) -> None:
    """Nothing else may run meanwhile: $HOME is `folder`, and new children are taken for Ray's."""
    internals.hide_from_cloud(Path(folder))
    options: dict[str, Any] = internals.plain_options(folder, _size()) | _QUIET
    options["runtime_env"] = {"env_vars": {"HOME": str(Path.home())}}
    with patch.dict(os.environ, HOME=folder, PYTHONUSERBASE=site.getuserbase()):
        ray.init("local", include_dashboard=False, **options)


@contextmanager
def _ending(
    children: Callable[[], list[psutil.Process]], stop: Callable[[], object]
) -> Iterator[None]:
    """A worker that is busy in a kernel does not notice that its Ray has gone, so it is killed."""
    try:
        yield
    finally:
        family = []
        for child in children():
            with suppress(psutil.Error):
                family += [child, *child.children(recursive=True)]
        ray.shutdown()
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        stop()


def _size() -> dict[str, object]:
    # Unless it is given a count of TPUs, Ray asks a metadata address for their type.
    size: dict[str, object] = {"num_cpus": usable_cpus(), "num_gpus": 0, "resources": {"TPU": 0}}
    if memory_limit() < psutil.virtual_memory().total:  # Ray sees only the outermost limit
        memory = usable_memory()
        store = min(0.3 * memory, 0.95 * shutil.disk_usage("/dev/shm").free or memory)
        size["object_store_memory"] = store = max(int(store), _SMALLEST_STORE)
        size["memory"] = max(memory - store, 1)
    return size


def _short_folder() -> str:
    """Make a private temporary folder whose path leaves room for Ray's sockets."""
    places = os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"
    for place in map(os.path.abspath, filter(None, places)):
        if len(os.fsencode(place)) <= _LONGEST_FOLDER or os.name == "nt":
            with suppress(OSError):
                return tempfile.mkdtemp(prefix="vr", dir=place)
    raise OSError(
        f"its sockets need a writable folder with a path of at most {_LONGEST_FOLDER} characters. "
        "Name one in $RAY_TMPDIR."
    )
