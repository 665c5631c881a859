"""The Euclidean distance to the stored optimum."""

import numpy as np

from vrdist.base.errors import ConfigError
from vrdist.problems.instance import Instance
from vrdist.problems.metrics.base import MetricInput, norm


def check(instance: Instance) -> None:
    if not instance.convex:
        raise ConfigError("needs an optimum, which a problem that is not convex lacks")


def measure(at: MetricInput) -> np.ndarray:
    return norm(at.x - at.optimum())
