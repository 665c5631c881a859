"""The norm of P's gradient or, where P is not smooth, of the gradient mapping at step 1/L."""

import numpy as np

from vrdist.problems.metrics.base import MetricInput, norm


def measure(at: MetricInput) -> np.ndarray:
    gradient, L = at.gradient(), at.instance.L_max
    is_smooth = (at.l1 == 0) & (at.instance.regularizer is None)
    slope = gradient + at.l2 * at.x
    if not is_smooth.all():
        slope = np.where(is_smooth, slope, L * (at.x - at.prox(at.x - gradient / L, 1 / L)))
    return norm(slope)
