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
_ROUNDING = 4e-15  # a gap below this share of the objective is only rounding


class RunHistory(NamedTuple):
    """What is known of one run. It is `lost` if it has diverged, failed or been skipped."""

    passes: np.ndarray
    objective: np.ndarray
    lost: bool = False
    merit: np.ndarray | None = None  # the column that picks the winner, if one does; less is better


def pauses(budget: float) -> list[float]:
    """Return the passes at which each stage ends."""
    return [float(f"{fraction * budget:.12g}") for fraction, _ in STAGES]


def histories_of(traces: pa.Table, merit: np.ndarray | None = None) -> dict[str, RunHistory]:
    """Split a table of stored traces into the history of each run."""
    traces = traces.select(["run_id", "epoch", "passes", "objective"])
    if merit is not None:
        traces = traces.append_column("merit", pa.array(merit))
    traces = traces.sort_by([("run_id", "ascending"), ("epoch", "ascending")])
    passes, objective = traces["passes"].to_numpy(), traces["objective"].to_numpy()
    histories, end = {}, 0
    for run in pc.value_counts(traces["run_id"]).to_pylist():
        start, end = end, end + run["counts"]
        own = None if merit is None else traces["merit"][start:end].to_numpy()
        histories[run["values"]] = RunHistory(passes[start:end], objective[start:end], merit=own)
    return histories


class Pruner:
    """Picks the points of one contest that go on at each pause, as many as `SAVING` allows."""

    def __init__(self, budget: float, target: float = 0.0) -> None:
        """With a `target`, the winner will be the first to reach that gap."""
        self._budget, self._target, self._stage, self._left = budget, target, 0, 0.0

    def survivors(self, histories: Mapping[str, Sequence[RunHistory]], optimum: float) -> set[str]:
        """Return the points that go on from the next pause. Each has a history for every seed.

        Rows beyond that pause are ignored. `optimum` is infinite if it is not known.
        """
        budget = self._budget
        at, goal = [*pauses(budget), budget][self._stage : self._stage + 2]
        seen = {point: [_until(h, at) for h in seeds] for point, seeds in histories.items()}
        started = [history for seeds in seen.values() for history in seeds if len(history.passes)]
        optimum = _reference(optimum, [history for history in started if not history.lost], at)
        if self._stage == 0:
            spent = math.fsum(history.passes[-1] for history in started)
            ahead = math.fsum(_still_needs(history, budget) for history in started)
            self._left = (spent + ahead) / SAVING - spent
        scores = {
            point: statistics.median(_forecast(c, at, budget, optimum, self._target) for c in seeds)
            for point, seeds in seen.items()
        }
        kept: set[str] = set()
        reserve = self._left * (1 - STAGES[self._stage][1])
        for point in sorted(scores, key=lambda point: (scores[point], point)):
            cost = sum(_still_needs(history, goal) for history in seen[point])
            if len(kept) >= FEWEST and (self._left - cost < reserve or scores[point] == math.inf):
                break
            kept.add(point)
            self._left -= cost
        self._stage += 1
        return kept


def _still_needs(history: RunHistory, goal: float) -> float:
    """Return the passes that a run would add before `goal`, if its epochs stay as long."""
    if history.lost or len(history.passes) < 2 or history.passes[-1] == history.passes[-2]:
        return 0.0
    epoch = history.passes[-1] - history.passes[-2]
    return float(max((goal - history.passes[-1]) // epoch, 0) * epoch)


def rows_by(history: RunHistory, at: float) -> int:
    """Return how many rows a run has when it pauses at `at` passes: never before epoch 1."""
    return min(max(2, int(history.passes.searchsorted(at, "right"))), len(history.passes))


def _until(history: RunHistory, at: float) -> RunHistory:
    rows = rows_by(history, at)
    has_ended = history.lost and rows == len(history.passes)
    lost = not rows or has_ended or not math.isfinite(history.objective[rows - 1])
    merit = None if history.merit is None else history.merit[:rows]
    return RunHistory(history.passes[:rows], history.objective[:rows], lost, merit)


def _noise(history: RunHistory) -> float:
    """Return the gap below which the differences between a run's objectives are only rounding."""
    first, least = abs(history.objective[0]), abs(history.objective.min())
    return _ROUNDING * min(first, 16 * math.sqrt(first * least) + _ROUNDING * first) or 1e-300


def _reference(optimum: float, histories: Sequence[RunHistory], at: float) -> float:
    """Return the value to measure gaps from, such that the best run does not seem converged.

    If the optimum is absent, or a run has beaten it, the leader is taken to have as far to go as
    it came since half-way.
    """
    leader = min(histories, key=lambda history: history.objective.min(), default=None)
    if leader is None:
        return optimum
    lowest = float(leader.objective.min())
    if lowest >= optimum - _noise(leader):
        return min(optimum, lowest)
    return 2 * lowest - float(leader.objective[: rows_by(leader, at / 2)].min())


def _forecast(
    history: RunHistory, at: float, budget: float, optimum: float, target: float
) -> float:
    """Guess the logarithm of a run's final gap.

    Accelerated methods do best with settings that start slowly, so the present gap misleads. The
    guess is that each further doubling of the passes shrinks the gap as much as the last one did.
    """
    if history.lost:
        return math.inf
    if history.merit is not None:  # a metric cannot be extrapolated, so its last value counts
        return math.inf if math.isnan(history.merit[-1]) else float(history.merit[-1])
    floor = max(_noise(history), target)
    gaps = np.maximum(history.objective - optimum, floor)
    if gaps[-1] == floor:  # runs that have reached the floor rank first, the earliest best
        return -1e6 + float(history.passes[np.argmax(gaps == floor)] / budget)
    earlier, now = math.log(gaps[rows_by(history, at / 2) - 1]), math.log(gaps[-1])
    return now + min(now - earlier, 0) * math.log2(budget / at)
