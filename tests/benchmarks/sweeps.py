"""Whole commands, from start to report, on two workers."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import vrdist
from tests.benchmarks.common import instance_of, row, table
from tests.benchmarks.epochs import peer_fit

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


def _memory(process):
    """Bytes of a process and its descendants, with each shared page counted once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for each in process, *process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                info = each.memory_full_info()
                total += getattr(info, "pss", info.rss)
    return total


def sweep(*arguments, watch=False, **environment):
    """Return the wall seconds, the peak bytes if watched, and the runs."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "vrdist.sweep", *arguments, f"workers={WORKERS}"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, f"out={out}/r"], env=os.environ | environment, stdout=log, stderr=log
        )
        while watch and process.poll() is None:
            peak = max(peak, _memory(process))
            time.sleep(0.25)
        status, seconds = process.wait(), time.perf_counter() - start
        log.seek(0)
        assert status == 0, log.read()
        return seconds, peak, vrdist.load_results(f"{out}/r").runs.to_pandas()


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


def commands():
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (sweep("+experiment=quickstart", VRDIST_CACHE_DIR=cache)[0] for _ in range(2))
    print(f"\nThe quickstart: {cold:.1f} s with empty caches, {warm:.1f} s with warm ones.")

    peak = sweep("+experiment=covtype", watch=True)[1]  # which also warms the caches
    seconds, _, runs = sweep("+experiment=covtype")
    outside = 1 - runs["seconds"].sum() / WORKERS / seconds
    print(
        f"covtype: peak memory {peak / 1e9:.2f} GB; {outside:.0%} of its time is outside solvers."
    )

    table("Sweep", "vrdist", "Peer", "Its time", "Ratio", "Must reach", "Aim")
    epoch = peer_fit("saga", "sparse", "covtype", 0, 1e-7, 12)["seconds"]
    theirs = epoch * runs["passes"].sum() / WORKERS
    peer = "scikit-learn SAGA, the same passes"
    row(
        "covtype",
        f"{seconds:.1f} s",
        peer,
        f"{theirs:.0f} s",
        f"{theirs / seconds:.0f}x",
        "15x",
        "",
    )

    grid = ["methods=saga", "l2={log125:[1e-9,5e-6]}", "grid.L=[0.0125,0.025,0.05,0.1,0.25,0.5]"]
    sweep("+experiment=covtype", *grid, "passes=2")  # compiles
    seconds, _, runs = sweep("+experiment=covtype", *grid)
    assert len(runs) == 72
    theirs = benchopt_seconds(len(runs))
    peer = "benchopt and scikit-learn, scaled up from 2 fits"
    ratio = f"{theirs / seconds:.0f}x"
    row("72 runs of saga", f"{seconds:.1f} s", peer, f"{theirs:.0f} s", ratio, "10x", "30x")


def against_saga(out, seconds):
    """Compare a finished sweep on a9a, which took `seconds` on two workers, with scikit-learn."""
    runs = vrdist.load_results(out).runs.to_pandas()
    epoch = peer_fit("saga", "sparse", "a9a", 0, 1e-7, 200)["seconds"]
    theirs = epoch * runs["passes"].sum() / WORKERS
    print(f"{len(runs):,} runs and {runs['passes'].sum():,.0f} passes in {seconds:.0f} s.")
    print(f"scikit-learn's SAGA would need {theirs:.0f} s: {theirs / seconds:.0f}x.")


def newton():
    """One fit with few columns, where a second-order solver is the better tool."""
    from sklearn.linear_model import LogisticRegression
    from threadpoolctl import threadpool_limits

    from vrdist.problems.objective import objective
    from vrdist.problems.optimum import find_optimum

    data, l2 = instance_of("covtype"), 1e-8
    best = find_optimum(data, 0, l2).value
    settings = {"solver": "newton-cholesky", "fit_intercept": False, "tol": 1e-10}
    with threadpool_limits(1):
        start = time.perf_counter()
        x = LogisticRegression(C=1 / (data.n * l2), **settings).fit(data.X, data.y).coef_[0]
        seconds = time.perf_counter() - start
    gap = objective(data, x, 0, l2) - best
    print(f"\nOne fit on covtype, l2 = {l2:g}. Newton-Cholesky: gap {gap:.0e} in {seconds:.1f} s.")
    trace = vrdist.solve(data.X, data.y, "svr_ada", l2=l2, L=0.05).trace.to_pylist()[-1]
    print(f"svr_ada at L = 0.05: gap {trace['objective'] - best:.0e} in {trace['seconds']:.1f} s.")
