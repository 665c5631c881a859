"""Running the sweep command as a user would, in a folder of its own."""

import json
import mmap
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import dump_svmlight_file

from vrdist import load_results
from vrdist.config.compose import compose_configs
from vrdist.config.design import read_design
from vrdist.data import load_dataset
from vrdist.planning.plan import Plan

RAISE, CRASH, HANG, WAIT, STALL = 1, 2, 3, 4, 5  # the tricks of moody.py
MOODY = ["datasets=data.svm", "methods=moody.py", "l2=1e-3", "passes=8"]
NO_MLFLOW = "mlflow.enabled=false"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="looks at processes through /proc")


def write_data(path, seed=0, n=400, d=12):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.6) / np.sqrt(d)
    y = np.where(X @ rng.normal(size=d) + 0.3 * rng.normal(size=n) > 0, 1, -1)
    dump_svmlight_file(X, y, str(path), zero_based=False)


def in_shared_memory(array, offset=0):
    """A copy in memory of the kind that Ray's object store uses."""
    memory = mmap.mmap(-1, offset + array.nbytes)
    copy = np.frombuffer(memory, array.dtype, array.size, offset).reshape(array.shape)
    copy[...] = array
    return copy


def design_of(*overrides):
    return read_design(compose_configs(overrides)[0])


def plan_of(*overrides):
    design = design_of(*overrides)
    data = [load_dataset(d.name, normalize=d.normalize, **d.options) for d in design.data]
    return Plan(design, data)


def until(condition, seconds=120, pause=0.03):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """A running command, in a process group of its own as a shell would put it."""

    def __init__(self, line, folder, log, environment):
        self._log, self._family = log, set()
        with open(log, "w") as file:
            self.process = subprocess.Popen(
                line,
                cwd=folder,
                env=environment,
                stdout=file,
                stderr=file,
                process_group=0,
                stdin=subprocess.DEVNULL,
            )

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        """Return every process that it has been seen to start."""
        if self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self._family.update(psutil.Process(self.process.pid).children(recursive=True))
        return self._family

    def until(self, condition):
        def holds():
            self.family()
            has_ended, value = self.process.poll() is not None, condition()
            assert value or not has_ended, self.output
            return value

        return until(holds)

    def finish(self, status=0):
        """Wait for the end, which must leave no process behind and show no traceback."""
        self.until(lambda: self.process.poll() is not None)
        assert self.process.returncode == status, self.output
        assert "Traceback" not in self.output, self.output
        with suppress(AssertionError):
            until(lambda: not any(map(is_alive, self._family)), 20)
        left = [process.cmdline() for process in self._family if is_alive(process)]
        assert not left, left
        return self.output

    def kill(self):
        self.process.kill()
        self.process.wait()


class Lab:
    """A working folder that holds data.svm and moody.py."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.environment = dict(os.environ)
        self._commands = []
        write_data(folder / "data.svm")
        method = Path(__file__).with_name("moody.py").read_text()
        (folder / "moody.py").write_text(method.replace("@FOLDER@", str(folder)))

    def start(self, *overrides, program=(sys.executable, "-m", "vrdist.sweep")):
        log = self.folder / f"command{len(self._commands)}.log"
        line = [*program, "out=out", *overrides]
        self._commands.append(Command(line, self.folder, log, self.environment))
        return self._commands[-1]

    def run(self, *overrides, status=0):
        return self.start(*overrides).finish(status)

    def run_without_ray(self, *overrides):
        """Run a sweep that should have nothing to compute."""
        script = (
            "import sys; from vrdist.sweep import run; status = run(sys.argv[1:]);"
            "sys.exit('Ray was imported' if 'ray' in sys.modules else status)"
        )
        return self.start(*overrides, program=(sys.executable, "-c", script)).finish()

    def close(self):
        for command in self._commands:
            command.kill()

    def behave(self):
        """From now on moody.py plays no tricks, and its waiting runs go on."""
        (self.folder / "behave").touch()

    def visits(self, **facts):
        """Return what each run of moody.py has said of itself, if it agrees with `facts`."""
        path = self.folder / "visits"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [visit for visit in map(json.loads, lines) if facts.items() <= visit.items()]

    def runs(self, out="out"):
        return load_results(self.folder / out).runs.to_pylist()

    def bits(self, out="out"):
        """Return each run's objectives, as bytes."""
        traces = load_results(self.folder / out).traces.sort_by("epoch").to_pydict()
        bits = {}
        for key, objective in zip(traces["run_id"], traces["objective"], strict=True):
            bits[key] = bits.get(key, b"") + np.float64(objective).tobytes()
        return bits

    def ids_in_parquet(self):
        """Read the files as they are, so that a run stored twice shows twice."""
        with suppress(FileNotFoundError):
            files = sorted((self.out / "runs").glob("*.parquet"))
            return sorted(key for f in files for key in pq.read_table(f)["run_id"].to_pylist())
        return []

    def ids_in_mlflow(self):
        query = (
            "SELECT value FROM tags JOIN runs USING (run_uuid) "
            "WHERE key = 'vrdist.run_id' AND lifecycle_stage = 'active'"
        )
        address = f"file:{self.out / 'mlflow.db'}?mode=ro"
        with (
            suppress(sqlite3.OperationalError),
            closing(sqlite3.connect(address, uri=True)) as database,
        ):
            return sorted(key for (key,) in database.execute(query))
        return []
