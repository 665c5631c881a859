"""DASVRDA and DASVRG: momentum both within a stage and between stages."""

import re
from math import ceil, log, sqrt

import numpy as np

from vrdist.arrays.packed import by_lane, to_lanes
from vrdist.base.errors import ConfigError
from vrdist.compat.parameters import added_later
from vrdist.contract import solution
from vrdist.contract.method import Array, Estimate, Method, NotApplicable, Number
from vrdist.contract.parameters import SAMPLED, Parameter, Settings, epoch_length, smoothness
from vrdist.engines.handwritten import lazy_dasvrda, lazy_dasvrg
from vrdist.methods.snapshot.svrg import SnapshotMethod


def _first_length(p: Settings) -> int | None:
    """Return Theorem C.1's m_0, taking L |x0 - x*|^2/(P(x0) - P*) = 1 unless exact_m0 [choice]."""
    if not p.warm_start:
        return None
    ratio = 1.0
    if p.exact_m0:
        distance, gap = solution.from_zero(p.instance, p.l1, p.l2)
        ratio = p.L * distance / gap if gap > 0 else 1.0
    return min(p.m, ceil(sqrt((1 + p.gamma * (p.m + 1) / p.batch) * ratio)))


def stage_lengths(p: "Settings | Dasvrda", gamma: float) -> tuple[int, ...]:
    """Return the steps of each warm-start stage, and last of all those of every later stage."""
    if not p.warm_start:
        return (p.m,)
    lengths = [min(p.m0, p.m)]  # `check` refuses a longer one
    for _ in range(ceil(log(p.m / lengths[0]) / log(sqrt(gamma)))):
        lengths.append(ceil(sqrt(gamma * lengths[-1] * (lengths[-1] + 1))))
    return *lengths[1:], ceil(sqrt(lengths[-1] * (lengths[-1] + 1)) / (1 - 1 / gamma))


def _restart(value: object) -> str:
    text = re.sub(r"\.0$", "", str(value).strip().lower())
    if text in ("none", "gradient", "auto"):
        return text
    if text.isascii() and text.isdigit() and int(text) > 0:
        return str(int(text))
    raise ValueError("choose none, gradient, auto or a number of epochs")


class Dasvrda(SnapshotMethod, Method):
    """Doubly accelerated stochastic variance-reduced dual averaging; meant for b near sqrt(n)."""

    name = "dasvrda"
    source = "Murata and Suzuki 2017, reconstructed from the supplement's proofs"
    parameters = (
        *SAMPLED,
        epoch_length(1),
        smoothness("step"),
        Parameter(
            "gamma",
            lambda p: (3 + sqrt(9 + 8 * p.batch / (p.m + 1))) / 2,
            "(3 + sqrt(9 + 8 b/(m + 1)))/2",
            above=1,
        ),
        Parameter("warm_start", False, "begin with stages that grow; false", kind=bool),
        added_later(
            Parameter(
                "exact_m0",
                lambda p: False if p.warm_start else None,
                "take m0 from the solution, as the paper does; false",
                kind=bool,
                replaced_by=("m0",),
            )
        ),
        added_later(
            Parameter(
                "m0",
                _first_length,
                "the length that those stages grow from; sqrt(1 + gamma (m + 1)/b) [choice]",
                kind=int,
            )
        ),
        Parameter(
            "step",
            lambda p: 1 / ((1 + p.gamma * (stage_lengths(p, p.gamma)[-1] + 1) / p.batch) * p.L),
            "1/((1 + gamma (m + 1)/b) L)",
        ),
        Parameter(
            "restart",
            "none",
            "none, gradient, a number of epochs, or auto: a number from l2 [derived]; none",
            kind=str,
            shared=False,
            parse=_restart,
        ),
    )
    gamma: Array
    warm_start: bool
    exact_m0: bool | None
    m0: int  # None without a warm start, when nothing reads it
    step: Array
    restart: np.ndarray  # of strings
    any_prox = True
    footprint = 22, 1
    _effort = 2.0

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.restart == "auto" and p.l2 == 0:
            raise NotApplicable("needs l2 > 0 for restart=auto")
        if not p.warm_start and p.given.keys() & {"m0", "exact_m0"}:
            raise NotApplicable("would ignore m0, since warm_start is false")
        if p.warm_start and p.m0 > p.m:
            raise NotApplicable("needs m0 <= m")

    @classmethod
    def schedule(cls, p: Settings) -> tuple[int, ...]:
        return stage_lengths(p, p.gamma)

    def start(self) -> None:
        if self.exact_m0 and to_lanes(self.x0).any():
            raise ConfigError(f"{self.name} takes exact_m0 from a start of zero. Give m0 itself.")
        self.lengths = stage_lengths(self, to_lanes(self.gamma)[0])
        m, slack = self.lengths[-1], 1 - 1 / self.gamma
        K = slack * slack * self.step * m * (m + 1)
        auto = np.ceil(2 * np.e * np.sqrt(1 + 4 / (K * self.l2))) - 2
        fixed = by_lane(
            lambda rule: np.float64(rule[0] if rule[0].isdigit() else "inf"), self.restart
        )
        self.interval = np.where(self.restart == "auto", auto, fixed)
        self.xt = self.yt = self.x0
        self.age = np.ones_like(self.step)  # the paper's s: stages since the last restart

    def length(self) -> int:
        return self.lengths[min(self.s, len(self.lengths)) - 1]

    def theta(self, s: Number) -> Array:
        return (1 - 1 / self.gamma) * (s + 2) / 2

    def epoch(self) -> Array:
        self.take_snapshot(self.xt)
        self.stage()
        x, z = self.x, self.z
        if self.s < len(self.lengths):  # a warm-start stage
            is_last = self.s == len(self.lengths) - 1
            self.xt, self.yt = x, x + (z - x) / self.theta(1) if is_last else z
            return self.xt
        theta, following = self.theta(self.age), self.theta(self.age + 1)
        y = x + (theta - 1) / following * (x - self.xt) + theta / following * (z - x)
        restart = self.age >= self.interval
        if "gradient" in to_lanes(self.restart):
            restart = restart | (self.restart == "gradient") & ((self.yt - x) @ (y - x) > 0)
        self.xt, self.yt = x, np.where(restart, x, y)
        self.age = np.where(restart, 1, self.age + 1)
        return self.xt

    def stage(self) -> None:
        """Set x and z, starting from yt."""
        self.x, self.z, self.G = self.yt, self.yt, self.zeros()
        lazy = lazy_dasvrda.engine(*map(to_lanes, (self.yt, self.step, self.l1, self.l2)))
        self._steps_with_([lazy], self.inner, self.length())

    def inner(self, v: Estimate) -> None:
        k, r = self.k, 2 / (self.k + 1)
        self.G = self.G + k / 2 * v((1 - r) * self.x + r * self.z)
        self.z = self.prox(self.yt - self.step * self.G, self.step * k * (k + 1) / 4)
        self.x = (1 - r) * self.x + r * self.z


class Dasvrg(Dasvrda):
    """DASVRDA with proximal gradient steps in place of dual averaging."""

    name = "dasvrg"
    source = "Murata and Suzuki 2017, Section G"

    def stage(self) -> None:
        self.x = self.z = self.yt
        lazy = lazy_dasvrg.engine(*map(to_lanes, (self.yt, self.step, self.l1, self.l2)))
        self._steps_with_([lazy], self.inner, self.length())

    def inner(self, v: Estimate) -> None:
        eta, r = self.step * self.k / 2, 2 / (self.k + 1)
        self.z = self.prox(self.z - eta * v((1 - r) * self.x + r * self.z), eta)
        self.x = (1 - r) * self.x + r * self.z
