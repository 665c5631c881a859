"""`record`, `record_every`, `start` and `stop_gap`, in a sweep."""

import sqlite3
from contextlib import closing

import numpy as np
import pyarrow.compute as pc
import pytest

import vrdist
from tests.support.lab import NO_MLFLOW, plan_of, write_data
from vrdist import VrdistError, load_results

GRID = ["methods=svrg", "l2=1e-3", "grid.step=[0.1,0.3,1,2]", "passes=30"]
TESTED = ["datasets=[{name:data.svm,test:test.svm}]", *GRID, "workers=1"]


def last_rows(results):
    return {row["run_id"]: row for row in results.traces.to_pylist()}


def test_columns_that_stored_runs_lack_are_added_and_reach_every_view(lab):
    write_data(lab.folder / "test.svm", seed=1, n=150)
    lab.run(*TESTED, "record=distance")
    ids, before = lab.ids_in_parquet(), last_rows(load_results(lab.out))

    more = ["record=[grad_norm,test_loss]", "record_every=0.5", "select=test_accuracy"]
    output = lab.run(*TESTED, *more)
    assert "Not reusing 4 stored runs of svrg: they lack grad_norm, test_accuracy" in output
    assert lab.ids_in_parquet() == lab.ids_in_mlflow() == ids
    results = load_results(lab.out)
    rows, [best] = last_rows(results), results.best.to_pylist()
    assert best["selected_value"] == max(row["test_accuracy"] for row in rows.values())
    for key, row in rows.items():
        assert row["distance"] == pytest.approx(before[key]["distance"], rel=1e-6)
    x, row = results.weights[best["run_id"]], rows[best["run_id"]]
    test = vrdist.load_dataset("test.svm")
    assert row["test_loss"] == pytest.approx(np.logaddexp(0, -test.y * (test.X @ x)).mean(), 1e-13)
    assert row["distance"] == pytest.approx(np.linalg.norm(x - results.weights[best["problem_id"]]))
    assert pc.sum(results.traces["within_epoch"]).as_py() == 4 * 10 * 3

    with closing(sqlite3.connect(lab.out / "mlflow.db")) as database:
        logged = " ".join(key for (key,) in database.execute("SELECT DISTINCT key FROM metrics"))
    figures = " ".join(path.name for path in (lab.out / "figures").iterdir())
    for name in "grad_norm", "distance", "test_loss", "test_accuracy":
        assert name in logged
        assert name in figures

    lab.run_without_ray(*TESTED, NO_MLFLOW, "record=test_loss")
    assert len(load_results(lab.out).traces) == 4 * 11
    assert load_results(lab.out, everything=True).traces == results.traces
    write_data(lab.folder / "test.svm", seed=2, n=150)
    assert "the present test rows" in lab.run(*TESTED, "dry_run=true")


@pytest.mark.slow
def test_a_run_stops_at_its_gap_whatever_the_workers(lab):
    grid = ["datasets=data.svm", *GRID, "start={normal:0.1}", NO_MLFLOW]
    lab.run(*grid, "stop_gap=1e-5", "workers=2", "lanes=1", "methods=[svrg,sdca]")
    results, data = load_results(lab.out), vrdist.load_dataset("data.svm")
    runs = {run["step"]: run for run in results.runs.to_pylist()}
    assert runs.pop(None)["reason"] == "sdca can start only from zeros"
    assert {run["status"] for run in runs.values()} == {"converged", "finished"}
    for step, run in runs.items():
        whole = vrdist.solve(data.X, data.y, l2=1e-3, step=step, passes=30, x0={"normal": 0.1})
        rows = whole.trace.to_pylist()
        end = next((row for row in rows if row["objective"] - run["optimum"] <= 1e-5), rows[-1])
        assert (run["passes"], run["objective"]) == (end["passes"], end["objective"])
    best = results.best.to_pylist()[0]
    assert best["selected_value"] == min(run["passes"] for run in runs.values())

    lab.run(*grid, "stop_gap=1e-5", "workers=1", "tuning=halving", "out=packed")
    for run in lab.runs("packed"):
        assert run["status"] == "pruned" or run["objective"] == runs[run["step"]]["objective"]


def test_only_what_changes_a_runs_numbers_changes_its_id(lab):
    def ids(*more):
        return frozenset(plan_of("datasets=data.svm", *GRID, *more).runs)

    np.save("x.npy", np.ones(12))
    np.savetxt("same.txt", np.ones(12))
    same = "start=zeros", "record=grad_norm", "record_every=1", "select={gap:1}", "confirm=1"
    assert {ids(key) for key in same} == {ids()}
    assert ids("start=x.npy") == ids("start=same.txt")
    other = (
        "start=x.npy",
        "start={normal:1}",
        "start={uniform:[0,1]}",
        "stop_gap=1",
        "stop_gap=floor",
    )
    assert len({ids(), *map(ids, other)}) == 6


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["record=test_loss"], "data.svm has none"),
        (["select=test_accuracy"], "needs test rows"),
        (["stop_gap=-1"], "positive number or `floor`"),
        (["stop_gap=1e-3", "select={gap:1e-6}"], "below stop_gap"),
        (["start=short.txt"], r"For data.svm, `start` must have shape \(12,\)"),
        (["start=3"], "must be zeros"),
    ],
)
def test_refusals(lab, overrides, words):
    (lab.folder / "short.txt").write_text("1 2 3")
    with pytest.raises(VrdistError, match=words):
        plan_of("datasets=data.svm", *GRID, *overrides)
