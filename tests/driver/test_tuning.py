"""Growing a grid past its edge, and dropping poor runs in stages."""

import math
import sys

import numpy as np
import pytest

from tests.benchmarks.halving import read_contests, replay
from tests.support.lab import MOODY, NO_MLFLOW, linux_only, plan_of
from vrdist import load_results
from vrdist.planning.edges import extend, next_value
from vrdist.planning.halving import FEWEST, STAGES, Pruner, RunHistory
from vrdist.planning.neighbours import Lattice


@pytest.mark.parametrize(
    ("ladder", "whole", "value"),
    [
        ([0.05, 0.025, 0.0125], False, 0.00625),
        ([1e-3, 1e-2], False, 0.1),
        ([0.5, 1, 2], False, 5),
        ([5, 2, 1], False, 0.5),
        ([1, 2], False, 4),
        ([0.9, 0.99], False, 0.999),
        ([0, 1e-4], False, 1e-3),
        ([1e-4, 0], False, None),
        ([9, 3], True, 1),
        ([2, 1], True, None),
        ([1e100, 1e300], False, None),
    ],
)
def test_a_grid_grows_in_its_own_manner(ladder, whole, value):
    assert next_value(ladder, whole) == value


def test_extension_keeps_the_other_axes_and_the_methods_limits(lab):
    grid = ["grid.m=[n,2n]", "grid.tau1=[0.25,0.5]"]
    plan = plan_of("datasets=data.svm", "l2=1", "methods=katyusha", *grid)
    [contest] = plan.contests.values()
    winner = list(contest.points.values())[-1]
    assert extend(plan, contest, winner, "tau1", "high") is None
    assert extend(plan, contest, winner, "m", "high") == 1600
    added = [point.parameters.given for point in contest.points.values()][4:]
    assert added == [{"m": 1600, "tau1": 0.25}, {"m": 1600, "tau1": 0.5}]


@linux_only
def test_a_winner_on_the_edge_extends_the_grid_until_it_is_inside(lab):
    grid = [*MOODY, NO_MLFLOW, "grid.step=[1,4]"]
    lab.run(*grid, "extend=1")
    assert sorted(run["step"] for run in lab.runs()) == [1, 4, 16]
    assert load_results(lab.out).best["on_edge"].to_pylist() == [True]
    lab.run(*grid, "extend=9")
    [best] = load_results(lab.out).best.to_pylist()
    assert not best["on_edge"]
    assert max(run["step"] for run in lab.runs()) == 4 * best["step"]
    assert len(lab.visits()) == len(lab.runs())
    lab.run_without_ray(*grid, "extend=9")


def survivors(curves, optimum):
    """At the first pause, 15 of 100 passes."""
    return Pruner(100).survivors(curves, optimum)


def test_the_rule_sees_nothing_past_the_pause_and_never_prefers_a_lost_run():
    rng, passes = np.random.default_rng(0), np.arange(0.0, 100, 3)
    values = {f"{k:02}": np.sort(rng.random(len(passes)))[::-1] for k in range(42)}
    whole = {point: [RunHistory(passes, row)] for point, row in values.items()}
    cut = {point: [RunHistory(passes[:6], row[:6])] for point, row in values.items()}
    kept = survivors(whole, 0)
    # Of 42 x 99 passes a 3.6th may be spent; 630 are gone, and 45% of the rest buys 15 more each.
    assert len(kept) == int(0.45 * (4158 / 3.6 - 630) / 15) == 15
    assert kept == survivors(cut, 0)
    assert len(survivors({point: whole[point] for point in sorted(whole)[:4]}, 0)) == FEWEST
    whole["broken"] = [RunHistory(passes[:3], np.array([1, 0, math.nan]), lost=True)]
    whole["failed"] = [RunHistory(passes[:0], passes[:0], lost=True)]
    assert survivors(whole, 0) == kept


def test_a_slow_starter_survives_and_so_does_the_first_at_the_floor():
    passes = np.arange(0.0, 100, 3)
    curves = {
        f"stalls {k}": [RunHistory(passes, 1 + 1e-3 * (k + 1 / (1 + passes)))] for k in range(9)
    }
    curves["accelerates"] = [RunHistory(passes, 1 + 100 / (1 + passes) ** 3)]
    assert curves["accelerates"][0].objective[5] > curves["stalls 8"][0].objective[5]
    assert "accelerates" in survivors(curves, 1)
    done = {f"{9 - k}": [RunHistory(passes, 1.0 + (passes < 3 * k))] for k in range(1, 6)}
    assert survivors({"accelerates": curves["accelerates"]} | done, 1) == {"8", "7", "6"}


@pytest.mark.parametrize("optimum", [1.0, 1.5, math.inf], ids=["known", "too high", "absent"])
def test_a_poor_optimum_does_not_make_the_present_leaders_look_arrived(optimum):
    passes = np.arange(0.0, 100, 3)
    curves = {f"{k}": [RunHistory(passes, 1.3 + 1e-3 * (k + 1 / (1 + passes)))] for k in range(9)}
    curves["falls"] = [RunHistory(passes, 1 + 100 / (1 + passes) ** 2.5)]
    assert {"falls", "0"} <= survivors(curves, optimum)


def test_the_rule_follows_select():
    passes = np.arange(0.0, 100, 3)
    soon = {f"soon {k}": [RunHistory(passes, 1 + np.where(passes, 1e-3, 1))] for k in range(3)}
    deep = {f"deep {k}": [RunHistory(passes, 1 + np.exp(-passes))] for k in range(3)}
    assert Pruner(100).survivors(soon | deep, 1) == deep.keys()
    assert Pruner(100, target=1e-2).survivors(soon | deep, 1) == soon.keys()
    marked = {
        key: [c._replace(merit=passes * 0 + ("deep" in key))] for key, [c] in (soon | deep).items()
    }
    assert survivors(marked, 1) == soon.keys()


def test_neighbours_are_one_rung_away_in_at_most_two_values():
    points = {
        (b, m, snapshot): {"batch": b, "m": m // b, "snapshot": snapshot}
        for b in (1, 2, 4)
        for m in (100, 200, 400)
        for snapshot in ("last", "average")
    }
    assert Lattice(points | {"other": {"batch": 1}}).around((1, 100, "last")) == {
        *((1, 200, "last"), (2, 100, "last"), (2, 200, "last")),
        *((1, 100, "average"), (1, 200, "average"), (2, 100, "average")),
    }


@linux_only
@pytest.mark.slow
def test_halving_continues_the_survivors_to_the_same_bits_in_a_third_of_the_passes(lab):
    grid = ["datasets=data.svm", "methods=svr_ada", "l2=1e-6", "passes=90", NO_MLFLOW]
    grid += ["grid.L={log:[0.05,500,50]}", "seeds=[0,1]", "lanes=8"]
    lab.run(*grid, "tuning=halving")
    runs, bits = lab.runs(), lab.bits()
    assert len(runs) == 100
    finished = [run for run in runs if run["status"] == "finished"]
    pruned = [run for run in runs if run["status"] == "pruned"]
    assert len(finished) >= 2 * FEWEST
    assert len(pruned) > 70
    assert all(0 < run["passes"] <= 90 * STAGES[-1][0] for run in pruned)
    assert sum(run["passes"] for run in runs) <= 100 * 90 / 3
    assert "Computed now: 0." in lab.run_without_ray(*grid, "tuning=halving")

    # With no room for checkpoints, survivors start over, and nothing else changes.
    script = (
        "import sys, vrdist.driver.stages as t, vrdist.sweep as s;"
        "t.MOST_HELD = 0; sys.exit(s.run(sys.argv[1:]))"
    )
    lab.start(*grid, "tuning=halving", "out=tight", program=(sys.executable, "-c", script)).finish()
    assert lab.bits("tight") == bits
    # A grid of dropped points alone still gets a winner.
    poor = f"grid.L={sorted({run['L'] for run in pruned})[-2:]}".replace(" ", "")
    assert "4 runs: 4 finished" in lab.run(*grid, "tuning=halving", "out=tight", poor)

    assert f"Computed now: {len(pruned)}." in lab.run(*grid)
    whole = lab.bits()
    assert all(whole[key].startswith(bits[key]) for key in whole)
    (lab.folder / "out").rename(lab.folder / "resumed")
    lab.run(*grid)
    assert lab.bits() == whole


@pytest.mark.slow
def test_a_live_sweep_takes_the_decisions_that_the_benchmark_replays(lab):
    """On this grid, the first cut depends on knowing the optimum before any run is stored."""
    grid = ["datasets=data.svm", "methods=katyusha", "l2=1e-4", "passes=30", NO_MLFLOW]
    grid += ["grid.L={log:[0.05,50,8]}", "grid.m={log:[100,1600,6]}", "lanes=8"]
    lab.run(*grid, "tuning=halving")
    spent = sum(run["passes"] for run in lab.runs())
    assert "Computed now: 0." in lab.run_without_ray(*grid, "tuning=halving")
    lab.run(*grid)
    assert sorted({run["m"] for run in lab.runs()}) == [100, 175, 304, 528, 919, 1600]
    (contest,) = read_contests(lab.folder / "out")
    assert replay(contest, search=False)[1] < replay(contest)[1] == pytest.approx(spent)


@linux_only
def test_survivors_go_on_from_where_they_were(lab):
    lab.run(*MOODY, NO_MLFLOW, "grid.step={log:[0.1,2,12]}", "passes=40", "tuning=halving")
    assert len(lab.visits()) == 12  # each run started once
    assert FEWEST <= sum(run["status"] == "finished" for run in lab.runs()) < 6


def test_the_winner_of_a_grown_grid_runs_again_on_fresh_seeds(lab):
    grid = [*MOODY, NO_MLFLOW, "grid.step=[1,4]", "extend=1", "confirm=[7,8]", "workers=1"]
    lab.run(*grid)
    results = load_results(lab.out)
    [best] = results.best.to_pylist()
    fresh = [run for run in lab.runs() if run["seed"]]
    assert [(run["step"], run["seed"]) for run in fresh] == [(16, 7), (16, 8)]
    assert best["objective"] == pytest.approx(np.mean([run["objective"] for run in fresh]), 1e-15)
    assert {run["run_id"] for run in fresh} < results.weights.keys()
    assert "fewest passes to a gap of 0.5" in lab.run_without_ray(*grid, "select={gap:0.5}")
