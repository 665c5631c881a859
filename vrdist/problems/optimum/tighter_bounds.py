"""Further bounds on P(x) - P*, for when rounding in the gradient makes the duality gap loose."""

import math

import numpy as np
from scipy.linalg import eigvalsh

from vrdist.problems.accurate_sums import UNIT
from vrdist.problems.objective import Objective
from vrdist.problems.optimum import curvature
from vrdist.problems.optimum.certificate import (
    Certificate,
    certify,
    least_subgradient,
    stationarity,
)
from vrdist.problems.optimum.newton import Effort, NewtonSolver


def by_lower_l1(
    P: Objective, x: np.ndarray, proof: Certificate, effort: Effort
) -> tuple[np.ndarray, Certificate]:
    """Tighten a lasso's bound by solving again with each weight's l1 lowered by its own noise.

    The dual point is then feasible as it is. Otherwise the noisiest column decides how far all of
    it must shrink, which costs digits when columns differ in scale.
    """
    slope = least_subgradient(x, proof.gradient + P.l2 * x, P.l1)
    lowered = np.maximum(P.l1 - 2 * proof.gradient_error - 4 * np.abs(slope), P.l1 / 2)
    other = NewtonSolver(P, lowered).minimise(x, effort)
    second = certify(P, other)
    return (other, second) if second.bound < proof.bound else (x, proof)


def by_curvature(P: Objective, x: np.ndarray, proof: Certificate) -> Certificate:
    """Use the strong convexity that the data give the loss near x, in place of the penalty's.

    If P rises to above P(x) all round x, within the reach of that curvature, the minimiser lies
    inside, where P is at most |r|^2 / (2 mu) lower.
    """
    data, k = P.data, x.shape[1]
    if not curvature.can_form(data, k):
        return proof
    reach, pairs = 0.0, stationarity(P, x, proof)
    for _ in range(3):
        matrix = curvature.whole_matrix(data, P.loss.least_weights(proof.margins, P.y, reach))
        matrix = 0.5 * matrix + P.l2 * np.eye(x.size)  # half pays for the margins' slip
        used = matrix.diagonal() > 0
        if not used.any() or not np.isfinite(matrix).all() or not data.squares_are_sound:
            break
        scale = 1 / np.sqrt(matrix.diagonal()[used])
        scaled = matrix[np.ix_(used, used)] * scale * scale[:, None]
        mu = eigvalsh(scaled, subset_by_index=(0, 0))[0] - UNIT * x.size * (data.n + x.size + 100)
        sizes = [
            (offset, float(np.linalg.norm(scale * r.ravel()[used])))
            for offset, r in pairs
            if not r.ravel()[~used].any()
        ]
        if mu <= 0 or not sizes:
            break
        gap, offset, size = min((o + s * s / (2 * mu), o, s) for o, s in sizes)
        longest_row = math.sqrt(data.n * (np.repeat(data.squares, k)[used] @ scale**2))
        needed = 1.01 * longest_row * (2 * size + math.sqrt(2 * mu * offset)) / mu + 4 * proof.slip
        if P.loss.quadratic or needed <= reach:
            return proof._replace(gap=min(proof.gap, gap))
        reach = 2 * needed
    return proof


def by_dual_step(P: Objective, x: np.ndarray, proof: Certificate) -> Certificate:
    """Take a Newton step in the dual point alone, which can be far finer than the last bit of x.

    That serves a lasso which all but fits its targets.
    """
    support = np.flatnonzero(x)
    if P.term or not P.l1 or x.shape[1] > 1 or P.loss.conjugate is None:
        return proof
    if not 0 < len(support) <= curvature.largest_factored(P.data.nnz):
        return proof
    _, duals, weights = P.loss.terms(proof.margins, P.y)
    matrix = P.data.gram(weights[:, 0], support)
    if not (np.isfinite(matrix).all() and matrix.diagonal().all()):
        return proof
    solve, step, last = curvature.factor(matrix), np.zeros(x.shape), proof
    for _ in range(3):
        miss = last.gradient + P.l2 * x + np.sign(x) * (P.l1 - 2 * last.gradient_error)
        step[support, 0] = solve(miss[support, 0])
        duals = duals - weights * (P.data.X @ step)
        last = certify(P, x, duals)
        proof = last if last.bound < proof.bound else proof
    return proof
