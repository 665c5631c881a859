"""An optimum as the solvers return it, and how far it can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np

from vrdist import __version__
from vrdist.problems.instance import Instance
from vrdist.problems.objective import negligible, objective

VERSION = 1  # is part of every problem's id, so raising it redoes every stored optimum
TIGHT = 1e-10  # a bound is tight if it is at most this share of the value


@dataclass(frozen=True)
class Optimum:
    """`value` is P(x). If `certified`, the optimum is proved to be at least `value - bound`.

    Otherwise `bound` is an estimate, or infinite if the solver can back none. A problem that is
    not convex has no optimum: its value and weights are NaN.
    """

    value: float
    bound: float
    certified: bool
    x: np.ndarray = field(repr=False)
    solver: str
    seconds: float
    release: str | None = __version__  # the release that found it; None up to 0.2.0


def is_tight(instance: Instance, value: float, bound: float) -> bool:
    """Tell whether an optimum's value is known to ten digits, or is as good as 0."""
    return bound <= max(TIGHT * value, 100 * negligible(instance.loss, instance.y))


def doubt_about_weights(instance: Instance, l1: float, l2: float, optimum: Optimum) -> str:
    """Say why no distance should be measured from an optimum's weights, or return ''."""
    if not is_tight(instance, optimum.value, optimum.bound):
        known = f"only to within {optimum.bound:.2g}" if optimum.bound < math.inf else "to no digit"
        return f"its optimum, {optimum.value:.6g}, is proved {known}, so its weights may be far off"
    if not optimum.certified and objective(instance, 2 * optimum.x, l1, l2) < optimum.value / 2:
        return "it has no minimiser, since the objective keeps falling as the weights grow"
    return ""
