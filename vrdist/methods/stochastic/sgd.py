"""Proximal stochastic gradient descent, with the usual schedules and momentum."""

import numpy as np

from vrdist.compat.parameters import added_later
from vrdist.contract.method import Algorithm, Array, Estimate, NotApplicable, Number
from vrdist.contract.parameters import SAMPLED, Parameter, Settings, epoch_length, smoothness


class StochasticMethod(Algorithm):
    """An epoch is m inner steps from x, and there is no snapshot."""

    m: int
    step: float
    x: Array

    def cost(self) -> float | None:
        return self.m * self.batch

    def epoch(self) -> Array:
        self.steps(self.inner, self.m)
        return self.x

    def inner(self, v: Estimate) -> None:
        raise NotImplementedError


def _first_step(p: Settings) -> float:
    if p.decay != "capped":
        return 1 / (2 * p.L)
    n, b, mean = max(p.n, 2), min(p.batch, p.n), p.instance.c * p.instance.lam
    return 1 / ((n * (b - 1) * mean + (n - b) * p.L) / (b * (n - 1)) + p.l2)


def _rate(p: Settings) -> float | None:
    is_random = p.sampling in ("uniform", "importance", "distinct")
    return {"epoch": 0.5, "capped": p.l2 / (2 if is_random else 3)}.get(p.decay)


class Sgd(StochasticMethod):
    """Stochastic gradient descent. Steps are numbered t = 0 to T - 1, where T fills the budget."""

    name = "sgd"
    source = "Robbins and Monro 1951"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        smoothness("step"),
        added_later(
            Parameter(
                "decay",
                None,
                "step t is step/max(sqrt(1 + t/m), 1 + step l2 t) [choice], or [sourced] constant; "
                "pegasos, step/(t + 1); epoch, step/(1 + rate (epochs done)); exponential, "
                "step T^(-t/T); capped, min(step, 1/(l2 + rate max(0, t - T/40)))",
                kind=str,
                choices=("constant", "pegasos", "epoch", "exponential", "capped"),
            )
        ),
        Parameter("step", _first_step, "1/(2 L) [choice]; if capped, 1/(a batch's L) [sourced]"),
        added_later(
            Parameter("rate", _rate, "epoch: 0.5; capped: l2/2, or l2/3 in order [sourced]")
        ),
        added_later(Parameter("momentum", None, "the heavy ball's; none", at_least=0, at_most=1)),
        added_later(Parameter("nesterov", None, "make the momentum Nesterov's; false", kind=bool)),
    )
    decay: str | None
    rate: float  # absent under the decays that do not read it
    momentum: float | None
    nesterov: bool | None
    footprint = 13, 0

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.decay == "capped" and p.l2 == 0:
            raise NotApplicable("needs l2 > 0 for decay=capped")
        if p.rate is not None and _rate(p) is None:
            raise NotApplicable("would ignore rate, unless decay is epoch or capped")
        if p.nesterov and p.momentum is None:
            raise NotApplicable("would ignore nesterov, since no momentum is given")

    def start(self) -> None:
        self.x, self.move = self.x0, self.zeros()
        epochs, evaluations, _ = self._allowance_
        self.T = self.m * max(epochs or evaluations // (self.m * self.batch), 1)
        self.eta: Number = self.step

    def size(self, t: int) -> Number:
        match self.decay:
            case "constant":
                return self.step
            case "pegasos":
                return self.step / (t + 1)
            case "epoch":
                return self.step / (1 + self.rate * (self.s - 1))
            case "exponential":
                return self.step * self.T ** (-t / self.T)
            case "capped":
                late = np.maximum(0, t - self.T / 40)
                return np.minimum(self.step, 1 / (self.l2 + self.rate * late))
        return self.step / np.maximum(1 + self.step * self.l2 * t, np.sqrt(1 + t / self.m))

    def inner(self, v: Estimate) -> None:
        eta = self.size((self.s - 1) * self.m + self.k - 1)
        if self.momentum is None:
            self.x = self.prox(self.x - eta * v.gradient(self.x), eta)
            return
        # The heavy ball's velocity is the last move over its step, so it shrinks with the step.
        y = self.x + self.momentum * (1 if self.nesterov else np.divide(eta, self.eta)) * self.move
        x = self.prox(y - eta * v.gradient(y if self.nesterov else self.x), eta)
        self.x, self.move, self.eta = x, x - self.x, eta
