"""Dense rows, batches and wide data with l1; and a path of answers, with nothing to compare."""

import dataclasses
import time
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks import epochs
from tests.benchmarks.common import (
    instance_of,
    least_in_turn,
    one_core,
    ratio,
    row,
    table,
    time_pack,
)
from tests.support.solving import make_pack
from vrdist.problems.objective import objective
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.packs import Goal
from vrdist.runtime.runner import run_pack

CIFAR, L2, SEED = "cifar10_first4000", 1e-4, 3
DENSE = [  # title, data, lanes, batch, methods
    ("covtype", "covtype", 16, 1, ["svrg"]),
    ("covtype", "covtype", 16, 256, ["svrg"]),
    ("mnist, ten classes", "mnist", 8, 256, ["svrg"]),
    ("cifar10, ten classes", CIFAR, 8, 1, ["svrg", "mig", "svr_ada"]),
    ("cifar10, ten classes", CIFAR, 8, 256, ["svrg"]),
    ("cifar10, two classes", f"{CIFAR} two-class", 16, 1, ["svrg"]),
    ("cifar10, two classes", f"{CIFAR} two-class", 16, 256, ["svrg"]),
]


def limit(instance, lanes):
    """The seconds for each run of an epoch's four bare matrix products, by one thread of BLAS."""
    x, times = np.ones((instance.d, instance.outputs * lanes)), []
    with threadpool_limits(1):
        for _ in range(3):
            start = time.perf_counter()
            instance.X @ x
            times.append(time.perf_counter() - start)
    return 4 * min(times) / lanes


def race_jax(instance, lanes, batch, methods, count=6):
    """Return the seconds for each run of an epoch: of each method, of JAX, and of the limit."""
    from tests.benchmarks.jax_svrg import JaxSvrg

    peer, objectives = JaxSvrg(instance, batch, L2 * (1 + np.arange(lanes) / 100), SEED), {}

    def ours(method):
        point = {"l2": L2, "batch": batch, "m": "n/b"}
        idle = method == "svr_ada"  # its first epoch takes no steps, and is charged to the others
        seconds, run = time_pack(instance, method, point, lanes, 1, seed=SEED, epochs=count + idle)
        objectives[method] = run.trace["objective"]
        return seconds / count

    peer.time_epoch()  # compiles
    jobs = {"jax": peer.time_epoch} | {method: partial(ours, method) for method in methods}
    if not instance.is_sparse:
        jobs["limit"] = partial(limit, instance, lanes)
    best = least_in_turn(jobs)
    reached = objective(instance, peer.weights()[0], 0, L2)
    assert abs(objectives["svrg"][peer.epochs] - reached) < 1e-10, "the two sides differ"
    return best


def dense():
    """An epoch of n/b steps, in nanoseconds for each row and run."""
    table("Data", "Batch", "Lanes", "Method", "ns", "Lead over JAX", "Time over the limit")
    for title, name, lanes, batch, methods in DENSE:
        instance = instance_of(name)
        with one_core():
            best = race_jax(instance, lanes, batch, methods)
        for method in methods:
            own = best[method]
            lead = ratio(best["jax"] / own) if method == "svrg" else ""
            over = ratio(own / best["limit"]) if "limit" in best else ""
            row(title, batch, lanes, method, f"{1e9 * own / instance.n:.0f}", lead, over)


def wide_with_l1(l1=1e-5, lanes=8):
    name, methods = "news20_binary", ["saga", "svrg", "svr_ada", "mig", "sgd"]
    jobs = {method: partial(epochs.ours, name, method, lanes, l1, 0.0) for method in methods}
    jobs["peer"] = partial(epochs.peer_epoch, "saga", "sparse", name, l1, 0)
    best = least_in_turn(jobs)
    table("Method", "ns", "Lead over scikit-learn's SAGA")
    for method in methods:
        own = best[method]
        row(method, f"{1e9 * own / instance_of(name).n:.0f}", ratio(best["peer"] / own))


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

    def report(title, seconds, worst):
        row(title, f"{seconds:.1f}" + f" (it reached only {worst:.0e})" * bool(worst > gap))

    table("Solver", "Seconds")
    with threadpool_limits(1):
        start = time.perf_counter()
        best = [find_optimum(instance, 0, l2).value for l2 in l2s]
        seconds = time.perf_counter() - start
        row("finding and certifying the optima, by vrdist's Newton's method", f"{seconds:.1f}")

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
            "scikit-learn's `newton-cholesky`": lambda tol: path(
                LogisticRegression(solver="newton-cholesky", tol=tol, **shared),
                "C",
                [1 / (instance.n * l2) for l2 in l2s],
            ),
            "Cyanure's `qning-miso`": lambda tol: path(
                Classifier(tol=tol / 10, duality_gap_interval=2, **miso, **shared), "lambda_1", l2s
            ),
        }
        for title, fit in peers.items():
            for tol in 1e-6, 1e-7, 1e-8, 1e-9:
                seconds, worst = fit(tol)
                if worst <= gap:
                    break
            report(title, seconds, worst)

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
        report(f"vrdist's `{method}` in one pack, told the optima", times[1], worst)
