"""SVR-ADA, in a rescaled form that cannot overflow.

The paper's estimate function, divided by m, is |z - x0|^2/2 + G.z + A R(z) up to a constant. Its
A grows geometrically when l2 > 0, so the state here is u = 1/A and H = G/A, and r is a/A.
"""

import numpy as np

from vrdist.arrays.packed import to_lanes
from vrdist.contract.method import Array, Estimate, Method, Number
from vrdist.contract.parameters import SAMPLED, epoch_length, smoothness
from vrdist.engines.handwritten import lazy_svr_ada, lazy_svr_ada_l1
from vrdist.engines.handwritten.lazy_svr_ada import SvrAdaState
from vrdist.methods.snapshot.svrg import SnapshotMethod


class SvrAda(SnapshotMethod, Method):
    """Variance reduction by accelerated dual averaging."""

    name = "svr_ada"
    source = "Song, Jiang and Ma 2020"
    parameters = (*SAMPLED, epoch_length(2), smoothness())
    L: Array
    any_prox = True

    def cost(self) -> float:
        return self.n if self.s == 1 else super().cost()

    def epoch(self) -> Array:
        if self.s == 1:  # The first epoch is one proximal gradient step.
            self.u, self.H = self.L, self.gradient(self.x0)
            self.z = self.xt = self.minimiser(1.0)
            return self.xt
        self.r = np.sqrt(self.m * (self.u + self.l2) / (2 * self.L))
        self.theta = self.r / (1 + self.r)
        self.take_snapshot(self.xt)
        state = SvrAdaState(*(to_lanes(getattr(self, name)) for name in SvrAdaState._fields))
        engines = [lazy_svr_ada.engine(state), lazy_svr_ada_l1.engine(state)]
        mean = self._steps_with_(engines, self.inner, self.m)
        if mean is not None:  # The two lazy engines set xt themselves.
            self.xt = (1 - self.theta) * self.xt + self.theta * mean
        self.H, self.u = self.H / (1 + self.r), self.u / (1 + self.r)
        return self.xt

    def inner(self, v: Estimate) -> Array:
        y = (1 - self.theta) * self.xt + self.theta * self.z
        self.H = self.H + self.r / self.m * v(y)
        self.z = self.minimiser(1 + self.k * (self.r / self.m))
        return self.z

    def _iterate_(self, name: str) -> Array:
        return (1 - self.theta) * self.xt + self.theta * self.z

    def minimiser(self, w: Number) -> Array:
        """Return the z that minimises u |z - x0|^2/2 + H.z + w R(z)."""
        return self._minimiser_(self.u * self.x0 - self.H, w, self.u + w * self.l2)
