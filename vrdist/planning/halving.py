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

SAVING = 3.1  # a contest may spend the passes of exhaustive tuning, divided by this
# Pause at this share of the budget, and spend this share of what is left on the next stretch.
STAGES = ((0.15, 0.45), (0.3, 0.55), (0.54, 1.0))
FEWEST = 3  # a contest is never cut below this many points
_ROUNDING = 4e-15  # of the first objective: gaps below it say nothing


class Curve(NamedTuple):
    """What is known of one run. It is `lost` if it has diverged, failed or been skipped."""

    passes: np.ndarray
    objective: np.ndarray
    lost: bool = False


def pauses(budget: float) -> list[float]:
    """Return the passes at which each stage ends."""
    return [float(f"{fraction * budget:.12g}") for fraction, _ in STAGES]


def curves_of(traces: pa.Table) -> dict[str, Curve]:
    """Part a table of stored traces into each run's curve."""
    traces = traces.select(["run_id", "epoch", "passes", "objective"])
    traces = traces.sort_by([("run_id", "ascending"), ("epoch", "ascending")])
    passes, objective = traces["passes"].to_numpy(), traces["objective"].to_numpy()
    curves, end = {}, 0
    for run in pc.value_counts(traces["run_id"]).to_pylist():
        start, end = end, end + run["counts"]
        curves[run["values"]] = Curve(passes[start:end], objective[start:end])
    return curves


class Referee:
    """Takes one contest through its pauses, keeping as many points as the saving allows."""

    def __init__(self, budget: float) -> None:
        self._budget, self._stage, self._left = budget, 0, 0.0

    def survivors(self, curves: Mapping[str, Sequence[Curve]], optimum: float) -> set[str]:
        """Return the points that go on from the next pause, given their curves, one a seed.

        Whatever the curves hold beyond it is ignored. `optimum` is infinite if it is not known.
        """
        budget = self._budget
        at, goal = [*pauses(budget), budget][self._stage : self._stage + 2]
        seen = {point: [_until(curve, at) for curve in seeds] for point, seeds in curves.items()}
        started = [curve for seeds in seen.values() for curve in seeds if len(curve.passes)]
        optimum = min([optimum, *(curve.objective.min() for curve in started if not curve.lost)])
        if self._stage == 0:
            spent = math.fsum(curve.passes[-1] for curve in started)
            ahead = math.fsum(_still_needs(curve, budget) for curve in started)
            self._left = (spent + ahead) / SAVING - spent
        scores = {
            point: statistics.median(_forecast(curve, at, budget, optimum) for curve in seeds)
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


def _still_needs(curve: Curve, goal: float) -> float:
    """The passes that a run would add by a pause at `goal`, in epochs like its last."""
    if curve.lost or len(curve.passes) < 2 or curve.passes[-1] == curve.passes[-2]:
        return 0.0
    epoch = curve.passes[-1] - curve.passes[-2]
    return float(max((goal - curve.passes[-1]) // epoch, 0) * epoch)


def rows_by(curve: Curve, at: float) -> int:
    """Return how many rows a run has when it pauses at `at` passes: never before epoch 1."""
    return min(max(2, int(curve.passes.searchsorted(at, "right"))), len(curve.passes))


def _until(curve: Curve, at: float) -> Curve:
    rows = rows_by(curve, at)
    has_ended = curve.lost and rows == len(curve.passes)
    lost = not rows or has_ended or not math.isfinite(curve.objective[rows - 1])
    return Curve(curve.passes[:rows], curve.objective[:rows], lost)


def _forecast(curve: Curve, at: float, budget: float, optimum: float) -> float:
    """Guess the logarithm of a run's final gap.

    Accelerated methods do best with settings that start slowly, so the present gap misleads. The
    guess is that each further doubling of the passes shrinks the gap as much as the last one did.
    """
    if curve.lost:
        return math.inf
    floor = _ROUNDING * abs(curve.objective[0]) or 1e-300
    gaps = np.maximum(curve.objective - optimum, floor)
    if gaps[-1] == floor:  # ahead of all that are not there yet, in order of arrival
        return -1e6 + float(curve.passes[np.argmax(gaps == floor)] / budget)
    earlier, now = math.log(gaps[rows_by(curve, at / 2) - 1]), math.log(gaps[-1])
    return now + min(now - earlier, 0) * math.log2(budget / at)
