"""Any MLflow store, through MLflow's own client."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from mlflow import MlflowClient, MlflowException
from mlflow.entities import Dataset, DatasetInput, Metric, Param, RunTag
from sqlalchemy import create_engine, text

from vrdist.base.errors import VrdistError
from vrdist.base.locks import taking_turns
from vrdist.tracking.database import ARTIFACTS
from vrdist.tracking.run_content import MlflowRun
from vrdist.tracking.troubles import is_served
from vrdist.tracking.writer import ENDED, FOLDER, LoggedRun

_FORBIDDEN = 403  # HTTP's status for a user who lacks a right
_MOVE_ARTIFACTS = text(
    "UPDATE runs SET artifact_uri = :ours WHERE run_uuid = :run AND artifact_uri LIKE :any_folders"
)


def _alone(uri: str) -> AbstractContextManager[object]:
    """Lock an SQLite store. MLflow makes its tables on opening it, and two at once collide."""
    scheme, _, path = uri.partition(":///")
    if scheme.partition("+")[0] != "sqlite" or not path:
        return nullcontext()
    lock = Path(f"{path.partition('?')[0]}.lock")
    lock.parent.mkdir(parents=True, exist_ok=True)  # as MLflow is about to
    return taking_turns(lock, lambda: False, patience=60)


def _if_allowed(change: Callable[[str], None], key: str) -> bool:
    """Make a change for which a server asks MANAGE rights. Return whether the user has them."""
    try:
        change(key)
    except MlflowException as error:
        if error.get_http_status_code() != _FORBIDDEN:
            raise
        return False
    return True


class ClientWriter:
    def __init__(self, uri: str) -> None:
        with _alone(uri):
            self._client = MlflowClient(uri)
        self._database = None if is_served(uri) else create_engine(uri)
        self._artifacts = ""  # the address of the results folder's own place for them

    def greet(self) -> None:
        """Make a request that any user who is let in may make."""
        self._client.search_experiments(max_results=1)

    def open_experiment(self, name: str, artifacts: Path) -> tuple[str, bool]:
        self._artifacts = artifacts.as_uri()
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None:  # a bare database would put artifacts in the working folder
            location = self._artifacts if self._database else None
            try:
                return self._client.create_experiment(name, location), False
            except MlflowException:  # another sweep may have just made it
                if (experiment := self._client.get_experiment_by_name(name)) is None:
                    raise
        deleted = experiment.lifecycle_stage == "deleted"  # it keeps its name, and takes no runs
        if deleted and not _if_allowed(self._client.restore_experiment, experiment.experiment_id):
            raise VrdistError(
                f"the experiment '{name}' was deleted, and this user may not restore it. Have it "
                "restored, or name another in `mlflow.experiment`"
            )
        return experiment.experiment_id, deleted

    def find_experiment(self, name: str) -> str | None:
        found = self._client.get_experiment_by_name(name)
        return found.experiment_id if found and found.lifecycle_stage == "active" else None

    def runs(self, experiment: str, folder: str) -> list[LoggedRun]:
        # A page is an offset into a list, which shifts whenever a run is added or deleted. So the
        # list holds this folder's runs alone, and a run that comes twice even so counts once.
        found, token, ours = dict[str, LoggedRun](), None, f"tags.`{FOLDER}` = '{folder}'"
        while True:
            page = self._client.search_runs([experiment], ours, page_token=token)
            for run in page:
                info, whole = run.info, run.info.status in ENDED
                found[info.run_id] = LoggedRun(info.run_id, info.start_time, whole, run.data.tags)
            if not (token := page.token):
                return list(found.values())

    def create(self, experiment: str, name: str, tags: dict[str, str]) -> LoggedRun:
        info = self._client.create_run(experiment, tags=tags, run_name=name).info
        return LoggedRun(info.run_id, info.start_time, False, tags)

    def fill(self, experiment: str, run: LoggedRun, wanted: MlflowRun) -> None:
        if wanted.dataset is not None:
            self._client.log_inputs(run.id, [DatasetInput(Dataset(*wanted.dataset))])
        # With the run's own start as their time, points that were logged before are not doubled.
        self._client.log_batch(
            run.id,
            [Metric(name, value, run.start, step) for name, value, step in wanted.metrics],
            [Param(name, value) for name, value in wanted.params.items()],
        )
        self._client.set_terminated(run.id, wanted.status, run.start + wanted.milliseconds)

    def attach(self, run: LoggedRun, name: str, content: bytes) -> None:
        if self._database:
            # A run inherits its experiment's place for artifacts, which is in the results folder
            # of whoever logged first. The client cannot give a run another, so SQL does.
            own = f"/{run.id}/artifacts"
            places = {"ours": self._artifacts + own, "any_folders": f"file:%/{ARTIFACTS}{own}"}
            with self._database.begin() as connection:
                connection.execute(_MOVE_ARTIFACTS, {"run": run.id, **places})
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, name).write_bytes(content)
            self._client.log_artifact(run.id, str(Path(scratch, name)))

    def set_tags(self, run: LoggedRun, tags: dict[str, str | None]) -> None:
        kept = [RunTag(name, value) for name, value in tags.items() if value is not None]
        self._client.log_batch(run.id, tags=kept)
        for name in (name for name, value in tags.items() if value is None):
            self._client.delete_tag(run.id, name)

    def experiment_tags(self, experiment: str) -> dict[str, str]:
        return dict(self._client.get_experiment(experiment).tags)

    def set_experiment_tag(self, experiment: str, name: str, value: str | None) -> None:
        if value is None:
            self._client.delete_experiment_tag(experiment, name)
        else:
            self._client.set_experiment_tag(experiment, name, value)

    def delete(self, run: LoggedRun) -> bool:
        return _if_allowed(self._client.delete_run, run.id)

    def batch(self) -> AbstractContextManager[object]:
        return nullcontext()
