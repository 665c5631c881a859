"""A data set under a loss and a regulariser: everything about a problem except l1 and l2."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.problems.data_matrix import DenseOrCsr, dense
from vrdist.problems.losses import Loss, find_loss
from vrdist.problems.regularizers import Regularizer
from vrdist.problems.spectrum import Spectrum, largest_eigenvalue, small_eigenvalues


@dataclass(frozen=True, eq=False)
class Instance:
    """Rows `X` and targets `y`, which nothing may write to.

    `X` is float64: a C-ordered array, or a CSR matrix with sorted indices and no repeats. `y` is
    float64: the labels that the loss takes. `loss` may be given by name, and equals its name.
    """

    X: DenseOrCsr
    y: np.ndarray
    loss: Loss
    regularizer: Regularizer | None = field(default=None, kw_only=True)
    test: "Instance | None" = field(default=None, kw_only=True)  # rows that only metrics see

    def __post_init__(self) -> None:
        vars(self)["loss"] = find_loss(self.loss)
        if self.loss.code:
            (low, high), least, most = self.loss.label_range, self.y.min(), self.y.max()
            if least < low or most > high:
                raise DataError(
                    f"The {self.loss} loss takes labels from {low:g} to {high:g}, and these run "
                    f"from {least:g} to {most:g}."
                )
        if self.test:  # the test rows may lack the last classes
            vars(self.test)["outputs"] = self.outputs

    @cached_property
    def n(self) -> int:
        return int(self.X.shape[0])

    @cached_property
    def d(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.X))

    @cached_property
    def nnz(self) -> int:
        return int(self.X.size)  # of a sparse matrix, this counts the stored values

    def posed_on(self, X: DenseOrCsr, y: np.ndarray) -> "Instance":
        """Return the same loss, regulariser and weight vectors on other rows."""
        other = Instance(X, y, self.loss, regularizer=self.regularizer)
        vars(other)["outputs"] = self.outputs
        return other

    def with_arrays(self, view: Callable[[np.ndarray], np.ndarray]) -> "Instance":
        """Return the same instance, cached constants included, with a view of each array."""
        if isinstance(self.X, np.ndarray):
            X: DenseOrCsr = view(self.X)
        else:
            X = csr = copy.copy(self.X)
            csr.data, csr.indices, csr.indptr = map(view, (csr.data, csr.indices, csr.indptr))
        other = copy.copy(self)
        vars(other).update(X=X, y=view(self.y), test=self.test and self.test.with_arrays(view))
        return other

    @property
    def nbytes(self) -> int:
        X = self.X
        parts = (X,) if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr)
        own = sum(int(part.nbytes) for part in (*parts, self.y))
        return own + (self.test.nbytes if self.test else 0)

    @cached_property
    def outputs(self) -> int:
        """The number of weight vectors: one, or one for each class that has its own."""
        return self.loss.outputs(self.y)

    @property
    def weight_shape(self) -> tuple[int, ...]:
        return (self.d, self.outputs) if self.loss.labels == "classes" else (self.d,)

    @property
    def c(self) -> float:
        """The bound on the loss's second derivative in its margin."""
        return float(self.loss.smoothness)

    @property
    def convex(self) -> bool:
        return self.loss.convex and (self.regularizer is None or self.regularizer.convex)

    @cached_property
    def l1_max(self) -> float:
        """The least l1 whose solution is 0, with no regulariser."""
        slopes = self.loss.terms(np.zeros((self.n, self.outputs)), self.y).slopes
        return float(np.abs(self.X.T @ slopes).max() / self.n)

    @cached_property
    def squared_norms(self) -> np.ndarray:
        """The squared norm |a_i|^2 of every row."""
        if isinstance(self.X, np.ndarray):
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
        """The low end of the spectrum of A^T A / n, or None where it costs too much to find."""
        return small_eigenvalues(self.X)


def best_stored(X: DenseOrCsr) -> DenseOrCsr:
    """Turn a sparse matrix into an array if it is so full that the array is no larger."""
    return dense(X) if 3 * X.size >= 2 * X.shape[0] * X.shape[1] else X
