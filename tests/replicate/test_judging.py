"""Verdicts on curves whose answer is known."""

import math
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from vrdist.replicate import verdicts
from vrdist.replicate.judging import CostCurve, cost_ratio, cost_to_reach, judge, overall, stalls
from vrdist.replicate.paper import Claim, Paper, Reading, Sweep
from vrdist.replicate.wording import describe_test, words

PASSES = np.arange(0.0, 61, 3)


def curve(rate):
    return CostCurve(PASSES, np.maximum(np.exp(-rate * PASSES), 1e-16), 1e-16)


def results(rates, diverged=(), on_edge=()):
    """Each label's gap falls as exp(-rate * passes), with a rate for each seed."""
    runs, traces = [], []
    for label, own in rates.items():
        for seed, rate in enumerate(own):
            status = "diverged" if (label, seed) in diverged else "finished"
            key = {"label": label, "point_id": label, "problem_id": "p", "run_id": f"{label}{seed}"}
            edges = "L:low" if label in on_edge else ""
            runs.append(key | {"seed": seed, "floor": 1e-16, "status": status, "edges": edges})
            for epoch, (passes, gap) in enumerate(zip(PASSES, curve(rate).gap, strict=True)):
                row = {"epoch": epoch, "passes": passes, "gap": gap}
                traces.append(key | row | {"within_epoch": False, "reported": True})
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


@pytest.mark.parametrize(("reported", "verdict"), [(True, "reproduced"), (False, "not reproduced")])
def test_rows_within_an_epoch_count_only_if_they_are_of_the_reported_sequence(reported, verdict):
    found = results({"a": [0.4] * 3, "equal": [0.4] * 3})
    rows = found.traces.to_pylist()
    dip = {"passes": 1.0, "gap": 1e-9, "within_epoch": True, "reported": reported}
    rows += [row | dip for row in rows if (row["label"], row["epoch"]) == ("a", 1)]
    found.traces = pa.Table.from_pylist(rows)
    assert judge(leads("equal", gap=1e-4), found)[0] == verdict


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


def test_a_failure_with_a_winner_on_its_grids_edge_refutes_nothing():
    rates = {"a": [0.2] * 3, "b": [0.4] * 3}
    assert judge(leads("b"), results(rates))[0] == "not reproduced"
    found = judge(leads("b"), results(rates, on_edge="a"))
    assert found.verdict == "inconclusive" and "edge: a (L:low)" in found.numbers
    assert judge(leads("b"), results(rates), tuning=results(rates, on_edge="a")) == found


def test_a_run_that_stalls_far_from_the_optimum_does_not_converge():
    assert stalls(np.array([0.7, 0.2, 0.1, 0.3, 0.05]), 0.01)
    assert not stalls(np.array([0.7, 0.2, 0.1, 0.07, 0.05]), 0.01)  # slow, but on its way
    assert not stalls(np.array([0.7, 0.2, 1e-4, 0.3, 1e-3]), 0.01)
    found = results({"stuck": [0.0] * 3})
    assert judge(Claim("id", "text", [], diverged=False), found)[0] == "reproduced"
    assert judge(Claim("id", "text", [], diverged=False, gap=0.01), found)[0] == "not reproduced"


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [
        (["reproduced", "reproduced"], "reproduced"),
        (["not reproduced", "not reproduced"], "not reproduced"),
        (["not reproduced", "reproduced", "not run"], "depends on the reading"),
        (["inconclusive", "reproduced"], "depends on the reading"),
        (["not reproduced", "inconclusive"], "inconclusive"),
        (["not reproduced", "not run"], "inconclusive"),
        (["reproduced", "not run"], "inconclusive"),
    ],
)
def test_a_claim_is_refuted_only_under_all_its_readings(readings, verdict):
    assert overall(readings) == verdict


def paper_of(*claims):
    readings = {
        "data": {"scaled": Reading(), "raw": Reading(sweeps={"one": "raw"})},
        "variant": {"I": Reading(), "II": Reading(labels={"b": "b2"})},
        "axis": {"passes": Reading(), "epochs of a": Reading(cost={"epoch": 1}, of="a")},
        "scope": {"all": Reading(), "of c": Reading(where={"label": "c"})},
    }
    for claim in claims:
        claim.sweeps = ["one"]
    sweeps = {"one": Sweep("x"), "raw": Sweep("x")}
    paper = Paper("T", sweeps, claims=list(claims), readings=readings, names={"b": "Katyusha"})
    rates = {"a": [0.2] * 3, "b": [0.4] * 3, "b2": [0.1] * 3, "c": [0.3] * 3}
    found = {"one": results(rates), "raw": results(rates | {"c": [0.25] * 3})}
    return paper, verdicts.collect(paper, found, {})


def test_each_rival_has_a_verdict_under_the_readings_that_bear_on_it():
    _, (b, c) = paper_of(leads("b", "c", readings=["data", "variant"]))
    assert (b.verdict, c.verdict) == ("depends on the reading", "not reproduced")
    ratios = [{name: each.ratios[0] for name, each in row.findings.items()} for row in (b, c)]
    both = {"scaled; I": 0.5, "scaled; II": 2, "raw; I": 0.5, "raw; II": 2}
    assert ratios == [pytest.approx(both), pytest.approx({"scaled": 2 / 3, "raw": 0.8})]


def test_a_reading_may_count_one_methods_cost_in_another_unit():
    _, (row,) = paper_of(leads("b", readings=["axis"]))
    assert row.span == "0.5 to 1.5"  # an epoch is three passes


def test_a_reading_may_narrow_a_claim():
    _, (row,) = paper_of(Claim("id", "text", [], diverged=False, readings=["scope"]))
    assert row.findings["of c"].numbers == "diverged: c 0/3" != row.findings["all"].numbers


def test_the_page_opens_with_verdicts_and_keeps_measurements_apart():
    claim = leads("b", readings=["variant"], changed="It was looser.")
    paper, rows = paper_of(claim, leads("c", ratio=None, measurement=True))
    claims, measured = verdicts.markdown(paper, rows, [], "").split("\n\n")[1:3]
    assert claims.endswith(
        "[text](#id) † | Katyusha | **depends on the reading**: one (0.5 to 2) |"
    )
    assert measured.endswith("| [text](#id) | c | one (0.667) |")
    assert rows[1].record(paper)["verdict"] == "no verdict"
    assert "It was looser." in rows[0].record(paper)["test"]


def test_names_are_the_papers():
    names = {"l2": "λ", "mig": "MiG"}
    found = [words({"label": "mig", "l2": l2}, names) for l2 in (1e-8, 5e-10, 0)]
    assert found == ["MiG λ = 10⁻⁸", "MiG λ = 5·10⁻¹⁰", "MiG λ = 0"]
