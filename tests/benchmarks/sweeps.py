"""Whole commands, from start to report, on two workers."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vrdist
from tests.benchmarks.common import ratio, row, table
from tests.benchmarks.epochs import peer_epoch
from tests.benchmarks.scale import COVTYPE, sweep

WORKERS = 2

# A benchopt benchmark in which scikit-learn's SAGA makes one fit of 100 passes for each run.
BENCHOPT = {
    "objective.py": """
import numpy as np
from benchopt import BaseObjective

class Objective(BaseObjective):
    name = "logistic"
    parameters = {"l2": [1e-8, 1e-7]}
    def set_data(self, X, y):
        self.X, self.y = X, y
    def get_objective(self):
        return dict(X=self.X, y=self.y, l2=self.l2)
    def get_one_result(self):
        return dict(x=np.zeros(self.X.shape[1]))
    def evaluate_result(self, x):
        return np.logaddexp(0, -self.y * (self.X @ x)).mean() + self.l2 / 2 * x @ x
""",
    "datasets/covtype.py": """
import vrdist
from benchopt import BaseDataset

class Dataset(BaseDataset):
    name = "covtype"
    def get_data(self):
        data = vrdist.load_dataset("covtype", normalize="rows")
        return dict(X=data.X.copy(), y=data.targets("logistic").copy())
""",
    "solvers/saga.py": """
from benchopt import BaseSolver
from sklearn.linear_model import LogisticRegression

class Solver(BaseSolver):
    name = "saga"
    sampling_strategy = "run_once"
    def set_objective(self, X, y, l2):
        self.X, self.y = X, y
        self.model = LogisticRegression(
            solver="saga", C=1 / (len(y) * l2), fit_intercept=False, tol=0, max_iter=100
        )
    def run(self, _):
        assert self.model.fit(self.X, self.y).n_iter_[0] == 100
    def get_result(self):
        return dict(x=self.model.coef_[0])
""",
}


def benchopt_seconds(runs):
    """Time two fits on two workers, and scale all but benchopt's own start-up to `runs` fits."""
    import pandas

    with tempfile.TemporaryDirectory() as folder:
        for name, text in BENCHOPT.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        options = ["-j", str(WORKERS), "--no-plot", "--no-timeout", "-n", "1", "--output", "r"]
        start = time.perf_counter()
        command = [Path(sys.executable).with_name("benchopt"), "run", folder, *options]
        done = subprocess.run(command, capture_output=True, text=True)
        wall = time.perf_counter() - start
        assert done.returncode == 0, done.stdout + done.stderr
        fits = pandas.read_parquet(Path(folder, "outputs", "r.parquet"))["time"]
    assert len(fits) == WORKERS
    return wall - fits.max() + fits.mean() * runs / WORKERS


def against_scikit_learn(data, *overrides):
    """Time a sweep between two timings of scikit-learn's SAGA, of which the quicker counts.

    The peer would take too long to make all the sweep's passes, so its time for one is multiplied.
    """
    first, layout = min((peer_epoch("saga", each, data), each) for each in ("sparse", "dense"))
    timed = sweep(*overrides, f"workers={WORKERS}")
    one_pass = min(first, peer_epoch("saga", layout, data))
    runs = vrdist.load_results(timed.out).runs
    passes = sum(filter(None, runs["passes"].to_pylist()))
    theirs = one_pass * passes / WORKERS
    table("Sweep", "Runs", "Passes", "vrdist", "scikit-learn's SAGA, estimated", "Lead")
    times = f"{timed.seconds:,.0f} s", f"{theirs:,.0f} s", ratio(theirs / timed.seconds)
    row(f"`{overrides[0]}`", f"{len(runs):,}", f"{passes:,.0f}", *times)
    return timed


def commands():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cache = {"VRDIST_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        cold, warm = (sweep("+experiment=quickstart", **cache).seconds for _ in range(2))
        # Watching memory slows a sweep, so that is done in the one that warms the caches.
        peak = sweep(COVTYPE, f"workers={WORKERS}", watch_memory=True).all_bytes
        timed = against_scikit_learn("covtype", COVTYPE)
        outside = 1 - timed.kernel_seconds / (WORKERS * timed.seconds)
        table("Start-up and memory", "Measured")
        row("the quickstart, with empty caches", f"{cold:.1f} s")
        row("the quickstart, with warm caches", f"{warm:.1f} s")
        row("covtype: peak memory of all processes", f"{peak / 1e9:.1f} GB")
        row("covtype: share of the cores' time outside the solvers", f"{outside:.0%}")


def section_f():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        against_scikit_learn("a9a", "+experiment=section_f")


def against_benchopt():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        line = COVTYPE, f"workers={WORKERS}", "methods=saga", "l2={log125:[1e-9,5e-6]}"
        sweep(*line, "passes=2")  # compiles
        timed = sweep(*line)
        runs = len(vrdist.load_results(timed.out).runs)
        theirs = benchopt_seconds(runs)
    table("Runs of saga on covtype", "vrdist", "benchopt, estimated from two fits", "Lead")
    row(runs, f"{timed.seconds:.0f} s", f"{theirs:,.0f} s", ratio(theirs / timed.seconds))
