"""L-BFGS, and its stochastic form on SVRG's estimate."""

from math import ceil, sqrt

import numpy as np

from vrdist.contract.method import Algorithm, Array, Estimate, Number
from vrdist.contract.parameters import SAMPLING, Parameter, epoch_length, smoothness
from vrdist.problems.losses import LossesWith
from vrdist.simd.aliases import Mask

MEMORY = Parameter("memory", 10, "pairs kept; 10 [sourced]", kind=int, at_most=50)


class QuasiNewton(Algorithm):
    """Keeps the last moves u and the changes r that they made to the gradient, newest first."""

    smooth_only = True
    footprint = 56, 1
    memory: int
    pairs: list[tuple[Number, ...]]  # each holds u, r and 1/(u.r)

    def forget(self, scale: Number) -> None:
        self.pairs, self.scale = [(self.x0, self.x0, 0.0)] * self.memory, scale

    def remember(self, u: Array, r: Array, wanted: Mask | bool = True) -> None:
        curvature = np.sum(u * r)
        keep = wanted & (curvature > 1e-290)
        shifted = zip([(u, r, 1 / curvature), *self.pairs], self.pairs, strict=False)
        self.pairs = [tuple(map(np.where, [keep] * 3, new, old)) for new, old in shifted]
        self.scale = np.where(keep, curvature / np.sum(r * r), self.scale)

    def inverse_hessian_times(self, q: Array) -> Array:
        shares = []
        for u, r, rho in self.pairs:
            shares.append(rho * np.sum(u * q))
            q = q - shares[-1] * r
        q = self.scale * q
        for (u, r, rho), share in zip(self.pairs[::-1], shares[::-1], strict=True):
            q = q + (share - rho * np.sum(r * q)) * u
        return q


class Lbfgs(QuasiNewton):
    """L-BFGS with Armijo's search, which halves the step from 1 [choice]. An epoch is one trial."""

    name = "lbfgs"
    source = "Liu and Nocedal 1989, as in opt_methods"
    parameters = (
        MEMORY,
        Parameter("L", lambda p: p.instance.c * p.instance.lam, "the first move is -G/(L + l2)"),
    )
    L: float
    t: Number

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        value, gradient = self.objective_and_gradient(x)
        return value, gradient + self.l2 * x

    def start(self) -> None:
        self.forget(1 / (self.L + self.l2))
        self.x, self.t = self.x0, 1.0
        self.f, self.g = self.evaluate(self.x)

    def cost(self) -> float:
        return self.n * (2 if self.s == 1 else 1)

    def epoch(self) -> Array:
        move = -self.t * self.inverse_hessian_times(self.g)
        f, g = self.evaluate(self.x + move)
        good = f <= self.f + 1e-4 * np.sum(self.g * move)
        self.remember(move, g - self.g, good)
        self.x, self.g = np.where(good, self.x + move, self.x), np.where(good, g, self.g)
        self.f, self.t = np.where(good, f, self.f), np.where(good, 1.0, self.t / 2)
        return self.x


class Slbfgs(QuasiNewton):
    """SVRG with an L-BFGS matrix, which gains a pair an epoch from a sampled Hessian."""

    name = "slbfgs"
    source = "Moritz, Nishihara and Jordan 2016, as in PROMISE"
    losses = LossesWith(lambda loss: loss.smooth)
    parameters = (
        Parameter("batch", lambda p: sqrt(p.n), "rows a step, b; sqrt(n) [choice]", kind=int),
        SAMPLING,
        epoch_length(1),
        MEMORY,
        smoothness("step"),
        Parameter("step", lambda p: min(0.02, 1 / (3 * p.L)), "min(0.02, 1/(3 L)) [choice]"),
    )
    m: int
    step: float

    def start(self) -> None:
        self.forget(1.0)
        self.x = self.mean = self.x0
        self.probes = ceil(sqrt(self.n) / self.batch)  # batches for the Hessian [sourced]

    def cost(self) -> float:
        return self.n + (self.m + self.probes) * self.batch

    def epoch(self) -> Array:
        self.take_snapshot(self.x)
        mean = self.steps(self.inner, self.m)
        self.u, self.mean = mean - self.mean, mean
        self.remember(self.u, self.steps(self.curvature, self.probes) + self.l2 * self.u)
        return self.x

    def inner(self, v: Estimate) -> Array:
        self.x = self.x - self.step * self.inverse_hessian_times(v(self.x) + self.l2 * self.x)
        return self.x

    def curvature(self, v: Estimate) -> Array:
        return v.hessian(self.mean, self.u)
