"""AdaSVRG: scalar AdaGrad, begun afresh in each epoch of SVRG."""

import numpy as np

from vrdist.contract.method import Algorithm, Array, Estimate, Number
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length
from vrdist.methods.norms import norm


class Adasvrg(Algorithm):
    """SVRG with steps divided by the root of the epoch's summed squares of its estimates."""

    name = "adasvrg"
    source = "Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien 2022, as in their code"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        Parameter("step", None, "|G|/(sqrt(2) M), M the most curvature seen so far [sourced]"),
    )
    m: int
    step: float | None
    M: Number
    S: Number

    def start(self) -> None:
        self.x, self.M = self.x0, 0.0
        if self.step is None:
            self.w = self.x0 + self.rng.normal(0, 0.01, self.x0.shape)
            self.g = self.gradient(self.w) + self.l2 * self.w
        else:
            self.eta: Number = self.step

    def epoch(self) -> Array:
        g = self.take_snapshot(self.x) + self.l2 * self.x
        if self.step is None:
            self.M = np.fmax(self.M, norm(g - self.g) / norm(self.x - self.w))
            self.eta = np.where(self.M < 1e-8, 1e-4, norm(g) / (np.sqrt(2) * self.M))
        self.w, self.g, self.S = self.x, g, 0.0
        self.steps(self.inner, self.m)
        return self.x

    def inner(self, v: Estimate) -> None:
        self.S = self.S + np.sum((v(self.x) + self.l2 * self.x) ** 2)
        h = np.where(self.S > 0, self.eta / np.sqrt(self.S), 0.0)
        self.x = self.prox(self.x - h * v(self.x), h)
