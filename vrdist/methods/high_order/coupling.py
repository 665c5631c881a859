"""The coupling loop, and the two kinds of schedule that drive it."""

import math

import numpy as np

from vrdist.contract.method import Algorithm, NotApplicable
from vrdist.contract.parameters import Settings
from vrdist.methods.high_order.derivatives import Derivatives
from vrdist.methods.high_order.subproblems import (
    damped_newton,
    length,
    regularised_newton,
    tensor_step,
)
from vrdist.problems.losses import LossesWith

MOST_COLUMNS = 2000  # This limits the methods that factor a d x d matrix at every trial.
MOST_TRIALS = 200
# A search ends the run at this |grad F|, since near the optimum no step can reach its window.
TOLERANCE = 1e-11


class Coupling(Algorithm):
    """Couples a high-order step from x with a mirror step from z. An epoch is one iteration."""

    source = "Zhou 2019, chapter 3"
    losses = LossesWith(lambda loss: loss.third_derivative)
    smooth_only = True
    footprint, matrices = (14, 10), 8  # vectors of length d and n; d x d matrices
    _runs_alone_ = True

    L: float
    order: int  # p, the highest derivative used

    @classmethod
    def check(cls, p: Settings) -> None:
        if cls.matrices and p.d > MOST_COLUMNS:
            raise NotApplicable(
                f"factors a dense d x d Hessian, so takes at most {MOST_COLUMNS} columns, not {p.d}"
            )

    def start(self) -> None:
        self.y, self.z, self.S = self.x0, self.x0, np.zeros(self.d)
        self.counts.update(gradients=0, hessians=0, trials=0)

    def epoch(self) -> np.ndarray:
        for _ in range(MOST_TRIALS):
            tau, eta = self.weights()
            x = tau * self.z + (1 - tau) * self.y
            h = self.move(x, self.grad(x))
            g = self.grad(x + h)
            if self.accept(h, g):
                self.y = x + h
                self.S = self.S + eta * g
                self.z = self.x0 - self.mirror(self.S)
                return self.y
        self._end_("finished", f"it stalled: {MOST_TRIALS} trials found no step")
        return self.y

    def weights(self) -> tuple[float, float]:
        """Return the share tau of z in x, and the length eta of the mirror step."""
        raise NotImplementedError

    def move(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Return the high-order step h from x, where the gradient is g."""
        raise NotImplementedError

    def accept(self, h: np.ndarray, g: np.ndarray) -> bool:
        """Tell whether to take the step h, which leads to the gradient g, or try new weights."""
        return True

    def mirror(self, S: np.ndarray) -> np.ndarray:
        """Return x0 - z, given the weighted sum S of the gradients."""
        return S

    def grad(self, x: np.ndarray) -> np.ndarray:
        self.counts["gradients"] += 1
        return self.gradient(x) + self.l2 * x

    def taylor_step(self, x: np.ndarray, g: np.ndarray, p: int, M: float) -> np.ndarray:
        """Minimise the Taylor model of order max(p, 2) at x, plus M |h|^(p+1) / (p + 1)."""
        self.charge(self.n)
        self.counts["hessians"] += 1
        at = Derivatives(self.instance, self.l2, x)
        H = at.hessian()
        if not (np.isfinite(H).all() and np.isfinite(g).all()):
            return np.full_like(g, np.nan)
        if p == 1:
            return damped_newton(g, H, M)
        return regularised_newton(g, H, M, 2) if p == 2 else tensor_step(g, H, at, M)


class FixedSchedule(Coupling):
    """Takes tau = (p + 1)/(k + p + 2), with the mirror map |z - x0|^(p+1) / (p + 1)."""

    E: float  # eta = E / (L tau^p)

    def cost(self) -> float:
        return self.n * (2 if self.order == 1 else 3)

    def weights(self) -> tuple[float, float]:
        p, k = self.order, self.s - 1
        tau = (p + 1) / (k + p + 2)
        return tau, self.E / self.L / tau**p

    def move(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        if self.order == 1:  # the model has no Hessian
            return -g / self.L
        return self.taylor_step(x, g, self.order, self.L)

    def mirror(self, S: np.ndarray) -> np.ndarray:
        return S * length(S) ** (1 / self.order - 1) if S.any() else S


class SearchedSchedule(Coupling):
    """Searches for a gamma that puts sigma, a measure of the step's length, in a window."""

    def window(self) -> tuple[float, float]:
        raise NotImplementedError

    def sigma(self, distance: float) -> float:
        raise NotImplementedError

    def start(self) -> None:
        super().start()
        self.As, self.gamma = np.float64(0), np.float64(1)  # NumPy's floats overflow quietly.
        self.too_small, self.too_large = 0.0, math.inf

    def weights(self) -> tuple[float, float]:
        a = (self.gamma + np.sqrt(self.gamma**2 + 4 * self.gamma * self.As)) / 2
        return a / (self.As + a), a

    def accept(self, h: np.ndarray, g: np.ndarray) -> bool:
        self.counts["trials"] += 1
        if length(g) <= TOLERANCE:
            self.converged(f"the norm of the gradient fell to {TOLERANCE:g}")
            return True
        (low, high), sigma = self.window(), self.sigma(length(h))
        if sigma < low:
            self.too_small = self.gamma
        elif sigma > high:
            self.too_large = self.gamma
        else:  # A NaN is accepted too, and ends the run as diverged.
            self.As += self.weights()[1]
            self.too_small, self.too_large = 0.0, math.inf
            return True
        if self.too_small > 0 and self.too_large < math.inf:
            self.gamma = np.sqrt(self.too_small * self.too_large)
        else:
            self.gamma *= 2 if sigma < low else 0.5
        return False
