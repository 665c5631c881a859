"""The five instances of high-order linear coupling. L is Lp, the constant of their order p."""

from math import factorial

import numpy as np

from vrdist.contract.parameters import Parameter
from vrdist.methods.high_order.coupling import MOST_COLUMNS, FixedSchedule, SearchedSchedule
from vrdist.methods.high_order.derivatives import lipschitz

_FEW_COLUMNS = f"at most {MOST_COLUMNS} columns"


def _constant(order: int | None = None) -> Parameter:
    return Parameter(
        "L",
        lambda p: lipschitz(p.instance, p.l2, order or p.order),
        f"the Lipschitz constant of derivative {order or '`order`'}; by default the data's",
    )


class EAxgd(FixedSchedule):
    """Accelerated extra-gradient descent: a gradient step, and a mirror step from where it ends."""

    name = "e_axgd"
    parameters = (_constant(1),)
    matrices = 0
    order, E = 1, 1.0


class AccCubic(FixedSchedule):
    """Accelerated cubic regularisation of Newton's method."""

    name = "acc_cubic"
    also_needs = _FEW_COLUMNS
    parameters = (_constant(2),)
    order, E = 2, 3 / 4


class AccTensor(FixedSchedule):
    """The accelerated tensor method of order three."""

    name = "acc_tensor"
    also_needs = _FEW_COLUMNS
    source = "Zhou 2019, chapter 3, with the constant of Lemma 3.4.1 corrected"
    parameters = (_constant(3),)
    order, E = 3, 35 / 72


class ANpe(SearchedSchedule):
    """The accelerated Newton proximal extragradient method."""

    name = "a_npe"
    also_needs = _FEW_COLUMNS
    source = "Zhou 2019, chapter 3 [the search's window is a choice]"
    parameters = (_constant(2),)

    def move(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.taylor_step(x, g, 1, 1 / self.gamma)  # -(H + I/gamma)^-1 g

    def sigma(self, distance: float) -> float:
        return self.L * self.gamma * distance / 2

    def window(self) -> tuple[float, float]:
        return 0.3, 0.7


class Atd(SearchedSchedule):
    """Accelerated Taylor descent, of order two or three."""

    name = "atd"
    also_needs = _FEW_COLUMNS
    parameters = (
        Parameter("order", 2, "of the Taylor model, 2 or 3; 2", kind=int, choices=(2, 3)),
        _constant(),
    )

    def move(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        p = self.order
        return self.taylor_step(x, g, p, (p + 1) * self.L / factorial(p))

    def sigma(self, distance: float) -> float:
        p = self.order
        return self.L * self.gamma * distance ** (p - 1) / factorial(p - 1)

    def window(self) -> tuple[float, float]:
        return 1 / 2, self.order / (self.order + 1)
