"""A damped proximal Newton method on a working set of columns."""

from typing import NamedTuple

import numpy as np

from vrdist.problems import curvature, losses
from vrdist.problems.certificate import duality_gap
from vrdist.problems.curvature import Formed, Implicit
from vrdist.problems.design import Design
from vrdist.problems.losses import UNIT
from vrdist.problems.model import least_subgradient, minimise_model


class Effort(NamedTuple):
    """Counts, not seconds, so that the answer does not depend on the machine's load."""

    steps: int
    products: int  # with a Hessian that is not formed


class Point(NamedTuple):
    x: np.ndarray
    margins: np.ndarray
    terms: losses.Terms
    value: float


class Newton:
    """Minimises one problem. `l1` may differ from weight to weight."""

    def __init__(
        self, design: Design, y: np.ndarray, loss: str, l1: float | np.ndarray, l2: float
    ) -> None:
        self.design, self.y, self.loss, self.l1, self.l2 = design, y, loss, l1, l2
        self.is_lasso = bool(np.any(l1))
        self.remaining = np.inf  # an estimate of P(x) - P* at the last point
        self.products = 0
        self._kept: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None = None

    def minimise(self, x: np.ndarray, effort: Effort, accuracy: float = UNIT) -> np.ndarray:
        """Improve `x` until its relative error is `accuracy`, or rounding or `effort` ends it."""
        point = self._point(x, self.design.X @ x)
        negligible = (
            UNIT**2 * float(self.y @ self.y) / self.design.n if self.loss == "squared" else 1e-20
        )
        best, least, idle, damping = x, np.inf, 0, 1e-4
        history = []
        for _ in range(effort.steps):
            gradient = self.design.X.T @ point.terms.slopes / self.design.n
            gap = duality_gap(
                self.loss, point.terms.values, point.x, gradient, 0.0, self.l1, self.l2
            )
            if gap <= accuracy * point.value or point.value <= negligible:
                self.remaining = min(gap, point.value)
                return point.x
            if self.products >= effort.products:
                break
            tolerance = float(np.clip((self.remaining / point.value) ** 0.25, 0.01, 0.1))
            target, gain = self._propose(point, gradient + self.l2 * point.x, damping, tolerance)
            noise = self._noise(point)
            # Where the objective no longer tells points apart, the duality gap does.
            if gain > max(noise, accuracy * point.value):
                best, least, idle = point.x, np.inf, 0
            else:
                idle = 0 if gap < 0.5 * least else idle + 1
                if gap <= least:
                    best, least = point.x, gap
                if idle >= 2 or (damping < 1e-12 and (gap == np.inf or accuracy > UNIT)):
                    self.remaining = 2 * abs(gain)
                    return best
            self.remaining = abs(gain)
            point, t = self._search(point, target, gain, noise)
            history.append(point.value)
            damping = min(damping * (0.03 if t >= 1 else 10), 1.0)
            if gain <= 1e-9 * point.value and t >= 1:
                damping *= 1e-3
        # Cut short: guess that no more is left than the later half of the steps gained.
        self.remaining = max(2 * self.remaining, history[len(history) // 2 - 1] - point.value)
        return point.x

    def _point(self, x: np.ndarray, margins: np.ndarray) -> Point:
        terms = losses.evaluate(self.loss, margins, self.y)
        charge = np.sum(np.abs(x) * (self.l1 + 0.5 * self.l2 * np.abs(x)))
        return Point(x, margins, terms, float(terms.values.mean() + charge))

    def _noise(self, point: Point) -> float:
        """Estimate the rounding in the objective: that of the sum, and that of the margins."""
        margin = np.sqrt(np.sum(self.design.squares @ point.x**2))
        slope = np.linalg.norm(point.terms.slopes) / self.design.n
        return float(4 * UNIT * (point.value + margin * slope))

    def _propose(
        self, point: Point, gradient: np.ndarray, damping: float, tolerance: float
    ) -> tuple[np.ndarray, float]:
        """Return the minimiser of the local model, and the gain that its linear part predicts."""
        l1 = np.broadcast_to(self.l1, point.x.shape)
        chosen = self._working_set(point.x, least_subgradient(point.x, gradient, l1))
        if not len(chosen):
            return point.x, 0.0
        hessian = self._hessian(point.terms.weights, chosen)
        # The floor keeps the step finite where every row's curvature has underflowed.
        floor = np.repeat(self.design.squares[chosen], point.x.shape[1]) * min(point.value, 1.0)
        hessian.extra = self.l2 + damping * hessian.diagonal + max(damping * 1e-6, 1e-24) * floor
        x, g, l1 = point.x[chosen].ravel(), gradient[chosen].ravel(), l1[chosen].ravel()
        new = minimise_model(hessian, x, g, l1, tolerance)
        self.products += hessian.products
        target = point.x.copy()
        target[chosen] = new.reshape(len(chosen), -1)
        return target, float(-np.sum(g * (new - x) + l1 * (np.abs(new) - np.abs(x))))

    def _working_set(self, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Choose the columns in use, and those that most want to be."""
        filled = self.design.squares > 0
        if not self.is_lasso or x.size <= 128:
            return np.flatnonzero(filled)
        used = x.any(axis=1)
        wish = np.abs(slope).max(axis=1) * (filled & ~used)
        wanting = np.flatnonzero(wish)
        order = np.argsort(-wish[wanting] / np.sqrt(self.design.squares[wanting]), kind="stable")
        used[wanting[order[: max(100, int(used.sum()) // 2)]]] = True
        return np.flatnonzero(used)

    def _hessian(self, weights: np.ndarray, chosen: np.ndarray) -> Formed | Implicit:
        k = max(weights.shape[1] - 1, 1)
        if k == 1 and curvature.worth_factoring(self.design, len(chosen)):
            return Formed(self._gram(curvature.class_weights(weights)[:, 0], chosen))
        if len(chosen) * k <= curvature.ALWAYS_FORMED:
            return Formed(curvature.multinomial_matrix(self.design, weights, chosen))
        weights = curvature.class_weights(weights)[:, :1] if k == 1 else weights
        return Implicit(self.design.columns(chosen), weights)

    def _gram(self, weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return A^T diag(w) A / n, for w within 3% of `weights`, redoing few rows if possible."""
        if self._kept is not None and np.array_equal(self._kept[0], chosen):
            _, old, matrix, first = self._kept
            moved = np.flatnonzero(np.abs(weights - old) > 0.03 * weights)
            if not len(moved):
                return matrix
            if len(moved) < 0.25 * self.design.n:
                part = Design(self.design.X[moved])
                share = len(moved) / self.design.n
                change = weights[moved] - old[moved]
                rise, fall = np.maximum(change, 0), np.minimum(change, 0)
                matrix = matrix + share * (part.gram(rise, chosen) + part.gram(fall, chosen))
                if np.all(matrix.diagonal() > 1e-10 * first):  # else too much has cancelled
                    old[moved] = weights[moved]
                    self._kept = chosen, old, matrix, np.maximum(first, matrix.diagonal())
                    return matrix
        matrix = self.design.gram(weights, chosen)
        self._kept = chosen, weights.copy(), matrix, matrix.diagonal()
        return matrix

    def _search(
        self, point: Point, target: np.ndarray, gain: float, noise: float
    ) -> tuple[Point, float]:
        """Move towards `target`, or beyond it. Return the new point and the share of the step."""
        trial = self._point(target, self.design.X @ target)
        step, change, t = target - point.x, trial.margins - point.margins, 1.0

        def at(t: float) -> Point:
            return self._point(point.x + t * step, point.margins + t * change)

        while not trial.value <= point.value - 0.01 * t * gain + 4 * noise:
            t /= 3
            if t < 1e-30:
                return point, 0.0
            trial = at(t)
        # A quadratic yields half of `gain`; an exponential tail yields 63%, and more further on.
        if t == 1 and not self.is_lasso and point.value - trial.value > 0.57 * gain + noise:
            while t < 8 and (further := at(2 * t)).value < trial.value - noise:
                trial, t = further, 2 * t
        return trial, t
