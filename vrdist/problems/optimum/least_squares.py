"""Least squares by an orthogonal factorisation, which sees what a Gram matrix rounds away."""

import math

import numpy as np
from scipy import linalg

from vrdist.problems.accurate_sums import UNIT, SplitBlock, column_scales
from vrdist.problems.data_matrix import DataMatrix, dense
from vrdist.problems.objective import Objective
from vrdist.problems.optimum.certificate import Certificate, certify

MOST_WORK = 50_000_000_000  # a limit on n d min(n, d)
MOST_VALUES = 8_000_000  # a limit on the entries of the triangular factor
# Singular values of the scaled columns, as shares of the largest. Under the first they are taken
# for the rounding of an exact dependence. Newton's method resolves those above the second.
_NOISE, _CLEAR = 64 * UNIT, 1e-6


def is_affordable(data: DataMatrix) -> bool:
    values = data.d * min(data.n, data.d)
    return values <= MOST_VALUES and data.n * values <= MOST_WORK and data.squares_are_sound


def factor_bytes(n: int, d: int) -> int:
    values = d * min(n, d)
    is_used = values <= MOST_VALUES and n * values <= MOST_WORK
    return 8 * (6 * values + 7 * d * min(n, _height(d))) * is_used


def _height(d: int) -> int:
    """Return the number of rows that are made dense at a time."""
    return max(2 * d, 1024)


def _upper(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangle(data: DataMatrix, y: np.ndarray, l2: float) -> tuple[np.ndarray, np.ndarray]:
    """Return R of [A / scales, y] = Q R, with rows for l2, and the scales. Q is never formed."""
    scales = column_scales(data.squares + l2)
    # Merging factors of equal rank, as in a pairwise sum, keeps the rounding from growing with n.
    stack: list[tuple[int, np.ndarray]] = []
    for rows, block in data.blocks(_height(data.d)):
        level, R = 0, _upper(np.c_[dense(block) / scales, y[rows]])
        while stack and stack[-1][0] == level:
            level, R = level + 1, _upper(np.r_[stack.pop()[1], R])
        stack.append((level, R))
    parts = [R / math.sqrt(data.n) for _, R in stack]
    if l2:
        parts.append(np.c_[np.diag(math.sqrt(l2) / scales), np.zeros(data.d)])
    return _upper(np.vstack(parts)), scales


def _is_rounding(singular: np.ndarray) -> np.ndarray:
    return np.asarray(singular <= _NOISE * singular[0])


def _gram_sees_all(data: DataMatrix) -> bool:
    """Tell whether A maps to rounding noise each direction that its Gram matrix cannot resolve."""
    scales = column_scales(data.squares)[:, None]
    values, vectors = np.linalg.eigh(data.gram(np.ones(data.n)) / scales / scales.T)
    clear = values > 100 * _CLEAR**2 * values[-1]
    rest, null = vectors[:, clear] / scales, vectors[:, ~clear] / scales
    null[data.squares == 0] = 0
    for _ in range(3):
        pull, size = np.zeros(null.shape), np.zeros(null.shape[1])
        for _, block in data.blocks() if null.size else ():
            image = block @ null
            pull += block.T @ image / data.n
            size += np.sum(image * image, axis=0) / data.n
        if size.sum() <= _NOISE**2 * values[-1]:
            return True
        null -= rest @ (rest.T @ pull / values[clear, None])
    return False


def newton_sees_all(data: DataMatrix) -> bool:
    """Tell whether the columns are known to be either dependent or clearly apart."""
    if not is_affordable(data):
        return False
    if data.d <= data.n and _gram_sees_all(data):  # this spares most data the QR
        return True
    singular = linalg.svdvals(_triangle(data, np.zeros(data.n), 0.0)[0][:, :-1])
    return bool(np.all(_is_rounding(singular) | (singular > _CLEAR * singular[0])))


def _curvature(P: Objective, T: np.ndarray) -> float:
    """Bound from below the least eigenvalue of T^T H T, which is 1 if the factor was exact."""
    matrix, slips, scales = P.l2 * (T.T @ T), 0.0, column_scales(P.data.squares)
    for _, block in P.data.blocks(_height(P.data.d)):
        rotated, slip = SplitBlock(block, scales).times(T)
        matrix += rotated.T @ rotated / P.data.n
        slips += float(np.sum(slip * slip)) / P.data.n
    least = linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
    least -= UNIT * (P.data.n + 2 * P.data.d) * np.trace(matrix)
    return max(math.sqrt(max(least, 0.0)) - math.sqrt(slips), 0.0) ** 2


def solve(P: Objective) -> tuple[np.ndarray, Certificate, float]:
    """Return the minimiser, its certificate, and an estimate of P(x) - P*, or inf if none holds.

    The estimate is a part of the certificate unless columns were taken to be dependent.
    """
    R, scales = _triangle(P.data, P.y, P.l2)
    U, singular, Vt = linalg.svd(R[:, :-1], full_matrices=False, lapack_driver="gesvd")
    kept = ~_is_rounding(singular)
    T = Vt[kept].T / singular[kept] / scales[:, None]  # T T^T is the inverse of the Hessian
    x = T @ (U[:, kept].T @ R[:, -1:])
    tries = []
    for _ in range(3):  # refine it with the certificate's accurate gradient
        proof = certify(P, x)
        g = proof.gradient + P.l2 * x
        error = proof.gradient_error + UNIT * ((P.data.d + 2) * np.abs(g) + P.l2 * np.abs(x))
        doubt = float(np.linalg.norm(T.T @ g) + np.linalg.norm(np.abs(T.T) @ error)) ** 2
        tries.append((doubt, x, proof))
        if doubt <= proof.rounding:
            break
        x = x - T @ (T.T @ g)
    doubt, x, proof = min(tries, key=lambda each: each[0])
    # Where singular values run on down into the noise, some that were dropped may be real.
    if not kept.all() and np.any(singular[kept] < _CLEAR**1.5 * singular[0]):
        return x, proof, math.inf
    mu = _curvature(P, T) if kept.any() else 1.0
    remaining = doubt / mu if mu else math.inf  # twice the gap, which pays for the margins' slip
    if kept.sum() == P.data.d:
        proof = proof._replace(gap=min(proof.gap, remaining))
    return x, proof, remaining
