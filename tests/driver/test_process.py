"""Sweeps inside a process that goes on afterwards, as a notebook's does."""

import os
import resource
import sys

import pytest

from tests.support.lab import MOODY, NO_MLFLOW, linux_only
from vrdist.base.paths import cache_dir

pytestmark = linux_only

SCRIPT = """
import faulthandler, os, resource, signal, sys, time
import psutil, threadpoolctl, sklearn
from vrdist.sweep import run

def state():
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    return dict(os.environ), handlers, limits, sys.excepthook, faulthandler.is_enabled()

resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
before = state()
for out in "first", "second":
    assert run([*sys.argv[1:], f"out={out}"]) == 0
    assert state() == before, (state()[0].items() ^ before[0].items(), state()[1:], before[1:])
    assert not psutil.Process().children(), psutil.Process().children()

import ray
del os.environ["TMPDIR"]
ray.init("local", num_cpus=1, num_gpus=0, include_dashboard=False, resources={"TPU": 0})
before = state()
assert run([*sys.argv[1:], "out=own"]) == 0
assert state() == before
assert run([*sys.argv[1:], "ray.address=local"]) == 2
assert ray.get(ray.remote(num_cpus=1)(lambda: 7).remote(), timeout=60) == 7  # its CPU is back
print("own node", ray.get_runtime_context().get_node_id())
ray.shutdown()
"""


@pytest.mark.slow
def test_local_rays_come_and_go_and_the_users_own_is_used_and_left_running(lab, tmp_path):
    long = tmp_path / ("t" * 60)
    long.mkdir()
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")  # or the user's head asks the cloud
    lab.environment.update(HOME=str(tmp_path), TMPDIR=str(long))
    lab.environment["VRDIST_CACHE_DIR"] = str(cache_dir(""))
    lab.environment.pop("RAY_worker_niceness", None)
    output = lab.start(*MOODY, NO_MLFLOW, program=(sys.executable, "-c", SCRIPT)).finish()
    assert lab.bits("first") == lab.bits("second") == lab.bits("own")
    assert "this process is connected to the Ray at" in output
    first, _, own = visits = lab.visits()
    assert f"own node {own['node']}" in output
    assert [visit["nice"] for visit in visits] == [os.nice(0)] * 3
    assert first["open_files"] == min(65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
