"""A regulariser with an option."""

from typing import ClassVar

import numpy as np

from vrdist.plugin import Regularizer


class Norm(Regularizer):
    name = "norm"
    options: ClassVar = {"weight": 0.01}
    follows_l1 = is_norm = True

    def value(self, x):
        return self.weight * np.linalg.norm(x)

    def prox(self, v, t):
        cut = t * self.weight
        return v * (1 - cut / np.maximum(np.linalg.norm(v), cut))

    def reach(self, value, size):
        return value / self.weight
