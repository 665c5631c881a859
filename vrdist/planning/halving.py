"""The rule of `tuning=halving`.

It depends on traces alone, so tests/benchmarks/halving.py can replay it on exhaustive results.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The stages may spend the passes of exhaustive tuning, divided by this. The search among the
# winner's neighbours then brings the saving down to about 3.
SAVING = 3.6
# Pause at this share of the budget, and spend this share of what is left on the next stretch.
STAGES = ((0.15, 0.45), (0.3, 0.55), (0.54, 1.0))
FEWEST = 3  # a contest is never cut below this many points
_ROUNDING = 4e-15  # of an objective: gaps below it say nothing


class RunHistory(NamedTuple):
    """What is known of one run. It is `lost` if it has diverged, failed or been skipped."""

    passes: np.ndarray
    objective: np.ndarray
    lost: bool = False
    merit: np.ndarray | None = None  # the column that picks the winner, if one does; less is better


def pauses(budget: float) -> list[float]:
    """Return the passes at which each stage ends."""
    return [float(f"{fraction * budget:.12g}") for fraction, _ in STAGES]


def curves_of(traces: pa.Table, merit: np.ndarray | None = None) -> dict[str, RunHistory]:
    """Part a table of stored traces into each run's curve."""
    traces = traces.select(["run_id", "epoch", "passes", "objective"])
    if merit is not None:
        traces = traces.append_column("merit", pa.array(merit))
    traces = traces.sort_by([("run_id", "ascending"), ("epoch", "ascending")])
    passes, objective = traces["passes"].to_numpy(), traces["objective"].to_numpy()
    curves, end = {}, 0
    for run in pc.value_counts(traces["run_id"]).to_pylist():
        start, end = end, end + run["counts"]
        own = None if merit is None else traces["merit"][start:end].to_numpy()
        curves[run["values"]] = RunHistory(passes[start:end], objective[start:end], merit=own)
    return curves


class Referee:
    """Takes one contest through its pauses, keeping as many points as the saving allows."""

    def __init__(self, budget: float, target: float = 0.0) -> None:
        """With a `target`, the winner will be the first to reach that gap."""
        self._budget, self._target, self._stage, self._left = budget, target, 0, 0.0

    def survivors(self, curves: Mapping[str, Sequence[RunHistory]], optimum: float) -> set[str]:
        """Return the points that go on from the next pause, given their curves, one a seed.

        Whatever the curves hold beyond it is ignored. `optimum` is infinite if it is not known.
        """
        budget = self._budget
        at, goal = [*pauses(budget), budget][self._stage : self._stage + 2]
        seen = {point: [_until(curve, at) for curve in seeds] for point, seeds in curves.items()}
        started = [curve for seeds in seen.values() for curve in seeds if len(curve.passes)]
        optimum = _reference(optimum, [curve for curve in started if not curve.lost], at)
        if self._stage == 0:
            spent = math.fsum(curve.passes[-1] for curve in started)
            ahead = math.fsum(_still_needs(curve, budget) for curve in started)
            self._left = (spent + ahead) / SAVING - spent
        scores = {
            point: statistics.median(_forecast(c, at, budget, optimum, self._target) for c in seeds)
            for point, seeds in seen.items()
        }
        kept: set[str] = set()
        reserve = self._left * (1 - STAGES[self._stage][1])
        for point in sorted(scores, key=lambda point: (scores[point], point)):
            cost = sum(_still_needs(curve, goal) for curve in seen[point])
            if len(kept) >= FEWEST and (self._left - cost < reserve or scores[point] == math.inf):
                break
            kept.add(point)
            self._left -= cost
        self._stage += 1
        return kept


def _still_needs(curve: RunHistory, goal: float) -> float:
    """The passes that a run would add by a pause at `goal`, in epochs like its last."""
    if curve.lost or len(curve.passes) < 2 or curve.passes[-1] == curve.passes[-2]:
        return 0.0
    epoch = curve.passes[-1] - curve.passes[-2]
    return float(max((goal - curve.passes[-1]) // epoch, 0) * epoch)


def rows_by(curve: RunHistory, at: float) -> int:
    """Return how many rows a run has when it pauses at `at` passes: never before epoch 1."""
    return min(max(2, int(curve.passes.searchsorted(at, "right"))), len(curve.passes))


def _until(curve: RunHistory, at: float) -> RunHistory:
    rows = rows_by(curve, at)
    has_ended = curve.lost and rows == len(curve.passes)
    lost = not rows or has_ended or not math.isfinite(curve.objective[rows - 1])
    merit = None if curve.merit is None else curve.merit[:rows]
    return RunHistory(curve.passes[:rows], curve.objective[:rows], lost, merit)


def _noise(curve: RunHistory) -> float:
    """The gap under which a run's objectives are rounding."""
    first, least = abs(curve.objective[0]), abs(curve.objective.min())
    return _ROUNDING * min(first, 16 * math.sqrt(first * least) + _ROUNDING * first) or 1e-300


def _reference(optimum: float, curves: Sequence[RunHistory], at: float) -> float:
    """Return what to measure gaps from. The leader must not pass for having arrived.

    If the optimum is absent, or a run has beaten it, the leader is taken to have as far to go as
    it came since half-way.
    """
    leader = min(curves, key=lambda curve: curve.objective.min(), default=None)
    if leader is None:
        return optimum
    lowest = float(leader.objective.min())
    if lowest >= optimum - _noise(leader):
        return min(optimum, lowest)
    return 2 * lowest - float(leader.objective[: rows_by(leader, at / 2)].min())


def _forecast(curve: RunHistory, at: float, budget: float, optimum: float, target: float) -> float:
    """Guess the logarithm of a run's final gap.

    Accelerated methods do best with settings that start slowly, so the present gap misleads. The
    guess is that each further doubling of the passes shrinks the gap as much as the last one did.
    """
    if curve.lost:
        return math.inf
    if curve.merit is not None:  # no law says how such a column goes on
        return math.inf if math.isnan(curve.merit[-1]) else float(curve.merit[-1])
    floor = max(_noise(curve), target)
    gaps = np.maximum(curve.objective - optimum, floor)
    if gaps[-1] == floor:  # ahead of all that are not there yet, in order of arrival
        return -1e6 + float(curve.passes[np.argmax(gaps == floor)] / budget)
    earlier, now = math.log(gaps[rows_by(curve, at / 2) - 1]), math.log(gaps[-1])
    return now + min(now - earlier, 0) * math.log2(budget / at)
