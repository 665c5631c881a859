"""SARAH's recursive estimate with proximal steps, begun afresh at fixed or at random times."""

from math import sqrt

from vrdist.contract.method import Algorithm, Array, Estimate
from vrdist.contract.parameters import SAMPLING, Parameter, Parameters, epoch_length, smoothness


def _batch_and_step(mark: str) -> Parameters:
    return (
        Parameter("batch", lambda p: sqrt(p.n), f"rows a step, b; sqrt(n) {mark}", kind=int),
        SAMPLING,
        smoothness("step"),
        Parameter("step", lambda p: 1 / (2 * p.L), f"1/(2 L) {mark}"),
    )


class Spiderboost(Algorithm):
    """A step along the full gradient, then m along its recursive estimate."""

    name = "spiderboost"
    source = "Wang, Ji, Zhou, Liang and Tarokh 2019, as in StochasticProximalMethods"
    parameters = (*_batch_and_step("[sourced]"), epoch_length(1))
    m: int
    step: float

    def start(self) -> None:
        self.x = self.x0

    def length(self) -> int:
        return self.m

    def epoch(self) -> Array:
        self.u, self.previous = self.gradient(self.x), self.x
        self.x = self.prox(self.x - self.step * self.u, self.step)
        if length := self.length():
            self.steps(self.inner, length)
        return self.x

    def inner(self, v: Estimate) -> None:
        self.u = self.u + v.gradient(self.x) - v.gradient(self.previous)
        self.previous, self.x = self.x, self.prox(self.x - self.step * self.u, self.step)


class Page(Spiderboost):
    """Each step takes the full gradient by chance, or else updates the last estimate."""

    name = "page"
    source = "Li, Bao, Zhang and Richtárik 2021 [recalled]"
    parameters = (
        *_batch_and_step("[recalled]"),
        Parameter(
            "chance",
            lambda p: p.batch / (p.n + p.batch),
            "of a full gradient; b/(n + b) [recalled]",
            at_most=1,
            shared=True,
        ),
    )
    chance: float

    def length(self) -> int:
        return self.rng.geometric(self.chance) - 1
