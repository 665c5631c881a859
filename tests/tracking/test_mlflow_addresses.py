"""Addresses that cannot work, and disks on which SQLite cannot lock."""

import fcntl
import sqlite3
from contextlib import closing

import pytest

from tests.support.made_up import grid, plausible, store, table
from vrdist.store import ResultsFolder
from vrdist.tracking import database, troubles
from vrdist.tracking.tracker import Tracker


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("file:///no/such/mlruns", "plain folder"),
        ("localhost:5000", "begins with 'localhost:'"),
        ("mysql+cymysql://me@localhost/runs", "driver is missing (No module named 'cymysql')"),
        ("postgresql+nonsense://localhost/runs", "nonsense"),
    ],
)
def test_the_cause_is_named(uri, cause):
    assert cause in troubles.lasting_fault(uri)


def test_it_is_told_at_once_and_the_advice_is_not_to_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tracker = Tracker(store(tmp_path / "out", grid()), "./mlruns")
    tracker.start()
    told = tracker.check()
    assert "MLflow cannot use ./mlruns" in told and "plain folder" in told
    assert tracker.finish() == told


def test_the_experiment_may_have_a_name_of_its_own(tmp_path):
    rows = grid()
    assert Tracker(store(tmp_path, rows)).finish().startswith("MLflow: ")
    with ResultsFolder(tmp_path) as folder:
        folder.begin(table(rows), "mlflow:\n  experiment: /lab/2026\n", "vrdist sweep", "toy")
        folder.add(map(plausible, rows))
    assert Tracker(tmp_path).finish().startswith("MLflow: ")
    query = (
        "SELECT DISTINCT e.name FROM experiments e JOIN runs r USING (experiment_id) JOIN tags "
        "USING (run_uuid) WHERE r.lifecycle_stage = 'active' AND key = 'vrdist.run_id'"
    )
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as found:
        assert found.execute(query).fetchall() == [("/lab/2026",)]


def test_the_database_takes_no_locks_where_they_fail(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(524, "no locks on this disk")

    path = tmp_path / "a?b%.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript("CREATE TABLE t AS SELECT 7; BEGIN EXCLUSIVE")
        monkeypatch.setattr(fcntl, "lockf", refuse)
        with closing(database.connect(path)) as ours:
            assert ours.execute("SELECT * FROM t").fetchall() == [(7,)]
