"""A loss with an option."""

from typing import ClassVar

import numpy as np

from vrdist.plugin import Loss


class PseudoHuber(Loss):
    name = "pseudo_huber"
    options: ClassVar = {"width": 1.0}
    smoothness = 1.0

    def value(self, z, y):
        return (z - y) ** 2 / (1 + np.sqrt(1 + ((z - y) / self.width) ** 2))

    def derivative(self, z, y):
        return (z - y) / np.sqrt(1 + ((z - y) / self.width) ** 2)

    def second_derivative(self, z, y):
        return (1 + ((z - y) / self.width) ** 2) ** -1.5
