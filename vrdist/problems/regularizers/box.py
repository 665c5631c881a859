"""The constraint low <= x_j <= high. Either end may be infinite."""

import math
from typing import ClassVar

import numpy as np

from vrdist.problems.regularizers.base import LEEWAY, Array, Number, Regularizer


class Box(Regularizer):
    name = "box"
    options: ClassVar = {"low": None, "high": None}
    follows_l1 = separable = True

    def check(self) -> None:
        if not self.low < self.high:
            raise ValueError(f"a box needs low < high, not [{self.low:g}, {self.high:g}].")

    def value(self, x: np.ndarray) -> float:
        outside = np.abs(x - np.clip(x, self.low, self.high)).max()
        return 0.0 if outside <= LEEWAY * np.abs(x).max() else math.inf

    def prox(self, v: Array, t: Number) -> Array:
        return np.clip(v, self.low, self.high)

    def reach(self, value: float, size: int) -> float:
        return float(max(abs(self.low), abs(self.high)) * math.sqrt(size))
