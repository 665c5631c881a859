"""A proximal Newton method that knows a regulariser by its prox alone."""

import math

import numpy as np

from vrdist.problems.accurate_sums import UNIT
from vrdist.problems.objective import Objective, negligible
from vrdist.problems.optimum.curvature import FormedHessian, Hessian, Hessians
from vrdist.problems.optimum.newton import Effort


class ProximalNewtonSolver:
    def __init__(self, P: Objective) -> None:
        self.P, self.R = P, P._replace(l2=0.0)  # l2 is counted with the loss
        self.hessians = Hessians(P.data)
        self.products, self.remaining = 0, math.inf  # it makes no estimate of P(x) - P*

    def minimise(self, x: np.ndarray, effort: Effort) -> np.ndarray:
        P, X, k = self.P, self.P.data.X, x.shape[1]
        bounding = P.loss.smoothness * np.repeat(P.data.squares, k)
        if not (P.data.squares_are_sound and bounding.any()):
            shrink = 1 / (1 + 1e100 * P.l2)  # a prox with a huge step minimises the penalty alone
            return P.prox(shrink * x, shrink * 1e100)
        bounding = np.where(bounding > 0, bounding, bounding.max())
        value, damping, idle, least = P(x), 1e-4, 0, math.inf
        for _ in range(effort.steps):
            if self.products >= effort.products or value <= negligible(P.loss, P.y):
                break
            terms = P.loss.terms(X @ x, P.y)
            g = X.T @ terms.slopes / P.data.n + P.l2 * x
            hessian = self.hessians.at(terms.curvatures, np.arange(P.data.d))
            hessian.extra = P.l2 + damping * bounding
            step = (
                _QuadraticModel(self.R, hessian, x.ravel(), g.ravel()).minimise().reshape(x.shape)
                - x
            )
            self.products += hessian.products
            gain = self.R.penalty(x) - self.R.penalty(x + step) - np.vdot(g, step)
            margin = math.sqrt(np.sum(P.data.squares @ x**2))
            noise = 16 * UNIT * (value + margin * math.sqrt(np.mean(terms.slopes**2)))
            t = 1.0
            while not (new := P(x + t * step)) <= value - 0.01 * t * gain + noise:
                t /= 3
                if t < 1e-20:
                    return x
            x, value = x + t * step, new
            damping = max(damping * 0.01, 1e-15) if t == 1 else min(damping / t, 1.0)
            # Once the objective no longer tells points apart, go on while the steps shrink.
            size = float(bounding @ step.ravel() ** 2)
            idle = 0 if gain > noise or size < 0.5 * least else idle + 1
            least = math.inf if gain > noise else min(least, size)
            if idle >= 3 or size <= (UNIT * margin) ** 2:
                break
        return x


class _QuadraticModel:
    """The function g.(z - x) + (z - x).H (z - x) / 2 + R(z) of a flat vector z."""

    def __init__(self, R: Objective, hessian: Hessian, x: np.ndarray, g: np.ndarray) -> None:
        self.R, self.hessian, self.x, self.g = R, hessian, x, g

    def __call__(self, z: np.ndarray) -> float:
        move = z - self.x
        return float(move @ (self.g + 0.5 * self.hessian.times(move))) + self.R.penalty(z)

    def minimise(self) -> np.ndarray:
        if not isinstance(self.hessian, FormedHessian):
            return self._fista(self.x, 500)
        return self._fista(min(self._admm(self.hessian), self.x, key=self), 200)

    def _metric(self) -> np.ndarray:
        """A separable regulariser lets each weight have a step of its own."""
        diagonal = self.hessian.diagonal + self.hessian.extra
        is_separable = self.R.term is None or self.R.term.separable
        return diagonal if is_separable else np.full(len(diagonal), diagonal.mean())

    def _prox(self, v: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.R.prox(v, t if self.R.term and self.R.term.separable else float(t[0]))

    def _admm(self, hessian: FormedHessian) -> np.ndarray:
        """ADMM solves with H exactly, so that ill-conditioned data hinder it little."""
        x, g, root = self.x, self.g, np.sqrt(self._metric())
        matrix = (hessian.matrix + np.diag(hessian.extra)) / root / root[:, None]
        values, vectors = np.linalg.eigh(matrix)
        values, vectors = np.maximum(values, UNIT * values[-1]), vectors / root[:, None]
        z, w, rho = x, -g, math.sqrt(values[0] * values[-1])
        for count in range(1, 1001):
            weight = rho * root**2
            smooth = x + vectors @ (vectors.T @ (weight * (z - x) - g - w) / (values + rho))
            z, old = self._prox(smooth + w / weight, 1 / weight), z
            w = w + weight * (smooth - z)
            if count % 10 == 0:
                apart, moved = np.linalg.norm(root * (smooth - z)), np.linalg.norm(root * (z - old))
                size, gone = np.linalg.norm(root * z), np.linalg.norm(root * (z - x))
                if apart + moved <= 1e-7 * gone + 4 * UNIT * size:
                    break
                rho *= float(np.clip(math.sqrt((apart + 1e-300) / (moved + 1e-300)), 0.2, 5))
        return z

    def _fista(self, z: np.ndarray, most: int) -> np.ndarray:
        """Run FISTA with restarts. Its step is halved until the curvature along it allows it."""
        t, first, weight = 1 / self._metric(), 0.0, 1.0
        slope = self.g + self.hessian.times(z - self.x)
        ahead, slope_ahead = z, slope
        for _ in range(most):
            new = self._prox(ahead - t * slope_ahead, t)
            move = new - ahead
            bent, size = self.hessian.times(move), float(move @ (move / t))
            if not move @ bent <= size:
                t = t / 2
                continue
            first = first or size
            if size <= 1e-5 * first or size <= UNIT**2 * (new @ (new / t)):
                return new
            weight, old = (1 + math.sqrt(1 + 4 * weight**2)) / 2, weight
            momentum = (old - 1) / weight
            if move @ ((new - z) / t) < 0:
                weight, momentum = 1.0, 0.0
            new_slope = slope_ahead + bent
            ahead, slope_ahead = (
                new + momentum * (new - z),
                new_slope + momentum * (new_slope - slope),
            )
            z, slope = new, new_slope
        return z
