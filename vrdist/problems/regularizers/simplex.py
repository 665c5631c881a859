"""The constraint that no weight is negative, and that all of them sum to `total`."""

import math
from typing import ClassVar

import numpy as np

from vrdist.compiler.primitives import fixed_point
from vrdist.problems.regularizers.base import LEEWAY, Array, Number, Regularizer


class Simplex(Regularizer):
    name = "simplex"
    options: ClassVar = {"total": None}
    follows_l1 = True

    def check(self) -> None:
        if not 0 < self.total < math.inf:
            raise ValueError(f"a simplex's total must be positive and finite, not {self.total:g}.")

    def value(self, x: np.ndarray) -> float:
        outside = np.maximum(abs(x.sum() - self.total), -x.min())
        return 0.0 if outside <= LEEWAY * self.total else math.inf

    def prox(self, v: Array, t: Number) -> Array:
        """Michelot's method: raise the level until what stands above it sums to the total."""
        below = v - np.max(v)  # so that a huge v cannot swallow the total

        def raised(level: Array) -> Array:
            above = np.where(below > level, 1.0, 0.0)
            return np.maximum(level, (np.sum(above * below) - self.total) / np.sum(above))

        return np.maximum(below - fixed_point(raised, -self.total, 1000), 0.0)

    def prox_with_l1(self, v: Array, t: Number, l1: Number) -> Array:
        return self.prox(v, t)  # |x|_1 is constant here

    def reach(self, value: float, size: int) -> float:
        return float(self.total)
