"""Verdicts on curves whose answer is known."""

import math
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from vrdist.replicate.judging import Curve, cost_ratio, cost_to_reach, describe_test, judge
from vrdist.replicate.paper import Claim

PASSES = np.arange(0.0, 61, 3)


def curve(rate):
    return Curve(PASSES, np.maximum(np.exp(-rate * PASSES), 1e-16), 1e-16)


def results(rates, diverged=()):
    """Each label's gap falls as exp(-rate * passes), with a rate for each seed."""
    runs, traces = [], []
    for label, own in rates.items():
        for seed, rate in enumerate(own):
            status = "diverged" if (label, seed) in diverged else "finished"
            key = {"label": label, "point_id": label, "problem_id": "p", "run_id": f"{label}{seed}"}
            runs.append(key | {"seed": seed, "floor": 1e-16, "status": status})
            for epoch, (passes, gap) in enumerate(zip(PASSES, curve(rate).gap, strict=True)):
                traces.append(key | {"epoch": epoch, "passes": passes, "gap": gap})
    tables = runs, traces, [run for run in runs if run["seed"] == 0]
    runs, traces, best = map(pa.Table.from_pylist, tables)
    return SimpleNamespace(runs=runs, traces=traces, best=best)


def leads(*rivals, **options):
    slow = [{"label": rival} for rival in rivals]
    return Claim("id", "text", [], fast={"label": "a"}, slow=slow, **{"ratio": [1.1]} | options)


def test_costs_are_interpolated_between_records():
    assert cost_to_reach(curve(0.5), 1e-4) == pytest.approx(2 * math.log(1e4))
    assert cost_to_reach(curve(0.1), 1e-4) == math.inf


@pytest.mark.parametrize(("fast", "slow"), [(0.3, 0.1), (3, 1), (0.9, 0.3)])
def test_the_ratio_is_that_of_the_rates_whether_or_not_a_curve_meets_the_floor(fast, slow):
    assert cost_ratio(curve(fast), curve(slow), None)[0] == pytest.approx(3)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (leads("half"), "reproduced"),
        (leads("half", ratio=[1, 1.5]), "not reproduced"),
        (leads("half", "equal"), "not reproduced"),
        (leads("half", "mixed"), "inconclusive"),
        (leads("two_seeds"), "inconclusive"),
        (leads("half", gap=1e-7), "inconclusive"),
        (leads("absent"), "not run"),
        (leads("half", relative_to=[{"label": "equal"}, {"label": "half"}]), "not reproduced"),
        (leads("half", relative_to=[{"label": "a"}, {"label": "equal"}]), "reproduced"),
        (Claim("id", "text", [], where={"label": "half"}, diverged=True), "reproduced"),
        (Claim("id", "text", [], where={"label": "mixed"}, diverged=True), "inconclusive"),
        (Claim("id", "text", [], where={"label": "a"}, diverged=True), "not reproduced"),
        (Claim("id", "text", [], where={"label": "a"}, diverged=False), "reproduced"),
    ],
)
def test_verdicts(claim, verdict):
    rates = {"a": [0.4] * 3, "half": [0.2] * 3, "equal": [0.4] * 3, "mixed": [0.2, 0.2, 0.5]}
    diverged = [("half", 0), ("half", 1), ("half", 2), ("mixed", 1)]
    assert judge(claim, results(rates | {"two_seeds": [0.1] * 2}, diverged))[0] == verdict


def test_a_seed_that_failed_does_not_pass():
    found = results({"a": [0.4] * 4, "b": [0.2] * 4})
    assert judge(leads("b"), found)[0] == "reproduced"
    found.traces = found.traces.filter(pc.field("run_id") != "b3")
    assert judge(leads("b"), found)[0] == "inconclusive"


def test_the_numbers_and_the_test_are_spelled_out():
    claim = leads("b")
    numbers = judge(claim, results({"a": [0.3] * 3, "b": [0.1, 0.15, 0.2]}))[1]
    assert numbers == "b: 2 (1.5 to 3, 3 seeds) at gap 1e-04"
    assert describe_test(claim) == "passes to a common gap: b over a is 1.1 or more"
