"""Disks whose locks fail, and locks that a lost host left behind."""

import errno
import fcntl
import json
import os
import platform
import subprocess
import sys

import pytest

from vrdist.base import locks
from vrdist.base.errors import VrdistError
from vrdist.simd import cache, jit
from vrdist.store import ResultsFolder


def break_locks(monkeypatch, number=errno.ENOLCK):
    def refuse(*_):
        raise OSError(number, "no locks on this disk")

    monkeypatch.setattr(fcntl, "flock", refuse)


def successor(number):
    return number + 1


@pytest.mark.parametrize("number", [None, errno.ENOLCK, errno.ENOSYS, 524])
def test_a_folder_has_one_writer_whom_the_message_names(tmp_path, monkeypatch, number):
    if number:
        break_locks(monkeypatch, number)
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    with ResultsFolder(tmp_path):
        with pytest.raises(VrdistError) as refusal, ResultsFolder(tmp_path):
            pass
        assert f"process {os.getpid()} on {platform.node()} (SLURM job 77)" in str(refusal.value)
        monkeypatch.undo()  # a host whose locks do work is refused too
        with pytest.raises(VrdistError, match="Another sweep"), ResultsFolder(tmp_path):
            pass
    with ResultsFolder(tmp_path) as folder:
        assert folder.stored() == {}


@pytest.mark.parametrize("locks_work", [True, False])
def test_the_way_out_of_a_lock_that_a_lost_host_left_works(tmp_path, monkeypatch, locks_work):
    if not locks_work:
        break_locks(monkeypatch)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(platform, "node", lambda: "lost")
        (left := locks.Lock(tmp_path / ".lock")).acquire()
    with pytest.raises(VrdistError, match=" on lost") as refusal, ResultsFolder(tmp_path):
        pass
    os.remove(str(refusal.value).rpartition("delete ")[2])
    with ResultsFolder(tmp_path) as folder:
        assert folder.stored() == {}
    left.release()


def test_without_locks_a_killed_process_of_this_host_blocks_nobody(tmp_path, monkeypatch):
    script = (
        "import os, pathlib, sys; from vrdist.base.locks import Lock; sys.modules['fcntl'] = None;"
        "Lock(pathlib.Path(sys.argv[1])).acquire(); os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "lock"])
    marker = tmp_path / "lock.held"
    assert json.loads(marker.read_text())["pid"] != str(os.getpid())
    break_locks(monkeypatch)
    (lock := locks.Lock(tmp_path / "lock")).acquire()
    assert json.loads(marker.read_text())["pid"] == str(os.getpid())
    lock.release()


def test_kernels_are_cached_past_a_stale_lock_and_without_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("VRDIST_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_PATIENCE", 0.2)
    assert jit.kernel(successor)(1) == 2
    [code] = tmp_path.rglob("successor*.bin")
    with code.with_suffix(".lock").open("ab") as stale:
        fcntl.flock(stale, fcntl.LOCK_EX)
        for _ in "stale", "broken":
            code.unlink()
            assert jit.kernel(successor)(2) == 3
            assert code.exists()
            break_locks(monkeypatch, 524)
