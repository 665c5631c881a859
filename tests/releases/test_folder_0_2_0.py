"""A folder that release 0.2.0 writes opens whole, and a sweep into it reuses what is sound."""

import shutil

import pyarrow.parquet as pq
import pytest

from tests.releases.commits import unpack
from tests.releases.ids import write_inputs
from tests.releases.test_results import assert_has, assert_has_weights, read_csv
from tests.sweep.support import Lab
from vrdist import load_results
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


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    home, lab = tmp_path_factory.mktemp("code"), Lab(tmp_path_factory.mktemp("written"))
    unpack("0.2.0", home)
    write_inputs(lab.folder)
    lab.environment["PYTHONPATH"] = str(home)
    lab.run(*SWEEP)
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


def test_the_same_sweep_computes_nothing_and_doubles_nothing_in_mlflow(lab):
    output = lab.run_without_ray(*SWEEP)
    assert "Computed now: 0." in output
    assert "Not reusing" not in output
    assert lab.ids_in_mlflow() == lab.ids_in_parquet()
