"""Measurements at the points of a pack's lanes, which are not charged to the runs' budget."""

from functools import cached_property

import numpy as np

from vrdist.contract.regularizer import penalty_prox, term_value
from vrdist.oracle.oracle import Oracle
from vrdist.problems import metrics
from vrdist.problems.metrics.base import MetricInput
from vrdist.runtime.packs import RunParameters
from vrdist.simd.memory import as_column, empty
from vrdist.simd.passes import copy_with_norms

ROUNDING = 16 * np.finfo(float).eps  # the relative rounding error allowed for in an objective
# `converged` tries these multiples of the step 1/L, which alone can be too short to show a gain.
_STEPS = 8.0 ** np.arange(10)


class Probe:
    def __init__(self, oracle: Oracle, lanes: list[RunParameters]) -> None:
        self._oracle, self._lanes = oracle, lanes
        self._l1, self._l2 = np.array([(run.l1, run.l2) for run in lanes]).T

    def penalty(self, x: np.ndarray, copy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write x to `copy`, and return its penalty and its number of nonzeros."""
        sums = np.empty((3, 1, len(self._l1)))
        copy_with_norms(as_column(x), copy, sums)
        size, square, nonzeros = sums[0, 0], sums[1, 0], sums[2, 0]
        penalty, instance = self._l1 * size + self._l2 / 2 * square, self._oracle.instance
        if instance.regularizer is not None:
            penalty += [term_value(instance, own) for own in np.moveaxis(x, -1, 0)]
        return penalty, nonzeros

    def prox(self, v: np.ndarray, t: float) -> np.ndarray:
        scale, instance = 1 + t * self._l2, self._oracle.instance
        if instance.regularizer is None:
            return penalty_prox(instance, v, t, self._l1, scale)
        lanes = zip(np.moveaxis(v, -1, 0), self._l1, scale, strict=True)  # h takes one at a time
        return np.stack([penalty_prox(instance, own, t, l1, s) for own, l1, s in lanes], axis=-1)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient of the mean loss."""
        with self._oracle.ledger.uncounted():
            return self._oracle.gradient(x)

    def measure(
        self, names: tuple[str, ...], x: np.ndarray, gradient: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Return these metrics at x, given the mean loss's gradient there if it is known."""
        at = MetricInput(
            x=x,
            instance=self._oracle.instance,
            l1=self._l1,
            l2=self._l2,
            prox=self.prox,
            gradient=lambda: self.gradient(x) if gradient is None else gradient,
            optimum=lambda: self._optimum,
            test_rows=lambda: self._test.rows,
            test_loss=lambda: self._test.loss(x),
        )
        return {name: metrics.load(name).measure(at) for name in names}

    @cached_property
    def _optimum(self) -> np.ndarray:
        points = np.full(self._oracle.shape, np.nan)
        for lane, run in enumerate(self._lanes):
            if run.goal and run.goal.x is not None:
                points[..., lane] = run.goal.x.reshape(points.shape[:2])
        return points

    @cached_property
    def _test(self) -> Oracle:
        assert self._oracle.instance.test is not None
        return Oracle(self._oracle.instance.test, len(self._lanes))

    def converged(
        self, x: np.ndarray, objectives: list[np.ndarray], tol: float, lanes: list[int]
    ) -> np.ndarray:
        """Say in which `lanes` neither the last epoch nor a gradient step gains the share `tol`.

        A stalled objective is not enough: a dual method can leave x where it is for many epochs,
        a noisy one can meet its last value by chance, and a tiny step gets nowhere.
        """
        first, before, now = objectives[0], objectives[-2], objectives[-1]
        change, allowed = np.abs(now - before), tol * np.abs(now)
        stalled = np.isin(np.arange(len(now)), lanes) & (change <= allowed)
        if not stalled.any():
            return stalled
        noise = ROUNDING * np.sqrt(np.abs(now) * np.fmax(np.abs(now), np.abs(first)))
        # An epoch that moved nothing has not shown that progress is slow.
        least = now - np.where(change > 0, allowed, 0.0) - noise
        gradient, trial, searching = self.gradient(x), empty(*x.shape), stalled.copy()
        for t in _STEPS / self._oracle.instance.L_max:
            penalty, _ = self.penalty(self.prox(x - t * gradient, t), trial)
            value = penalty + self._oracle.loss(trial)
            stalled &= ~(searching & (value < least))
            searching &= stalled & (value <= now + noise)
            if not searching.any():
                break
        return stalled
