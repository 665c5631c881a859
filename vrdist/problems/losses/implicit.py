"""The slope at the prox of one row's loss, in plain NumPy and for any loss."""

import math

import numpy as np

from vrdist.problems.losses.base import Loss

_ROUNDING = 4e-16


def implicit_slopes(loss: Loss, r: np.ndarray, y: np.ndarray, Q: float) -> np.ndarray:
    """Return phi'(z) at the margins z of one row for which z + Q phi'(z) = r."""
    if loss.implicit_slope is not None:
        return loss.implicit_slope(r, y, np.float64(Q))
    if Q == 0 or not math.isfinite(Q + r.sum()):
        return loss._slopes_(r, y)
    # This is phi'(z), and it is also the right subgradient if z is at a kink.
    return (r - (_several_margins if r.ndim else _one_margin)(loss, r, y, Q)) / Q


def _one_margin(loss: Loss, r: np.ndarray, y: np.ndarray, Q: float) -> np.ndarray:
    """Use Newton's method, and bisect whenever that leaves the bracket or is slow."""
    z, low, high, moved = r, -math.inf, math.inf, math.inf
    for _ in range(200):
        excess = z - r + Q * loss._slopes_(z, y)
        low, high = (low, float(z)) if excess > 0 else (float(z), high)
        move = -excess / max(1 + Q * loss.second_derivative(z, y), 1e-3)  # phi may not be convex
        if not abs(move) > _ROUNDING * (abs(z) + abs(r)):
            break
        if high - low < math.inf and not (low < z + move < high and abs(move) < moved / 2):
            move = (low + high) / 2 - z
        if z + move == z:
            break
        z, moved = z + move, abs(move)
    return z


def _several_margins(loss: Loss, r: np.ndarray, y: np.ndarray, Q: float) -> np.ndarray:
    """Use Newton's method, and halve each move until it reduces the residual."""
    z, identity = r, np.eye(len(r))
    excess = Q * loss._slopes_(z, y)
    for _ in range(500):
        move = -np.linalg.solve(identity + Q * loss._curved_(z, y, identity), excess)
        while abs(move).max() > _ROUNDING * (abs(z) + abs(r)).max():
            new = z + move - r + Q * loss._slopes_(z + move, y)
            if new @ new < excess @ excess:
                z, excess = z + move, new
                break
            move /= 2
        else:
            break
    return z
