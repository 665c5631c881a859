"""Varag with a noisy oracle.

A call for row i returns its slope plus sigma e/|a_i|, with e standard normal, so that the noise in
its gradient has mean square sigma^2. The mean of B calls is simulated by one with sigma/sqrt(B),
and charged as B. The paper's batch sizes are in an appendix that was not at hand; the rule here is
a conservative one with the order of its bound (2.18).
"""

import bisect
import math

import numpy as np

from vrdist.arrays.packed import to_lanes
from vrdist.contract.method import Array, Method, NotApplicable
from vrdist.contract.parameters import SAMPLING, Parameter, Settings, smoothness
from vrdist.engines.estimator import Estimator
from vrdist.methods.accelerated.varag import Varag, doubling_epochs
from vrdist.oracle.samples import importance_sampling
from vrdist.simd.aliases import Column
from vrdist.simd.jit import kernel
from vrdist.simd.memory import Constant
from vrdist.simd.rows import Rows, add_row

MOST_EPOCHS = 10**6  # A budget in passes is planned for no more epochs than this.


@kernel
def _add_rows(rows: Rows, scales: Column, total: Column) -> None:
    for i in range(len(scales)):
        add_row(rows, i, scales[i], total)


def _row_sum(rows: Rows, scales: np.ndarray) -> np.ndarray:
    """Return A^T scales, without BLAS, whose rounding may depend on its threads."""
    total = np.zeros((rows.d, *scales.shape[1:]))
    _add_rows(rows, scales, total)
    return total


def _noise_level(p: "Settings | VaragStochastic") -> float:
    return float(p.sigma * p.sigma / (p.eps * (p.L + p.l2)))


class VaragStochastic(Varag, Method):
    """Varag's Theorem 1 schedule, with each gradient the mean of a batch of noisy calls."""

    name = "varag_stochastic"
    source = "Lan, Li and Zhou 2019, Theorem 4; the oracle and batch sizes are a [choice]"
    parameters = (
        SAMPLING,
        smoothness(),
        Parameter("sigma", 0.0, "the noise in one call's gradient; 0", at_least=0),
        Parameter("eps", 1e-3, "how much the noise may add to the final gap; 0.001 [choice]"),
    )
    sampling: str
    sigma: Array
    eps: Array
    mu = 0.0
    _is_noisy_ = True

    @classmethod
    def schedule(cls, p: Settings) -> float:
        return _noise_level(p)

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.sigma == 0 and "eps" in p.given:
            raise NotApplicable("would ignore eps, since sigma is 0")

    def start(self) -> None:
        super().start()
        epochs, limit, _ = self._allowance_
        if epochs is None:  # Plan as many as the budget holds.
            candidates = range(1, min(int(limit) // self.n, MOST_EPOCHS) + 1)
            epochs = bisect.bisect(candidates, limit, key=lambda S: self.plan(S)[1].sum())
        self.calls = self.plan(epochs)[0].astype(int).tolist() if epochs else []

    def plan(self, S: int) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each of S epochs, the calls that one gradient takes and the calls in all."""
        s, s0 = np.arange(1, S + 1), doubling_epochs(self.n)
        T = np.ldexp(1.0, np.minimum(s, s0) - 1)
        alpha = 2 / (np.maximum(s - s0, 0) + 4)
        gamma = 1 / (3 * alpha)  # This is gamma Lv, as the noise level holds the 1/Lv.
        h = np.sqrt(T) * gamma
        V = gamma[-1] / alpha[-1] * (1 + (T[-1] - 1) * (alpha[-1] + 1 / 2))
        C = importance_sampling(self.instance)[1].mean() if self.sampling == "importance" else 1.0
        calls = np.clip(np.ceil(3 * C * _noise_level(self) * h * h.sum() / V), 1, 2.0**30)
        return calls, calls * (self.n + T)

    def cost(self) -> float:
        return self.calls[self.s - 1] * super().cost() if self.s <= len(self.calls) else math.inf

    def noise(self, norms: np.ndarray) -> np.ndarray:
        """Draw the error in a mean of calls, over sigma, for rows with these squared norms."""
        outputs = self.instance.outputs
        spread = np.sqrt(norms * outputs * self.calls[self.s - 1])[:, None]
        draws = self.rng.standard_normal((len(norms), outputs))
        return np.divide(draws, spread, out=np.zeros_like(draws), where=spread > 0)[:, :, None]

    def _estimator_(self, count: int) -> Estimator:
        """Add noise to the snapshot just taken, and to each step."""
        exact, norms = super()._estimator_(count), self.instance.squared_norms
        self.charge((self.calls[self.s - 1] - 1) * (self.n + count))
        sigma = to_lanes(self.sigma)
        if not sigma.any():
            return exact
        draws, table, gradient = exact
        errors = self.noise(norms)
        table += sigma * errors
        gradient += sigma * _row_sum(self.rows, errors) / self.n
        noise = self.noise(norms[draws.samples])
        return exact._replace(draws=draws._replace(noise=noise, sigma=sigma, noisy=Constant(True)))
