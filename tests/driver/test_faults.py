"""Faults of runs, of the driver, of the disk and of MLflow, on a local Ray."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.lab import CRASH, HANG, MOODY, NO_MLFLOW, RAISE, WAIT, linux_only

pytestmark = linux_only


def test_only_the_guilty_run_of_a_pack_fails_and_a_rerun_tries_it_again(lab):
    grid = [*MOODY, NO_MLFLOW, "lanes=8", "time_limit=2"]
    grid.append(f"grid.trick=[0,{CRASH},0.5,{RAISE},{HANG},0.7]")
    output = lab.run(*grid, status=1)
    assert "Splitting a pack of 6" in output
    failed = {run["trick"]: run["reason"] for run in lab.runs() if run["status"] == "failed"}
    assert failed.keys() == {RAISE, CRASH, HANG}
    assert "ZeroDivisionError: no luck (" in failed[RAISE]
    assert "moody.py, line" in failed[RAISE]
    assert "worker died" in failed[CRASH]
    assert "time limit of 2 s" in failed[HANG]
    for trick, reason in failed.items():
        assert f"Failed: {reason}\n  moody trick={trick} on data.svm" in output
    assert sum(run["status"] == "finished" for run in lab.runs()) == 3

    lab.behave()
    assert "Computed now: 3." in lab.run(*grid)
    assert len(set(lab.bits().values())) == 1  # a trick changes no number
    assert len(lab.ids_in_parquet()) == 6


def test_compiling_does_not_count_against_the_time_limit(lab):
    lab.environment["VRDIST_CACHE_DIR"] = str(lab.folder / "empty")
    lab.run("datasets=data.svm", "methods=svrg", "passes=3", "time_limit=1", NO_MLFLOW)


@pytest.mark.slow
def test_after_any_signal_at_any_moment_the_same_command_finishes_the_job(lab):
    grid = [*MOODY, "grid.step={log:[0.1,2,20]}", f"grid.trick=[0,{WAIT}]", "workers=1"]

    def ray_is_starting(command):
        return any("gcs_server" in p.name() for p in command.family() if p.is_running())

    moments = [
        (signal.SIGINT, ray_is_starting),
        (signal.SIGKILL, ray_is_starting),
        (signal.SIGTERM, lambda _: lab.visits(trick=WAIT)),
        (signal.SIGKILL, lambda _: lab.ids_in_mlflow()),
        (signal.SIGINT, lambda _: len(lab.visits(trick=WAIT)) > waiting),
        (signal.SIGKILL, lambda _: lab.behave() or len(lab.visits(trick=WAIT)) > waiting + 10),
        (signal.SIGTERM, lambda command: "Computed now" in command.output),
        (signal.SIGKILL, lambda _: len(lab.ids_in_mlflow()) > 10),
    ]
    for number, has_come in moments:
        stored, waiting = lab.ids_in_parquet(), len(lab.visits(trick=WAIT))
        command = lab.start(*grid)
        command.until(lambda command=command, has_come=has_come: has_come(command))
        send = os.killpg if number == signal.SIGINT else os.kill  # as a terminal sends Ctrl-C
        send(command.process.pid, number)
        command.finish(-number if number == signal.SIGKILL else 130)
        assert set(stored) <= set(lab.ids_in_parquet())

    lab.run_without_ray(*grid)
    ids = sorted(run["run_id"] for run in lab.runs())
    assert len(ids) == 40
    assert lab.ids_in_parquet() == lab.ids_in_mlflow() == ids
    lab.run(*grid, "out=calm", NO_MLFLOW)
    assert lab.bits() == lab.bits("calm")


@pytest.mark.slow
def test_a_second_sweep_is_turned_away_and_truncated_files_are_made_good(lab):
    grid = [*MOODY, NO_MLFLOW, "grid.step=[1,2]", f"grid.trick=[0,{WAIT}]"]
    first = lab.start(*grid)
    first.until(lambda: lab.visits(trick=WAIT))
    assert "Another sweep" in lab.run(*grid, "l2=1", status=2)
    lab.behave()
    first.finish()
    bits = lab.bits()
    assert len(bits) == 4
    for pattern in "traces/*.parquet", "**/*.parquet":
        for path in list(lab.out.glob(pattern)):
            os.truncate(path, path.stat().st_size // 2)
        lab.run(*grid)
        assert lab.bits() == bits
        assert lab.ids_in_parquet() == sorted(bits)


@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_loses_nothing_stored(lab):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=8m none out"
    lab.out.mkdir()
    if not shutil.which("unshare") or subprocess.run([*private, mount], cwd=lab.folder).returncode:
        pytest.skip("needs a mount namespace, for a small disk of its own")
    script = f"""{mount} && "$@"; status=$?; rm out/filler; cp -r out kept; exit $status"""
    grid = [*MOODY, f"grid.trick=[0,{WAIT}]", "workers=1"]
    program = (*private, script, "sh", sys.executable, "-m", "vrdist.sweep")
    command = lab.start(*grid, program=program)
    disk = Path(f"/proc/{command.process.pid}/cwd/out")
    command.until(lambda: list(disk.glob("runs/*.parquet")))
    with pytest.raises(OSError, match="No space"), open(disk / "filler", "wb") as filler:
        filler.write(bytes(9 << 20))
    lab.behave()
    assert "No space left" in command.finish(2)

    lab.out.rmdir()
    (lab.folder / "kept").rename(lab.out)
    assert "Computed now: 1." in lab.run(*grid)
    assert lab.ids_in_parquet() == lab.ids_in_mlflow() == sorted(lab.bits())
    assert len(lab.bits()) == 2


@pytest.mark.slow
def test_solving_goes_on_without_mlflow_and_the_next_run_catches_it_up(lab):
    with socket.socket() as down:  # a port of ours, with no server behind it
        down.bind(("127.0.0.1", 0))
        uri = f"mlflow.uri=http://127.0.0.1:{down.getsockname()[1]}"
        assert "MLflow is behind" in lab.run(*MOODY, "grid.step=1", uri)
    lab.run_without_ray(*MOODY, "grid.step=1")
    assert len(lab.ids_in_mlflow()) == 1

    with closing(sqlite3.connect(lab.out / "mlflow.db", isolation_level=None)) as database:
        database.execute("UPDATE experiments SET lifecycle_stage = 'deleted' WHERE name = 'data'")
        database.execute("UPDATE runs SET lifecycle_stage = 'deleted'")
        database.execute("BEGIN EXCLUSIVE")
        assert "MLflow is behind" in lab.run(*MOODY, "grid.step=[1,2]")
    assert len(lab.runs()) == 2
    lab.out = lab.out.rename(lab.folder / "moved")
    lab.run_without_ray(*MOODY, "grid.step=[1,2]", "out=moved")
    assert lab.ids_in_mlflow() == lab.ids_in_parquet() == sorted(lab.bits("moved"))
