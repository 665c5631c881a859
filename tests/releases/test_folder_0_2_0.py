"""A folder that release 0.2.0 writes opens whole, and a sweep into it reuses what is sound."""

import re
import shutil

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from tests.problems.optimum.conic import value_at
from tests.problems.optimum.test_every_kind_at_scale import house_prices, reweighted_least_squares
from tests.releases.commits import unpack
from tests.releases.ids import write_inputs
from tests.releases.record import generated
from tests.releases.test_results import assert_has, assert_has_weights, read_csv
from tests.support.lab import NO_MLFLOW, Lab
from vrdist import load_results, solve
from vrdist.cli import main

# This sweep uses what 0.2.0 added to the format, and a user's file of each kind.
SWEEP = [
    "datasets=[{name:toy.npz,test:0.25},{name:toy.npz,title:robust,loss:pseudo_huber.py,"
    "regularizer:norm.py}]",
    "l2=1/n",
    "methods=[gd,draft.py]",
    "grid.step=[0.1,0.5]",
    "record=[grad_norm,distance,test_accuracy]",
    "confirm=[7]",
    "passes=9",
    "workers=1",
    "lanes=1",
]
# That release's optimum of the first set is far too high, and the second has no minimiser.
FAULTY = ["datasets=[{name:houses.npz,loss:huber},apart.npz]", "methods=gd", "record=distance"]
FAULTY += ["passes=3", "workers=1", NO_MLFLOW]
# That release compiled the sum of ones as 1, and not as d.
FILLING = """
import numpy as np
from vrdist.plugin import Method

class Filling(Method):
    name = "filling"

    def start(self):
        self.x, self.rate = self.x0, 0.1

    def epoch(self):
        self.steps(self.inner, self.n)
        return self.x

    def inner(self, v):
        rate = self.rate * np.ones_like(self.l2) / {}
        self.x = self.x - rate * v.gradient(self.x)
"""
FILLED = ["datasets=toy.npz", "methods=filling.py", "l2=0.01", "passes=2", "workers=1", NO_MLFLOW]
LIKE = ["methods=gd", "regularizer=like.py"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    home, lab = tmp_path_factory.mktemp("code"), Lab(tmp_path_factory.mktemp("written"))
    unpack("0.2.0", home)
    write_inputs(lab.folder)
    lab.environment["PYTHONPATH"] = str(home)
    lab.run(*SWEEP)
    np.savez(lab.folder / "houses.npz", X=house_prices().A, y=house_prices().y)
    np.savez(lab.folder / "apart.npz", X=[[1.0], [-2.0]], y=[1, 0])
    lab.run(*FAULTY, "out=faulty")
    (lab.folder / "filling.py").write_text(FILLING.format("np.sum(np.ones_like(self.x))"))
    norm = (lab.folder / "norm.py").read_text()
    (lab.folder / "like.py").write_text(f"{norm}\nZERO = np.zeros_like(1.0)\n")
    lab.run(*FILLED, *LIKE, "out=filled")
    lab.run(*FILLED, "out=filled")
    return lab.out


@pytest.fixture
def lab(written, tmp_path):
    lab = Lab(tmp_path)
    write_inputs(tmp_path)
    shutil.copytree(written, lab.out)
    yield lab
    lab.close()


def test_it_opens_whole_and_gives_the_same_report(written, lab):
    results = load_results(lab.out)
    assert len(results.runs) == 12
    assert_has(written, results.runs, "runs")
    assert_has(written, results.traces, "traces")
    assert {"grad_norm", "distance", "test_accuracy"} <= set(results.traces.column_names)
    assert_has_weights(written, results, 4 + 2)  # the winners and the optima
    stored = pq.read_table(written / "optima.parquet").sort_by("problem_id")
    assert results.optima.select(stored.column_names).sort_by("problem_id") == stored

    shutil.rmtree(lab.out / "tables")
    assert main(["report", str(lab.out)]) == 0
    for name in "winners.csv", "reach.csv":
        expected, rows = (read_csv(folder / "tables" / name) for folder in (written, lab.out))
        assert [{key: row[key] for key in expected[0]} for row in rows] == expected


def test_the_same_sweep_computes_the_users_method_once_and_doubles_nothing_in_mlflow(written, lab):
    output, before = lab.run(*SWEEP), load_results(written).runs.to_pylist()
    own = {row["run_id"] for row in before if row["method"] != "gd"}
    reasons = set(re.findall(r"Not reusing (?:\d+ stored runs? )?(.*)", output))
    assert reasons == {"of draft: releases up to 0.2.0 could run a user's method wrongly."}
    assert {row["run_id"] for row in lab.runs() if row["release"]} == own

    output = lab.run_without_ray(*SWEEP)
    assert "Computed now: 0." in output
    assert "Not reusing" not in output
    assert lab.ids_in_mlflow() == lab.ids_in_parquet()


def test_a_wrong_optimum_and_the_distances_from_it_are_computed_again_once(written, tmp_path):
    lab, problem = Lab(tmp_path), house_prices()
    for path in written.parent.glob("*.npz"):
        shutil.copy(path, tmp_path)
    before = load_results(shutil.copytree(written.parent / "faulty", lab.out))
    x = reweighted_least_squares(problem)
    assert max(before.optima["optimum"].to_pylist()) > 1.2 * value_at(problem, x)
    assert np.isfinite(before.traces["distance"]).all()

    output = lab.run(*FAULTY)
    assert "Not reusing the optimum of houses.npz" in output
    assert "Not reusing 2 stored runs of gd: an earlier release based them on an optimum" in output
    assert "distance is NaN on apart.npz, l1=0, l2=0: it has no minimiser" in output
    after = load_results(lab.out)
    assert max(after.optima["optimum"].to_pylist()) == pytest.approx(value_at(problem, x))
    first = np.sort(after.traces.filter(pc.field("epoch") == 0)["distance"])
    assert first == pytest.approx([np.linalg.norm(x), np.nan], nan_ok=True)
    assert "Not reusing" not in lab.run_without_ray(*FAULTY)
    lab.run_without_ray(*FAULTY, "select=distance")


def test_a_step_that_was_compiled_wrongly_is_computed_again_once(written, tmp_path):
    lab = Lab(tmp_path)
    write_inputs(tmp_path)
    shutil.copy(written.parent / "filling.py", tmp_path)
    before = load_results(shutil.copytree(written.parent / "filled", lab.out))
    (tmp_path / "plain.py").write_text(FILLING.format("self.d"))
    right = solve(*generated(), str(tmp_path / "plain.py"), l2=0.01, passes=2).trace["objective"]
    assert before.runs["objective"][0].as_py() != pytest.approx(right[-1].as_py(), rel=1e-3)

    assert "1 stored run of filling: releases up to 0.2.0 could run" in lab.run(*FILLED)
    [after] = load_results(lab.out).runs["objective"].to_pylist()
    assert after == pytest.approx(right[-1].as_py(), rel=1e-12)
    assert "Not reusing" not in lab.run_without_ray(*FILLED)

    shutil.copy(written.parent / "like.py", tmp_path)
    output = lab.run(*FILLED, *LIKE, "dry_run=true")
    assert "1 stored run of gd: an earlier release could compile `zeros_like`" in output
