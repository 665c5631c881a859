"""Locks that cope with shared disks, where `flock` may fail, or outlive a host that was killed."""

import json
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from vrdist.base.errors import VrdistError


class Held(VrdistError):
    """Another process has the lock. The text names it, and says what to do if it is gone."""


@contextmanager
def taking_turns(path: Path, is_done: Callable[[], bool], patience: float) -> Iterator[bool]:
    """Keep processes from making the same cached file at once, as far as locks allow.

    The block also runs without the lock: if locks do not work, once `is_done`, or after `patience`
    seconds. So it must write its file atomically. The value yielded says whether it has the lock.
    """
    with ExitStack() as stack:
        is_locked = None
        with suppress(OSError):
            file = stack.enter_context(path.open("ab"))
            deadline = time.monotonic() + patience
            while (is_locked := _flock(file)) is False:
                if is_done() or time.monotonic() > deadline:
                    break
                time.sleep(0.05)
        yield bool(is_locked)


class Lock:
    """A lock that one process holds at a time, and that works on any disk.

    It is an `flock` on `path`, which ends with its process. If the disk has no `flock`, it is the
    existence of `path`.held. Either file says who the holder is.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._marker = path, path.with_name(f"{path.name}.held")
        self._held: ExitStack | None = None

    def acquire(self, patience: float = 0) -> None:
        """Raise `Held` if the lock is not free within `patience` seconds."""
        deadline = time.monotonic() + patience
        while self._held is None:
            try:
                self._held = self._take()
            except Held:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.05)

    def release(self) -> None:
        held, self._held = self._held, None
        if held is not None:
            with suppress(OSError):
                held.close()

    def tidy(self) -> None:
        """Remove what a holder on this host left when it was killed. No other host could tell."""
        if _has_ended(_holder(self._marker)):
            self._marker.unlink(missing_ok=True)

    def _take(self) -> ExitStack:
        with ExitStack() as stack:
            file = stack.enter_context(self._path.open("ab", buffering=0))
            is_locked = _flock(file)
            if is_locked is False:
                raise _held_by(self._path)
            self.tidy()
            if is_locked:
                if self._marker.exists():  # made on a host that cannot lock this disk
                    raise _held_by(self._marker)
                stack.callback(file.truncate, 0)
            else:
                try:
                    file = self._marker.open("xb", buffering=0)
                except FileExistsError:
                    raise _held_by(self._marker) from None
                stack.callback(self._marker.unlink)
                stack.enter_context(file)
            with suppress(OSError):  # on a full disk the lock works, but names no holder
                file.truncate(0)
                file.write(json.dumps(_this_process()).encode())
                os.fsync(file.fileno())
            return stack.pop_all()


def locks_fail_in(folder: Path) -> bool:
    """Say whether a folder's disk refuses the locks on parts of files that SQLite takes."""
    with suppress(ImportError, OSError), tempfile.TemporaryFile(dir=folder) as file:
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return True
    return False


def _flock(file: BinaryIO) -> bool | None:
    """Try to lock an open file. Return None if its disk or the system cannot."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # ENOLCK on NFS, ENOSYS on Lustre, 524 on Cray's DVS
        return None
    return True


def _this_process() -> dict[str, str]:
    return {
        "host": platform.node(),
        "space": _process_space(),
        "pid": str(os.getpid()),
        "since": time.strftime("%Y-%m-%d %H:%M:%S"),
        "job": os.environ.get("SLURM_JOB_ID", ""),
    }


def _process_space() -> str:
    """Identify the namespace of process ids. Containers may share a host name but not their ids."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{platform.node()} {boot} {os.readlink('/proc/self/ns/pid')}"
    return platform.node()


def _holder(path: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        found = json.loads(path.read_bytes())
        return {name: str(found[name]) for name in _this_process()}
    return {}


def _has_ended(holder: dict[str, str]) -> bool:
    is_here = holder.get("space") == _process_space() and holder["pid"].isdecimal()
    return is_here and not psutil.pid_exists(int(holder["pid"]))


def _held_by(path: Path) -> Held:
    who = "a process that left no name"
    if holder := _holder(path):
        job = f" (SLURM job {holder['job']})" if holder["job"] else ""
        who = f"process {holder['pid']} on {holder['host']}{job}, since {holder['since']}"
    return Held(f"The lock is held by {who}. If that has ended or its host is down, delete {path}")
