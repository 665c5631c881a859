"""`weight` times the sum of the norms of groups of `size` neighbouring columns, in all classes."""

import math
from typing import ClassVar

import numpy as np

from vrdist.compiler.primitives import group_sums
from vrdist.problems.regularizers.base import Array, Number, Regularizer


class GroupL1(Regularizer):
    name = "group_l1"
    options: ClassVar = {"size": None, "weight": None}
    follows_l1 = is_norm = True

    def check(self) -> None:
        if not (1 <= self.size < 2**31 and self.size.is_integer()):
            raise ValueError(f"group_l1's size must be a whole number from 1, not {self.size:g}.")
        if not 0 < self.weight < math.inf:
            raise ValueError(f"group_l1's weight must be positive and finite, not {self.weight:g}.")

    def value(self, x: np.ndarray) -> float:
        squares = np.square(x).reshape(len(x), -1).sum(axis=1)
        norms = np.sqrt(np.add.reduceat(squares, np.arange(0, len(x), int(self.size))))
        return float(self.weight * norms.sum())

    def prox(self, v: Array, t: Number) -> Array:
        cut = t * self.weight
        return v * (1 - cut / np.maximum(np.sqrt(group_sums(v * v, int(self.size))), cut))

    def reach(self, value: float, size: int) -> float:
        return float(value / self.weight)
