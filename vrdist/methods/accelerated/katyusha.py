"""Katyusha: the strongly convex form when l2 > 0, else the non-strongly convex one."""

import numpy as np

from vrdist.contract.method import Array, Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length, smoothness
from vrdist.methods.accelerated.convexity import coupling
from vrdist.methods.snapshot.svrg import SnapshotMethod


class Katyusha(SnapshotMethod):
    """SVRG with Nesterov's momentum and a pull towards the snapshot (tau2 = 1/2)."""

    name = "katyusha"
    source = "Allen-Zhu 2017"
    parameters = (
        *SAMPLED,
        epoch_length(2),
        smoothness(),
        Parameter(
            "tau1",
            lambda p: coupling(p, p.l2),
            "min(sqrt(m l2/(3 L)), 1/2); with l2 = 0, 2/(s + 4) in epoch s = 0, 1, ...",
            at_most=1 / 2,
        ),
        Parameter("option", 1, "how y moves: 1 or 2; 1", kind=int, choices=(1, 2)),
    )
    L: float
    tau1: float
    option: int
    footprint = 20, 1
    _effort = 1.35
    _numpy_floats_ = True

    def start(self) -> None:
        self.y = self.z = self.xt = self.x0
        self.option_one = self.option == 1

    def epoch(self) -> Array:
        self.t1 = np.where(np.isnan(self.tau1), 2 / (self.s - 1 + 4), self.tau1)
        self.alpha = 1 / (3 * self.t1 * self.L)
        self.take_snapshot(self.xt)
        self.xt = self.steps(self.inner, self.m, omega=1 + self.alpha * self.l2)
        return self.xt

    def inner(self, v: Estimate) -> Array:
        x = self.t1 * self.z + self.xt / 2 + (1 / 2 - self.t1) * self.y
        g = v(x)
        z = self.prox(self.z - self.alpha * g, self.alpha)
        if self.option_one:
            self.y = self.prox(x - g / (3 * self.L), 1 / (3 * self.L))
        else:
            self.y = x + self.t1 * (z - self.z)
        self.z = z
        return self.y
