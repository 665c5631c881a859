"""The mean loss of the test rows, with no penalty."""

import numpy as np

from vrdist.problems.metrics.base import MetricInput


def measure(at: MetricInput) -> np.ndarray:
    return at.test_loss()
