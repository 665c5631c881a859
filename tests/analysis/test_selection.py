"""Winners under a loose bound, under `select` and under `confirm`."""

import math

import numpy as np
import pytest

from tests.analysis.test_ranking import results_of, winner
from tests.support.made_up import OPTIMUM, grid, optimum
from vrdist.report import winners_text
from vrdist.report.comparison import Comparison
from vrdist.report.tables import reach

STEPS = grid(L=[1.0, 2.0, 3.0])


def passes_to(results, target):
    return Comparison(results).curves[0].cost_to_reach(target, "passes")


@pytest.mark.parametrize("estimate", [OPTIMUM, OPTIMUM + 0.1], ids=["exact", "above the runs"])
def test_a_loose_bound_neither_picks_the_winner_nor_passes_for_convergence(tmp_path, estimate):
    traces = [[0.2, 0.03, 0.03], [0.2, 0.02, 0.02], [0.2, 0.19, 0.01]]
    results = results_of(tmp_path, STEPS, traces, best=optimum(estimate, bound=0.24))
    row = winner(results)
    assert (row["L"], row["edges"], row["floor_kind"]) == (3, "L:high", "loose")
    assert (row["at_floor"], row["passes_to_floor"]) == (False, None)
    assert not any(results.runs["at_floor"].to_pylist())
    assert "loose bound, objective 0.26" in winners_text(results)
    assert math.isnan(passes_to(results, 0.3))


def test_over_a_loose_bound_a_gap_is_reached_once_the_bound_is_allowed_for(tmp_path):
    results = results_of(tmp_path, grid(), [[1, 9e-5, 5e-5]], best=optimum(bound=2e-5))
    assert passes_to(results, 1e-3) == 3
    assert math.isnan(passes_to(results, 1e-4))  # at pass 3 or at pass 6
    assert passes_to(results, 4e-5) == math.inf


@pytest.mark.parametrize("bound", [math.inf, 1e-15], ids=["absent", "refuted"])
def test_the_lowest_objective_seen_is_not_the_optimum(tmp_path, bound):
    best = optimum(OPTIMUM + 0.5, bound, certified=False)
    results = results_of(tmp_path, STEPS, [[1, 0.3], [1, 0.1], [1, 0.2]], best=best)
    row = winner(results)
    assert (row["L"], row["at_floor"], row["floor_kind"]) == (2, False, "unknown")
    assert "lowest seen*" in winners_text(results)
    assert math.isnan(passes_to(results, 1e-4))


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_scale_and_the_bound_no_point_beats_the_winner(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows = grid(L=[1.0, 2, 3, 4, 5, 6])
    for case in range(8):
        value = 10.0 ** rng.uniform(-8, 16)
        bound = value * 10.0 ** rng.uniform(-16, 0) if case else math.inf
        gaps = np.sort(value * 10.0 ** rng.uniform(-17, 0, (len(rows), 4)))[:, ::-1]
        best = optimum(value + min(bound, value) * rng.random(), bound, certified=case > 1)
        results = results_of(tmp_path / str(case), rows, value - OPTIMUM + gaps, best=best)
        lowest = min(results.runs["objective"].to_pylist())
        assert winner(results)["objective"] <= lowest * (1 + 1e-13)


RACE = [[1, 1e-2, 1e-5, 1e-12], [1, 1e-5, 1e-6, 1e-7], [1, 1e-5, 1e-5, 1e-5]]


@pytest.mark.parametrize(
    ("select", "L", "passes"),
    [("last", 1, None), ("gap 0.0001", 2, 3), ("gap 1e-08", 1, 9), ("gap 1e-13", 1, None)],
)
def test_select_by_the_passes_to_a_gap(tmp_path, select, L, passes):
    results = results_of(tmp_path, STEPS, RACE, select=select)
    assert (winner(results)["L"], winner(results)["selected_value"]) == (L, passes)
    words = "best last objective" if select == "last" else "fewest passes to a gap of 1e-"
    assert words in reach(Comparison(results), "passes").notes[0]


def test_a_run_that_diverges_after_reaching_the_gap_is_not_selected(tmp_path):
    traces = [([1, 1e-9, math.inf], "diverged"), [1, 0.1, 1e-9], [1, 0.1, 0.1]]
    assert winner(results_of(tmp_path, STEPS, traces, select="gap 1e-06"))["L"] == 2


def test_fresh_seeds_report_the_winner_and_do_not_pick_it(tmp_path):
    rows = STEPS + grid(L=[3.0], seeds=[5, 6, 7])
    traces = [[1, 1e-3], [1, 1e-4], [1, 1e-9], [1, 0.3], [1, 0.1], [1, 0.2]]
    results = results_of(tmp_path, rows, traces, confirm=(5, 6, 7))
    row = winner(results)
    assert [row[k] for k in ("L", "edges", "seed", "seeds")] == [3, "L:high", 7, 3]
    assert (row["gap"], row["tuning_gap"]) == pytest.approx((0.2, 1e-9), rel=1e-6)
    assert passes_to(results, 1e-4) == math.inf
    assert "on 3 fresh seeds" in winners_text(results)


def test_a_winner_that_diverges_on_fresh_seeds_is_reported_so(tmp_path):
    rows, traces = grid(L=[1.0], seeds=[0, 1]), [[1, 0.1], ([1, math.inf], "diverged")]
    results = results_of(tmp_path, rows, traces, confirm=(1,))
    assert [winner(results)[k] for k in ("L", "status", "gap")] == [1, "diverged", None]
    assert "1 of 1 seeds did not complete" in winners_text(results)


def test_an_interrupted_sweep_says_that_its_winner_is_not_confirmed(tmp_path):
    results = results_of(tmp_path, STEPS, RACE, confirm=(1,))
    assert not winner(results)["confirmed"]
    assert "`confirm` has not run" in winners_text(results)
