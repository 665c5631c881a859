"""Prox-SVRG and SVRG++."""

from vrdist.contract.method import Algorithm, Array, Estimate
from vrdist.contract.parameters import SAMPLED, Parameter, Parameters, epoch_length, smoothness


class SnapshotMethod(Algorithm):
    """An epoch is a snapshot and then `length` inner steps."""

    m: int

    def length(self) -> int:
        """Return the number of inner steps in the coming epoch."""
        return self.m

    def cost(self) -> float:
        return self.n + self.length() * self.batch


class Svrg(SnapshotMethod):
    """Proximal SVRG."""

    name = "svrg"
    source = "Johnson and Zhang 2013; Xiao and Zhang 2014"
    parameters: Parameters = (
        *SAMPLED,
        epoch_length(2),
        smoothness("step"),
        Parameter("step", lambda p: 1 / (10 * p.L), "1/(10 L)"),
        Parameter(
            "snapshot",
            "average",
            "the next snapshot: the average of the epoch's iterates, or the last",
            kind=str,
            choices=("average", "last"),
        ),
    )
    step: float
    snapshot: str

    def start(self) -> None:
        self.x = self.xt = self.x0

    def epoch(self) -> Array:
        self.take_snapshot(self.xt)
        self.x = self.xt
        mean = self.steps(self.inner, self.m)
        self.xt = mean if self.snapshot == "average" else self.x
        return self.xt

    def inner(self, v: Estimate) -> Array | None:
        self.x = self.prox(self.x - self.step * v(self.x), self.step)
        return self.x if self.snapshot == "average" else None


class SvrgPlusPlus(Svrg):
    """SVRG with epochs that double, and an iterate that carries over."""

    name = "svrg_pp"
    source = "Allen-Zhu and Yuan 2016"
    parameters = (
        *SAMPLED,
        Parameter("m", lambda p: p.n / (4 * p.batch), "epoch s has 2^s m steps; n/(4b)", kind=int),
        smoothness("step"),
        Parameter("step", lambda p: 1 / (7 * p.L), "1/(7 L)"),
    )
    snapshot = "average"
    _shortens = True

    def length(self) -> int:
        """The last epoch is shortened to fit the budget."""
        room = (self._allowance_.evaluations - self._allowance_.spent - self.n) / self.batch
        return max(int(min(2**self.s * self.m, room)), 1)

    def epoch(self) -> Array:
        length = self.length()
        self.take_snapshot(self.xt)
        self.xt = self.steps(self.inner, length)
        return self.xt
