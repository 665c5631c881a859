"""MiG, in its strongly convex form when l2 > 0, and MiG2."""

import numpy as np

from vrdist.contract.method import Array, Estimate, NotApplicable, Number
from vrdist.contract.parameters import SAMPLED, Parameter, Settings, epoch_length, smoothness
from vrdist.methods.accelerated.convexity import MU, coupling
from vrdist.methods.snapshot.svrg import SnapshotMethod


class Mig(SnapshotMethod):
    """Accelerated SVRG that keeps a single vector."""

    name = "mig"
    source = "Zhou, Shang and Cheng 2018; Zhou 2019"
    parameters: tuple[Parameter, ...] = (
        *SAMPLED,
        epoch_length(2),
        smoothness("theta", "step"),
        Parameter(
            "theta",
            lambda p: coupling(p, p.l2),
            "min(sqrt(m l2/(3 L)), 1/2); with l2 = 0, 2/(s + 4) in epoch s",
            at_most=1,
        ),
        Parameter(
            "step",
            lambda p: 1 / (3 * p.theta * p.L) if p.l2 > 0 else None,
            "1/(3 theta L); with l2 = 0, 1/(4 theta L)",
        ),
    )
    L: float
    theta: float
    step: float
    th: Number
    eta: Number
    _numpy_floats_ = True

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.l2 == 0 and "L" in p.given and "step" in p.given:
            raise NotApplicable("would ignore L, since with l2 = 0 step takes its place")

    def start(self) -> None:
        self.x = self.xt = self.x0

    def epoch(self) -> Array:
        self.th = np.where(np.isnan(self.theta), 2 / (self.s + 4), self.theta)
        self.eta = np.where(np.isnan(self.step), 1 / (4 * self.th * self.L), self.step)
        return self.stage(omega=1 + self.eta * self.l2)

    def stage(self, omega: Number) -> Array:
        self.take_snapshot(self.xt)
        mean = self.steps(self.inner, self.m, omega)
        self.xt = self.th * mean + (1 - self.th) * self.xt
        return self.xt

    def inner(self, v: Estimate) -> Array:
        y = self.th * self.x + (1 - self.th) * self.xt
        self.x = self.prox(self.x - self.eta * v(y), self.eta)
        return self.x

    def _iterate_(self, name: str) -> Array:
        return self.th * self.x + (1 - self.th) * self.xt


def restarted_step(p: Settings) -> float:
    if p.mu == 0:
        raise NotApplicable("needs a strongly convex problem: l2 > 0, or a value for mu")
    return 1 / (3 * p.theta * p.L) if p.m * p.mu / p.L <= 3 / 4 else 1 / (2 * p.m * p.mu)


class Mig2(Mig):
    """MiG with plain averages and restarts, for strong convexity from any source."""

    name = "mig2"
    source = "Zhou 2019"
    also_needs = "mu > 0"
    parameters = (
        *SAMPLED,
        epoch_length(2),
        smoothness("theta", "step"),
        MU,
        Parameter("theta", lambda p: coupling(p, p.mu), "min(sqrt(m mu/(3 L)), 1/2)", at_most=1),
        Parameter("step", restarted_step, "1/(3 theta L) if m mu/L <= 3/4, else 1/(2 m mu)"),
    )
    mu: float

    @classmethod
    def check(cls, p: Settings) -> None:
        restarted_step(p)

    def start(self) -> None:
        super().start()
        self.th, self.eta = self.theta, self.step
        cycle = 2 * ((1 - self.th) / self.th + 1 / (self.eta * self.m * self.mu))
        self.S = np.ceil(cycle * (1 - 1e-14))  # rounding must not turn an exact 6 into 7
        self.cycle_sum = self.zeros()

    def epoch(self) -> Array:
        self.cycle_sum = self.cycle_sum + self.stage(omega=1.0)
        restart = self.s % self.S == 0
        mean = self.cycle_sum / self.S
        self.x, self.xt = np.where(restart, mean, self.x), np.where(restart, mean, self.xt)
        self.cycle_sum = np.where(restart, 0.0, self.cycle_sum)
        return self.xt
