"""Eigenvalues of A^T A / n, from which methods take their constants."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# The largest Gram matrix that is formed and diagonalised.
GRAM_LIMIT = 4000


class Spectrum(NamedTuple):
    smallest: float  # 0 where A has a null space
    smallest_nonzero: float


def _gram_eigenvalues(X: Any) -> np.ndarray:
    gram = X.T @ X if X.shape[1] <= X.shape[0] else X @ X.T
    return np.asarray(np.linalg.eigvalsh(gram.toarray() if sparse.issparse(gram) else gram))


def largest_eigenvalue(X: Any) -> float:
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, d = X.shape
    if min(n, d) <= 32:
        return float(_gram_eigenvalues(X)[-1] / n)
    gram = LinearOperator((d, d), lambda v: X.T @ (X @ v), dtype=np.float64)
    start = np.random.default_rng(0).uniform(0.5, 1.5, d)
    if not gram.matvec(start).any():
        return 0.0
    return float(eigsh(gram, k=1, v0=start, tol=1e-13, return_eigenvectors=False)[0] / n)


def small_eigenvalues(X: Any) -> Spectrum | None:
    n, d = X.shape
    if min(n, d) > GRAM_LIMIT:
        return None
    values = _gram_eigenvalues(X) / n
    nonzero = values[values > values[-1] * len(values) * 8 * np.finfo(float).eps]
    least = float(nonzero[0]) if len(nonzero) else 0.0
    return Spectrum(least if len(nonzero) == d else 0.0, least)
