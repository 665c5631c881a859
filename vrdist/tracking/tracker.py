"""The driver's handle on the process that mirrors a results folder into MLflow."""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import yaml

from vrdist.base.locks import Lock
from vrdist.base.passwords import hide_in_value
from vrdist.base.paths import shipped
from vrdist.tracking.database import DATABASE, LOCK, quiet_environment
from vrdist.tracking.troubles import Trouble

# Past this many runs, MLflow gets only the leading ones.
MAX_RUNS = yaml.safe_load((shipped("conf") / "config.yaml").read_bytes())["mlflow"]["max_runs"]
PATIENCE = 90.0  # seconds without a sign of life from the mirror
CHECKING = 30.0  # seconds for which solving waits to hear whether an address can work


class Tracker:
    """Keeps MLflow in step with the Parquet files. It never raises, and only `check` waits.

    `uri` is a tracking server or database, or None for OUT/mlflow.db. `max_runs` of None logs all.
    Start it once the plan is recorded or about to be; finish it after the report is written.
    """

    def __init__(
        self, out: str | os.PathLike[str], uri: str | None = None, max_runs: int | None = MAX_RUNS
    ) -> None:
        self._out, self._uri = Path(out).expanduser().absolute(), uri
        self._job = {"out": str(self._out), "uri": uri, "most": max_runs}
        self._process: subprocess.Popen[bytes] | None = None
        self._lines: queue.Queue[bytes | None] = queue.Queue()
        self._trouble = Trouble("its process ended early", may_pass=True)

    def start(self) -> None:
        if self._process is not None:
            return
        environment = quiet_environment()
        # The job goes by the environment, since anyone can read a password on a command line.
        environment["VRDIST_MIRROR_JOB"] = json.dumps(self._job)
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "vrdist.tracking.mirror_process"],
                stdin=subprocess.PIPE,  # the mirror ends when this closes, however the driver dies
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
            )
        except OSError as error:
            self._trouble = Trouble(f"its process did not start ({error})", may_pass=False)
            return
        threading.Thread(target=self._listen, args=[self._process], daemon=True).start()

    def check(self) -> str:
        """Return what to tell the user if the address cannot work, which takes a few seconds."""
        if self._process is not None and self._uri:
            with suppress(queue.Empty, ValueError):
                if (line := self._lines.get(timeout=CHECKING)) is None:
                    self._lines.put(None)
                elif fault := json.loads(line).get("fault"):
                    return self._explain(Trouble(fault, may_pass=False))
        return ""

    def _explain(self, trouble: Trouble) -> str:
        if trouble.may_pass:
            return (
                f"MLflow is behind: {trouble.cause}. Every run is in the Parquet files, and "
                "running the same command again catches MLflow up."
            )
        store = str(self._out / DATABASE)
        if self._uri:
            store = f"{hide_in_value(self._uri)} (`mlflow.uri` or $MLFLOW_TRACKING_URI)"
        return (
            f"MLflow cannot use {store}: {trouble.cause}. Runs still go to the Parquet files, and "
            "are logged from there once this is mended."
        )

    def all_stored(self) -> None:
        """Say that no more runs will come, so the rest can be logged while the report is drawn."""
        self._tell(b"stored\n")

    def _tell(self, words: bytes) -> None:
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError):
                os.write(self._process.stdin.fileno(), words)

    def finish(self) -> str:
        """Wait until MLflow has caught up, and return what to tell the user."""
        self.start()
        try:
            if self._process is not None:
                self._tell(b"finish\n")
                while line := self._lines.get(timeout=PATIENCE):
                    with suppress(ValueError):  # an empty line is a sign of life
                        reply = json.loads(line)
                        if "done" in reply:
                            return str(reply["done"])
                        if "trouble" in reply:
                            self._trouble = Trouble(*reply["trouble"])
                            break
        except queue.Empty:
            self._trouble = Trouble(f"it did not answer for {PATIENCE:.0f} s", may_pass=True)
        finally:
            self.close()
        return self._explain(self._trouble)

    def close(self) -> None:
        """Abandon the mirror. The next one picks up where it stopped."""
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            process.kill()
            process.wait()
            process.stdin.close()
            with suppress(OSError):
                Lock(self._out / LOCK).tidy()
            self._lines = queue.Queue()

    def _listen(self, process: "subprocess.Popen[bytes]") -> None:
        lines = self._lines
        assert process.stdout is not None
        with process.stdout:
            for line in process.stdout:
                lines.put(line)
        lines.put(None)
