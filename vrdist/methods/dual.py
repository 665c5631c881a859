"""Dual coordinate methods: SDCA and APCG.

They minimise (1/n) sum phi_i*(-alpha_i) + |soft(u, l1)|^2/(2 l2) over alpha, with u = A'alpha/n,
and report the primal point soft(u, l1)/l2. Its objective need not fall from epoch to epoch.
"""

from collections.abc import Callable, Iterator
from math import ceil, expm1, log1p

import numpy as np

from vrdist.base.errors import ConfigError
from vrdist.compat.parameters import added_later
from vrdist.compiler.primitives import soft
from vrdist.contract.method import Array, Method, NotApplicable, Number
from vrdist.contract.parameters import BATCH, ORDER, Parameter, Parameters, Settings
from vrdist.problems.losses import LossesWith
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Floats, Indices, Lanes
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import fma, like
from vrdist.simd.memory import Constant, FlatFloats, value_of
from vrdist.simd.rows import Rows, add_row, entries, implicit_slope, prefetch_for_next, sampled


class DualMethod(Method):
    losses = LossesWith(lambda loss: loss.implicit_solver)
    needs_l2 = True
    parameters: Parameters = (added_later(ORDER),)
    footprint = 8, 2
    _effort = 2.0
    _from_zero = True

    def start(self) -> None:
        if self.x0.any():
            raise ConfigError(f"{self.name} starts from zero in the dual, and cannot take an x0")

    def cost(self) -> float:
        return ceil(self.n / self.batch) * self.batch

    def stretches(self, iterate: Callable[[], Array]) -> Iterator[Indices]:
        b, steps = self.batch, ceil(self.n / self.batch)
        samples = self.draw(steps * b)
        return (samples[lo * b : hi * b] for lo, hi in self._stretches_(steps, b, iterate))

    def primal(self, u: Array) -> Array:
        return soft(u, self.l1) / self.l2


@kernel
def _sdca_steps(
    rows: Rows, samples: Indices, norms: Floats, alpha: Column, u: Column, l1: Lanes, l2: Lanes
) -> None:
    inverse, share = 1 / l2, 1 / len(alpha)
    for t in range(len(samples)):
        i = sampled(rows, samples, t, alpha)
        prefetch(norms, samples[min(t + 8, len(samples) - 1)])
        margin = like(l2, 0.0)
        for j, a in entries(rows, i):
            margin = fma(a, soft(u[j], l1), margin)
        prefetch_for_next(rows, samples, t, u)
        Q = norms[i] * share * inverse
        new = -implicit_slope(rows, i, inverse * margin - Q * alpha[i], Q, -alpha[i])
        add_row(rows, i, share * (new - alpha[i]), u)
        alpha[i] = new


class Sdca(DualMethod):
    """Dual coordinate ascent, with each coordinate solved exactly."""

    name = "sdca"
    source = "Shalev-Shwartz and Zhang 2013, 2014"

    def start(self) -> None:
        super().start()
        self.alpha, self.u = self.zeros(self.n), self.zeros()

    def epoch(self) -> Array:
        norms = self.instance.squared_norms.view(FlatFloats)
        for samples in self.stretches(lambda: self.primal(self.u)):
            _sdca_steps(self.rows, samples, norms, self.alpha, self.u, self.l1, self.l2)
        return self.primal(self.u)


@kernel
def _apcg_steps(
    rows: Rows,
    samples: Indices,
    state: tuple[Column, Column, Column, Column],
    numbers: tuple[Lanes, Lanes, Lanes, Lanes],
    batching: tuple[Constant | int, float, Column, Indices],
    c: float,
) -> None:
    """The dual iterate is V + r U, and p and q are A'U/n and A'V/n."""
    (U, V, p, q), (l1, l2, root, K), (size, N, changes, moved) = state, numbers, batching
    n, batch = len(U), value_of(size)
    r, rho, inverse = like(K, 1.0), (N - root) / (N + root), 1 / l2
    for step in range(len(samples) // batch):
        r *= rho
        for k in range(batch):
            t = step * batch + k
            i = sampled(rows, samples, t, U)
            prefetch(V, samples[min(t + 8, len(samples) - 1)])
            y, z = V[i] + r * U[i], V[i] - r * U[i]
            margin = like(K, 0.0)
            for j, a in entries(rows, i):
                margin = fma(a, soft(fma(r, p[j], q[j]), l1), margin)
            prefetch_for_next(rows, samples, t, p)
            prefetch_for_next(rows, samples, t, q)
            target = fma(inverse, margin, y * (1 / c) - K * z)
            changes[k] = -implicit_slope(rows, i, target, K - 1 / c, -z) - z
        for k in range(batch):
            i = samples[step * batch + k]
            if batch > 1:  # a row that is drawn twice moves once
                if moved[i] == step:
                    continue
                moved[i] = step
            to_U, to_V = -(1 - root) / (2 * r) * changes[k], (1 + root) / 2 * changes[k]
            U[i] += to_U
            V[i] += to_V
            to_p, to_q = to_U * (1 / n), to_V * (1 / n)
            for j, a in entries(rows, i):
                p[j], q[j] = fma(a, to_p, p[j]), fma(a, to_q, q[j])
    for i in range(n):  # Fold r into U and p, before it can underflow.
        U[i] *= r
    for j in range(len(p)):
        p[j] *= r


def _drawn(rows: int, n: int, batch: int) -> float:
    """Return the chance that a batch holds any of so many given rows."""
    return 1.0 if rows >= n else -expm1(batch * log1p(-rows / n))


def _smoothness(p: Settings) -> float:
    """With batches, L moves towards n Lf by the chance that one row of a batch meets another."""
    if p.batch == 1:
        return p.L
    together = 2 - _drawn(2, p.n, p.batch) / _drawn(1, p.n, p.batch)
    return (1 - together) * p.L + together * p.n * p.instance.c * p.instance.lam


def _B(p: "Settings | Apcg") -> Number:
    return 1 + p.L / (p.l2 * p.n)


class Apcg(DualMethod):
    """Accelerated proximal coordinate gradient on the dual."""

    name = "apcg"
    source = "Lin, Lu and Xiao 2014; this dual form is [derived]"
    losses = LossesWith(lambda loss: loss.implicit_solver and loss.smooth)
    also_needs = "mud >= 1/B^2"
    parameters = (
        added_later(BATCH),
        added_later(ORDER),
        Parameter("L", _smoothness, "the data's; with batches, about L + (b - 1) Lf [derived]"),
        Parameter(
            "mud",
            lambda p: 1 / float(_B(p)),
            "the dual's convexity; 1/B, B = 1 + L/(l2 n)",
            at_most=1,
        ),
    )
    L: Array
    mud: Array

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.mud * _B(p) * _B(p) < 1:
            raise NotApplicable("needs mud >= 1/B^2, where B = 1 + L/(l2 n)")

    def start(self) -> None:
        super().start()
        self.U, self.V = self.zeros(self.n), self.zeros(self.n)
        self.p, self.q = self.zeros(), self.zeros()

    def epoch(self) -> Array:
        root, c = np.sqrt(self.mud), self.instance.c
        numbers = self.l1, self.l2, root, np.maximum(_B(self) * root, 1) / c
        n, b, state = self.n, self.batch, (self.U, self.V, self.p, self.q)
        # On average a row is visited once in N steps.
        size, N = (Constant(1), float(n)) if b == 1 else (b, 1 / _drawn(1, n, b))
        for samples in self.stretches(lambda: self.primal(self.q + self.p)):
            batching = size, N, self.zeros(b), np.full(n if b > 1 else 1, -1)
            _apcg_steps(self.rows, samples, state, numbers, batching, c)
        return self.primal(self.q + self.p)
