"""Real runs and real optima, over sixteen decades of columns, targets and penalties."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.made_up import grid, store
from tests.support.solving import run
from vrdist import load_results
from vrdist.problems.instance import Instance
from vrdist.problems.optimum import find_optimum
from vrdist.report import winners_text
from vrdist.store import RunRecord

SHARES = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1]  # of the step 1/L


def swept(out, instance, l1, l2, optimum):
    rows, points = grid(step=SHARES), [{"l1": l1, "l2": l2, "step": f"{s}/L"} for s in SHARES]
    outcomes = [run("svrg", instance, [point], passes=30)[0] for point in points]
    records = [
        RunRecord(row["run_id"], each.status, each.reason, each.trace, 1)
        for row, each in zip(rows, outcomes, strict=True)
    ]
    return load_results(store(out, rows, records, optimum))


@pytest.mark.parametrize("seed", range(20))
def test_no_point_beats_the_winner_and_a_floor_is_the_optimum(tmp_path, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(60, 3))
    y = (A @ rng.normal(size=3) + rng.normal(size=60)) * 10 ** rng.uniform(-8, 8)
    A *= 10 ** rng.uniform(-8, 8, 3 if seed % 2 else 1)
    l1, l2 = 10 ** rng.uniform(-8, 8, 2) * (rng.random(2) < 0.6)
    instance = Instance(A, y, "squared")
    found = find_optimum(instance, l1, l2)
    useless = replace(found, bound=found.value * rng.uniform(0.5, 1))
    for name, optimum in ("found", found), ("useless", useless):
        results = swept(tmp_path / name, instance, l1, l2, optimum)
        [best] = results.best.to_pylist()
        assert best["objective"] <= min(results.runs["objective"].to_pylist()) * (1 + 1e-13)
        assert not best["below_optimum"]
        if best["at_floor"]:
            assert name == "found"
            assert best["objective"] == pytest.approx(found.value, rel=1e-9, abs=0)


def test_large_targets_under_a_small_l1(tmp_path):
    rng = np.random.default_rng(0)
    A = 1e6 * rng.normal(size=(200, 3))
    instance = Instance(A, A @ [30.0, -20, 10] + 1e8 * rng.normal(size=200), "squared")
    found = find_optimum(instance, 1e-3, 0.0)
    for name, bound in ("tight", found.bound), ("loose", 0.94 * found.value):
        results = swept(tmp_path / name, instance, 1e-3, 0.0, replace(found, bound=bound))
        [best] = results.best.to_pylist()
        assert (best["step"], best["edges"], best["floor_kind"]) == (0.1, "step:high", name)
        assert ("loose bound" in winners_text(results)) == (name == "loose")
