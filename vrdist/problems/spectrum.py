"""Eigenvalues of A^T A / n, from which methods take their constants."""

from typing import NamedTuple

import numpy as np

from vrdist.problems.data_matrix import DenseOrCsr, dense

GRAM_LIMIT = 4000  # the side of the largest Gram matrix that is formed and diagonalised


class Spectrum(NamedTuple):
    smallest: float  # 0 where A has a null space
    smallest_nonzero: float


def _gram_eigenvalues(X: DenseOrCsr) -> np.ndarray:
    gram = X.T @ X if X.shape[1] <= X.shape[0] else X @ X.T
    return np.asarray(np.linalg.eigvalsh(dense(gram)))


def largest_eigenvalue(X: DenseOrCsr) -> float:
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, d = X.shape
    if min(n, d) <= 32:
        return float(_gram_eigenvalues(X)[-1] / n)
    gram = LinearOperator((d, d), lambda v: X.T @ (X @ v), dtype=np.float64)
    start = np.random.default_rng(0).uniform(0.5, 1.5, d)
    if not gram.matvec(start).any():
        return 0.0
    return float(eigsh(gram, k=1, v0=start, tol=1e-13, return_eigenvectors=False)[0] / n)


def small_eigenvalues(X: DenseOrCsr) -> Spectrum | None:
    n, d = X.shape
    if min(n, d) > GRAM_LIMIT:
        return None
    values = _gram_eigenvalues(X) / n
    nonzero = values[values > values[-1] * len(values) * 8 * np.finfo(float).eps]
    least = float(nonzero[0]) if len(nonzero) else 0.0
    return Spectrum(least if len(nonzero) == d else 0.0, least)
