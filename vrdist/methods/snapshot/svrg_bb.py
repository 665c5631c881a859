"""SVRG with the Barzilai-Borwein step."""

import numpy as np

from vrdist.plugin import SAMPLED, Array, Estimate, Method, Parameter, epoch_length


class SvrgBb(Method):
    """SVRG whose step comes from the last two snapshots and their gradients."""

    name = "svrg_bb"
    source = "Tan, Ma, Dai and Qian 2016, as in their code"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        Parameter("step", 1e-3, "in the first epoch; 0.001 [sourced]"),
    )

    def start(self) -> None:
        self.x = self.old_x = self.x0
        self.old_g, self.eta = self.zeros(), self.step

    def cost(self) -> float:
        return int(self.n + self.m * self.batch)

    def epoch(self) -> Array:
        g = self.take_snapshot(self.x) + self.l2 * self.x
        u, r = self.x - self.old_x, g - self.old_g
        is_sound = (u @ r > 0) & (np.linalg.norm(u) > 1e-10 * np.linalg.norm(self.x))  # no noise
        self.eta = np.where(is_sound, (u @ u) / (self.m * (u @ r)), self.eta)
        self.old_x, self.old_g = self.x, g
        self.steps(self.inner, self.m)
        return self.x

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.eta * v(self.x), self.eta)
