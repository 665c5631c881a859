"""SARAH, whose gradient estimate u is updated from one iterate to the next."""

import numpy as np

from vrdist.compat.parameters import added_later
from vrdist.contract.method import Algorithm, Array, Estimate
from vrdist.contract.parameters import BATCH, ORDER, Parameter, epoch_length, smoothness


class Sarah(Algorithm):
    """Recursive gradient estimates; each epoch continues from the last iterate [choice]."""

    name = "sarah"
    source = "Nguyen, Liu, Scheinberg and Takac 2017"
    smooth_only = True
    parameters = (
        BATCH,
        added_later(ORDER),
        epoch_length(1),
        smoothness("step"),
        Parameter("step", lambda p: 1 / (2 * (p.L + p.l2)), "1/(2 (L + l2)) [choice]"),
        added_later(
            Parameter(
                "stop_ratio",
                None,
                "SARAH+ ends an epoch once |u|^2 falls to this share; none",
                at_most=1,
            )
        ),
    )
    m: int
    step: float
    stop_ratio: float | None
    footprint = 13, 0

    def start(self) -> None:
        self.x, self.is_plus = self.x0, self.stop_ratio is not None

    def cost(self) -> float | None:
        return None if self.is_plus else self.n + 2 * self.m * self.batch

    def epoch(self) -> Array:
        self.previous, self.u = self.x, self.gradient(self.x) + self.l2 * self.x
        if self.stop_ratio is not None:
            self.enough = self.stop_ratio * np.sum(self.u * self.u)
        self.steps(self.inner, self.m)
        self.x = self.previous - self.step * self.u
        return self.x

    def inner(self, v: Estimate) -> None:
        if self.is_plus and not np.sum(self.u * self.u) > self.enough:
            return
        x = self.previous - self.step * self.u  # So l2 (x - previous) adds -step l2 u to u.
        self.u = (1 - self.step * self.l2) * self.u + v.gradient(x) - v.gradient(self.previous)
        self.previous = x

    def _iterate_(self, name: str) -> Array:
        return self.previous
