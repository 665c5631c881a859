"""Sweeps on a cluster of several nodes, whose workers cannot import vrdist by themselves."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.lab import MOODY, NO_MLFLOW, WAIT, is_alive, linux_only, until, write_data
from vrdist.base.paths import PACKAGE, cache_dir

pytestmark = linux_only

HIDE_VRDIST = f"import sys; sys.path[:] = [p for p in sys.path if p != {str(PACKAGE.parent)!r}]\n"


class Nodes:
    def __init__(self):
        self.home = Path(tempfile.mkdtemp(prefix="vr", dir="/tmp"))  # sockets need a short path
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks the cloud
        (self.home / "sitecustomize.py").write_text(HIDE_VRDIST)
        self.access = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_TMPDIR": str(self.home)}
        self.access["RAY_AUTH_MODE"] = "token"  # older versions of Ray have it off
        own = dict.fromkeys(("HOME", "PYTHONPATH"), str(self.home))
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("nodes.py")],
            cwd=self.home,
            env=os.environ | self.access | own | {"VRDIST_CACHE_DIR": str(cache_dir(""))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address, self.alive = self._answer(), []

    def add(self, **options):
        self.alive.append(self._ask(options))
        return self.alive[-1]

    def kill(self, node):
        self.alive.remove(node)
        self._ask(node)

    def close(self):
        family = psutil.Process(self._process.pid).children(recursive=True)
        self._process.communicate(timeout=60)
        until(lambda: not any(map(is_alive, family)))
        shutil.rmtree(self.home, ignore_errors=True)

    def _ask(self, command):
        print(json.dumps(command), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        return next(line.split()[1] for line in self._process.stdout if line.startswith("answer "))


@pytest.fixture(scope="module")
def head():
    nodes = Nodes()
    yield nodes
    nodes.close()


@pytest.fixture
def nodes(head, lab):
    """A head with no CPUs, to which each test adds its own nodes."""
    lab.environment.update(head.access)
    yield head
    for node in list(head.alive):
        head.kill(node)


@pytest.mark.slow
def test_the_pool_follows_the_cluster_and_lost_work_runs_elsewhere(lab, nodes):
    write_data(lab.folder / "data.svm", n=4000)
    grid = [*MOODY, NO_MLFLOW, "methods=[moody.py,svrg]", "lanes=2"]
    grid += ["grid.step={log:[0.1,2,8]}", f"grid.trick={WAIT}"]
    command = lab.start(*grid, "ray.address=auto")
    command.until(lambda: "Waiting for CPUs" in command.output)

    first = nodes.add(num_cpus=1)
    command.until(lambda: lab.visits(node=first))
    (lab.folder / "data.svm").rename(lab.folder / "hidden.svm")
    (lab.folder / "moody.py").rename(lab.folder / "hidden.py")
    second = nodes.add(num_cpus=2)
    one, two = command.until(lambda: len(visits := lab.visits(node=second)) == 2 and visits)
    assert one["data"] == two["data"]
    assert "plasma" in one["data"][0]
    assert one["package"].startswith(str(cache_dir("code")))
    assert one["blas_threads"] == 1

    os.kill(one["pid"], signal.SIGKILL)
    command.until(lambda: len(lab.visits(node=second)) == 3)
    nodes.kill(first)
    nodes.kill(second)
    command.until(lambda: "no node that is up" in command.output)
    lab.behave()
    third = nodes.add(num_cpus=1)
    assert "16 finished" in command.finish()
    assert len(lab.visits(node=third)) == 8

    (lab.folder / "hidden.svm").rename(lab.folder / "data.svm")
    (lab.folder / "hidden.py").rename(lab.folder / "moody.py")
    lab.run(*grid, "out=calm")
    assert lab.bits() == lab.bits("calm")


@pytest.mark.slow
def test_a_submitted_job_waits_for_busy_cpus_and_a_killed_driver_frees_its_own(lab, nodes):
    nodes.add(num_cpus=1)
    first = lab.start(*MOODY, NO_MLFLOW, f"grid.trick={WAIT}", f"ray.address={nodes.address}")
    [visit] = first.until(lab.visits)
    # What `ray job submit` gives its driver.
    job = {"runtime_env": {"env_vars": {"OMP_NUM_THREADS": "7"}}, "metadata": {}}
    lab.environment.update(RAY_ADDRESS=nodes.address, RAY_JOB_CONFIG_JSON_ENV_VAR=json.dumps(job))
    second = lab.start(*MOODY, NO_MLFLOW, "out=second")
    second.until(lambda: "Waiting for CPUs: 1 of 1" in second.output)
    worker = psutil.Process(visit["pid"])
    first.kill()
    assert "1 finished" in second.finish()
    assert not is_alive(worker)


@pytest.mark.slow
def test_other_versions_and_other_mistakes_get_clear_messages(lab, nodes):
    grid = [*MOODY, NO_MLFLOW, f"ray.address={nodes.address}"]
    old = lab.folder / "old"
    old.mkdir()
    (old / "sitecustomize.py").write_text(
        f"{HIDE_VRDIST}import scipy; scipy.__version__ = '1.99.0'"
    )
    nodes.add(num_cpus=1, env_vars={"PYTHONPATH": str(old)})
    assert "it has scipy 1.99 and the driver has" in lab.run(*grid, status=2)

    good = nodes.add(num_cpus=1)
    command = lab.start(*grid, "grid.step=[1,2]", f"grid.trick={WAIT}")
    command.until(lambda: "cannot be used" in command.output)
    lab.behave()
    command.finish()
    assert [visit["node"] for visit in lab.visits()] == [good, good]

    grid.append("rerun=true")
    script = (
        "import sys, ray; ray.__version__ = '2.0.0';"
        "from vrdist.sweep import run; sys.exit(run(sys.argv[1:]))"
    )
    output = lab.start(*grid, program=(sys.executable, "-c", script)).finish(2)
    assert "same versions of Python and Ray" in output
    with socket.socket() as down:  # a port of ours, with no cluster behind it
        down.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{down.getsockname()[1]}"
        assert f"cluster at {address}" in lab.run(*grid, f"ray.address={address}", status=2)
    lab.environment["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    assert "the cluster's token" in lab.run(*grid, status=2)


@pytest.mark.slow
def test_a_problem_goes_only_to_a_node_with_the_memory_for_it(lab, nodes):
    small = {"num_cpus": 1, "memory": 1 << 20, "object_store_memory": 80 << 20}
    nodes.add(**small)
    grid = [*MOODY, NO_MLFLOW, "ray.address=auto", "datasets={name:data.svm,features:1000000}"]
    assert "Cannot fit" in lab.run(*grid, status=2)
    # As on KubeRay, Ray reports more than the node may use.
    nodes.add(num_cpus=1, env_vars={"SLURM_MEM_PER_NODE": "50"})
    assert "the largest node offers 67.9 MB" in lab.run(*grid, status=2)
    large = nodes.add(num_cpus=1)
    lab.run(*grid, "grid.step=[1,2]", "workers=1")
    assert [visit["node"] for visit in lab.visits()] == [large, large]
