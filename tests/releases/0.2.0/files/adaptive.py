"""A method with a compiled step, which imports a module from beside it."""

import numpy as np
from constants import TINY

from vrdist.plugin import SAMPLED, Method, Parameter, epoch_length


class Adaptive(Method):
    name = "adaptive"
    smooth_only = True
    parameters = (*SAMPLED, epoch_length(1), Parameter("radius", 1.0))

    def start(self):
        self.x = self.x0

    def epoch(self):
        self.take_snapshot(self.x)
        self.squares = TINY
        self.x = self.steps(self.inner, self.m)
        return self.x

    def inner(self, v):
        g = v(self.x) + self.l2 * self.x
        self.squares += g @ g
        self.x = self.x - self.radius / np.sqrt(self.squares) * g
        return self.x
