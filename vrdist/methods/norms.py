"""The norm of all of a run's weights, in every class."""

import numpy as np

from vrdist.contract.method import Array


def norm(x: Array) -> np.float64:
    """Unlike np.linalg.norm, this rounds alike under any BLAS, and takes a whole pack at once."""
    return np.sqrt(np.sum(x * x))
