"""A data set under a loss: everything about a problem except its penalty."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from vrdist.problems.spectrum import Spectrum, largest_eigenvalue, small_eigenvalues

# The bound c on the second derivative of each loss in its margin.
CURVATURE = {"logistic": 0.25, "multinomial": 0.5, "squared": 1.0}


@dataclass(frozen=True, eq=False)
class Instance:
    """Rows `X` and targets `y`, which nothing may write to.

    `X` is float64: a C-ordered array, or a CSR matrix with sorted indices and no repeats. `y` is
    float64: -1 or +1 (logistic), class numbers from 0 (multinomial) or any value (squared).
    """

    X: Any
    y: np.ndarray
    loss: str

    @property
    def n(self) -> int:
        return int(self.X.shape[0])

    @property
    def d(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.X))

    @cached_property
    def nnz(self) -> int:
        """Stored values."""
        return int(self.X.nnz if self.is_sparse else self.X.size)

    def with_arrays(self, view: Callable[[np.ndarray], np.ndarray]) -> "Instance":
        """Return the same instance, cached constants included, with a view of each array."""
        other, X = copy.copy(self), self.X
        if self.is_sparse:
            X = copy.copy(X)
            X.data, X.indices, X.indptr = map(view, (X.data, X.indices, X.indptr))
        vars(other).update(X=X if self.is_sparse else view(X), y=view(self.y))
        return other

    @property
    def nbytes(self) -> int:
        parts = (self.X.data, self.X.indices, self.X.indptr) if self.is_sparse else (self.X,)
        return sum(int(part.nbytes) for part in (*parts, self.y))

    @cached_property
    def outputs(self) -> int:
        """Weight vectors: one, or one for each class but the last."""
        return int(self.y.max()) if self.loss == "multinomial" else 1

    @property
    def weight_shape(self) -> tuple[int, ...]:
        return (self.d, self.outputs) if self.loss == "multinomial" else (self.d,)

    @property
    def c(self) -> float:
        return CURVATURE[self.loss]

    @cached_property
    def squared_norms(self) -> np.ndarray:
        """|a_i|^2 for every row."""
        if not self.is_sparse:
            return np.asarray(np.einsum("ij,ij->i", self.X, self.X))
        norms = np.zeros(self.n)
        block = 1 << 16  # rows at a time, so that no second copy of the values is made
        for first in range(0, self.n, block):
            starts = self.X.indptr[first : first + block + 1]
            filled = np.flatnonzero(np.diff(starts))
            squares = np.square(self.X.data[starts[0] : starts[-1]])
            norms[first + filled] = np.add.reduceat(squares, starts[filled] - starts[0])
        return norms

    @cached_property
    def L_max(self) -> float:
        return self.c * float(self.squared_norms.max())

    @cached_property
    def L_mean(self) -> float:
        return self.c * float(self.squared_norms.mean())

    @cached_property
    def lam(self) -> float:
        """The largest eigenvalue of A^T A / n."""
        return largest_eigenvalue(self.X)

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """The low end of the spectrum of A^T A / n, or None where it is too dear to find."""
        return small_eigenvalues(self.X)
