"""log(1 + exp(-y z)), free of overflow and cancellation."""

import numpy as np
from scipy.special import expit, xlog1py, xlogy

from vrdist.problems.losses.base import Loss, RowValues
from vrdist.simd import emit
from vrdist.simd.aliases import Lanes
from vrdist.simd.emit import LaneValue
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, exp, fma, like, maximum, minimum, where


@inline
def _implicit_slope(r: Lanes, y: Lanes, Q: Lanes, guess: Lanes) -> Lanes:
    # In t = y z the equation is t - Q / (1 + e^t) = y r. Its left side is convex below 0 and
    # concave above, so Newton's method converges once it is held to the root's side of 0.
    target = y * r
    positive = fma(0.5, Q, target) > 0
    low = where(positive, maximum(target, 0.0), target)
    high = where(positive, target + Q, minimum(target + Q, 0.0))
    t = y * (r - Q * guess)
    found, unsettled = like(t, 0.0), like(t, 0.0) < 1.0
    for _ in range(1500):  # each pass moves t by about 1 or more, until it converges
        t = minimum(maximum(t, low), high)
        power = exp(t)
        p = 1 / (1 + power)
        curvature = p * (power * p)
        residual = fma(Q, p, target - t)
        move = residual / fma(Q, curvature, 1.0)
        found = where(unsettled, fma(-curvature, move, p), found)
        noise = 1e-15 * (abs(t) + abs(target))
        unsettled = unsettled & (abs(move) > 1e-8) & (abs(residual) > noise)
        if not any_lane(unsettled):
            break
        t += move
    return -y * found


def divergence(values: np.ndarray, shrink: float) -> np.ndarray:
    """The gap is a Kullback-Leibler divergence, and so lies below the chi-squared divergence."""
    chi_squared = np.where(values < 700, shrink**2 * np.expm1(np.minimum(values, 700)), np.inf)
    return np.asarray(np.minimum(shrink * values, chi_squared))


class Logistic(Loss):
    name = "logistic"
    labels = "binary"
    smoothness = 0.25
    implicit_solver = staticmethod(_implicit_slope)
    shrunk_gap = staticmethod(divergence)

    def value(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.terms(z[:, None], y).values

    def derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.terms(z[:, None], y).slopes[:, 0]

    def second_derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        odds = np.exp(-np.abs(z))
        return odds / (1 + odds) ** 2

    def third_derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -self.second_derivative(z, y) * np.tanh(z / 2)

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.asarray(xlogy(-y * u, -y * u) + xlog1py(1 + y * u, y * u))

    def terms(self, margins: np.ndarray, y: np.ndarray) -> RowValues:
        terms = RowValues(np.empty(len(y)), np.empty((len(y), 1)), np.empty((len(y), 1)))
        for first in range(0, len(y), 8192):  # in pieces that stay in the processor's cache
            rows = slice(first, first + 8192)
            against = -y[rows]
            wrong = against * margins[rows, 0]
            odds = np.exp(-np.abs(wrong))
            likelier = 1 / (1 + odds)
            terms.values[rows] = np.maximum(wrong, 0) + np.log1p(odds)
            terms.slopes[rows, 0] = np.maximum(odds, wrong > 0) * likelier * against
            terms.curvatures[rows, 0] = odds * likelier * likelier
        return terms

    def _values_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.logaddexp(0.0, -y * z)

    def _slopes_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -y * expit(-y * z)

    def roundings(self, outputs: int) -> float:
        return 10

    def least_weights(self, margins: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
        return self.second_derivative(np.abs(margins) + reach, y)

    def emit_terms(self, z: LaneValue, y: LaneValue) -> tuple[LaneValue, LaneValue, LaneValue]:
        wrong, small = -y * z, emit.exp(-abs(z))
        return -y * emit.where(wrong > 0, 1.0, small) / (1 + small), emit.maximum(wrong, 0.0), small

    def emit_slope(self, z: LaneValue, y: LaneValue) -> LaneValue:
        """Every step waits for the slope, so this takes the shortest chain of operations."""
        return -y / (1 + emit.exp(y * z))
