"""The few things that the mirror asks of an MLflow store."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from vrdist.tracking.run_content import MlflowRun

USER = "mlflow.user"  # the tag that MLflow takes a run's user from
FOLDER = "vrdist.folder"  # the tag that holds the id of the results folder that logged a run
ENDED = ("FINISHED", "FAILED", "KILLED")


@dataclass
class LoggedRun:
    """A live run in MLflow. It is `whole` once it is ended, which is the last step of logging."""

    id: str
    start: int  # milliseconds
    whole: bool
    tags: dict[str, str]


class MlflowWriter(Protocol):
    def open_experiment(self, name: str, artifacts: Path) -> tuple[str, bool]:
        """Find, create or restore the experiment. Return its id, and whether it was restored."""

    def find_experiment(self, name: str) -> str | None:
        """Return the id of a live experiment."""

    def runs(self, experiment: str, folder: str) -> list[LoggedRun]:
        """Return the live runs that this results folder has logged, each once."""

    def create(self, experiment: str, name: str, tags: dict[str, str]) -> LoggedRun: ...

    def fill(self, experiment: str, run: LoggedRun, wanted: MlflowRun) -> None:
        """Log data set, parameters and metrics, and end the run. A repeat doubles nothing."""

    def attach(self, run: LoggedRun, name: str, content: bytes) -> None: ...

    def set_tags(self, run: LoggedRun, tags: dict[str, str | None]) -> None:
        """Set these tags, and delete those that are None."""

    def experiment_tags(self, experiment: str) -> dict[str, str]: ...

    def set_experiment_tag(self, experiment: str, name: str, value: str | None) -> None: ...

    def delete(self, run: LoggedRun) -> bool:
        """Delete a run. Return False if the user has no right to."""

    def batch(self) -> AbstractContextManager[object]:
        """Return the context that every call above is made in."""
