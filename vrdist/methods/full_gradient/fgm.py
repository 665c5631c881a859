"""The fast gradient method, with fixed restarts."""

import numpy as np

from vrdist.contract.method import Array, Number
from vrdist.contract.parameters import Parameter
from vrdist.methods.accelerated.convexity import MUBAR
from vrdist.methods.full_gradient.gd import Gd


class Fgm(Gd):
    """Nesterov's accelerated proximal gradient; restarts every 2e sqrt(L/mubar) iterations."""

    name = "fgm"
    source = "Necoara, Nesterov and Glineur 2018 [recalled]"
    parameters = (
        Parameter("L", lambda p: p.instance.c * p.instance.lam, "the smoothness of the mean loss"),
        MUBAR,
    )
    L: float
    mubar: float
    t: Number
    footprint = 10, 0
    _numpy_floats_ = True

    def start(self) -> None:
        self.x = self.y = self.x0
        self.t = 1.0
        self.K = np.ceil(2 * np.e * np.sqrt(self.L / self.mubar))  # infinite if mubar is 0

    def epoch(self) -> Array:
        x = self.prox(self.y - self.gradient(self.y) / self.L, 1 / self.L)
        t = (1 + np.sqrt(1 + 4 * self.t * self.t)) / 2
        restart = self.s % self.K == 0
        self.y = x + np.where(restart, 0.0, (self.t - 1) / t) * (x - self.x)
        self.x, self.t = x, np.where(restart, 1.0, t)
        return self.x
