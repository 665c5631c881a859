"""AccProxSVRG: SVRG with constant momentum in its inner loop."""

from math import sqrt

from vrdist.contract.method import Array, Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, Settings, epoch_length, smoothness
from vrdist.methods.snapshot.svrg import SnapshotMethod


def _momentum(p: Settings) -> float:
    """The theory's value diverges with small batches, so the batch size caps it."""
    root = sqrt(p.l2 * p.step)
    return max(0.0, min((1 - root) / (1 + root), (p.batch - 2) / (p.batch + 2)))


STEPS = (
    *SAMPLED,
    epoch_length(2),
    smoothness("step"),
    Parameter("step", lambda p: 1 / (3 * p.L), "1/(3 L) [choice]"),
)
BETA = Parameter(
    "beta",
    _momentum,
    "momentum; the theory's [recalled], at most (b - 2)/(b + 2) [choice]",
    at_least=0,
    at_most=1,
)


class AccProxSvrg(SnapshotMethod):
    """SVRG with Nesterov's momentum, for mini-batches."""

    name = "acc_prox_svrg"
    source = "Nitanda 2014"
    parameters: tuple[Parameter, ...] = (*STEPS, BETA)
    step: float
    beta: float

    def start(self) -> None:
        self.x = self.x0

    def epoch(self) -> Array:
        self.take_snapshot(self.x)
        self.y = self.x
        self.steps(self.inner, self.m)
        return self.x

    def inner(self, v: Estimate) -> None:
        x = self.prox(self.y - self.step * v(self.y), self.step)
        self.y = x + self.beta * (x - self.x)
        self.x = x
