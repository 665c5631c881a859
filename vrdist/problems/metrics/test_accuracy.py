"""The share of test rows whose class has the largest margin. A tie goes to the first class."""

import numpy as np

from vrdist.base.errors import ConfigError
from vrdist.problems.instance import Instance
from vrdist.problems.metrics.base import MetricInput
from vrdist.simd.aliases import Column
from vrdist.simd.jit import kernel
from vrdist.simd.memory import empty
from vrdist.simd.rows import Rows, dot

_BLOCK_ROWS = 2048


def check(instance: Instance) -> None:
    both = instance, instance.test or instance
    if len(instance.weight_shape) == 1 and not all((np.abs(each.y) == 1).all() for each in both):
        raise ConfigError(f"needs classes, or targets of -1 and +1 for the {instance.loss} loss")


@kernel
def _margins(rows: Rows, first: int, x: Column, out: Column) -> None:
    for r in range(len(out)):
        out[r] = dot(rows, first + r, x)


def measure(at: MetricInput) -> np.ndarray:
    assert at.instance.test is not None
    y, right = at.instance.test.y, np.zeros(at.x.shape[2])
    for first in range(0, len(y), _BLOCK_ROWS):
        labels = y[first : first + _BLOCK_ROWS, None]
        z = empty(len(labels), *at.x.shape[1:])
        _margins(at.test_rows(), first, at.x, z)
        right += (_predicted(z, at.instance) == labels).sum(0)
        right[~np.isfinite(z).all((0, 1))] = np.nan
    return right / len(y)


def _predicted(z: np.ndarray, instance: Instance) -> np.ndarray:
    if len(instance.weight_shape) == 1:
        return np.where(z[:, 0] > 0, 1, -1)
    return np.where(z.max(1) < instance.loss.reference, instance.outputs, z.argmax(1))
