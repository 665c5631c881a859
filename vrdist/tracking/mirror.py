"""Bringing an MLflow experiment into line with a results folder. Every step can be repeated."""

import getpass
import io
import os
import time
from collections.abc import Callable, Mapping

import pyarrow as pa
import pyarrow.parquet as pq

from vrdist.analysis.stored import StoredResults
from vrdist.store import plans
from vrdist.tracking import run_content, views
from vrdist.tracking.database import ARTIFACTS
from vrdist.tracking.writer import FOLDER, USER, LoggedRun, MlflowWriter

_BATCH = 500  # runs
_UNATTACHED = "vrdist.missing_artifacts"  # the tag of a run that lacks some, to be tried again
_MOST_WASTED = 60.0  # seconds spent on artifacts that fail, after which no more are tried


class Mirror:
    """The experiment of a folder's latest sweep. `beat` is called after every write.

    Other folders may log to the same experiment. A mirror sees only its own folder's runs.
    """

    def __init__(
        self, writer: MlflowWriter, stored: StoredResults, beat: Callable[[], None]
    ) -> None:
        self._writer, self._beat = writer, beat
        self._folder = stored.id or ""
        self._logged: dict[str, LoggedRun] = {}
        self.unattached = 0  # the artifacts that could not be written
        self.artifact_error: Exception | None = None  # why the last of them could not
        self._wasted = 0.0
        self.name = stored.sweep.experiment
        with writer.batch():
            opened = writer.open_experiment(self.name, stored.path / ARTIFACTS)
            self.experiment, self.restored = opened
            for run in sorted(self._runs(self.experiment), key=lambda r: (not r.whole, -r.start)):
                key = run.tags.get("vrdist.run_id", run_content.SUMMARY)
                if key in self._logged:  # as when restoring an experiment revives replaced runs
                    self._remove(run)
                else:
                    self._logged[key] = run

    def log_runs(self, stored: StoredResults, runs: pa.Table) -> None:
        """Log those of these runs that MLflow lacks, or has in another state."""
        seen: set[str] = set()
        for start in range(0, len(runs), _BATCH):
            batch, due = runs.slice(start, _BATCH), {}
            for index, row in enumerate(batch.to_pylist()):
                key = row["run_id"]
                if key not in seen and not self._has(key, run_content.state_of(row)):
                    due[index] = row
                seen.add(key)
            traces = stored.traces_by_run(batch.take(list(due))) if due else {}
            with self._writer.batch():
                for row in due.values():
                    trace = traces.get(row["run_id"])
                    attached = {} if trace is None else {"trace.parquet": _as_parquet(trace)}
                    self._log(run_content.mlflow_run(row, runs.schema, trace), attached)

    def log_summary(self, stored: StoredResults, logged: int) -> None:
        found = (path for name in run_content.SUMMARY_FILES for path in stored.path.glob(name))
        attached = {path.name: path.read_bytes() for path in found}
        with self._writer.batch():  # attached anew each time, since the report may be redrawn
            self._log(run_content.summary_run(stored, logged, sorted(attached)), attached)

    def tag(self, stored: StoredResults) -> None:
        """Mark the winners, and tell this sweep's runs from those of the folder's earlier ones."""
        tags = views.run_tags(stored, set(self._logged))
        with self._writer.batch():
            for key, run in self._logged.items():
                self._set_tags(run, tags.get(key, views.RETIRED))
            self._set_views(self.experiment, views.saved_views(stored, _user()))

    def retire_earlier_names(self, stored: StoredResults) -> None:
        """Another name is another experiment. Leave in the old ones no double and no winner."""
        for name in plans.experiment_names(stored.path) - {self.name}:
            with self._writer.batch():
                experiment = self._writer.find_experiment(name)
                for run in self._runs(experiment) if experiment else []:
                    if run.tags.get("vrdist.run_id") in self._logged:
                        self._remove(run)
                    else:
                        self._set_tags(run, views.RETIRED)
                if experiment:
                    self._set_views(experiment, {})

    def _set_tags(self, run: LoggedRun, tags: Mapping[str, str | None]) -> None:
        if changed := {name: value for name, value in tags.items() if value != run.tags.get(name)}:
            self._writer.set_tags(run, changed)
            run.tags = {name: value for name, value in (run.tags | changed).items() if value}
            self._beat()

    def _set_views(self, experiment: str, wanted: dict[str, str]) -> None:
        tags, ours = self._writer.experiment_tags(experiment), views.table_key(self._folder)
        for name in {*wanted, *(name for name in tags if name.startswith(views.TAG + ours))}:
            if tags.get(name) != wanted.get(name):
                self._writer.set_experiment_tag(experiment, name, wanted.get(name))
                self._beat()

    def _runs(self, experiment: str) -> list[LoggedRun]:
        return self._writer.runs(experiment, self._folder)

    def _remove(self, run: LoggedRun) -> None:
        """Delete a run. A user who may only edit marks it as replaced, and disowns it."""
        if not self._writer.delete(run):
            name = f"(replaced) {run.tags.get('mlflow.runName', '')}"[: run_content.LONGEST_NAME]
            key = run.tags.get("vrdist.run_id", run_content.SUMMARY)
            self._set_tags(run, {**views.RETIRED, "vrdist.replaced": key, "mlflow.runName": name})
            self._set_tags(run, dict.fromkeys((FOLDER, "vrdist.run_id", "vrdist.summary")))

    def _has(self, key: str, state: str) -> bool:
        run = self._logged.get(key)
        if run is None or not run.whole or _UNATTACHED in run.tags:
            return False
        return run.tags.get("vrdist.state") == state

    def _log(self, wanted: run_content.MlflowRun, attached: dict[str, bytes]) -> None:
        run = self._logged.get(wanted.key)
        if run is not None and run.tags.get("vrdist.state") != wanted.state:
            self._remove(run)  # MLflow cannot overwrite a parameter or a curve
            run = None
        if run is None:
            tags = {**wanted.tags, "vrdist.state": wanted.state, FOLDER: self._folder}
            tags[USER] = _user()
            run = self._logged[wanted.key] = self._writer.create(self.experiment, wanted.name, tags)
        lacking = [name for name in attached if not self._attach(run, name, attached[name])]
        self.unattached += len(lacking)
        self._set_tags(run, {_UNATTACHED: run_content.short(", ".join(lacking)) or None})
        if not run.whole:
            self._writer.fill(self.experiment, run, wanted)
            run.whole = True
        self._beat()

    def _attach(self, run: LoggedRun, name: str, content: bytes) -> bool:
        """Write an artifact, and return whether that worked. Its run is logged either way."""
        started = time.monotonic()
        try:
            if self._wasted < _MOST_WASTED:
                self._writer.attach(run, name, content)
                return True
        except Exception as error:  # each kind of artifact store raises its own
            self.artifact_error = error
            self._wasted += time.monotonic() - started
            self._beat()
        return False


def _user() -> str:
    try:
        return os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def _as_parquet(table: pa.Table) -> bytes:
    content = io.BytesIO()
    pq.write_table(table, content)
    return content.getvalue()
