"""What a metric is given to compute its values from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vrdist.problems.instance import Instance
from vrdist.simd.memory import as_column, empty
from vrdist.simd.passes import copy_with_norms
from vrdist.simd.rows import Rows


class MetricInput(NamedTuple):
    """A point for each lane of a pack, and its problem. Vectors have shape (d, outputs, lanes)."""

    x: np.ndarray
    instance: Instance
    l1: np.ndarray
    l2: np.ndarray
    prox: Callable[[np.ndarray, float], np.ndarray]
    gradient: Callable[[], np.ndarray]  # of the mean loss; free if a snapshot has just taken it
    optimum: Callable[[], np.ndarray]  # the minimiser, which is NaN where none is known
    test_rows: Callable[[], Rows]
    test_loss: Callable[[], np.ndarray]


def norm(v: np.ndarray) -> np.ndarray:
    """Return each lane's Euclidean norm, summed in an order that does not depend on the pack."""
    sums = empty(3, 1, v.shape[2])
    copy_with_norms(as_column(v), empty(*v.shape), sums)
    return np.asarray(np.sqrt(sums[1, 0]))
