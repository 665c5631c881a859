"""A folder that any release wrote opens whole. What it should hold is read without vrdist."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from tests.releases.commits import unpack
from tests.releases.record import COMMON, generated
from tests.support.lab import Lab
from vrdist import load_results
from vrdist.cli import main

HERE = Path(__file__).resolve().parent


@pytest.fixture(scope="module", params=["0.1.0"])  # 0.1.1 is in test_upgrade.py
def release(request, tmp_path_factory):
    """A results folder, written now by that release's own code."""
    home = tmp_path_factory.mktemp("release")
    unpack(request.param, home)
    line = [sys.executable, HERE / "record.py", home]
    environment = os.environ | {"PYTHONPATH": str(home)}
    done = subprocess.run(line, cwd=home, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines()[-1] == str(home / "vrdist" / "__init__.py")
    return home / "results"


@pytest.fixture
def out(release, tmp_path):
    return shutil.copytree(release, tmp_path / "results")


def assert_has(release, table, name, ids=None):
    """The table's rows for these runs are those of the release's files, to the last bit."""
    stored = pq.read_table(release / name)
    if ids is not None:
        stored = stored.filter(pc.field("run_id").isin(ids))
    table = table.filter(pc.field("run_id").isin(stored["run_id"]))
    order = [(key, "ascending") for key in ("run_id", "epoch") if key in stored.column_names]
    assert table.select(stored.column_names).sort_by(order) == stored.sort_by(order)


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_has_weights(release, results, count):
    stored = pq.read_table(release / "weights").to_pylist()
    stored = {row["id"]: np.reshape(row["values"], row["shape"]) for row in stored}
    shared = results.weights.keys() & stored.keys()
    assert len(shared) == count
    for key in shared:
        np.testing.assert_array_equal(results.weights[key], stored[key], strict=True)


def test_the_latest_sweep_opens(release, out):
    results = load_results(out)
    ids = pq.read_table(release / "plans" / "000002.parquet")["run_id"]
    assert results.runs["run_id"].to_pylist() == ids.to_pylist()
    assert set(results.traces["run_id"].to_pylist()) <= set(ids.to_pylist())
    assert_has(release, results.runs, "runs", ids)
    assert_has(release, results.traces, "traces", ids)
    assert results.config == (release / "resolved-config.yaml").read_text()
    assert results.optima.sort_by("l2")["certified"].to_pylist() == [False, True]
    assert_has_weights(release, results, 2 * 7 + 2)  # both seeds of seven winners, and two optima


def test_every_sweep_opens(release, out):
    results = load_results(out, everything=True)
    assert len(results.runs) == 25
    assert_has(release, results.runs, "runs")
    assert_has(release, results.traces, "traces")
    assert_has_weights(release, results, 2 * 7 + 1 + 3)
    stored = pq.read_table(release / "optima.parquet").sort_by("problem_id")
    assert results.optima.select(stored.column_names).sort_by("problem_id") == stored


def test_the_winners_are_those_that_the_release_chose(release, out):
    expected = read_csv(release / "tables" / "winners.csv")
    best = load_results(out).best.select(list(expected[0])).to_pylist()
    assert [{k: "" if v is None else str(v) for k, v in row.items()} for row in best] == expected


def test_the_weights_have_the_stored_objectives(out):
    results, (X, y) = load_results(out), generated()
    rows = {row["run_id"]: row for row in results.runs.to_pylist()}
    rows |= {
        row["problem_id"]: row | {"objective": row["estimate"]}
        for row in results.optima.to_pylist()
    }
    for key, x in results.weights.items():
        value = np.logaddexp(0, (1 - 2 * y) * (X @ x)).mean() + rows[key]["l2"] / 2 * (x @ x)
        assert value == pytest.approx(rows[key]["objective"], rel=1e-14, abs=0)


def test_the_report_is_rebuilt_with_the_same_numbers(release, out):
    shutil.rmtree(out / "tables")
    assert main(["report", str(out)]) == 0
    for name in "winners.csv", "reach.csv":
        expected, rows = (read_csv(folder / "tables" / name) for folder in (release, out))
        assert [{key: row[key] for key in expected[0]} for row in rows] == expected
    page = (out / "report.html").read_text()
    assert "24 runs on 2 problems: 18 finished, 4 diverged, 2 skipped" in page
    assert (out / "figures" / "gap-seconds.png").read_bytes().startswith(b"\x89PNG")


def test_a_new_sweep_into_the_folder_loses_nothing(release, out):
    X, y = generated()
    np.savez(out.parent / "toy.npz", X=X, y=y)
    lab = Lab(out.parent)
    try:  # `theta` is a column that the stored runs lack
        lab.run("datasets=toy.npz", "l2=0.01", "methods=mig", "grid.theta=0.25", *COMMON)
    finally:
        lab.close()
    results = load_results(out, everything=True)
    assert len(results.runs) == 26
    assert_has(release, results.runs, "runs")
    assert_has(release, results.traces, "traces")
    assert_has_weights(release, results, 2 * 7 + 1 + 3)
    assert not (out / "damaged").exists()
    for plan in (release / "plans").iterdir():
        assert (out / "plans" / plan.name).read_bytes() == plan.read_bytes()
    # The same data has the same hash, so that old and new runs can be compared.
    assert len(results.runs["data_hash"].unique()) == 1
