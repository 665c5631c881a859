"""A sweep into a folder of release 0.1.1 computes what that release got wrong, and nothing else."""

import re
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

from tests.releases.commits import unpack
from tests.support.lab import NO_MLFLOW, Lab
from vrdist import load_results

OWN = """from vrdist.plugin import PlainMethod

class Own(PlainMethod):
    name = "own"

    def start(self):
        self.x = self.x0

    def epoch(self):
        t = 1 / self.instance.L_max
        self.x = self.prox(self.x - t * self.gradient(self.x), t)
        return self.x
"""
COMMON = ["loss=squared", "tol=1e-4", "passes=300", "workers=1", "lanes=1", NO_MLFLOW]
SOUND = "{name:diabetes.npz,title:diabetes,l1:0.03,l2:1e-4}"
FAULTY = "{name:years.npz,title:years},{name:shares.npz,title:shares,scale:standard,l2:0.1}"
ALL = [f"datasets=[{SOUND},{FAULTY}]", "methods=[svrg,sdca,own.py]", *COMMON]


def write_inputs(folder):
    rng, (X, y) = np.random.default_rng(0), map(scale, load_diabetes(return_X_y=True))
    np.savez(folder / "diabetes.npz", X=X, y=y)
    years = np.arange(1950.0, 2021)
    np.savez(folder / "years.npz", X=np.vander(years, 6), y=5 + np.sin(years / 8))
    parts = rng.dirichlet(np.ones(3), 100)
    X = np.c_[parts[:, 0], parts[:, 2] + parts[:, 1] + parts[:, 0]]
    assert np.ptp(X[:, 1]) > 0
    np.savez(folder / "shares.npz", X=X, y=rng.normal(size=100))
    (folder / "own.py").write_text(OWN)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    home, lab = tmp_path_factory.mktemp("code"), Lab(tmp_path_factory.mktemp("written"))
    unpack("0.1.1", home)
    write_inputs(lab.folder)
    lab.environment["PYTHONPATH"] = str(home)
    lab.run(*ALL)
    assert "recorded" not in pq.read_table(lab.out / "runs").column_names  # 0.1.1 did write it
    return lab.out


@pytest.fixture
def lab(written, tmp_path):
    lab = Lab(tmp_path)
    write_inputs(tmp_path)
    shutil.copytree(written, lab.out)
    yield lab
    lab.close()


def by_name(table, *names):
    return {tuple(row[name] for name in names): row for row in table.to_pylist()}


def test_sound_runs_and_optima_are_reused(written, lab):
    output = lab.run_without_ray(f"datasets=[{SOUND}]", "methods=svrg", *COMMON)
    assert "1 converged. Computed now: 0." in output
    assert "Not reusing" not in output
    for name in "runs", "traces":
        before = pq.read_table(written / name)
        assert pq.read_table(lab.out / name).select(before.column_names) == before


def test_wrong_runs_and_optima_are_computed_again_once(written, lab):
    before, output = load_results(written), lab.run(*ALL)
    after = load_results(lab.out)
    old, new = (by_name(each.runs, "dataset", "method") for each in (before, after))
    reused = {key for key in new if new[key]["seconds"] == old[key]["seconds"] is not None}
    assert ("diabetes", "svrg") in reused
    assert not any(method == "own" or dataset == "shares" for dataset, method in reused)
    assert old["diabetes", "sdca"]["objective"] == pytest.approx(0.5)
    assert new["diabetes", "sdca"]["objective"] < 0.3
    reasons = "\n".join(re.findall(r"Not reusing .*", output))
    assert re.search(r"sdca.*: an earlier release let `tol`", reasons)
    assert "2 stored runs of own: releases up to 0.2.0" in reasons
    assert re.search(r"3 stored runs .*: the content of shares", reasons)

    old, new = (by_name(each.optima, "dataset") for each in (before, after))
    assert "Not reusing the optimum of years" in output
    assert new["diabetes",] == old["diabetes",]
    assert new["years",]["estimate"] < 0.9 * old["years",]["estimate"]
    assert len(set(lab.ids_in_parquet())) == len(lab.ids_in_parquet())

    (lab.folder / "own.py").write_text(f"# A comment.\n{OWN}")
    assert "Not reusing" not in lab.run_without_ray(*ALL)
    (lab.folder / "own.py").write_text(OWN.replace("1 /", "0.5 /"))
    assert "3 stored runs of own: the method's code has changed" in lab.run(*ALL, "dry_run=true")
    assert "they had passes=300" in lab.run(*ALL, "passes=30", "dry_run=true")
    assert "they had another `tol`" in lab.run(*ALL, "tol=0.1", "dry_run=true")
    assert "Not reusing" not in lab.run(*ALL, "methods=svrg", "grid.L=2", "dry_run=true")
