"""How far P(x) can lie above the optimum: a duality gap that allows for its own rounding.

The dual point is theta u, with 0 <= theta <= 1 and, unless another is given, u = phi'(s) at the
margins s as computed. The gap is a sum of Fenchel-Young gaps, one for each row and weight. Each is
written as a sum of terms that are not negative, so no two large numbers are ever subtracted.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vrdist.problems.accurate_sums import UNIT, RunningSum, SplitBlock, column_scales, total
from vrdist.problems.losses import Loss
from vrdist.problems.objective import Objective

# This factor covers the second-order rounding terms, and the rounding of the bound's own sums.
SLACK = 1.001
_PROX_ERROR = 16 * UNIT  # the relative error allowed for in a regulariser's prox and value


class Certificate(NamedTuple):
    value: float  # P(x), to within `rounding`
    rounding: float
    gap: float
    gradient: np.ndarray  # A^T u / n, to within `gradient_error`
    gradient_error: np.ndarray
    margins: np.ndarray  # A x, to within `slip`
    slip: float

    @property
    def bound(self) -> float:
        """Bound value - P*. No objective is negative, so the bound is at most the value."""
        bound = SLACK * (self.gap + self.rounding)
        return bound if bound < self.value else self.value


def certify(P: Objective, x: np.ndarray, duals: np.ndarray | None = None) -> Certificate:
    """Evaluate P at `x`, and bound P(x) - P*. Only a loss with a conjugate takes `duals`."""
    data, y, loss = P.data, P.y, P.loss
    scales = column_scales(data.squares)
    relative = UNIT * loss.roundings(x.shape[1])
    values, margins = np.empty(data.n), np.empty((data.n, x.shape[1]))
    sums, error, drift, worst = RunningSum(x.shape), np.zeros(x.shape), 0.0, 0.0
    for rows, block in data.blocks():
        split = SplitBlock(block, scales)
        margins[rows], slip = split.times(x)
        values[rows], slopes, _ = loss.terms(margins[rows], y[rows])
        u = slopes if duals is None else duals[rows]
        sizes = np.maximum(np.abs(slopes), np.abs(u))
        for side in () if loss.smooth else (-3, 3):  # the true margin may lie beyond a kink
            beyond = loss.terms(margins[rows] + side * slip, y[rows]).slopes
            sizes = np.maximum(sizes, np.abs(beyond))
        drift += float(np.sum((sizes + max(loss.smoothness, 1) * slip) * slip))
        drift += UNIT * loss.drift(margins[rows], slopes)
        worst = max(worst, float(slip.max()))
        part, part_error = split.transposed_times(u, relative if duals is None else UNIT)
        sums.add(part)
        error += part_error
    gradient = sums.value() / data.n
    # Two roundings have just been made, and `duality_gap` makes two more in applying the error.
    error = SLACK * (error / data.n + 4 * UNIT * np.abs(gradient))
    mean_loss, charge = total(values) / data.n, P.penalty(x)
    rounding = (relative + 4 * UNIT) * mean_loss + drift / data.n
    rounding += (_PROX_ERROR if P.term else 6 * UNIT) * charge
    proof = Certificate(mean_loss + charge, rounding, math.inf, gradient, error, margins, worst)
    if P.term:
        gap = min(_prox_gap(P, x, proof.value, *each) for each in stationarity(P, x, proof))
    elif duals is None:
        gap = duality_gap(shrinking_cost(loss, values), x, gradient, error, P.l1, P.l2)
    else:
        gap = duality_gap(lambda shrink: shrink * mean_loss, x, gradient, error, P.l1, P.l2)
    if duals is not None:
        gap += _loss_gap(loss, values, margins[:, 0], y, duals[:, 0])
    return proof._replace(gap=gap if gap >= 0 and values.min() >= 0 else math.inf)


def shrinking_cost(loss: Loss, values: np.ndarray) -> Callable[[float], float]:
    """Return a function that bounds the loss's gap once phi'(s) is shrunk by some share."""
    return lambda shrink: float(loss.shrunk_gap(values, shrink).mean())


def _loss_gap(loss: Loss, values: np.ndarray, s: np.ndarray, y: np.ndarray, u: np.ndarray) -> float:
    """Bound the mean of phi(s) + phi*(u) - u s."""
    assert loss.conjugate
    terms = values, loss.conjugate(u, y), -u * s
    sizes = sum(float(np.abs(term).mean()) for term in terms)
    return float(np.abs(sum(terms)).mean() + UNIT * (loss.roundings(1) + 4) * sizes)


def least_subgradient(x: np.ndarray, g: np.ndarray, l1: float | np.ndarray) -> np.ndarray:
    """Return the shortest subgradient at x of l1 |x|_1 plus a function whose gradient is g."""
    return np.where(x != 0, g + l1 * np.sign(x), g - np.clip(g, -l1, l1))


def stationarity(P: Objective, x: np.ndarray, proof: Certificate) -> list[tuple[float, np.ndarray]]:
    """Return pairs (offset, r) such that P(z) >= P(x) - offset - r.|z - x| for every z.

    The curvature of the loss and of the l2 term may be added to the right side.
    """
    g = proof.gradient + P.l2 * x
    error = proof.gradient_error + 4 * UNIT * (np.abs(g) + P.l2 * np.abs(x))
    if P.term is None:
        ends = (least_subgradient(x, g + e, P.l1) for e in (error, -error))
        return [(0.0, np.maximum(*map(np.abs, ends)))]
    # The prox of any v gives a point and a subgradient there, whose plane lies under the penalty.
    R, pairs = P._replace(l2=0.0), []
    charge, length, pull = R.penalty(x), np.linalg.norm(x), np.linalg.norm(g)
    # Which step gives the best plane is not known. Try shares of the step that would move x by its
    # own length, and of the one that would gain the whole value.
    longest = [t for t in (length / pull, proof.value / pull**2) if t > 0] if pull else []
    for t in np.outer(longest or [1.0], 10.0 ** -np.arange(0, 16, 2)).ravel():
        v = x - t * g
        z = R.prox(v, t)
        w, slip = (v - z) / t, _PROX_ERROR * np.abs(v)
        offset = abs(charge - R.penalty(z) - np.vdot(w, x - z)) + 2 * _PROX_ERROR * charge
        offset += 2 * np.linalg.norm(w) * np.linalg.norm(slip)
        pairs.append((float(offset), np.abs(g + w) + error + slip / t))
    return pairs


def _prox_gap(P: Objective, x: np.ndarray, value: float, offset: float, r: np.ndarray) -> float:
    """Bound r.|x* - x| by the curvature of l2, or by how far out the minimiser x* can be."""
    assert P.term
    size = float(np.linalg.norm(r))
    reach = min(P.term.reach(value, x.size), value / P.l1 if P.l1 else math.inf)
    linear = size * (reach + float(np.linalg.norm(x))) if size else 0.0
    gap = offset + min(linear, size * size / (2 * P.l2) if P.l2 else math.inf)
    return gap if gap >= 0 else math.inf


def duality_gap(
    loss_gap: Callable[[float], float],
    x: np.ndarray,
    gradient: np.ndarray,
    error: np.ndarray | float,
    l1: float | np.ndarray,
    l2: float,
) -> float:
    """Return the gap at the better of two dual points, for any gradient within `error`."""
    ends = (-gradient - error, -gradient + error)  # a convex function is largest at an end

    def penalty_gap(theta: float) -> float:
        return float(np.maximum(*(_penalty_gaps(x, theta * v, l1, l2) for v in ends)).sum())

    gap = penalty_gap(1.0) if l2 else np.inf
    if np.all(l1):
        # Shrink the dual point until |A^T u / n| <= l1, which the pure lasso demands.
        excess = float(np.max((np.abs(gradient) + error) / l1))
        theta = 1.0 if excess < 1 else (1 - 4 * UNIT) / excess
        gap = min(gap, penalty_gap(theta) + loss_gap(1 - theta))
    return gap


def _penalty_gaps(x: np.ndarray, v: np.ndarray, l1: float | np.ndarray, l2: float) -> np.ndarray:
    """Return R(x) + R*(v) - v x for each weight. With l2 = 0, |v| must not exceed l1."""
    inside = np.clip(v, -l1, l1)
    gaps = np.abs(x) * (l1 - np.sign(x) * inside)
    if l2:
        miss = np.abs(l2 * x - (v - inside)) + 2 * UNIT * (l2 * np.abs(x) + np.abs(v - inside))
        gaps += miss * (miss / (2 * l2))
    return np.asarray(gaps)
