"""SVRG with the Barzilai-Borwein step."""

import numpy as np

from vrdist.contract.method import Array, Estimate, Number
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length
from vrdist.methods.norms import norm
from vrdist.methods.snapshot.svrg import SnapshotMethod


class SvrgBb(SnapshotMethod):
    """SVRG whose step comes from the last two snapshots and their gradients."""

    name = "svrg_bb"
    source = "Tan, Ma, Dai and Qian 2016, as in their code"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        Parameter("step", 1e-3, "in the first epoch; 0.001 [sourced]"),
    )
    step: float
    eta: Number

    def start(self) -> None:
        self.x = self.old_x = self.x0
        self.old_g, self.eta = self.zeros(), self.step

    def epoch(self) -> Array:
        g = self.take_snapshot(self.x) + self.l2 * self.x
        u = self.x - self.old_x
        curvature = np.sum(u * (g - self.old_g))
        # The step stays as it was if the move is so short that rounding would decide the ratio.
        is_sound = (curvature > 0) & (norm(u) > 1e-10 * norm(self.x))
        self.eta = np.where(is_sound, np.sum(u * u) / (self.m * curvature), self.eta)
        self.old_x, self.old_g = self.x, g
        self.steps(self.inner, self.m)
        return self.x

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.eta * v(self.x), self.eta)
