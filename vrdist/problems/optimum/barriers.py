"""The penalty and the built-in regularisers as smooth functions, for the interior-point method.

A constraint g(x) >= 0 becomes -mu log g(x). A norm w |v| is the least t with t >= w |v|, and
becomes the least of t - mu log(t^2 - w^2 |v|^2). That is reached where
t = mu + sqrt(mu^2 + w^2 |v|^2), and its gradient is w^2 v / t. Vectors are flat, as in `curvature`.

Each logarithm leaves the minimiser's objective up to mu too high. So a term that may cost some
`error` gives each of its logarithms an equal share of that as its mu. One mu for all the terms
would hold the iterates so close to a ball's surface that they could only creep along it.
"""

import math

import numpy as np

from vrdist.problems.objective import Objective
from vrdist.problems.regularizers.ball import Ball, NormInBall
from vrdist.problems.regularizers.base import Regularizer
from vrdist.problems.regularizers.box import Box
from vrdist.problems.regularizers.group_l1 import GroupL1
from vrdist.problems.regularizers.simplex import Simplex


def _parts(term: Regularizer | None) -> list[Regularizer]:
    return [term.norm, term.ball] if isinstance(term, NormInBall) else [term] if term else []


def has_barrier(term: Regularizer | None) -> bool:
    """Tell whether the term's form is known here. A user's is known by its prox alone."""
    return all(isinstance(part, Ball | Box | Simplex | GroupL1) for part in _parts(term))


class Barrier:
    def __init__(self, P: Objective) -> None:
        self.l2, self.size = P.l2, P.data.d * P.outputs
        self.low, self.high, self.radius = -math.inf, math.inf, math.inf
        self.total: float | None = None  # the sum of the weights, if it is constrained
        # Each norm is its weight, and the number of the group that each entry of x belongs to.
        self.norms = [(P.l1, np.arange(self.size))] if P.l1 else []
        for part in _parts(P.term):
            if isinstance(part, Ball):
                self.radius = part.radius
            elif isinstance(part, Box):
                self.low, self.high = part.low, part.high
            elif isinstance(part, Simplex):
                self.low, self.total = 0.0, part.total
            else:
                groups = np.arange(self.size) // (P.outputs * int(part.size))
                self.norms.append((part.weight, groups))

    def inside(self, units: np.ndarray) -> np.ndarray:
        """Return a point strictly inside the constraint, which is small as measured in `units`."""
        if self.total is not None:
            shares = np.minimum(units, self.total)
            return np.asarray(self.total / shares.sum() * shares)
        nearest = abs(min(max(0.0, self.low), self.high))
        room = np.minimum(np.maximum(units, 1e-3 * nearest), (self.high - self.low) / 2)
        return np.clip(0.0, self.low + room, self.high - room)

    def gradient(self, x: np.ndarray, error: float) -> np.ndarray:
        """Return the gradient, which is NaN outside the constraint."""
        above, below, room = self._slacks(x)
        if not min(above.min(), below.min(), room) > 0:
            return np.full(self.size, math.nan)
        gradient = (self.l2 + 2 * error / room) * x
        gradient += error / (2 * self.size) * (1 / below - 1 / above)
        for weight, groups in self.norms:
            mu, root = _mu_and_root(x, weight, groups, error)
            gradient += weight * weight * x / (mu + root)
        return gradient

    def add_hessian(self, matrix: np.ndarray, x: np.ndarray, error: float) -> None:
        above, below, room = self._slacks(x)
        diagonal = matrix.diagonal() + self.l2 + 2 * error / room
        diagonal += error / (2 * self.size) * (1 / below**2 + 1 / above**2)
        if math.isfinite(room):
            outward = 2 * math.sqrt(error) / room * x
            matrix += np.outer(outward, outward)
            diagonal += outward**2
        for weight, groups in self.norms:
            mu, root = _mu_and_root(x, weight, groups, error)
            across = weight * weight / (mu + root)  # the curvature across the group's own vector
            along = across * x / np.sqrt(root)
            matrix -= np.outer(along, along) * (groups == groups[:, None])
            diagonal += np.maximum(across - along**2, across * mu / root)  # it may have cancelled
        np.fill_diagonal(matrix, diagonal)

    def _slacks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        return x - self.low, self.high - x, self.radius**2 - float(x @ x)


def _mu_and_root(
    x: np.ndarray, weight: float, groups: np.ndarray, error: float
) -> tuple[float, np.ndarray]:
    """Return a norm's mu, and sqrt(mu^2 + w^2 |v|^2) for each entry of x, whose group is v."""
    sizes = weight * np.sqrt(np.bincount(groups, x * x))
    mu = error / (2 * len(sizes))
    return mu, np.hypot(mu, sizes)[groups]
