"""An interior-point method, for problems whose Hessian is small enough to form many times.

The loss, each norm and the constraint are rounded off, each at a cost of about some `error`.
Newton's method minimises the result, the error is lowered, and so on. Newton's steps do not depend
on the units of the weights, so this serves where the methods that go by a prox are defeated by
columns of very different scales.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vrdist.problems.losses import RowValues
from vrdist.problems.objective import Objective, negligible
from vrdist.problems.optimum import curvature
from vrdist.problems.optimum.barriers import Barrier, has_barrier
from vrdist.problems.optimum.widened_loss import WidenedLoss, change_per_width

MOST_WORK = 20_000_000_000  # a limit on the rows times the square of the unknowns
_STEPS_A_STAGE = 60
_SHRINK = 10  # the error falls by this factor from one stage to the next
_TERMS = 4  # a problem has at most this many terms to round off, and each may cost the error
_FINEST = 1e-16  # the least error, as a share of the objective


class BarrierStage(NamedTuple):
    x: np.ndarray
    duals: np.ndarray | None  # for the certificate, if the loss is not smooth
    error: float  # an estimate of P(x) - P*; infinite if the stage's minimiser was not reached


def applies(P: Objective) -> bool:
    data, size = P.data, P.data.d * P.outputs
    is_small = curvature.can_form(data, P.outputs) and data.n * size**2 <= MOST_WORK
    return is_small and has_barrier(P.term) and data.squares_are_sound


def follow_path(P: Objective, steps: int) -> Iterator[BarrierStage]:
    """Yield the end of each stage, until rounding or the limit on Newton's steps allows no more."""
    path = _CentralPath(P)
    error, failures = P(path.x), 0
    while path.steps < steps and failures < 3 and 0 < error < math.inf:
        stage = path.centre(error, min(_STEPS_A_STAGE, steps - path.steps))
        yield stage
        failures = 0 if stage.error < math.inf else failures + 1
        value = P(stage.x)
        if not error > max(_FINEST * value, negligible(P.loss, P.y)):
            return
        error = min(error, value) / _SHRINK


class _CentralPath:
    def __init__(self, P: Objective) -> None:
        self.P, self.barrier, self.steps = P, Barrier(P), 0
        self.logarithms = 2 * (self.barrier.size + (0 if P.loss.smooth else P.data.n))
        sizes = np.repeat(np.sqrt(np.where(P.data.squares > 0, P.data.squares, 1.0)), P.outputs)
        margin = float(np.abs(P.y).max()) if P.loss.labels == "real" and P.y.any() else 1.0
        self.x = self.barrier.inside(margin / sizes).reshape(P.data.d, P.outputs)
        self.change_per_width = change_per_width(P, self.x)
        # Each stage pays mu for a move of this length. So it has a minimiser, and its Hessian has
        # full rank, even where the problem's has not.
        slope = math.sqrt(self.change_per_width * P.loss.smoothness)
        reach = P(self.x) / (slope if slope < math.inf else 1.0)  # how far a margin may have to go
        self.stride = 10 * max(margin, reach, float(np.abs(P.data.X @ self.x).max())) / sizes
        self.solve: curvature.Solver | None = None

    def centre(self, error: float, steps: int) -> BarrierStage:
        """Go to the minimiser of the problem as it is rounded off for this error."""
        self.error, self.mu, self.origin = error, error / self.logarithms, self.x.ravel()
        self.width = max(error / self.change_per_width, 1.0)
        X, duals = self.P.data.X, None
        for count in range(steps + 1):
            margins = X @ self.x
            terms = self._terms(margins)
            gradient = (X.T @ terms.slopes).ravel() / len(margins) + self._rest_gradient(self.x)
            # The last stage's Hessian makes the first step follow the tangent of the path.
            if count or self.solve is None:
                if not np.isfinite(matrix := self._hessian(terms)).all():
                    break
                self.solve = curvature.factor(matrix)
                self.steps += 1
            step, decrement = self._step(self.solve, gradient)
            if not self.P.loss.smooth:  # these duals are stationary, however the margins round
                y, duals = self.P.y[:, None], terms.slopes + terms.curvatures * (X @ step)
                duals = y * np.clip(y * duals, -1.0, 0.0)
            if count and decrement <= 0.1 * self.mu:
                return BarrierStage(self.x, duals, _TERMS * error)
            moved = self.x + _line_search(self._slope_along(step, margins), decrement) * step
            if count and np.array_equal(moved, self.x):
                break
            self.x = moved if np.isfinite(moved).all() else self.x
        return BarrierStage(self.x, duals, math.inf)

    def _terms(self, margins: np.ndarray) -> RowValues:
        if self.P.loss.smooth:
            return WidenedLoss().around(self.P.loss, self.width).terms(margins, self.P.y)
        return _rounded_hinge(margins, self.P.y[:, None], self.error / 2)

    def _rest_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient of all the terms but the loss."""
        pull = self.mu * (x.ravel() - self.origin) / self.stride**2
        return np.asarray(self.barrier.gradient(x.ravel(), self.error) + pull)

    def _hessian(self, terms: RowValues) -> np.ndarray:
        matrix = curvature.whole_matrix(self.P.data, terms.curvatures)
        matrix /= self.width if self.P.loss.labels == "classes" else 1.0
        matrix[np.diag_indices_from(matrix)] += self.mu / self.stride**2
        self.barrier.add_hessian(matrix, self.x.ravel(), self.error)
        return matrix

    def _step(self, solve: curvature.Solver, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Return Newton's step, and the rate at which the objective falls along it."""
        if self.barrier.total is None:
            step = -solve(gradient)
        else:  # the step must keep the sum of the weights
            spread = solve(np.ones(len(gradient)))
            gradient = gradient - spread @ gradient / spread.sum()
            step = -solve(gradient)
            step -= spread * (step.sum() / spread.sum())
        return step.reshape(self.x.shape), -float(gradient @ step)

    def _slope_along(self, step: np.ndarray, margins: np.ndarray) -> Callable[[float], float]:
        change = self.P.data.X @ step

        def slope(t: float) -> float:
            own = np.vdot(self._terms(margins + t * change).slopes, change) / len(margins)
            return float(own + self._rest_gradient(self.x + t * step) @ step.ravel())

        return slope


def _rounded_hinge(margins: np.ndarray, y: np.ndarray, mu: float) -> RowValues:
    """max(0, r) is r/2 + |r/2|, whose second term is rounded off as a norm is in `barriers`."""
    half = (1 - y * margins) / 2
    root = np.hypot(mu, half)
    excess = np.where(half > 0, mu * mu / (root + np.abs(half)), root - half)  # root - half
    values = np.maximum(2 * half[:, 0], 0.0)
    return RowValues(values, -y * mu / (mu + excess), mu / (mu + root) / (4 * root))


def _line_search(slope: Callable[[float], float], decrement: float) -> float:
    """Return a share of the step that lowers a convex function, whose slope at 0 is -decrement.

    It goes by slopes, since near the end the values differ by less than their rounding.
    """
    last = slope(1.0)
    if last <= 0 or (last < decrement / 2 and last + slope(0.5) < 0):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(60):
        t = (low + high) / 2 if low else high / 3
        if not (here := slope(t)) <= 0:
            high = t
        elif here >= -decrement / 2 or high - t < 0.02 * t:
            return t
        else:
            low = t
    return low
