"""The proximal Newton step: minimise g.p + p.H p / 2 + l1 |x + p|_1 by an active-set method."""

import numpy as np

from vrdist.problems.optimum.curvature import FormedHessian, ImplicitHessian


def least_subgradient(x: np.ndarray, g: np.ndarray, l1: np.ndarray) -> np.ndarray:
    return np.where(x != 0, g + l1 * np.sign(x), g - np.clip(g, -l1, l1))


def minimise_model(
    hessian: FormedHessian | ImplicitHessian,
    x: np.ndarray,
    g: np.ndarray,
    l1: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Return x + p. Every move lowers the model, so stopping early still gives descent."""
    if not l1.any():
        return x - hessian.solve(np.ones(len(x), bool), g, tolerance)
    scale = 1 / np.sqrt(hessian.diagonal + hessian.extra)
    enough = tolerance * np.linalg.norm(scale * least_subgradient(x, g, l1))
    signs, settled = np.sign(x), True
    for _ in range(hessian.solves):
        slope = least_subgradient(x, g, l1)
        size = np.linalg.norm(scale * slope)
        if size <= enough:
            break
        if settled:  # at the best point of this face: free the weights that want to leave 0
            signs = np.where(x != 0, np.sign(x), -np.sign(slope))
        direction = -hessian.solve(signs != 0, slope, min(0.5 * enough / size, 0.3))
        x, change, blocked = _projected_search(hessian, x, slope, signs, direction)
        g = g + change
        signs[blocked] = 0
        settled = not (blocked.any() and signs.any())
    return x


def _projected_search(
    hessian: FormedHessian | ImplicitHessian,
    x: np.ndarray,
    slope: np.ndarray,
    signs: np.ndarray,
    direction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow `direction`, holding at 0 each weight that would change sign.

    Returns the point, the change in the gradient, and which weights were held.
    """
    reach = np.full(len(x), np.inf)
    np.divide(-x, direction, out=reach, where=direction * signs < 0)
    first = min(reach[reach > 0].min(initial=1.0), 1.0)
    t = 1.0
    while True:
        blocked = reach <= t
        move = np.where(blocked, -x, t * direction)
        change = hessian.times(move)
        if move @ (slope + 0.5 * change) <= min(0.01 * (move @ slope), 0):
            return x + move, change, blocked
        if t <= first:
            return x, np.zeros(len(x)), reach == 0
        t = max(t / 3, first) if t > 1e-6 else first
