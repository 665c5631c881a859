"""SVRG and Katyusha with a snapshot that moves at random. An epoch lasts until it does."""

import numpy as np

from vrdist.contract.method import Algorithm, Array, Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, Parameters, smoothness

CHANCE = Parameter(
    "chance",
    lambda p: min(p.batch / p.n, 1),
    "that a step moves the snapshot to where it began; b/n [sourced]",
    at_most=1,
    shared=True,
)


class LSvrg(Algorithm):
    """Loopless SVRG."""

    name = "l_svrg"
    source = "Kovalev, Horváth and Richtárik 2020, as in StochOpt.jl"
    parameters: Parameters = (
        *SAMPLED,
        smoothness("step"),
        Parameter("step", lambda p: 1 / (6 * p.L), "1/(6 L) [sourced]"),
        CHANCE,
    )
    step: float
    chance: float

    def start(self) -> None:
        self.x = self.w = self.x0

    def epoch(self) -> Array:
        length = self.rng.geometric(self.chance)
        self.take_snapshot(self.w)
        if length > 1:
            self.steps(self.inner, length - 1)
        w = self.x
        self.steps(self.inner, 1)
        self.w = w
        return self.x

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.step * v(self.x), self.step)


class LKatyusha(LSvrg):
    """Loopless Katyusha, with l2 in its gradient."""

    name = "l_katyusha"
    source = "Kovalev, Horváth and Richtárik 2020, as in PROMISE"
    smooth_only = needs_l2 = True
    parameters = (*SAMPLED, smoothness(), CHANCE)
    L: float

    def start(self) -> None:
        self.x = self.z = self.w = self.x0
        self.Lv = self.L + self.l2
        self.kappa = self.l2 / self.Lv
        self.c1 = np.minimum(np.sqrt(2 * self.n * self.kappa / 3), 1 / 2)

    def inner(self, v: Estimate) -> None:
        e, kappa = 1 / (3 * self.c1), self.kappa
        y = self.c1 * self.z + self.w / 2 + (1 / 2 - self.c1) * self.x
        z = (self.z + e * kappa * y - e / self.Lv * (v(y) + self.l2 * y)) / (1 + e * kappa)
        self.x, self.z = y + self.c1 * (z - self.z), z
