"""Adam, with l2 in its gradient."""

import numpy as np

from vrdist.contract.method import Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length
from vrdist.methods.stochastic.sgd import StochasticMethod


class Adam(StochasticMethod):
    """Steps scaled by running means of each coordinate's gradient and its square."""

    name = "adam"
    source = "Kingma and Ba 2015, as in Stochastic-Average-Newton"
    smooth_only = True
    parameters = (
        *SAMPLED,
        epoch_length(1),
        Parameter("step", 1e-3, "0.001 [sourced]"),
        Parameter("beta1", 0.9, "0.9 [sourced]", at_least=0, at_most=1 - 1e-9),
        Parameter("beta2", 0.999, "0.999 [sourced]", at_least=0, at_most=1 - 1e-9),
        Parameter("epsilon", 1e-8, "added to the root; 1e-8 [sourced]"),
    )
    beta1: float
    beta2: float
    epsilon: float

    def start(self) -> None:
        self.x, self.mean, self.square = self.x0, self.zeros(), self.zeros()
        self.power1 = self.power2 = 1.0

    def inner(self, v: Estimate) -> None:
        g = v.gradient(self.x) + self.l2 * self.x
        self.mean = self.beta1 * self.mean + (1 - self.beta1) * g
        self.square = self.beta2 * self.square + (1 - self.beta2) * g**2
        self.power1, self.power2 = self.power1 * self.beta1, self.power2 * self.beta2
        root = np.sqrt(self.square / (1 - self.power2)) + self.epsilon
        self.x = self.x - self.step / (1 - self.power1) * self.mean / root
