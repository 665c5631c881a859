"""The second and third derivatives of F = mean loss + (l2/2) |x|^2, and their bounds."""

import math

import numpy as np

from vrdist.contract.method import Number
from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.instance import Instance


def lipschitz(instance: Instance, l2: float, order: int) -> float:
    """Bound the Lipschitz constant of F's derivative of this order.

    Beyond the first, any positive number does for the squared loss. It gets the logistic bound.
    """
    if order == 1:
        return instance.c * instance.lam + l2
    longest = math.sqrt(instance.squared_norms.max())
    return instance.lam * (longest / (6 * math.sqrt(3)) if order == 2 else longest**2 / 8)


class Derivatives:
    """F's derivatives at the point x. The loss must have a third derivative."""

    def __init__(self, instance: Instance, l2: Number, x: np.ndarray) -> None:
        self.A, self.l2 = DataMatrix(instance.X), l2
        loss, margins = instance.loss, instance.X @ x
        assert loss.third_derivative
        self.phi2 = loss.second_derivative(margins, instance.y)
        self.phi3 = loss.third_derivative(margins, instance.y)

    def hessian(self) -> np.ndarray:
        return self.A.gram(self.phi2) + self.l2 * np.eye(self.A.d)

    def third(self, h: np.ndarray) -> np.ndarray:
        """Return the matrix D3[h]."""
        weights = self.phi3 * (self.A.X @ h)
        return self.A.gram(np.maximum(weights, 0)) + self.A.gram(np.minimum(weights, 0))

    def third_twice(self, h: np.ndarray) -> np.ndarray:
        """Return the vector D3[h] h, without forming the matrix."""
        return np.asarray(self.A.X.T @ (self.phi3 * (self.A.X @ h) ** 2) / self.A.n)
