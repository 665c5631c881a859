"""A damped Newton method for problems with no regulariser. With l1, it keeps a working set."""

from typing import NamedTuple

import numpy as np

from vrdist.problems.accurate_sums import UNIT
from vrdist.problems.losses import RowValues
from vrdist.problems.objective import Objective, negligible
from vrdist.problems.optimum.certificate import duality_gap, least_subgradient, shrinking_cost
from vrdist.problems.optimum.curvature import Hessian, Hessians


class Effort(NamedTuple):
    """Limits on a solver. They are counts, so the answer does not depend on the machine's load."""

    steps: int
    products: int  # of a vector with a Hessian that is not formed


class Iterate(NamedTuple):
    x: np.ndarray
    margins: np.ndarray
    terms: RowValues
    value: float


class NewtonSolver:
    def __init__(self, P: Objective, l1: np.ndarray | None = None) -> None:
        """`l1` replaces P's with one for each weight."""
        self.data, self.y, self.loss, self.l2 = P.data, P.y, P.loss, P.l2
        self.l1 = P.l1 if l1 is None else l1
        self.is_lasso = bool(np.any(self.l1))
        self.remaining = np.inf  # an estimate of P(x) - P* at the last point, if there is one
        self.products = 0
        self.hessians = Hessians(P.data)
        self.damping = 1e-4  # the share of the Hessian's diagonal that is added to it
        # A bound on the length of a step, in units of the margins that it moves.
        self.radius = np.inf if P.loss.quadratic else 100.0

    def minimise(self, x: np.ndarray, effort: Effort, accuracy: float = UNIT) -> np.ndarray:
        """Improve `x` until its relative error is `accuracy`, or rounding or `effort` ends it."""
        point = self._point(x, self.data.X @ x)
        enough = negligible(self.loss, self.y)
        best, least, idle = x, np.inf, 0
        for _ in range(effort.steps):
            gradient = self.data.X.T @ point.terms.slopes / self.data.n
            loss_gap = shrinking_cost(self.loss, point.terms.values)
            gap = duality_gap(loss_gap, point.x, gradient, 0.0, self.l1, self.l2)
            if gap <= accuracy * point.value or point.value <= enough:
                self.remaining = min(gap, point.value)
                return point.x
            if self.products >= effort.products:
                break
            target, gain = self._propose(point, gradient + self.l2 * point.x)
            noise = self._noise(point)
            if gain > max(noise, accuracy * point.value):
                best, least, idle = point.x, np.inf, 0
            else:  # the objective no longer tells points apart, but the duality gap does
                idle = 0 if gap < 0.5 * least else idle + 1
                if gap <= least:
                    best, least = point.x, gap
                # A lasso's gap is of first order in the gradient, so it must go on far longer.
                done = gap == np.inf or gain < 1e-12 * noise
                if idle >= 3 or accuracy > UNIT or (done and self.damping < 1e-12):
                    self.remaining = 2 * abs(gain)
                    return best
            self.remaining = abs(gain)
            point, t = self._line_search(point, target, gain, noise)
            self._adapt(t, near=gain <= 1e-9 * point.value)
        self.remaining = np.inf  # the effort ran out, so there is no estimate
        return point.x

    def _adapt(self, t: float, near: bool) -> None:
        """Trust the model more after a whole step, and less after a share `t` of one."""
        if t >= 1:
            self.damping *= 3e-5 if near else 0.03
            self.radius *= 4
        else:
            self.damping = min(10 * self.damping, 1e-4)
            self.radius *= max(t, 1e-3)

    def _point(self, x: np.ndarray, margins: np.ndarray) -> Iterate:
        terms = self.loss.terms(margins, self.y)
        charge = np.sum(np.abs(x) * (self.l1 + 0.5 * self.l2 * np.abs(x)))
        return Iterate(x, margins, terms, float(terms.values.mean() + charge))

    def _noise(self, point: Iterate) -> float:
        """Estimate the rounding in the objective: that of the sum, and that of the margins."""
        margin = np.sqrt(np.sum(self.data.squares @ point.x**2))
        slope = np.linalg.norm(point.terms.slopes) / self.data.n
        return float(4 * UNIT * (point.value + margin * slope))

    def _propose(self, point: Iterate, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the minimiser of the local model, and the gain that its linear part predicts."""
        l1 = np.broadcast_to(self.l1, point.x.shape)
        slope = least_subgradient(point.x, gradient, l1)
        chosen = self._working_set(point.x, slope)
        if not slope[chosen].any():
            return point.x, 0.0
        hessian = self.hessians.at(point.terms.curvatures, chosen)
        # Rows far from the boundary have almost no curvature. This term bounds the step even so.
        metric = np.repeat(self.data.nonzero_squares[chosen], point.x.shape[1])
        length = float(np.sqrt(metric @ point.x[chosen].ravel() ** 2))
        self.radius = max(self.radius, length, 1.0)
        restraint = np.linalg.norm(slope[chosen].ravel() / np.sqrt(metric)) / self.radius
        hessian.extra = self.l2 + self.damping * hessian.diagonal + max(restraint, 1e-60) * metric
        tolerance = float(np.clip((self.remaining / point.value) ** 0.25, 0.01, 0.1))
        x, g, l1 = point.x[chosen].ravel(), gradient[chosen].ravel(), l1[chosen].ravel()
        new = _minimise_model(hessian, x, g, l1, tolerance)
        self.products += hessian.products
        target = point.x.copy()
        target[chosen] = new.reshape(len(chosen), -1)
        return target, float(-np.sum(g * (new - x) + l1 * (np.abs(new) - np.abs(x))))

    def _working_set(self, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Choose the columns in use, and the unused ones whose slopes are steepest."""
        filled = (self.data.squares > 0) & np.isfinite(self.data.squares)
        if not self.is_lasso or x.size <= 128:
            return np.flatnonzero(filled)
        used = np.asarray(x.any(axis=1))
        wish = np.abs(slope).max(axis=1) * (filled & ~used)
        wanting = np.flatnonzero(wish)
        order = np.argsort(-wish[wanting] / np.sqrt(self.data.squares[wanting]), kind="stable")
        used[wanting[order[: max(100, int(used.sum()) // 2)]]] = True
        return np.flatnonzero(used)

    def _line_search(
        self, point: Iterate, target: np.ndarray, gain: float, noise: float
    ) -> tuple[Iterate, float]:
        """Move towards `target`, or beyond it. Return the new point and the share of the step."""
        trial = self._point(target, self.data.X @ target)
        step, change, t = target - point.x, trial.margins - point.margins, 1.0

        def at(t: float) -> Iterate:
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


def _minimise_model(
    hessian: Hessian,
    x: np.ndarray,
    g: np.ndarray,
    l1: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Return x + p, where p minimises g.p + p.H p / 2 + l1 |x + p|_1, by an active-set method.

    Every move lowers the model, so stopping early still gives descent.
    """
    if not l1.any():
        return x - hessian.solve(np.ones(len(x), bool), g, tolerance)
    scale = 1 / np.sqrt(hessian.diagonal + hessian.extra)
    enough = tolerance * np.linalg.norm(scale * least_subgradient(x, g, l1))
    signs, settled = np.sign(x), True
    for _ in range(hessian.most_solves):
        slope = least_subgradient(x, g, l1)
        size = np.linalg.norm(scale * slope)
        if size <= enough:
            break
        if settled:  # at the best point of this face: free the weights that want to leave 0
            signs = np.where(x != 0, np.sign(x), -np.sign(slope))
        direction = -hessian.solve(signs != 0, slope, min(0.5 * enough / size, 0.3))
        x, change, blocked = _projected_search(hessian, x, slope, signs, direction)
        g = g + change
        signs[blocked] = 0
        settled = not (blocked.any() and signs.any())
    return x


def _projected_search(
    hessian: Hessian, x: np.ndarray, slope: np.ndarray, signs: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow `direction`, holding at 0 each weight that would change sign.

    Returns the point, the change in the gradient, and which weights were held.
    """
    reach = np.full(len(x), np.inf)
    np.divide(-x, direction, out=reach, where=direction * signs < 0)
    first = min(reach[reach > 0].min(initial=1.0), 1.0)
    t = 1.0
    while True:
        blocked = reach <= t
        move = np.where(blocked, -x, t * direction)
        change = hessian.times(move)
        if move @ (slope + 0.5 * change) <= min(0.01 * (move @ slope), 0):
            return x + move, change, blocked
        if t <= first:
            return x, np.zeros(len(x)), reach == 0
        t = max(t / 3, first) if t > 1e-6 else first
