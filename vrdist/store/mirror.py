"""Bringing an MLflow experiment into line with a results folder. Every step can be repeated."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run

from vrdist.store import entries
from vrdist.store.database import ARTIFACTS
from vrdist.store.snapshot import Snapshot

_TRACES_AT_ONCE = 500


@dataclass
class _Logged:
    id: str
    start: int
    whole: bool
    tags: dict[str, str]


class Mirror:
    """The experiment named after a folder's latest sweep. `beat` is called after every write."""

    def __init__(self, client: MlflowClient, snapshot: Snapshot, beat: Callable[[], None]) -> None:
        self._client, self._beat = client, beat
        self._folder = snapshot.id or ""
        self.name = snapshot.sweep.name
        self.restored = False
        experiment = client.get_experiment_by_name(self.name)
        if experiment is None:
            served = client.tracking_uri.startswith(("http:", "https:", "databricks"))
            artifacts = None if served else (snapshot.path / ARTIFACTS).as_uri()
            self.experiment = client.create_experiment(self.name, artifacts)
        else:
            self.experiment = experiment.experiment_id
            if experiment.lifecycle_stage == "deleted":  # it keeps its name, and takes no runs
                client.restore_experiment(self.experiment)
                self.restored = True
        self._logged: dict[str, _Logged] = {}
        for run in self._search():
            tags = run.data.tags
            key = tags.get("vrdist.run_id")
            if "vrdist.summary" in tags and tags.get("vrdist.folder") == self._folder:
                key = "summary"
            if key in self._logged:  # a request that timed out was carried out twice
                client.delete_run(run.info.run_id)
            elif key is not None:
                whole = run.info.status != "RUNNING"
                self._logged[key] = _Logged(run.info.run_id, run.info.start_time, whole, tags)

    def _search(self) -> Iterator[Run]:
        found, token = [], None
        while True:
            page = self._client.search_runs([self.experiment], page_token=token)
            found += page
            self._beat()
            if not (token := page.token):
                return iter(sorted(found, key=lambda run: run.info.status == "RUNNING"))

    def log_runs(self, snapshot: Snapshot, runs: pa.Table) -> None:
        """Log those of these runs that MLflow lacks, or has in another state."""
        seen: set[str] = set()
        for start in range(0, len(runs), _TRACES_AT_ONCE):
            batch, due = runs.slice(start, _TRACES_AT_ONCE), {}
            for index, row in enumerate(batch.to_pylist()):
                key = row["run_id"]
                if key not in seen and not self._has(key, entries.state_of(row)):
                    due[index] = row
                seen.add(key)
            traces = snapshot.traces_by_run(batch.take(list(due))) if due else {}
            for row in due.values():
                trace = traces.get(row["run_id"])
                entry = entries.run_entry(row, runs.schema, trace)
                entry.tags.update({"vrdist.run_id": entry.key, "vrdist.current": "true"})
                with tempfile.TemporaryDirectory() as scratch:
                    if trace is not None:
                        pq.write_table(trace, Path(scratch, "trace.parquet"))
                    self._log(entry, list(Path(scratch).iterdir()))

    def log_summary(self, snapshot: Snapshot, logged: int) -> None:
        paths = [
            p for pattern in entries.SUMMARY_FILES for p in sorted(snapshot.path.glob(pattern))
        ]
        entry = entries.summary_entry(snapshot, logged, [path.name for path in paths])
        if self._has(entry.key, entry.state):
            for path in paths:  # the report may have been redrawn, as with claims added
                self._client.log_artifact(self._logged[entry.key].id, str(path))
        else:
            self._log(entry, paths)

    def tag(self, snapshot: Snapshot) -> None:
        """Mark the winners, and tell this sweep's runs from those of the folder's earlier ones."""
        current = set(snapshot.runs["run_id"].to_pylist())
        edges = {
            run_id: edge
            for contest, edge in zip(snapshot.contests, snapshot.best["edges"], strict=True)
            for run_id in contest.winning_runs["run_id"].to_pylist()
        }
        for key, logged in self._logged.items():
            ours = key in current or logged.tags.get("vrdist.folder") == self._folder
            if key == "summary" or not ours:
                continue
            wanted = {
                "vrdist.current": "true" if key in current else "false",
                "vrdist.best": "true" if key in edges else None,
                "vrdist.edges": edges[key].as_py() or None if key in edges else None,
            }
            for name, value in wanted.items():
                if value == logged.tags.get(name):
                    continue
                if value is None:
                    self._client.delete_tag(logged.id, name)
                    del logged.tags[name]
                else:
                    self._client.set_tag(logged.id, name, value)
                    logged.tags[name] = value
                self._beat()

    def _has(self, key: str, state: str) -> bool:
        logged = self._logged.get(key)
        return logged is not None and logged.whole and logged.tags.get("vrdist.state") == state

    def _log(self, entry: entries.Entry, attached: list[Path]) -> None:
        """Log one run. It counts as whole only once it is ended, so a kill midway is noticed."""
        client, logged = self._client, self._logged.get(entry.key)
        if logged is not None and logged.tags.get("vrdist.state") != entry.state:
            client.delete_run(logged.id)  # MLflow cannot overwrite a parameter or a curve
            del self._logged[entry.key]
            logged = None
        if logged is None:
            tags = {**entry.tags, "vrdist.state": entry.state, "vrdist.folder": self._folder}
            start = round(time.time() * 1000)
            run = client.create_run(self.experiment, start, tags, entry.name)
            logged = self._logged[entry.key] = _Logged(run.info.run_id, start, False, tags)
        # With the run's own start as their time, points that were logged before are not doubled.
        client.log_batch(
            logged.id,
            [Metric(name, value, logged.start, step) for name, value, step in entry.metrics],
            [Param(name, value) for name, value in entry.params.items()],
        )
        for path in attached:
            client.log_artifact(logged.id, str(path))
        client.set_terminated(logged.id, "FAILED" if entry.failed else "FINISHED")
        logged.whole = True
        self._beat()
