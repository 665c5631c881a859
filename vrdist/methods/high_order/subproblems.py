"""The steps h that minimise a regularised Taylor model with gradient g and Hessian H."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, norm
from scipy.optimize import brentq

from vrdist.methods.high_order.derivatives import Derivatives

RESIDUAL = 1e-12  # The tensor step is solved until its residual is this share of |g|.
NEWTON_STEPS = 50


def length(v: np.ndarray) -> np.float64:
    """Return |v|, with no overflow or underflow of the squares."""
    return np.float64(norm(v, check_finite=False))


def _diagonalise(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(H)
    return np.maximum(values, 0), vectors  # rounding may take a null direction below 0


def damped_newton(g: np.ndarray, H: np.ndarray, damping: float) -> np.ndarray:
    """Solve g + H h + damping h = 0."""
    try:
        lower = cho_factor(H + damping * np.eye(len(g)), lower=True, check_finite=False)
    except LinAlgError:
        values, vectors = _diagonalise(H)
        return -vectors @ (g @ vectors / (values + damping))
    return -cho_solve(lower, g, check_finite=False)


def regularised_newton(g: np.ndarray, H: np.ndarray, M: float, p: int) -> np.ndarray:
    """Solve g + H h + M |h|^(p-1) h = 0, by a search for |h|."""
    size = length(g)
    if size == 0:
        return np.zeros_like(g)
    # In units in which |g| = M = 1, the length of h lies between 1/(|H| + 1) and 1.
    unit = size ** (1 / p) / M ** (1 / p)
    values, vectors = _diagonalise(H)
    values, direction = values * (unit / size), -(g / size) @ vectors
    if not np.isfinite(values).all():
        return np.full_like(g, np.nan)

    def h(log_length: float) -> np.ndarray:
        return direction / (values + np.exp(max((p - 1) * log_length, -700)))

    low = -np.log1p(values[-1]) - 1
    root = brentq(lambda t: np.log(length(h(t))) - t, low, 1.0, xtol=1e-16, maxiter=500)
    return unit * (vectors @ h(root))


def tensor_step(g: np.ndarray, H: np.ndarray, at: Derivatives, M: float) -> np.ndarray:
    """Solve g + H h + D3[h] h / 2 + M |h|^2 h = 0 by Newton's method.

    The model is convex for M >= L3/2. Below that this may stall, and returns the h it has reached.
    """

    def residual(h: np.ndarray) -> np.ndarray:
        return g + H @ h + at.third_twice(h) / 2 + M * (h @ h) * h

    h = regularised_newton(g, H, M, 3)
    res = residual(h)
    for _ in range(NEWTON_STEPS):
        if not length(res) > RESIDUAL * length(g):
            break
        jacobian = H + at.third(h) + M * ((h @ h) * np.eye(len(h)) + 2 * np.outer(h, h))
        try:
            change = np.linalg.solve(jacobian, -res)
        except LinAlgError:
            break
        for t in 0.5 ** np.arange(30):
            new = residual(h + t * change)
            if length(new) <= (1 - t / 4) * length(res):
                h, res = h + t * change, new
                break
        else:
            break
    return h
