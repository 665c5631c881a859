"""The rule of `tuning=halving`. It is a pure function of traces, so it can be replayed on stored
exhaustive results (tests/benchmarks/halving.py does).
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

# Pause at this share of the budget, and go on with this share of a contest's original points.
STAGES = ((0.15, 1 / 3), (0.4, 1 / 10))
FEWEST = 4  # a contest is never cut below this many points


class Curve(NamedTuple):
    """What is known of one run. It is `lost` if it has diverged, failed or been skipped."""

    passes: np.ndarray
    objective: np.ndarray
    lost: bool = False


def survivors(
    curves: Mapping[str, Sequence[Curve]], at: float, share: float, entered: int
) -> set[str]:
    """Return the points that go on, given each one's curves (one a seed) up to `at` passes.

    `entered` points began the contest. Whatever the curves hold beyond `at` is ignored.
    """
    keep = max(FEWEST, math.ceil(share * entered))
    now = {point: _score(seeds, at) for point, seeds in curves.items()}
    return set(sorted(curves, key=lambda point: (now[point], point))[:keep])


def rows_by(curve: Curve, at: float) -> int:
    """Return how many rows a run has when it pauses at `at` passes: never before epoch 1."""
    return min(max(2, int(np.searchsorted(curve.passes, at, "right"))), len(curve.passes))


def _score(seeds: Sequence[Curve], at: float) -> float:
    return statistics.median(_objective(curve, at) for curve in seeds)


def _objective(curve: Curve, at: float) -> float:
    rows = rows_by(curve, at)
    if not rows or (curve.lost and rows == len(curve.passes)):
        return math.inf
    value = float(curve.objective[rows - 1])
    return value if math.isfinite(value) else math.inf
