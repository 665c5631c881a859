"""The process behind `Tracker`. It follows the folder until told to finish, then catches up.

It writes an empty line to standard output for each sign of life, and its replies as JSON: first
any `fault` of a given address, and at the end either that it is `done` or its `trouble`.
"""

import gc
import json
import os
import shlex
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.naming import one_line
from vrdist.analysis.stored import StoredResults
from vrdist.base.errors import VrdistError
from vrdist.base.locks import Held, Lock
from vrdist.base.passwords import hide_in_value
from vrdist.base.plurals import counted
from vrdist.store import files
from vrdist.tracking import database, run_content, troubles, views
from vrdist.tracking.embedded_writer import EmbeddedWriter
from vrdist.tracking.mirror import Mirror
from vrdist.tracking.writer import MlflowWriter

_POLL = 0.5


class Follower:
    def __init__(self, out: str, uri: str | None, most: int | None, beat: Callable[[], None]):
        self._out, self._uri, self._most, self._beat = Path(out), uri or None, most, beat
        self._lock = Lock(self._out / database.LOCK)
        self._writer: MlflowWriter | None = None
        self._mirror: Mirror | None = None
        self._restored = False
        self._caught_up: tuple[StoredResults, Mirror, pa.Table] | None = None

    def follow(self, all_stored: threading.Event) -> None:
        """Log runs as they are stored, but leave for the end those whose gaps may yet change."""
        self._prepare()
        seen, sent = None, pa.array([], pa.string())
        pause = _POLL
        while not all_stored.is_set():
            now = files.numbers_in(self._out / "runs"), _changed_at(self._out / "optima.parquet")
            if now != seen and now[0]:
                started = time.process_time()
                seen, stored = now, StoredResults(self._out)
                pause = max(_POLL, 20 * (time.process_time() - started))  # spare the solvers' cores
                if self._most is not None and stored.planned > self._most:
                    return  # which runs lead is known only at the end
                runs = stored.runs.filter(stored.runs["certified"])
                runs = runs.filter(pc.not_equal(runs["status"], "failed"))  # it may be retried
                new = runs.filter(pc.invert(pc.is_in(runs["run_id"], sent)))
                self._connect(stored).log_runs(stored, new)
                sent = runs["run_id"].combine_chunks()
            all_stored.wait(pause)

    def catch_up(self) -> tuple[StoredResults, Mirror, pa.Table]:
        """Log the runs that MLflow is to have, once all are stored. They end the result."""
        if self._caught_up is None:
            self._mirror = None  # runs or the experiment may have been deleted since it was read
            stored = StoredResults(self._out)
            mirror = self._connect(stored)
            runs = run_content.chosen_runs(stored, self._most)
            mirror.log_runs(stored, runs)
            self._caught_up = stored, mirror, runs
        return self._caught_up

    def finish(self) -> str:
        stored, mirror, runs = self.catch_up()
        mirror.log_summary(stored, len(runs))
        mirror.tag(stored)
        mirror.retire_earlier_names(stored)

        where = f"vrdist ui {shlex.quote(str(self._out))}"
        if self._uri is not None:
            address = hide_in_value(self._uri)
            where = f"experiment '{mirror.name}' at {address}"
            if self._uri.startswith(("http:", "https:")):
                page = views.page(mirror.experiment, views.table_key(stored.id))
                where = address.rstrip("/") + page
        lines = [f"MLflow: {where}"]
        if self._restored:
            lines.append(f"The MLflow experiment '{mirror.name}' was deleted, and is now restored.")
        if mirror.artifact_error is not None:
            cause = troubles.diagnose(mirror.artifact_error, self._uri).cause
            lines.append(
                f"MLflow has the runs, but {counted(mirror.unattached, 'artifact')} could not be "
                f"written: {cause}. The results folder holds all that they would."
            )
        if len(runs) < len(stored.runs):
            lines.append(
                f"MLflow has {len(runs):,} of the {len(stored.runs):,} runs: the leading ones of "
                "each method and problem. Parquet has all; raise mlflow.max_runs to log more."
            )
        return "\n".join(map(one_line, lines))

    def forget(self) -> None:
        """Drop what was known of the experiment, which an error has put in doubt."""
        self._writer = self._mirror = None

    def _prepare(self) -> MlflowWriter:
        if self._writer is None:
            try:
                self._lock.acquire(patience=10)
            except Held as held:
                raise VrdistError(f"another process is logging this folder. {held}") from None
            self._writer = self._open_writer()
            self._beat()
        return self._writer

    def _open_writer(self) -> MlflowWriter:
        if self._uri is None:
            database.prepare(self._out)
            if (embedded := EmbeddedWriter(self._out)).knows_schema():
                return embedded
            os.chdir(self._out)
        from vrdist.tracking.client_writer import ClientWriter  # importing MLflow takes seconds

        return ClientWriter(self._uri or database.URI)

    def _connect(self, stored: StoredResults) -> Mirror:
        if self._mirror is None or self._mirror.name != stored.sweep.experiment:
            self._mirror = Mirror(self._prepare(), stored, self._beat)
            self._restored |= self._mirror.restored
        return self._mirror


def _changed_at(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _watch_driver(all_stored: threading.Event, finishing: threading.Event) -> None:
    while words := os.read(0, 64):
        if b"finish" in words:
            finishing.set()
        all_stored.set()
    os._exit(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever MLflow prints stays out of the replies
    all_stored, finishing = threading.Event(), threading.Event()
    threading.Thread(target=_watch_driver, args=[all_stored, finishing], daemon=True).start()
    gc.set_threshold(100_000)  # collections take a large share of MLflow's import
    job = json.loads(os.environ["VRDIST_MIRROR_JOB"])
    follower = Follower(**job, beat=lambda: print(file=replies))
    try:
        if job["uri"]:
            fault = troubles.lasting_fault(job["uri"])
            print(json.dumps({"fault": fault}), file=replies)
            if fault:  # another logger may only be in the middle of making the tables
                finishing.wait()
                if fault := troubles.lasting_fault(job["uri"]):
                    trouble = troubles.Trouble(fault, may_pass=False)
                    return print(json.dumps({"trouble": trouble}), file=replies)
        follower.follow(all_stored)
        all_stored.wait()
        if not finishing.is_set():  # The driver is drawing the report, on another core.
            follower.catch_up()
    except Exception:  # it may be over by the end, and is reported then if not
        follower.forget()
    finishing.wait()
    with suppress(BrokenPipeError):
        try:
            reply = json.dumps({"done": follower.finish()})
        except Exception as error:
            reply = json.dumps({"trouble": troubles.diagnose(error, job["uri"])})
        print(reply, file=replies)


if __name__ == "__main__":
    main()
