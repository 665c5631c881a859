"""Made-up sweeps, whose right answers are known by construction."""

import hashlib
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from vrdist.store import ResultsFolder, RunRecord
from vrdist.store.plans import Rules

OPTIMUM = 0.25


def digest(*values):
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def grid(methods=("svrg",), l2=(1e-4,), seeds=(0,), dataset="toy", label=None, data="a", **axes):
    """Return plan rows for the product of the arguments; other keywords are parameters."""
    rows = []
    for penalty, method, values in itertools.product(
        l2, methods, itertools.product(*axes.values())
    ):
        given, problem = dict(zip(axes, values, strict=True)), digest(dataset, data, penalty)
        point = digest(problem, method, sorted(given.items()))
        rows += [
            {
                "run_id": digest(point, seed),
                "problem_id": problem,
                "point_id": point,
                "dataset": dataset,
                "data_hash": digest(dataset, data),
                "data_source": "made up",
                "loss": "logistic",
                "l1": 0.0,
                "l2": penalty,
                "method": method,
                "label": label or method,
                "method_version": "1",
                "seed": seed,
                "budget": 30.0,
                "tuned": ",".join(given),
                **given,
            }
            for seed in seeds
        ]
    return rows


def table(rows):
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [row.get(name) for row in rows] for name in names})


def record(row, gaps, status="finished", reason="", lanes=1, pace=0.1, **extra):
    """Return a run with these gaps, three passes and `pace` seconds apart."""
    epoch = np.arange(len(gaps))
    trace = {
        "epoch": epoch,
        "passes": 3.0 * epoch,
        "objective": OPTIMUM + np.array(gaps, float),
        "seconds": pace * epoch,
        "nonzeros": np.full(len(gaps), 5),
        **extra,
    }
    alone = (row.get("threads") or 1) == 1
    return RunRecord(row["run_id"], status, reason, trace if len(gaps) else {}, lanes, alone)


def plausible(row, epochs=10, lanes=8):
    """Return a run that converges linearly, fastest near L = 0.05, and diverges below L = 0.02."""
    L = row.get("L") or 0.05
    if L < 0.02:
        return record(row, [0.4, 50, math.inf], "diverged", "the objective is not finite", lanes)
    knack = 0.5 + int(digest(row["label"])[:2], 16) / 256
    rate = knack * (1 + 3e4 * min(row["l2"], 1e-4)) / (1 + abs(math.log(L / 0.05)))
    rate /= 1 + 0.2 * abs(math.log((row.get("m") or 100) / 100))
    noise = np.random.default_rng(int(row["run_id"][:8], 16)).uniform(0.5, 1.5, epochs)
    gaps = 0.4 * np.exp(-rate * 10 / epochs * np.r_[0, np.cumsum(noise)])
    return record(row, gaps, lanes=lanes, pace=0.1 / (row.get("threads") or 1) ** 0.8)


def optimum(value=OPTIMUM, bound=1e-14, certified=True):
    x = np.arange(3.0)
    return SimpleNamespace(
        value=value, bound=bound, certified=certified, x=x, solver="newton", seconds=0.1
    )


def begin(folder, rows, name="toy", **rules):
    folder.begin(table(rows), "passes: 30\n", "vrdist sweep passes=30", name, Rules(**rules))


def store(out, rows, records=None, best=None, name="toy", **rules):
    """Store a whole sweep. Unless `best` is given, only penalised optima are certified."""
    with ResultsFolder(out) as folder:
        begin(folder, rows, name, **rules)
        for problem, l2 in {row["problem_id"]: row["l2"] for row in rows}.items():
            folder.add_optimum(problem, best or optimum(certified=l2 > 0))
        folder.add(map(plausible, rows) if records is None else records)
    return out
