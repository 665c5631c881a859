"""Dense rows, batches and wide data with l1; and a path of answers, with nothing to compare."""

import dataclasses
import json
import subprocess
import sys
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.common import instance_of, row, table, time_pack
from tests.benchmarks.epochs import peer_fit
from tests.support.solving import make_pack
from vrdist.problems.objective import objective
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.packs import Goal
from vrdist.runtime.runner import run_pack

CIFAR, L2, SEED = "cifar10_first4000", 1e-4, 3
DENSE = [  # data, lanes, batch, methods
    ("covtype", 16, 1, ["svrg"]),
    ("covtype", 16, 256, ["svrg"]),
    (CIFAR, 8, 1, ["svrg", "mig", "svr_ada"]),
    (CIFAR, 8, 256, ["svrg"]),
    (f"{CIFAR} two-class", 16, 1, ["svrg"]),
    (f"{CIFAR} two-class", 16, 256, ["svrg"]),
    ("mnist", 8, 256, ["svrg"]),
]


def limit(instance, lanes):
    """The seconds a run of an epoch's four bare matrix products, by one thread of BLAS."""
    x, times = np.ones((instance.d, instance.outputs * lanes)), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.perf_counter()
            instance.X @ x
            times.append(time.perf_counter() - start)
    return 4 * min(times) / lanes


def ours(instance, method, point, lanes, epochs):
    idle = method == "svr_ada"  # its first epoch takes no steps, and is charged to the others
    seconds, outcome = time_pack(instance, method, point, lanes, seed=SEED, epochs=epochs + idle)
    return seconds / epochs, outcome


def dense(with_jax=True):
    """An epoch of n/b steps, in nanoseconds for each row and run."""
    table("Data", "b", "Method", "Lanes", "ns", "JAX, ns", "Lead", "Over the limit")
    for name, lanes, batch, methods in DENSE:
        instance, theirs, value = instance_of(name), np.nan, None
        if with_jax:
            arguments = json.dumps([name, batch, lanes, L2, 3, SEED])
            command = [sys.executable, "-m", "tests.benchmarks.jax_svrg", arguments]
            theirs, value = json.loads(subprocess.check_output(command))
        for method in methods:
            point = {"l2": L2, "batch": batch, "m": "n/b"}
            own, outcome = ours(instance, method, point, lanes, 6)
            if method == "svrg" and value:
                assert abs(outcome.trace["objective"][2] - value) < 1e-10, "the two sides differ"
            over = "" if instance.is_sparse else f"{own / limit(instance, lanes):.2f}x"
            times = (f"{1e9 * t / instance.n:.0f}" for t in (own, theirs))
            row(name, batch, method, lanes, *times, f"{theirs / own:.1f}x", over)


def wide_with_l1(l1=1e-5, lanes=8, epochs=10):
    instance = instance_of("news20_binary")
    fits = [peer_fit("saga", "sparse", "news20_binary", l1, 0, epochs) for _ in range(3)]
    theirs = min(fit["seconds"] for fit in fits)
    table("Method", "ns", "scikit-learn's SAGA, ns", "Lead")
    for method in "saga", "svrg", "sgd", "svr_ada", "mig":
        point = {"l1": l1, "l2": 0.0} | ({} if method == "saga" else {"m": "n"})
        own = ours(instance, method, point, lanes, epochs)[0]
        row(method, *(f"{1e9 * t / instance.n:.0f}" for t in (own, theirs)), f"{theirs / own:.1f}x")


def answers(gap=1e-8):
    """16 values of l2 on covtype, on one core, with nothing tuned.

    Each peer starts from its last answer, and gets the loosest tolerance that reaches the gap.
    vrdist is told the optima, to stop by; finding them is its own Newton's method, timed apart.
    """
    from cyanure.estimators import Classifier
    from sklearn.linear_model import LogisticRegression

    instance, l2s = instance_of("covtype"), np.logspace(-3, -8, 16).tolist()
    X, y = instance.X.toarray(), np.array(instance.y)
    warnings.simplefilter("ignore")
    table("Solver", "Seconds", "Largest gap")
    with threadpool_limits(1):
        start = time.perf_counter()
        best = [find_optimum(instance, 0, l2).value for l2 in l2s]
        row("vrdist's certified optimum", f"{time.perf_counter() - start:.1f}", "")

        def path(model, key, values):
            seconds, gaps = 0, []
            for l2, value, least in zip(l2s, values, best, strict=True):
                setattr(model, key, value)
                start = time.perf_counter()
                model.fit(X, y)
                seconds += time.perf_counter() - start
                gaps.append(objective(instance, np.ravel(model.coef_), 0, l2) - least)
            return seconds, max(gaps)

        shared = {"fit_intercept": False, "warm_start": True}
        miso = {"loss": "logistic", "solver": "qning-miso", "n_threads": 1, "verbose": False}
        peers = {
            "scikit-learn, newton-cholesky": lambda tol: path(
                LogisticRegression(solver="newton-cholesky", tol=tol, **shared),
                "C",
                [1 / (instance.n * l2) for l2 in l2s],
            ),
            "Cyanure, qning-miso": lambda tol: path(
                Classifier(tol=tol / 10, duality_gap_interval=2, **miso, **shared), "lambda_1", l2s
            ),
        }
        for title, fit in peers.items():
            for tol in 1e-6, 1e-7, 1e-8, 1e-9:
                seconds, worst = fit(tol)
                if worst <= gap:
                    break
            row(title, f"{seconds:.1f}", f"{worst:.0e}")

    for method in "svr_ada", "katyusha":
        pack = make_pack(method, instance, [{"l2": l2} for l2 in l2s], passes=600)
        goals = (Goal(value, stop=gap) for value in best)
        runs = tuple(dataclasses.replace(r, goal=g) for r, g in zip(pack.runs, goals, strict=True))
        times = []
        for _ in range(2):  # the first compiles
            start = time.perf_counter()
            outcomes = run_pack(instance, dataclasses.replace(pack, runs=runs))
            times.append(time.perf_counter() - start)
        worst = max(o.trace["objective"][-1] - b for o, b in zip(outcomes, best, strict=True))
        row(f"vrdist, {method}", f"{times[1]:.1f}", f"{worst:.0e}")
