"""P(x) = mean loss + l1 |x|_1 + (l2/2) |x|^2."""

import numpy as np

from vrdist.problems import losses
from vrdist.problems.exact import total
from vrdist.problems.instance import Instance


def objective(instance: Instance, x: np.ndarray, l1: float, l2: float) -> float:
    """Return P(x), summed without loss of digits. It is not finite where `x` is not."""
    x = np.asarray(x, dtype=np.float64).reshape(instance.d, instance.outputs)
    with np.errstate(all="ignore"):
        values = losses.evaluate(instance.loss, instance.X @ x, instance.y).values
        return total(values) / instance.n + penalty(x, l1, l2)


def penalty(x: np.ndarray, l1: float, l2: float) -> float:
    return (l1 * total(np.abs(x)) if l1 else 0.0) + (0.5 * l2 * total(x * x) if l2 else 0.0)
