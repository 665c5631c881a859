"""Sweeps under Ray's own autoscaler, whose nodes are processes on this machine."""

import json
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.lab import MOODY, NO_MLFLOW, WAIT, is_alive, linux_only, until
from vrdist.base.paths import cache_dir

pytestmark = [linux_only, pytest.mark.slow]

STORE = 80 << 20
# Clouds, with the resources of each type of node, and the most nodes of it that there may be.
STATING_MEMORY = {
    "ray.head.default": ({"CPU": 0}, 0),
    "small": ({"CPU": 1, "memory": 1 << 20, "object_store_memory": STORE}, 3),
    "large": ({"CPU": 1, "memory": 1 << 32, "object_store_memory": STORE}, 1),
}
STATING_CPUS_ALONE = {  # as Ray's defaults for GCP and Azure do
    "ray.head.default": ({"CPU": 1}, 0),
    "worker": ({"CPU": 1, "object_store_memory": STORE}, 2),
}
WIDE = "datasets={name:data.svm,features:1000000}"  # too large for a small node, or for the head


@pytest.fixture(params=["0", "1"], ids=["v1", "v2"])
def count_nodes(lab, request, cloud):
    """Start a head with little memory, and return a function that counts its other nodes."""
    home = Path(tempfile.mkdtemp(prefix="vr", dir="/tmp"))
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks the cloud
    shutil.copy(Path(__file__).with_name("fake_cloud.py"), home)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    head_id = "f" * 51 + "0" * 5
    provider = {"type": "external", "module": "fake_cloud.Provider"}
    provider |= {"gcs_address": f"127.0.0.1:{port}", "head_node_id": head_id}
    provider |= dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters"), True)
    provider |= dict.fromkeys(("disable_launch_config_check", "launch_multiple"), True)
    config = {
        "cluster_name": "test",
        "provider": provider,
        "max_workers": 4,
        "idle_timeout_minutes": 0.3,
        "upscaling_speed": 10,
        "head_node_type": "ray.head.default",
        "available_node_types": {
            name: {"resources": resources, "node_config": {}, "max_workers": most}
            for name, (resources, most) in cloud.items()
        },
        "file_mounts_sync_continuously": False,
        **{name: {} for name in ("auth", "file_mounts")},
        **{f"{kind}setup_commands": [] for kind in ("", "head_", "worker_")},
        **{f"{kind}_start_ray_commands": [] for kind in ("head", "worker")},
        **{name: [] for name in ("initialization_commands", "cluster_synced_files")},
    }
    (home / "config.json").write_text(json.dumps(config))
    lab.environment.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    lab.environment.update(RAY_TMPDIR=str(home), VRDIST_CACHE_DIR=str(cache_dir("")))
    settings = {
        "HOME": str(home),
        "PYTHONPATH": str(home),
        "RAY_FAKE_CLUSTER": "1",
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_enable_autoscaler_v2": request.param,
        "RAY_CLOUD_INSTANCE_ID": head_id,
        "RAY_NODE_TYPE_NAME": "ray.head.default",
    }
    line = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block"]
    line += [f"--port={port}", "--include-dashboard=false"]
    line += [f"--num-cpus={cloud['ray.head.default'][0]['CPU']}", f"--memory={1 << 20}"]
    line += [f"--object-store-memory={STORE}"]
    line += [f"--autoscaling-config={home / 'config.json'}"]
    head = psutil.Popen(line, env=lab.environment | settings, cwd=home, stdout=subprocess.DEVNULL)
    lab.environment["RAY_ADDRESS"] = f"127.0.0.1:{port}"

    def count():
        raylets = 0
        for process in head.children(recursive=True):
            with suppress(psutil.Error):
                raylets += process.name() == "raylet" and is_alive(process)
        return raylets - 1

    try:
        until(lambda: count() == 0)
        yield count
    finally:
        for process in [*head.children(recursive=True), head]:
            with suppress(psutil.Error):
                process.kill()
        head.wait()
        shutil.rmtree(home, ignore_errors=True)


@pytest.mark.parametrize("cloud", [STATING_MEMORY], ids=[""])
def test_a_cluster_grows_to_what_the_queue_can_use_and_shrinks_again(lab, count_nodes):
    command = lab.start(*MOODY, NO_MLFLOW, "grid.step=[1,2,3]", f"grid.trick={WAIT}")
    command.until(lambda: len(lab.visits()) == 3 or "Failed to launch" in command.output)
    assert len({visit["node"] for visit in lab.visits()}) == 3, command.output
    lab.behave()
    assert "3 finished" in command.finish()
    until(lambda: count_nodes() == 0)

    output = lab.run(*MOODY, NO_MLFLOW, WIDE)
    assert "1 finished" in output  # on the large node: a small one has no room for it


@pytest.mark.parametrize("cloud", [STATING_CPUS_ALONE], ids=[""])
def test_it_grows_when_its_types_of_node_state_no_memory(lab, count_nodes):
    """The first sweep lacks a node that is large enough, and the second lacks CPUs."""
    script = (
        "import sys; from vrdist import sweep; from vrdist.cluster import pool;"
        "pool.UNANSWERED = 3; sys.exit(sweep.run(sys.argv[1:]))"  # three of its rounds
    )
    keys, program = [*MOODY, NO_MLFLOW, WIDE], (sys.executable, "-c", script)
    assert "1 finished" in lab.start(*keys, program=program).finish()
    command = lab.start(*keys, "grid.step=[1,2]", f"grid.trick={WAIT}", program=program)
    command.until(lambda: len(lab.visits()) == 3)
    assert len({visit["node"] for visit in lab.visits()[1:]}) == count_nodes() == 2
    lab.behave()
    assert "2 finished" in command.finish()
