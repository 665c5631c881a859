"""Varag. It counts l2 as part of the smooth function, and keeps the rest in the prox.

Its prox-function is |x|^2/2 or, on a simplex, the entropy times the simplex's total. The entropy
goes with the l1 norm, in which a row's smoothness is that of its largest entry.
"""

from math import ceil, sqrt

import numpy as np
from scipy import sparse

from vrdist.base.errors import ConfigError
from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array, Estimate, NotApplicable, Number
from vrdist.contract.parameters import SAMPLED, Parameter, Parameters, Settings
from vrdist.methods.accelerated.convexity import MU, MUBAR, strong_convexity
from vrdist.methods.snapshot.svrg import SnapshotMethod
from vrdist.simd.aliases import Mask


def _has_entropy(p: Settings) -> bool:
    return p.given.get("geometry") == "entropy"


def _l1_smoothness(p: Settings) -> float:
    """Return the largest c |a_i|_inf^2/(n q_i), with q_i the chance of row i, for any batch."""
    X, norms = p.instance.X, p.instance.squared_norms
    ends = [end.toarray() if sparse.issparse(end) else end for end in (X.max(1), X.min(1))]
    peaks = np.square(ends).max(axis=0).ravel()
    if p.sampling == "importance":
        peaks = peaks[norms > 0] * norms.mean() / norms[norms > 0]
    return p.instance.c * peaks.max()


def _convexity(p: Settings) -> float:
    """Under the entropy mu is 0: no multiple of its distance stays below a smooth function."""
    return strong_convexity(p) if p.theorem == 2 and not _has_entropy(p) else 0


def _smoothness(p: Settings) -> float:
    if _has_entropy(p):
        return _l1_smoothness(p)
    if p.batch == 1:
        return p.L
    return (p.instance.c * p.instance.lam + 2 * p.L / p.batch) / 3


SMOOTHNESS = Parameter("L", _smoothness, "the data's; with batches, (Lf + 2 L/b)/3 [derived]")


def doubling_epochs(N: int) -> int:
    """Return s0 = floor(log2 N) + 1, the last epoch that is longer than the one before."""
    return N.bit_length()


class Varag(SnapshotMethod):
    """Accelerated SVRG that adapts to strong convexity wherever it comes from."""

    name = "varag"
    source = "Lan, Li and Zhou 2019, Theorems 1 and 2"
    parameters: Parameters = (
        *SAMPLED,
        SMOOTHNESS,
        Parameter("theorem", 2, "2, or 1, which is 2 with mu = 0", kind=int, choices=(1, 2)),
        Parameter("mu", _convexity, MU.doc, at_least=0),
        added_later(
            Parameter(
                "geometry",
                "euclidean",
                "euclidean, or entropy on a simplex, with L in the l1 norm and mu = 0; euclidean",
                kind=str,
                choices=("euclidean", "entropy"),
            )
        ),
    )
    L: float
    mu: Number
    geometry = "euclidean"  # Subclasses without this parameter keep the default.
    footprint = 16, 1
    _numpy_floats_ = True

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.given.get("theorem") == 1 and p.mu > 0:
            raise NotApplicable("would ignore mu, since Theorem 1 takes it as 0")
        if _has_entropy(p) and getattr(p.instance.regularizer, "name", None) != "simplex":
            raise NotApplicable("needs a simplex constraint for geometry=entropy")

    def start(self) -> None:
        self.x = self.xt = self.x0
        self.Lv = self.L + self.l2
        self.N = ceil(self.n / self.batch)  # in place of the paper's number of rows [choice]
        if self.geometry == "entropy":
            if self.x0.min() <= 0:
                raise ConfigError("geometry=entropy needs a start with every weight above 0")
            self.total, self.log_x = np.sum(self.x0), np.log(self.x0)

    def length(self) -> int:
        return 2 ** (min(self.s, doubling_epochs(self.N)) - 1)

    def epoch(self) -> Array:
        s0 = doubling_epochs(self.N)
        sublinear = 2 / (max(self.s - s0, 0) + 4)
        linear = np.minimum(np.sqrt(self.N * self.mu / (3 * self.Lv)), 1 / 2)
        return self.stage(np.maximum(sublinear, linear), geometric=linear > sublinear)

    def stage(self, alpha: Number, geometric: Mask | bool = False) -> Array:
        self.alpha, self.p = alpha, 1 / 2
        self.gamma = 1 / (3 * self.Lv * alpha)
        self.omega = 1 + self.mu * self.gamma
        self.r = 1 - alpha - self.p
        self.take_snapshot(self.xt)
        self.xb = self.xt
        # Every weight but the last carries this factor.
        c = np.where(geometric, 1 - self.r * self.omega, alpha + self.p)
        self.xt = self.steps(self.inner, self.length(), np.where(geometric, self.omega, 1), 1 / c)
        return self.xt

    def inner(self, v: Estimate) -> Array:
        alpha, gamma, mu, omega, p, r = self.alpha, self.gamma, self.mu, self.omega, self.p, self.r
        y = omega * r * self.xb + alpha * self.x + omega * p * self.xt
        y = y / (1 + mu * gamma * (1 - alpha))
        if self.geometry == "entropy":
            self.mirror_step(y, v(y) + self.l2 * y)
        else:
            moved = self.x + gamma * (mu - self.l2) * y - gamma * v(y)
            self.x = self._minimiser_(moved, gamma, omega)
        self.xb = r * self.xb + alpha * self.x + p * self.xt
        return self.xb

    def mirror_step(self, y: Array, gradient: Array) -> None:
        """Take the entropy's step, keeping log x so that a weight can return from underflow."""
        pull = self.mu * np.log(np.maximum(y, 1e-300))
        log_x = (self.log_x + self.gamma * (pull - gradient / self.total)) / self.omega
        self.log_x = log_x - np.max(log_x)
        weights = np.exp(self.log_x)
        self.x = self.total / np.sum(weights) * weights

    def _iterate_(self, name: str) -> Array:
        return self.xb


def _condition(p: Settings) -> float:
    if p.mubar == 0:
        raise NotApplicable("needs quadratic growth: l2 > 0, least squares, or a value for mubar")
    return (p.L + p.l2) / p.mubar


class VaragRestart(Varag):
    """Varag with mu = 0, restarted, for problems with an error bound."""

    name = "varag_restart"
    source = "Lan, Li and Zhou 2019, Theorem 3"
    also_needs = "mubar > 0"
    parameters = (
        *SAMPLED,
        SMOOTHNESS,
        MUBAR,
        Parameter(
            "m",
            lambda p: min(ceil(p.n / p.batch), _condition(p)),
            "steps in a cycle's first epoch, T1; min(n/b, L/mubar)",
            kind=int,
        ),
        Parameter(
            "cycle",
            lambda p: 4 + 4 * sqrt(_condition(p) / ceil(p.n / p.batch)),
            "epochs between restarts; 4 + 4 sqrt(L b/(mubar n))",
            kind=int,
        ),
    )
    cycle: int
    mu = 0.0

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.given.keys() >= {"mubar", "m", "cycle"}:
            raise NotApplicable("would ignore mubar, since m and cycle take its place")

    def position(self) -> int:
        """Return the epoch's number within its cycle, from 1."""
        return (self.s - 1) % self.cycle + 1

    def length(self) -> int:
        return self.m * 2 ** (min(self.position(), 4) - 1)

    def epoch(self) -> Array:
        if self.position() == 1:
            self.x = self.xt
        return self.stage(2 / max(self.position(), 4))
