"""The cost of a pass for every method, and how a step's cost grows with the columns."""

import runpy
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import sparse

from tests.benchmarks.common import instance_of, least_in_turn, ratio, row, table, time_pack
from tests.support.solving import FIRST_ORDER, accepts, make_pack
from vrdist.engines.derived import eager, lazy_linear
from vrdist.problems.instance import Instance
from vrdist.runtime.registry import BUILT_IN
from vrdist.runtime.runner import run_pack, run_together


def per_row(instance, method, point, lanes, **budget):
    seconds, outcome = time_pack(instance, method, point, lanes, 1, **budget)
    return 1e9 * seconds / outcome.trace["passes"][-1] / instance.n


def methods():
    """Nanoseconds for each row of a pass and each run, on a9a at the defaults."""
    instance = instance_of("a9a")
    table("Method", "l2", "Over svrg", "Elastic net", "Over svrg")
    for name in BUILT_IN:
        lanes, cells = 16 if name in FIRST_ORDER else 1, []
        shared = {"m": "n/8", "cycle": 20} if name == "varag_restart" else {}
        for l1 in 0, 1e-4:
            if accepts(name, "logistic", l1, 1):
                point = {"l1": l1, "l2": 1e-6}
                timed = partial(per_row, instance, passes=60)
                jobs = {"svrg": partial(timed, "svrg", point, 16)}
                best = least_in_turn(jobs | {name: partial(timed, name, point | shared, lanes)})
                cells += [f"{best[name]:.1f}", ratio(best[name] / best["svrg"])]
        row(name, *cells, *[""] * (4 - len(cells)))


def columns(n=100_000, per=20):
    """Generated rows of 20 values, in 2,000 and in 20,000 columns."""
    rng, instances = np.random.default_rng(0), []
    for d in 2_000, 20_000:
        indices = np.arange(per) * (d // per) + rng.integers(d // per, size=(n, per))
        parts = np.full(n * per, per**-0.5), indices.ravel(), np.arange(n + 1) * per
        labels = rng.choice([-1.0, 1.0], n)
        instances.append(Instance(sparse.csr_matrix(parts, shape=(n, d)), labels, "logistic"))
    table("Method", "In a pack of 8", "Alone")
    for name in "svrg", "saga", "svr_ada", "katyusha", "mig", "varag", "ssnm", "dasvrda":
        point = {"l1": 1e-6 * (name == "dasvrda"), "l2": 1e-6}
        budget = {"passes": 30 if name == "varag" else 9}
        growth = []
        for lanes in 8, 1:
            jobs = {i.d: partial(per_row, i, name, point, lanes, **budget) for i in instances}
            narrow, wide = least_in_turn(jobs).values()
            growth.append(ratio(wide / narrow))
        row(name, *growth)


OWN = """
import numpy as np
from vrdist.plugin import Method, Parameter

class Own(Method):
    name = "own"
    parameters = (Parameter("step", 0.5), Parameter("clip", 0.05))

    def start(self):
        self.x = self.x0

    def epoch(self):
        self.take_snapshot(self.x)
        self.steps(self.inner, 4 * self.n)
        return self.x

    def inner(self, v):
        g = v(self.x)
        size = np.maximum(1, {} / self.clip)
        self.x = self.prox(self.x - self.step * g / size, self.step)
"""


def norm(rounds=3):
    """A user's O(d) step on covtype, with the gradient's norm and without, in turn."""
    instance, run, times = instance_of("covtype"), eager.run, defaultdict(list)

    def timed(*arguments):
        start = time.perf_counter()
        result = run(*arguments)
        times[size].append(time.perf_counter() - start)
        return result

    with tempfile.TemporaryDirectory() as folder, patch.object(eager, "run", timed):
        for size in ["np.linalg.norm(g)", "self.step"] * rounds:
            Path(folder, "own.py").write_text(OWN.format(size))
            points = [{"l1": 1e-5, "l2": 1e-6}] * 16
            run_together(instance, make_pack(Path(folder, "own.py"), instance, points, epochs=1))
    with_norm, without = (1e9 * min(each) / 64 / instance.n for each in times.values())
    table("A step without a norm, ns", "Time with one, over that")
    row(f"{without:.1f}", f"{with_norm / without:.2f}x")


def inner_step(path, rounds=9):
    """svrg's inner step alone, in turn with a hand-written kernel, and the best time of each.

    The file defines `kernels(width)`, whose second kernel is the O(nnz) one, and
    `epoch(kernel, X, y, order, width)`, which returns its seconds first.
    """
    probe, steps = runpy.run_path(path), 600_000
    yardstick, run, own = probe["kernels"](16)[1], lazy_linear._run, []

    def timed(*arguments):
        start = time.perf_counter()
        result = run(*arguments)
        own.append(time.perf_counter() - start)
        return result

    table("Data", "vrdist", "Yardstick", "Ratio")
    for name in "covtype", "a9a":
        instance, theirs = instance_of(name), []
        X, y = instance.X.copy(), np.array(instance.y)  # in memory of its own, as it expects
        order = np.random.default_rng(0).integers(instance.n, size=steps)
        pack = make_pack("svrg", instance, [{"l2": 1e-6, "m": steps}] * 16, epochs=1)
        own.clear()
        for _ in range(rounds):
            theirs.append(probe["epoch"](yardstick, X, y, order, 16)[0])
            with patch.object(lazy_linear, "_run", timed):
                run_pack(instance, pack)
        times = (f"{1e9 * min(each) / steps / 16:.1f}" for each in (own, theirs))
        row(name, *times, f"{min(own) / min(theirs):.2f}x")
