"""OUT/mlflow.db, written with plain SQL.

MLflow's client takes seconds to import and tens of milliseconds a run, on the cores that the
solvers need. MLflow itself makes the schema, and this writer is used only if the tables that it
touches have exactly the columns below. With any others, the client does the work.
"""

import math
import time
import uuid
from contextlib import AbstractContextManager
from pathlib import Path

from vrdist.tracking.database import ARTIFACTS, DATABASE, connect
from vrdist.tracking.run_content import MlflowRun
from vrdist.tracking.writer import ENDED, FOLDER, USER, LoggedRun

_COLUMNS = {
    "experiments": "experiment_id name artifact_location lifecycle_stage creation_time "
    "last_update_time workspace",
    "experiment_tags": "key value experiment_id",
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
    "datasets": "dataset_uuid experiment_id name digest dataset_source_type dataset_source "
    "dataset_schema dataset_profile",
    "inputs": "input_uuid source_type source_id destination_type destination_id step",
}
_PUT_TAG = "INSERT OR REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)"


def _now() -> int:
    return round(time.time() * 1000)


class EmbeddedWriter:
    def __init__(self, out: Path) -> None:
        self._artifacts = out / ARTIFACTS
        self._database = connect(out / DATABASE)
        self._execute = self._database.execute

    def knows_schema(self) -> bool:
        query = "SELECT name FROM pragma_table_info(?)"
        return all(
            [name for (name,) in self._execute(query, [table])] == columns.split()
            for table, columns in _COLUMNS.items()
        )

    def open_experiment(self, name: str, artifacts: Path) -> tuple[str, bool]:
        query = "SELECT experiment_id, lifecycle_stage FROM experiments WHERE name = ?"
        found = self._execute(query, [name]).fetchone()
        if found is None:
            cursor = self._execute(
                "INSERT INTO experiments (name, artifact_location, lifecycle_stage, creation_time,"
                " last_update_time) VALUES (?, ?, 'active', ?, ?)",
                [name, artifacts.as_uri(), _now(), _now()],
            )
            return str(cursor.lastrowid), False
        experiment, stage = found
        if stage == "deleted":
            revive = "SET lifecycle_stage = 'active'{} WHERE experiment_id = ?"
            self._execute("UPDATE experiments " + revive.format(""), [experiment])
            self._execute("UPDATE runs " + revive.format(", deleted_time = NULL"), [experiment])
        return str(experiment), stage == "deleted"

    def find_experiment(self, name: str) -> str | None:
        query = "SELECT experiment_id FROM experiments WHERE name = ? AND lifecycle_stage = ?"
        found = self._execute(query, [name, "active"]).fetchone()
        return found and str(found[0])

    def runs(self, experiment: str, folder: str) -> list[LoggedRun]:
        found: dict[str, LoggedRun] = {}
        for run, start, status, key, value in self._execute(
            "SELECT run_uuid, start_time, status, key, value FROM runs"
            " JOIN tags USING (run_uuid) WHERE experiment_id = ? AND lifecycle_stage = 'active'",
            [experiment],
        ):
            found.setdefault(run, LoggedRun(run, start, status in ENDED, {})).tags[key] = value
        return [run for run in found.values() if run.tags.get(FOLDER) == folder]

    def create(self, experiment: str, name: str, tags: dict[str, str]) -> LoggedRun:
        run = LoggedRun(uuid.uuid4().hex, _now(), False, tags)
        self._execute(
            "INSERT INTO runs (run_uuid, name, start_time, artifact_uri, experiment_id, status,"
            " lifecycle_stage, source_type, user_id, source_name, entry_point_name, source_version)"
            " VALUES (?, ?, ?, ?, ?, 'RUNNING', 'active', 'UNKNOWN', ?, '', '', '')",
            [run.id, name, run.start, self._folder(run).as_uri(), experiment, tags[USER]],
        )
        named = {**tags, "mlflow.runName": name}
        self._database.executemany(_PUT_TAG, [(run.id, *tag) for tag in named.items()])
        return run

    def fill(self, experiment: str, run: LoggedRun, wanted: MlflowRun) -> None:
        if wanted.dataset is not None:
            self._execute(
                "INSERT OR IGNORE INTO datasets (dataset_uuid, experiment_id, name, digest,"
                " dataset_source_type, dataset_source) VALUES (?, ?, ?, ?, ?, ?)",
                [uuid.uuid4().hex, experiment, *wanted.dataset],
            )
            self._execute(
                "INSERT OR IGNORE INTO inputs (input_uuid, source_type, source_id,"
                " destination_type, destination_id) SELECT ?, 'DATASET', dataset_uuid, 'RUN', ?"
                " FROM datasets WHERE experiment_id = ? AND name = ? AND digest = ?",
                [uuid.uuid4().hex, run.id, experiment, *wanted.dataset[:2]],
            )
        self._database.executemany(
            "INSERT OR REPLACE INTO params (run_uuid, key, value) VALUES (?, ?, ?)",
            [(run.id, *param) for param in wanted.params.items()],
        )
        points = [
            (run.id, run.start, name, 0.0 if math.isnan(value) else value, math.isnan(value), step)
            for name, value, step in sorted(wanted.metrics, key=lambda point: point[2])
        ]
        for table in "metrics", "latest_metrics":  # the second has one row a key, the last written
            self._database.executemany(
                f"INSERT OR REPLACE INTO {table} (run_uuid, timestamp, key, value, is_nan, step)"
                " VALUES (?, ?, ?, ?, ?, ?)",
                points,
            )
        ending = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
        self._execute(ending, [wanted.status, run.start + wanted.milliseconds, run.id])

    def attach(self, run: LoggedRun, name: str, content: bytes) -> None:
        self._folder(run).mkdir(parents=True, exist_ok=True)
        (self._folder(run) / name).write_bytes(content)

    def set_tags(self, run: LoggedRun, tags: dict[str, str | None]) -> None:
        for name, value in tags.items():
            if value is None:
                self._execute("DELETE FROM tags WHERE run_uuid = ? AND key = ?", [run.id, name])
            else:
                self._execute(_PUT_TAG, [run.id, name, value])

    def experiment_tags(self, experiment: str) -> dict[str, str]:
        query = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        return dict(self._execute(query, [experiment]))

    def set_experiment_tag(self, experiment: str, name: str, value: str | None) -> None:
        tag = [name, experiment]
        self._execute("DELETE FROM experiment_tags WHERE key = ? AND experiment_id = ?", tag)
        if value is not None:
            insert = "INSERT INTO experiment_tags (value, key, experiment_id) VALUES (?, ?, ?)"
            self._execute(insert, [value, *tag])

    def delete(self, run: LoggedRun) -> bool:
        self._execute(
            "UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?",
            [_now(), run.id],
        )
        return True

    def batch(self) -> AbstractContextManager[object]:
        return self._database  # one transaction

    def _folder(self, run: LoggedRun) -> Path:
        return self._artifacts / run.id / "artifacts"
