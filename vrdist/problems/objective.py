"""P(x) = mean loss + l1 |x|_1 + (l2/2) |x|^2 + h(x), where h is a regulariser, if there is one."""

from typing import NamedTuple

import numpy as np

from vrdist.problems.accurate_sums import UNIT, total
from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.instance import Instance
from vrdist.problems.losses import Loss
from vrdist.problems.regularizers.base import Regularizer, scaled_prox


class Objective(NamedTuple):
    """A problem as the optimum's solvers see it. Weights have a column for each weight vector."""

    data: DataMatrix
    y: np.ndarray
    loss: Loss
    l1: float
    l2: float
    term: Regularizer | None
    outputs: int

    @classmethod
    def of(cls, instance: Instance, l1: float, l2: float) -> "Objective":
        data, term = DataMatrix(instance.X), instance.regularizer
        return cls(data, instance.y, instance.loss, l1, l2, term, instance.outputs)

    def __call__(self, x: np.ndarray) -> float:
        values = self.loss.terms(self.data.X @ x, self.y).values
        return total(values) / self.data.n + self.penalty(x)

    def penalty(self, x: np.ndarray) -> float:
        l1, l2 = self.l1, self.l2
        net = (l1 * total(np.abs(x)) if l1 else 0.0) + (0.5 * l2 * total(x * x) if l2 else 0.0)
        return net + (float(self.term.value(self.as_run(x))) if self.term else 0.0)

    def prox(self, v: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """Return the prox of t (l1 |x|_1 + h(x)). The solvers count the l2 term with the loss."""
        step = self.as_run(t) if isinstance(t, np.ndarray) else t
        term = None if self.term is None else self.term.prox_with_l1
        return np.asarray(scaled_prox(self.as_run(v), step, self.l1, 1.0, term)).reshape(v.shape)

    def as_run(self, x: np.ndarray) -> np.ndarray:
        """Return the weights in the shape of one run's, which is what a regulariser takes."""
        return x.reshape(self.data.d, -1) if self.loss.labels == "classes" else x.reshape(-1)


def negligible(loss: Loss, y: np.ndarray) -> float:
    """Return a value of the objective that is so low that it might as well be 0."""
    return 2 * UNIT**2 * loss.at_zero(y) if loss.labels == "real" else 1e-20


def objective(instance: Instance, x: np.ndarray, l1: float, l2: float) -> float:
    """Return P(x), summed without loss of digits. It is not finite where `x` is not."""
    x = np.asarray(x, dtype=np.float64).reshape(instance.d, instance.outputs)
    with np.errstate(all="ignore"):
        return Objective.of(instance, l1, l2)(x)
