"""A class in a script, which uses a global variable, a function and the user's own module."""

import constants
import numpy as np

from vrdist.plugin import SAMPLED, Method, Parameter

MOMENTUM = np.array([0.25, 0.5])


def blend(old, new):
    return MOMENTUM[1] * old + (1 - MOMENTUM[1]) * new


class HeavyBall(Method):
    name = "heavy_ball"
    parameters = (*SAMPLED, Parameter("step", lambda p: constants.damped(1 / p.L)))

    def start(self):
        self.x = self.velocity = self.x0

    def epoch(self):
        self.take_snapshot(self.x)
        self.steps(self.inner, self.n)
        return self.x

    def inner(self, v):
        self.velocity = blend(self.velocity, v(self.x))
        self.x = self.prox(self.x - self.step * self.velocity, self.step)
