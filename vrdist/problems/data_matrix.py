"""Work on the data matrix A by blocks of rows, so that it is never copied whole."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

DenseOrCsr: TypeAlias = np.ndarray | sparse.csr_array | sparse.csr_matrix

BLOCK_VALUES = 1 << 17
BLOCK_ROWS = 1 << 13


class DataMatrix:
    def __init__(self, X: DenseOrCsr) -> None:
        self.X = X
        self.n, self.d = X.shape
        self.is_sparse = sparse.issparse(X)
        self.nnz = int(X.size)  # of a sparse matrix, this counts the stored values

    def blocks(self, height: int | None = None) -> Iterator[tuple[slice, DenseOrCsr]]:
        """Yield consecutive rows and their block of A, which must not be written to."""
        if height is None:
            # A block costs O(d) besides its values, so it holds at least a few times d of them.
            values = max(BLOCK_VALUES, 4 * self.d)
            height = min(values * self.n // max(self.nnz, 1), max(BLOCK_ROWS, self.d // 8))
        for first in range(0, self.n, height):
            rows = slice(first, min(first + height, self.n))
            if isinstance(self.X, np.ndarray):
                yield rows, self.X[rows]
                continue
            starts = self.X.indptr[first : rows.stop + 1]
            span = slice(starts[0], starts[-1])
            parts = (self.X.data[span], self.X.indices[span], starts - starts[0])
            yield rows, sparse.csr_array(parts, shape=(len(starts) - 1, self.d))

    def columns(self, chosen: np.ndarray) -> "DataMatrix":
        """Return a copy of the chosen columns, which are in rising order."""
        return self if len(chosen) == self.d else DataMatrix(self.X[:, chosen])

    @cached_property
    def _column_totals(self) -> tuple[np.ndarray, np.ndarray]:
        squares, counts = np.zeros(self.d), np.zeros(self.d)
        for _, block in self.blocks():
            values, ones = values_of(block), np.ones(block.shape[0])
            squares += like(block, values * values).T @ ones
            counts += like(block, (values != 0).astype(float)).T @ ones
        return squares, counts

    @cached_property
    def squares(self) -> np.ndarray:
        """Return the mean square of each column."""
        return self._column_totals[0] / self.n

    @cached_property
    def nonzero_squares(self) -> np.ndarray:
        """Return the mean square of each column's nonzero values."""
        return np.asarray(self._column_totals[0] / np.maximum(self._column_totals[1], 1))

    @property
    def squares_are_sound(self) -> bool:
        """Tell whether no column's mean square has overflowed, or underflowed to 0."""
        filled = self._column_totals[1] > 0
        return bool(np.all(np.isfinite(self.squares) & ((self.squares > 0) == filled)))

    def diagonal(self, weights: np.ndarray) -> np.ndarray:
        """Return the diagonal of A^T diag(w) A / n for each column w of `weights`."""
        result = np.zeros((self.d, weights.shape[1]))
        for rows, block in self.blocks():
            result += like(block, np.square(values_of(block))).T @ weights[rows]
        return result / self.n

    def gram(self, weights: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        """Return A^T diag(weights) A / n on the chosen columns, for weights of one sign."""
        size = self.d if chosen is None else len(chosen)
        result = np.zeros((size, size))
        # Below this density a sparse product beats filling in the zeros for BLAS.
        stay_sparse = self.is_sparse and self.nnz < 0.02 * self.n * self.d and size > 200
        height = 1 << 16 if stay_sparse else max(BLOCK_VALUES // size, min(2 * size, 2048))
        if not self.is_sparse:
            height = min(height, max(32 * BLOCK_VALUES // self.d, 1))
        used = np.flatnonzero(weights)
        pieces: Iterator[tuple[slice | np.ndarray, DenseOrCsr]] = self.blocks(height)
        if 2 * len(used) < self.n:
            parts = np.split(used, range(height, len(used), height))
            pieces = ((rows, self.X[rows]) for rows in parts)
        for rows, block in pieces:
            factors = np.sqrt(np.abs(weights[rows]))
            if size < self.d:
                block = block[:, chosen]
            if isinstance(block, np.ndarray):
                block = block * factors[:, None]
            else:
                block = like(block, block.data * np.repeat(factors, np.diff(block.indptr)))
                block = block if stay_sparse else dense(block)
            result += dense(block.T @ block)
        result /= -self.n if weights.min() < 0 else self.n
        return result


def dense(block: DenseOrCsr) -> np.ndarray:
    return block if isinstance(block, np.ndarray) else block.toarray()


def values_of(block: DenseOrCsr) -> np.ndarray:
    return np.asarray(block.data if sparse.issparse(block) else block)


def like(block: DenseOrCsr, values: np.ndarray) -> DenseOrCsr:
    """Return a matrix with the layout of `block` and other stored values."""
    if isinstance(block, np.ndarray):
        return values
    return sparse.csr_array((values, block.indices, block.indptr), shape=block.shape)
