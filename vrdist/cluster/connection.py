"""Starting a local Ray or joining a cluster, while the driver gets on with other things."""

import json
import logging
import os
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, Self
from unittest.mock import patch

from vrdist.errors import VrdistError
from vrdist.paths import PACKAGE

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the working folder
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it prints a stack trace on SIGTERM
    "RAY_OVERRIDE_JOB_RUNTIME_ENV": "1",
}
# Ray reads its token once in a process, so all of this process's local Rays share one.
_TOKEN = secrets.token_hex(32)


def usable_cpus() -> int:
    """The CPUs that this process may run on, which taskset or SLURM may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Connection:
    """A context manager. Ray is neither imported nor started until `start`."""

    def __init__(self, address: str | None, workers: int | None) -> None:
        self.address = None if address in (None, "", "local") else address
        self._workers = workers
        self._ready: Future[None] = Future()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._hold, name="ray", daemon=True)
        self._undo = ExitStack()

    @property
    def is_local(self) -> bool:
        return self.address is None

    @property
    def is_settled(self) -> bool:
        """Whether Ray is ready, has failed, or is no longer wanted."""
        return self._ready.done() or self._closing.is_set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
        if self._thread.is_alive():
            self._thread.join(60 if self.is_local else 10)
        self._undo.close()

    def start(self) -> None:
        """Begin to connect, in the background."""
        if self._thread.ident is not None:
            return
        settings = dict(_ALWAYS)
        if self.is_local:
            settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # Ray's name for loopback only
            settings["RAY_AUTH_MODE"] = "token"
            settings["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or _TOKEN
        for name, value in settings.items():
            self._undo.callback(_set_variable, name, os.environ.get(name))
            _set_variable(name, value)
        from ray._private import ray_constants

        if self.is_local:  # in case Ray had been imported before
            self._undo.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        self._thread.start()

    def wait(self, tick: Callable[[], None]) -> None:
        """Return once Ray is ready, calling `tick` meanwhile."""
        self.start()
        while True:
            try:
                return self._ready.result(0.25)
            except TimeoutError:
                tick()

    def release(self) -> None:
        """Begin to disconnect, in the background."""
        self._closing.set()

    def _hold(self) -> None:
        import ray

        with ExitStack() as stack:
            try:
                if self.address is None:
                    from vrdist.cluster.head import Head

                    head = Head(self._workers, ONE_THREAD)
                    stack.callback(head.stop)
                    options = {"address": head.gcs_address, "log_to_driver": False}
                else:
                    _knock(self.address)
                    options = {"address": self.address, "runtime_env": _runtime_environment()}
                stack.callback(ray.shutdown)
                if not self._closing.is_set():
                    ray.init(logging_level=logging.ERROR, **options)
            except Exception as error:
                self._ready.set_exception(self._explain(error))
                return
            self._ready.set_result(None)
            self._closing.wait()

    def _explain(self, error: Exception) -> VrdistError:
        text = str(error).strip() or type(error).__name__
        if self.is_local:
            return VrdistError(f"Could not start Ray on this machine: {text}")
        advice = "Check the address, and that the driver runs on one of the cluster's nodes."
        if "version" in text.lower():
            advice = "Install the same versions of Python and Ray on every node and for the driver."
        elif "token" in text.lower():
            advice = "Give the driver the cluster's token, in $RAY_AUTH_TOKEN or ~/.ray/auth_token."
        return VrdistError(f"Could not join the Ray cluster at {self.address}: {text}\n{advice}")


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _knock(address: str) -> None:
    """Fail in seconds if nothing is there. Ray would retry for minutes."""
    if address != "auto":
        host, _, port = address.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError("an address is auto, local or HOST:PORT")
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()


def _runtime_environment() -> dict[str, Any]:
    """Ship this very package to the workers, beside whatever `ray job submit` ships."""
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    modules = (job.get("runtime_env") or {}).get("py_modules", [])
    return {
        "py_modules": [*modules, str(PACKAGE)],
        "excludes": ["__pycache__", "/sweeps"],
        "env_vars": ONE_THREAD,
    }
