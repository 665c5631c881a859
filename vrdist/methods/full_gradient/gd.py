"""Proximal gradient descent."""

from vrdist.contract.method import Algorithm, Array
from vrdist.contract.parameters import Parameter


class Gd(Algorithm):
    """Proximal gradient descent; an epoch is one step."""

    name = "gd"
    source = "the step is that of benchopt's and opt_methods' code"
    parameters = (
        Parameter(
            "L",
            lambda p: p.instance.c * p.instance.lam,
            "the smoothness of the mean loss",
            replaced_by=("step",),
        ),
        Parameter("step", lambda p: 1 / p.L, "1/L [sourced]"),
    )
    step: float
    footprint = 8, 0

    def start(self) -> None:
        self.x = self.x0

    def cost(self) -> float:
        return self.n

    def epoch(self) -> Array:
        self.x = self.prox(self.x - self.step * self.gradient(self.x), self.step)
        return self.x
