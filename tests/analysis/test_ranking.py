"""Gaps, floors and the choice of winners."""

import math
import random
import statistics

import numpy as np
import pytest

from tests.support.made_up import OPTIMUM, begin, grid, optimum, record, store
from vrdist import load_results
from vrdist.store import ResultsFolder


def results_of(out, rows, traces, **options):
    """Store a run for each row: a list of gaps, or (gaps, status)."""
    records = [
        record(row, *trace) if isinstance(trace, tuple) else record(row, trace)
        for row, trace in zip(rows, traces, strict=True)
    ]
    return load_results(store(out, rows, records, **options))


def winner(results):
    (row,) = results.best.to_pylist()
    return row


@pytest.mark.parametrize("seed", range(6))
def test_winners_match_a_naive_search(tmp_path, seed):
    rng = random.Random(seed)
    rows = grid(["svrg", "mig"], [1e-4, 1e-2], range(1 + seed % 4), L=[1.0, 2, 3, 4], m=[1, 2])
    rng.shuffle(rows)
    statuses = ["finished"] * 6 + ["converged", "diverged", "pruned", "failed"]
    traces = [([1, rng.random()], rng.choice(statuses)) for _ in rows]
    scores = {}
    for row, (gaps, status) in zip(rows, traces, strict=True):
        score = gaps[-1] if status in ("finished", "converged") else math.inf
        contest = scores.setdefault((row["l2"], row["method"]), {})
        contest.setdefault(row["point_id"], {})[row["run_id"]] = score
    best = results_of(tmp_path, rows, traces).best.to_pylist()
    assert len(best) == 4
    for row in best:
        points = scores[row["l2"], row["method"]]
        point = min(points, key=lambda key: statistics.median(points[key].values()))
        seeds = points[point]
        if statistics.median(seeds.values()) == math.inf:
            assert row["point_id"] is None
            continue
        assert row["point_id"] == point
        assert row["gap"] == pytest.approx(statistics.median(seeds.values()), abs=1e-15)
        assert seeds[row["run_id"]] == statistics.median_low(seeds.values())


def test_at_the_floor_the_first_to_arrive_wins_whatever_the_noise(tmp_path):
    traces = [[1, 1e-3, 1e-9, 0], [1, 1e-3, 5e-15, 8e-15], [1, 1e-15, 1e-3, 1e-3]]
    results = results_of(tmp_path, grid(L=[1.0, 2.0, 3.0]), traces)
    row = winner(results)
    assert (row["L"], row["gap"], row["at_floor"], row["passes_to_floor"]) == (2, 1e-14, True, 6)
    assert min(results.traces["gap"].to_pylist()) == 1e-14


def test_a_tie_does_not_depend_on_the_order_of_the_grid(tmp_path):
    rows = grid(L=[1.0, 2.0, 3.0])
    orders = {"a": rows, "b": rows[::-1]}
    chosen = {winner(results_of(tmp_path / k, v, [[1, 0]] * 3))["L"] for k, v in orders.items()}
    assert len(chosen) == 1


def test_the_floor_is_never_under_the_rounding_of_the_objective(tmp_path):
    row = winner(results_of(tmp_path, grid(), [[1, 0]], best=optimum(bound=0.0)))
    assert row["at_floor"]
    assert 2 * np.spacing(OPTIMUM) <= row["gap"] <= 8 * np.spacing(OPTIMUM)


def test_going_below_a_certified_optimum_is_a_fault_and_is_not_clipped(tmp_path):
    traces = [[1, -1e-6], [1, -1e-6, 0.5], [1, -2e-14]]
    results = results_of(tmp_path, grid(L=[1.0, 2.0, 3.0]), traces)
    assert results.runs["below_optimum"].to_pylist() == [True, True, False]
    assert results.runs["gap"].to_pylist() == pytest.approx([-1e-6, 0.5, 1e-14], rel=1e-9, abs=0)
    assert results.traces["gap"][3].as_py() == pytest.approx(-1e-6)
    assert winner(results)["below_optimum"]
    assert winner(results)["gap"] == pytest.approx(-1e-6)
    assert results.optima["optimum"].to_pylist() == [OPTIMUM]


def test_an_uncertified_optimum_is_the_best_objective_that_any_run_saw(tmp_path):
    traces = [[1, 0.5, 0.25], ([1, -0.125, math.nan], "diverged")]
    best = optimum(bound=math.inf, certified=False)
    results = results_of(tmp_path, grid(L=[1.0, 2.0]), traces, best=best)
    row = winner(results)
    assert (row["optimum"], row["gap"], row["certified"]) == (0.125, 0.375, False)
    assert not any(results.runs["below_optimum"].to_pylist())
    assert row["floor"] < 1e-15


def test_every_point_diverging_leaves_a_row_with_no_winner(tmp_path):
    traces = [([1, math.inf], "diverged"), ([1, 2], "diverged"), ([], "skipped")]
    row = winner(results_of(tmp_path, grid(L=[1.0, 2.0, 3.0]), traces))
    assert row["status"] == "diverged"
    assert [row[key] for key in ("run_id", "L", "gap", "on_edge")] == [None, None, None, False]


@pytest.mark.parametrize(
    ("axes", "at", "edges"),
    [
        ({"L": [1.0, 2.0, 3.0]}, 0, "L:low"),
        ({"L": [1.0, 2.0, 3.0]}, 1, ""),
        ({"L": [3.0, 1.0, 2.0], "m": [7]}, 0, "L:high"),
        ({"L": [1.0, 2.0], "m": [1, 2]}, 1, "L:low,m:high"),
        ({"option": [1, 2], "warm_start": [False, True], "sampling": ["a", "b"]}, 0, ""),
        ({"restart": ["none", "5", "20", "100"]}, 3, "restart:high"),
        ({"restart": ["none", "5", "20", "100"]}, 0, ""),
    ],
)
def test_edges(tmp_path, axes, at, edges):
    rows = grid(**axes)
    row = winner(results_of(tmp_path, rows, [[1, 0.5 - 0.4 * (k == at)] for k in range(len(rows))]))
    assert (row["edges"], row["on_edge"]) == (edges, bool(edges))


def test_an_epoch_length_relative_to_the_batch_has_its_edge_within_that_batch(tmp_path):
    rows = [row for b in (1, 2, 4) for row in grid(batch=[b], m=[100 // b, 200 // b, 400 // b])]
    traces = [[1, 0.1 if (row["batch"], row["m"]) == (2, 200) else 0.5] for row in rows]
    assert winner(results_of(tmp_path, rows, traces))["edges"] == "m:high"


def test_threads_are_not_tuned_away(tmp_path):
    rows = grid(["asaga"], threads=[1, 2], L=[1.0, 2.0])
    best = results_of(tmp_path, rows, [[1, 0.1], [1, 0.2], [1, 0.4], [1, 0.3]]).best
    assert best.select(["threads", "L", "reproducible", "edges"]).to_pydict() == {
        "threads": [1, 2],
        "L": [1, 2],
        "reproducible": [True, False],
        "edges": ["L:low", "L:high"],
    }


def test_one_run_can_stand_under_two_labels(tmp_path):
    rows = grid(L=[1.0], label="one") + grid(L=[1.0, 2.0], label="two")
    results = results_of(tmp_path, rows, [[1, 0], [1, 0], [1, 0.1]])
    assert results.best["label"].to_pylist() == ["one", "two"]
    assert results.best["passes_to_floor"].to_pylist() == [3, 3]
    assert len(results.traces) == 4


def test_an_unfinished_folder_with_no_optimum_has_winners_but_no_gaps(tmp_path):
    rows = grid(L=[1.0, 2.0, 3.0])
    with ResultsFolder(tmp_path) as folder:
        begin(folder, rows)
        empty = load_results(tmp_path)
        assert len(empty.runs) == len(empty.traces) == len(empty.best) == len(empty.weights) == 0
        folder.add([record(rows[0], [1, 0.5]), record(rows[1], [1, 0.1])])
    row = winner(load_results(tmp_path))
    assert (row["L"], row["gap"], row["optimum"]) == (2, None, None)


@pytest.mark.parametrize("trace", [[1, 0], [1, 0.25]], ids=["at the floor", "above it"])
@pytest.mark.parametrize("low", [1.0, 2.0, 3.0, 4.0])
def test_an_exact_tie_goes_to_a_point_inside_the_grid(tmp_path, trace, low):
    rows = grid(L=[low, 5.0, 9.0])
    results = results_of(tmp_path, rows, [trace] * 3)
    row = winner(results)
    assert (row["L"], row["on_edge"], row["run_id"]) == (5, False, rows[1]["run_id"])
