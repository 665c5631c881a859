"""SGD with steps set from the batch's own objective, of which l2 is a part."""

import numpy as np

from vrdist.compiler.primitives import fixed_point
from vrdist.contract.method import Array, Estimate, Number
from vrdist.contract.parameters import SAMPLED, Parameter, Parameters, epoch_length
from vrdist.methods.stochastic.sgd import StochasticMethod

FIRST_STEP = Parameter("step", 1.0, "where the step begins; 1 [sourced]")


class Sps(StochasticMethod):
    """SGD with the Polyak step, which may at most double in a pass."""

    name = "sps"
    source = "Loizou, Vaswani, Laradji and Lacoste-Julien 2021, as in their code"
    smooth_only = True
    parameters: Parameters = (
        *SAMPLED,
        epoch_length(1),
        FIRST_STEP,
        Parameter("c", 0.5, "the step is f/(c |g|^2); 0.5 [sourced]"),
    )
    c: float
    eta: Number

    def start(self) -> None:
        self.x, self.eta, self.growth = self.x0, self.step, 2 ** (self.batch / self.n)

    def f(self, v: Estimate, x: Array) -> Array:
        return v.loss(x) + self.l2 / 2 * np.sum(x * x)

    def inner(self, v: Estimate) -> None:
        g = v.gradient(self.x) + self.l2 * self.x
        if (square := np.sum(g * g)) > 0:
            self.eta = np.minimum(self.f(v, self.x) / (self.c * square), self.growth * self.eta)
            self.x = self.x - self.eta * g


class Sls(Sps):
    """SGD with Armijo's search on the batch. Each trial costs an evaluation a row."""

    name = "sls"
    source = "Vaswani et al. 2019, as in their code"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        FIRST_STEP,
        Parameter("c", 0.1, "f must fall by c step |g|^2; 0.1 [sourced]", at_most=1),
        Parameter("shrink", 0.9, "of the step, after a failed trial; 0.9 [sourced]", at_most=0.99),
    )
    shrink: float

    def cost(self) -> None:
        return None

    def inner(self, v: Estimate) -> None:
        f, g = self.f(v, self.x), v.gradient(self.x) + self.l2 * self.x
        square = np.sum(g * g)

        def shorter(t: Array) -> Array:
            fails = self.f(v, self.x - t * g) > f - self.c * t * square
            return np.where(fails, self.shrink * t, t)

        if square >= 1e-16:
            first = self.growth * self.eta
            self.eta = fixed_point(shorter, first, 100)
            self.x = self.x - np.where(self.eta < first * self.shrink**99.5, 1e-6, self.eta) * g
