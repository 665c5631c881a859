"""Small problems of every kind at random scales, and an independent solver for them.

The solver is Clarabel, through CVXPY. Its point is made feasible and evaluated here, so its value
can be too high, but never too low.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import logsumexp

from vrdist.problems.instance import Instance
from vrdist.problems.regularizers import find_regularizer

LOSSES = "squared", "huber", "logistic", "squared_hinge", "hinge", "multinomial", "softmax"
TERMS = "none", "ball", "box", "half_line", "simplex", "group_l1", "group_l1_in_ball"
GROUP = 2  # columns


class Problem(NamedTuple):
    A: np.ndarray
    y: np.ndarray
    loss: str
    l1: float = 0.0
    l2: float = 0.0
    radius: float | None = None
    box: tuple[float, float] | None = None
    total: float | None = None
    weight: float | None = None

    def instance(self):
        given = {"ball": self.radius, "box": self.box, "simplex": self.total}
        constraint = {name: value for name, value in given.items() if value} or None
        groups = self.weight and {"name": "group_l1", "size": GROUP, "weight": self.weight}
        return Instance(self.A, self.y, self.loss, regularizer=find_regularizer(constraint, groups))

    @property
    def shape(self):
        return self.A.shape[1], {"multinomial": 2, "softmax": 3}.get(self.loss, 1)


def at_random_scales(seed, loss, term, digits=8, shape=(30, 4)):
    """Columns, targets, penalties and sets each get a size within `digits` powers of ten of 1."""
    rng = np.random.default_rng([seed, LOSSES.index(loss), TERMS.index(term)])
    A, size = rng.normal(size=shape), lambda *count: 10 ** rng.uniform(-digits, digits, *count)
    noise = rng.choice([0.01, 2]) * rng.standard_t(3, shape[0])  # the less makes it separable
    score = A @ rng.normal(size=shape[1]) + noise
    y = np.sign(score)
    if loss in ("squared", "huber"):
        y = score * size()
    elif loss in ("multinomial", "softmax"):
        y = np.digitize(score, np.quantile(score, [1 / 3, 2 / 3])).astype(float)
    l1, l2 = [(0.0, 0.0), (size(), 0.0), (0.0, size()), (size(), size())][seed % 4]
    keys = {
        "ball": {"radius": size()},
        "box": {"box": tuple(sorted(size() * rng.normal(size=2)))},
        "half_line": {"box": (0.0, np.inf)},
        "simplex": {"total": size()},
        "group_l1": {"weight": size()},
        "group_l1_in_ball": {"weight": size(), "radius": size()},
    }
    return Problem(A * size(shape[1]), y, loss, l1, l2, **keys.get(term, {}))


def value_at(p, x):
    """The objective at the nearest feasible point, in extended precision."""
    x = np.asarray(x, np.longdouble).reshape(p.shape)
    if p.radius:
        x = x * (p.radius / max(np.sqrt(np.sum(x * x)), p.radius))
    if p.box:
        x = np.clip(x, *p.box)
    if p.total:
        x = np.maximum(x, 1e-300)
        x = x * (p.total / x.sum())
    z = p.A @ x
    if p.loss in ("multinomial", "softmax"):
        z = np.c_[z, np.zeros((len(z), 3 - z.shape[1]))]
        losses = logsumexp(z - z[np.arange(len(z)), p.y.astype(int)][:, None], axis=1)
    else:
        miss, short = np.abs(z[:, 0] - p.y), np.maximum(1 - p.y * z[:, 0], 0)
        losses = {
            "squared": miss**2 / 2,
            "huber": np.where(miss < 1, miss**2 / 2, miss - 0.5),
            "logistic": np.logaddexp(0, -p.y * z[:, 0]),
            "squared_hinge": short**2,
            "hinge": short,
        }[p.loss]
    groups = np.sqrt(np.sum(x.reshape(len(x) // GROUP, -1) ** 2, axis=1)).sum() if p.weight else 0
    penalty = p.l1 * np.abs(x).sum() + p.l2 / 2 * np.sum(x * x) + (p.weight or 0) * groups
    return float(losses.mean() + penalty)


def independent_optimum(p):
    """Solve twice, in units in which the weights and the best value so far are near 1."""
    best = value_at(p, np.zeros(p.shape))
    for _ in range(2):
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            x = _solve(p, best) if best > 1e-30 else None
            best = best if x is None else np.fmin(best, value_at(p, x))
    return best


def _solve(p, value):
    target = np.abs(p.y).mean() if p.loss in ("squared", "huber") else 1.0
    limits = [p.radius, p.total, p.box and max(np.abs(p.box)), p.l2 and np.sqrt(value / p.l2)]
    limits += [value / weight for weight in (p.l1, p.weight) if weight]
    units = np.minimum(target / np.abs(p.A).mean(axis=0), min(filter(None, [*limits, np.inf])))
    if p.box:
        units = np.maximum(units, abs(np.clip(0, *p.box)))
    units = np.repeat(units[:, None], p.shape[1], axis=1)
    w = cp.Variable(p.shape)
    z = (p.A * units[:, 0]) @ w
    if p.loss in ("multinomial", "softmax"):
        z = z @ np.eye(p.shape[1], 3)
        own = cp.sum(cp.multiply(np.eye(3)[p.y.astype(int)], z), axis=1)
        losses = cp.log_sum_exp(z, axis=1) - own
    else:
        miss, margins = (z[:, 0] - p.y) / target, cp.multiply(p.y, z[:, 0])
        losses = {
            "squared": lambda: target**2 / 2 * cp.square(miss),
            "huber": lambda: target**2 / 2 * cp.huber(miss, 1 / target),
            "logistic": lambda: cp.logistic(-margins),
            "squared_hinge": lambda: cp.square(cp.pos(1 - margins)),
            "hinge": lambda: cp.pos(1 - margins),
        }[p.loss]()

    def x_times(factor):
        return cp.multiply(factor * units, w)

    objective, constraints = cp.sum(losses) / len(p.y) / value, []
    objective += cp.sum(cp.abs(x_times(p.l1 / value))) if p.l1 else 0
    objective += cp.sum_squares(x_times(np.sqrt(p.l2 / 2 / value))) if p.l2 else 0
    for first in range(0, p.shape[0], GROUP) if p.weight else ():
        objective += cp.norm(x_times(p.weight / value)[first : first + GROUP], "fro")
    if p.radius:
        constraints.append(cp.norm(x_times(1 / p.radius), "fro") <= 1)
    if p.box:  # an end that is far away is moved nearer, which can only raise the value
        low, high = (np.clip(end / units, -1e7, 1e7) for end in p.box)
        constraints += [w >= low, w <= high]
    if p.total:
        constraints += [w >= 0, cp.sum(x_times(1 / p.total)) == 1]
    accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    try:
        cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **accuracy)
    except cp.SolverError:
        return None
    return None if w.value is None else w.value * units
