"""The rule of `tuning=halving`.

It is a pure function of traces, so tests/benchmarks/halving.py can replay it on exhaustive results.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Pause at this share of the budget, and go on with this share of the points still in the contest.
STAGES = ((0.15, 0.15), (0.36, 1 / 3))
FEWEST = 3  # a contest is never cut below this many points
_ROUNDING = 4e-15  # of the first objective: gaps below it say nothing


class Curve(NamedTuple):
    """What is known of one run. It is `lost` if it has diverged, failed or been skipped."""

    passes: np.ndarray
    objective: np.ndarray
    lost: bool = False


def pauses(budget: float) -> list[tuple[float, float]]:
    """Return the passes at which each stage ends, with the share of points that go on."""
    return [(float(f"{fraction * budget:.12g}"), share) for fraction, share in STAGES]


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


def survivors(
    curves: Mapping[str, Sequence[Curve]], at: float, share: float, budget: float, optimum: float
) -> set[str]:
    """Return the points that go on, given each one's curves (one a seed) up to `at` passes.

    Whatever the curves hold beyond `at` is ignored. `optimum` is infinite if it is not known.
    """
    seen = {point: [_until(curve, at) for curve in seeds] for point, seeds in curves.items()}
    standing = [curve for seeds in seen.values() for curve in seeds if not curve.lost]
    optimum = min([optimum, *(curve.objective.min() for curve in standing)])
    scores = {
        point: statistics.median(_forecast(curve, at, budget, optimum) for curve in seeds)
        for point, seeds in seen.items()
    }
    keep = max(FEWEST, round(share * sum(score < math.inf for score in scores.values())))
    return set(sorted(scores, key=lambda point: (scores[point], point))[:keep])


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
