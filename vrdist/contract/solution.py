"""Facts about the solution, for the defaults of parameters that a paper defines through them."""

from weakref import WeakKeyDictionary

import numpy as np

from vrdist.problems.instance import Instance
from vrdist.problems.objective import objective
from vrdist.problems.optimum import find_optimum

_KNOWN = WeakKeyDictionary[Instance, dict[tuple[float, float], tuple[float, float]]]()


def from_zero(instance: Instance, l1: float, l2: float) -> tuple[float, float]:
    """Return |x*|^2 and P(0) - P*."""
    known = _KNOWN.setdefault(instance, {})
    if (l1, l2) not in known:
        best = find_optimum(instance, l1, l2)
        start = objective(instance, np.zeros_like(best.x), l1, l2)
        known[l1, l2] = float(np.sum(best.x * best.x)), start - best.value
    return known[l1, l2]
