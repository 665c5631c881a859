"""AdaGrad, with l2 in its gradient and l1 in its prox."""

import numpy as np

from vrdist.compiler.primitives import soft
from vrdist.contract.method import Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length
from vrdist.methods.stochastic.sgd import StochasticMethod


class Adagrad(StochasticMethod):
    """Steps divided by the root of the summed squares of the gradients."""

    name = "adagrad"
    source = "Duchi, Hazan and Singer 2011, as in snspp and in AdaSVRG's code"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        Parameter("step", 0.1, "0.1 [choice]"),
        Parameter("diagonal", True, "a sum for each coordinate, or one in all; true", kind=bool),
    )
    diagonal: bool

    def start(self) -> None:
        self.x, self.S = self.x0, self.zeros() if self.diagonal else 0.0

    def inner(self, v: Estimate) -> None:
        g = v.gradient(self.x) + self.l2 * self.x
        self.S = self.S + (g * g if self.diagonal else np.sum(g * g))
        h = self.step / (1e-12 + np.sqrt(self.S))
        self.x = soft(self.x - h * g, h * self.l1)
