"""Every use of Ray's internals. Only a private Ray on this machine needs them."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil
import ray
from ray._private import ray_constants, services, utils
from ray._private.node import Node
from ray._private.parameter import RayParams

LEAN = ("2.61",)  # the versions of Ray on which `Head` is tested

_raylet = import_module("ray._raylet")  # its stubs lack the names used here
_WORKER = Path(ray.__file__).parent / "_private" / "workers" / "default_worker.py"
# The raylet insists on two agents. This one does nothing, and ends when the raylet's pipe closes.
_IDLE_AGENT = subprocess.list2cmdline([sys.executable, "-IS", "-c", "input()"])


def can_be_lean() -> bool:
    return ".".join(ray.__version__.split(".")[:2]) in LEAN


@contextmanager
def loopback_only() -> Iterator[None]:
    """Keep Ray on loopback. Ray reads its own variable for this only once, at its import."""
    with patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False):
        yield


def read_environment_again() -> None:
    """Ray keeps the first token and settings that it reads, and a later Ray has others."""
    with suppress(AttributeError):
        _raylet.Config.initialize("")
        _raylet.AuthenticationTokenLoader.instance().reset_cache()


def plain_options(folder: str, size: dict[str, object]) -> dict[str, object]:
    """Return the options that `Head` takes, under the names that `ray.init` has for them."""
    options = {("_memory" if name == "memory" else name): value for name, value in size.items()}
    return options | {"_temp_dir": folder}


def hide_from_cloud(home: Path) -> None:
    """Write the file without which a head would ask cloud metadata addresses where it runs."""
    (home / "ray_bootstrap_config.yaml").write_text("{}")


class Head(Node):
    """A private Ray with only the processes that actors need, for the versions in `LEAN`.

    `ray.init()` also starts a dashboard server, and four helpers that serve dashboards, autoscaling
    and runtime environments. Together they more than double the time to the first pack.
    Its processes die with the thread that made it, so that thread has to outlive it.
    """

    def __init__(
        self, folder: str, size: dict[str, object], workers: int | None, environment: dict[str, str]
    ) -> None:
        self._workers = workers
        self._agent_port = socket.socket()  # held but not listened on, so nothing else can get it
        self._agent_port.bind(("127.0.0.1", 0))
        settings: dict[str, Any] = {
            **size,
            "temp_dir": folder,
            "no_monitor": True,
            "include_log_monitor": False,
            "worker_path": str(Path(__file__).with_name("worker_script.py")),
            "env_vars": environment | {"VRDIST_RAY_WORKER": str(_WORKER)},
            "_system_config": {
                "enable_metrics_collection": False,
                "enable_worker_prestart": True,
                # The raylet often asks for its object store too soon, and would then sleep 1 s.
                "raylet_client_connect_timeout_milliseconds": 10,
                "raylet_client_num_connect_attempts": 1000,
                "preload_python_modules": ["vrdist.runtime.runner"],  # while the data loads
            },
        }
        super().__init__(
            RayParams(**settings), head=True, shutdown_at_exit=False, spawn_reaper=True
        )

    def start_api_server(self, **_: object) -> None:
        pass

    def start_raylet(self, *arguments: Any, **options: Any) -> None:
        for name, port in (
            (_raylet.METRICS_AGENT_PORT_NAME, -1),
            (_raylet.METRICS_EXPORT_PORT_NAME, -1),
            (_raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME, -1),
            (_raylet.RUNTIME_ENV_AGENT_PORT_NAME, self._agent_port.getsockname()[1]),
        ):
            _raylet.persist_port(self._session_dir, self._node_id, name, port)
        start: Callable[..., object] = services.start_ray_process

        def start_lean(command: list[str], *rest: object, **settings: object) -> object:
            return start(list(map(self._lean, command)), *rest, **settings)

        with (
            patch.object(services, "start_ray_process", start_lean),
            patch.object(utils, "get_dashboard_dependency_error", ImportError),  # a slow look-up
        ):
            super().start_raylet(*arguments, **options)
        deadline = time.monotonic() + 10  # Ray's own wait sleeps for whole seconds
        while not self.get_gcs_client().get_all_node_info() and time.monotonic() < deadline:
            time.sleep(0.01)

    def _lean(self, argument: str) -> str:
        flag, _, value = argument.partition("=")
        if flag in ("--dashboard_agent_command", "--runtime_env_agent_command"):
            return f"{flag}={_IDLE_AGENT}"
        if flag == "--num_prestart_python_workers" and self._workers:
            return f"{flag}={min(int(value), self._workers)}"
        return argument

    def children(self) -> list[psutil.Process]:
        ids = {process.pid for _, process in self.live_processes()}
        return [child for child in psutil.Process().children() if child.pid in ids]

    def stop(self) -> None:
        self.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)
        self._agent_port.close()
