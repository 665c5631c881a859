"""Finding the stored optima that an earlier release may have got wrong."""

from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.instance import Instance
from vrdist.problems.objective import negligible
from vrdist.problems.optimum.least_squares import newton_sees_all
from vrdist.problems.optimum.result import Optimum, is_tight

# These solvers of the releases up to 0.1.1 could stop early on nearly collinear columns.
_FIRST_SOLVERS = "Newton", "Newton-CG", "proximal Newton", "proximal Newton-CG"


def is_outdated(instance: Instance, l1: float, l2: float, stored: Optimum) -> bool:
    """Tell whether a release up to 0.2.0 stored this optimum, and it is loose or may be wrong."""
    if stored.release or not instance.convex:
        return False
    if stored.value <= 100 * negligible(instance.loss, instance.y):
        return False
    if not is_tight(instance, stored.value, stored.bound):
        return True
    is_doubtful = stored.solver in _FIRST_SOLVERS and not stored.certified
    return is_doubtful and not newton_sees_all(DataMatrix(instance.X))
