"""The hinge loss with at most l1 and a box or a simplex is a linear program, which HiGHS solves."""

import math

import numpy as np
from scipy import sparse

from vrdist.problems.accurate_sums import column_scales
from vrdist.problems.objective import Objective
from vrdist.problems.optimum.barriers import Barrier
from vrdist.problems.regularizers.box import Box
from vrdist.problems.regularizers.simplex import Simplex

MOST_ROWS, MOST_VALUES = 3000, 100_000


def applies(P: Objective) -> bool:
    is_linear = not (P.loss.smooth or P.l2) and isinstance(P.term, Box | Simplex | None)
    is_small = P.data.n <= MOST_ROWS and P.data.nnz + P.data.d <= MOST_VALUES
    return is_linear and is_small and P.data.squares_are_sound


def most_bytes(values: int) -> int:
    """Estimate the memory that SciPy and HiGHS take for data with this many values."""
    return 600 * values if values <= MOST_VALUES else 0


def solve(P: Objective) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a minimiser and the duals of the rows, or None if HiGHS finds none.

    The variables are the positive and the negative parts of the weights, in units that give the
    columns like sizes, and each row's loss. The objective is n P(x).
    """
    from scipy.optimize import linprog  # a worker should not wait for this import at its start

    n, d, scales, limits = P.data.n, P.data.d, column_scales(P.data.squares), Barrier(P)
    signed = sparse.diags_array(P.y) @ sparse.csr_array(P.data.X) @ sparse.diags_array(1 / scales)
    ends = np.outer(scales, [limits.low, limits.high])
    sums = np.r_[1 / scales, -1 / scales, np.zeros(n)][None, :]
    found = linprog(
        np.r_[np.tile(n * P.l1 / scales, 2), np.ones(n)],
        A_ub=sparse.hstack([-signed, signed, -sparse.eye_array(n)]),
        b_ub=-np.ones(n),
        A_eq=None if limits.total is None else sums / limits.total,
        b_eq=None if limits.total is None else [1.0],
        bounds=np.r_[ends.clip(min=0), (-ends[:, ::-1]).clip(min=0), [[0, math.inf]] * n],
        method="highs-ds",
        options={"maxiter": 20 * (n + d)},
    )
    if not found.success:
        return None
    x = (found.x[:d] - found.x[d : 2 * d]) / scales
    x = P.term.prox(x, 1.0) if P.term else x  # HiGHS lets a constraint be missed by a little
    return x[:, None], (P.y * np.clip(found.ineqlin.marginals, -1.0, 0.0))[:, None]
