"""Starting a local Ray or joining a cluster, while the driver gets on with other things."""

import faulthandler
import logging
import os
import secrets
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from vrdist.base.errors import ConfigError, VrdistError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the working folder
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it prints a stack trace on SIGTERM
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # older versions print a tip unless it is set
}
_OPEN_FILES = 65536  # the raylet holds three for each worker


class Connection:
    """A context manager. Ray is neither imported nor started until `start`.

    A Ray to which this process is connected already is used, and left running. Otherwise the
    process is left as it was found, and can make another connection.
    """

    def __init__(self, address: str | None, workers: int | None) -> None:
        self._is_borrowed = _borrows(address)
        self.address = None if address in (None, "", "local") else address
        self.is_local = self.address is None and not self._is_borrowed
        self.is_lean = False  # whether workers start on this process's own copy of vrdist
        self._workers = workers
        self._ready: Future[None] = Future()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._hold, name="ray", daemon=True)
        self._undo, self._held = ExitStack(), ExitStack()
        if self._is_borrowed:
            self._ready.set_result(None)

    @property
    def is_settled(self) -> bool:
        """Whether Ray is ready, has failed, or is no longer wanted."""
        return self._ready.done() or self._closing.is_set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._undo:
            self.release()
            if self._thread.is_alive():
                self._thread.join(60 if self.is_local else 10)

    def start(self) -> None:
        """Begin to connect, in the background."""
        if self._is_borrowed or self._thread.ident is not None:
            return
        self._undo.enter_context(restored := ExitStack())
        self._undo.enter_context(_as_found())
        os.environ.update(_ALWAYS)
        import ray  # noqa: F401

        if self.is_local:
            from vrdist.cluster import internals

            os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # Ray's name for loopback only
            os.environ["RAY_AUTH_MODE"] = "token"
            os.environ["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
            internals.read_environment_again()
            restored.callback(internals.read_environment_again)
            self.is_lean = internals.can_be_lean()
        self._thread.start()
        if self.is_local and not self.is_lean:
            wait([self._ready])  # $HOME points elsewhere until then

    def wait(self, tick: Callable[[], None]) -> None:
        """Return once Ray is ready, calling `tick` meanwhile."""
        self.start()
        while True:
            try:
                return self._ready.result(0.25)
            except TimeoutError:
                tick()

    def before_release(self, give_back: Callable[[], None]) -> None:
        """Have `give_back` free a sweep's resources on a borrowed Ray, which stays connected."""
        if self._is_borrowed:
            self._held.callback(give_back)

    def release(self) -> None:
        """Begin to disconnect, in the background."""
        self._closing.set()
        self._held.close()

    def _hold(self) -> None:
        import ray

        with ExitStack() as stack:
            try:
                if self.address is None:
                    from vrdist.cluster.local import local_ray

                    stack.enter_context(local_ray(self._workers))
                else:
                    _check_reachable(self.address)
                    stack.callback(ray.shutdown)
                    ray.init(self.address, logging_level=logging.ERROR)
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
        elif text == "ConnectionError":  # all that an older Ray says of a wrong token
            advice += " It also needs the cluster's token, and RAY_AUTH_MODE=token."
        return VrdistError(f"Could not join the Ray cluster at {self.address}: {text}\n{advice}")


def _borrows(address: str | None) -> bool:
    """Say whether this process has a Ray already. It cannot have two."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    own = ray.get_runtime_context().gcs_address
    if address not in (None, "", "auto", own, os.environ.get("RAY_ADDRESS")):
        raise ConfigError(
            f"`ray.address` is {address}, but this process is connected to the Ray at {own}. "
            "Leave the key out to use that one, or call ray.shutdown() first."
        )
    return True


@contextmanager
def _as_found() -> Iterator[None]:
    """Allow many open files, and afterwards undo that and what Ray does to its process."""

    def variables() -> dict[str, str]:
        return {k: v for k, v in os.environ.items() if k.startswith(("RAY_", "PYTHONBREAKPOINT"))}

    before = variables()
    with ExitStack() as stack:
        stack.callback(setattr, sys, "excepthook", sys.excepthook)
        if not faulthandler.is_enabled():
            stack.callback(faulthandler.disable)
        with suppress(ImportError, ValueError, OSError):
            import resource

            soft, hard = limits = resource.getrlimit(resource.RLIMIT_NOFILE)
            stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
            most = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
        try:
            yield
        finally:
            for name in variables().keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)


def _check_reachable(address: str) -> None:
    """Fail in seconds if nothing is there. Ray would retry for minutes."""
    if address != "auto":
        host, _, port = address.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError("an address is auto, local or HOST:PORT")
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
