"""Catalyst ("UC").

The inner method runs on Q(x) = P(x) + (kappa/2) |x - centre|^2, which changes only its prox.
An outer step moves the centre. It follows each inner epoch or, in the form that the theory covers,
each time that Q is solved to a set accuracy.
"""

import numpy as np

from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array, Estimate, Number
from vrdist.contract.parameters import Parameter, Parameters, Settings
from vrdist.methods.accelerated.acc_prox_svrg import BETA, STEPS, AccProxSvrg
from vrdist.simd.aliases import Mask


def _kappa(p: Settings) -> float:
    reach = (1 - getattr(p, "beta", 0)) / (p.step * p.m)
    return reach - p.l2 if reach > p.l2 else reach


_OUTER = (
    Parameter("kappa", _kappa, "(1 - beta)/(step m), less l2 if that leaves it positive [choice]"),
    Parameter("q", lambda p: p.l2 / (p.l2 + p.kappa), "l2/(l2 + kappa)", at_least=0, at_most=1),
    added_later(
        Parameter(
            "form",
            "two_starts",
            "an outer step is one epoch from the better of two_starts, or from the last iterate; "
            "or it goes on from there until it has the theory's accuracy; two_starts",
            kind=str,
            choices=("two_starts", "last", "accuracy"),
        )
    ),
)


class CatalystAccSvrg(AccProxSvrg):
    """Catalyst around AccProxSVRG."""

    name = "catalyst_acc_svrg"
    source = "Lin, Mairal and Harchaoui 2015; Nitanda 2014"
    parameters: Parameters = (*STEPS, BETA, *_OUTER)
    kappa: float
    q: float
    form: str
    stage: Number
    footprint = 22, 1
    _numpy_floats_ = True

    def start(self) -> None:
        self.x = self.outer = self.centre = self.previous_centre = self.x0
        self.alpha = np.where(self.q > 0, np.sqrt(self.q), 1.0)
        if self.form == "accuracy":
            self.stage, self.decay = 1.0, 1 - 0.9 * np.sqrt(self.q)
            self.first_gap = self.Q(self.x0)  # no less than P(x0) - P*, as P is never negative

    def cost(self) -> float:
        return super().cost() + self.n * (self.form == "two_starts")

    def epoch(self) -> Array:
        if self.form == "two_starts":
            shift = self.kappa / (self.kappa + self.l2) * (self.centre - self.previous_centre)
            self.charge(self.n)  # The snapshot pays for the better start, and this for the other.
            self.x = np.where(self.Q(self.x) <= self.Q(self.x + shift), self.x, self.x + shift)
        gradient = self.take_snapshot(self.x)
        if self.form == "accuracy" and self.s > 1:
            solved = self.duality_gap(gradient) <= self.accuracy()
            self.outer_step(solved)
            self.stage = np.where(solved, self.stage + 1, self.stage)
            self.decay = np.where(solved, self.decay * (1 - 0.9 * np.sqrt(self.q)), self.decay)
        self.y = self.x
        self.steps(self.inner, self.m)
        if self.form != "accuracy":
            self.outer_step(True)
        return self.x

    def outer_step(self, due: Mask | bool) -> None:
        alpha, gap = self.alpha, self.q - self.alpha * self.alpha
        following = (gap + np.sqrt(gap * gap + 4 * alpha * alpha)) / 2
        centre = self.x + alpha * (1 - alpha) / (alpha * alpha + following) * (self.x - self.outer)
        self.previous_centre, self.centre = self.centre, np.where(due, centre, self.centre)
        self.alpha, self.outer = np.where(due, following, alpha), np.where(due, self.x, self.outer)

    def accuracy(self) -> Array:
        """Return (2/9) (P(x0) - P*) times (1 - 0.9 sqrt(q))^k or, if q = 0, (k + 2)^-(4 + 1)."""
        k = self.stage + 2
        return 2 / 9 * self.first_gap * np.where(self.q > 0, self.decay, 1 / (k * k * k * k * k))

    def duality_gap(self, gradient: Array) -> Array:
        """Bound Q(x) - Q* by way of the least value of Q with the loss linearised at x."""
        z = super().prox(self.centre - gradient / self.kappa, 1 / self.kappa)
        slope = gradient + self.kappa * ((self.x + z) / 2 - self.centre)
        return np.sum(slope * (self.x - z)) + self._penalty_(self.x) - self._penalty_(z)

    def Q(self, x: Array) -> Array:
        offset = x - self.centre
        return self._loss_(x) + self._penalty_(x) + self.kappa / 2 * np.sum(offset * offset)

    def prox(self, v: Array, t: Number) -> Array:
        pulled = v + t * self.kappa * self.centre
        return self._minimiser_(pulled, t, 1 + t * (self.l2 + self.kappa))


class CatalystSvrg(CatalystAccSvrg):
    """Catalyst around SVRG, which continues from its last iterate."""

    name = "catalyst_svrg"
    source = "Lin, Mairal and Harchaoui 2015; Xiao and Zhang 2014"
    parameters = (*STEPS, *_OUTER)

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.step * v(self.x), self.step)
