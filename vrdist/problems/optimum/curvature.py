"""The Hessian of the smooth part on some columns: as a matrix if it is small, else as products.

Vectors are flat: entry j k + c is column j of weight vector c, of which there are k.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from vrdist.problems.data_matrix import DataMatrix

ALWAYS_FORMED, LARGEST_FORMED = 700, 3200  # sizes of the Hessian, in unknowns
LEAST_DAMPING = 2e-15  # as a share of the diagonal
Solver = Callable[[np.ndarray], np.ndarray]


def largest_factored(nnz: int) -> int:
    """Return the size up to which a Cholesky factor costs less than conjugate gradients."""
    return max(ALWAYS_FORMED, min(LARGEST_FORMED, int((3000 * nnz) ** (1 / 3))))


def can_form(data: DataMatrix, outputs: int) -> bool:
    """Tell whether the Hessian on all the columns is small enough to form and factor."""
    return data.d * outputs <= (largest_factored(data.nnz) if outputs == 1 else ALWAYS_FORMED)


def factor(matrix: np.ndarray, extra: float | np.ndarray = 0.0) -> Solver:
    """Factor matrix + diag(extra), with as much more damping as its rank calls for."""
    scale = 1 / np.sqrt(matrix.diagonal() + extra)
    damping = LEAST_DAMPING * np.sqrt(len(scale))
    while True:
        scaled = matrix * scale
        scaled *= scale[:, None]
        np.fill_diagonal(scaled, 1 + damping)
        try:
            lower = cho_factor(scaled.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            if damping > len(scale):
                raise
            damping *= 10
        else:
            return lambda v: scale * cho_solve(lower, scale * v, check_finite=False)


class FormedHessian:
    """The Hessian of the mean loss as a matrix, plus a diagonal `extra`."""

    most_solves = 60  # in one Newton step

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.diagonal = matrix.diagonal()
        self.extra = np.zeros(len(matrix))
        self.products = 0

    def times(self, v: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix @ v + self.extra * v)

    def solve(self, free: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve for the `free` entries, with the others held at 0."""
        result = np.zeros(len(right))
        matrix = self.matrix if free.all() else self.matrix[np.ix_(free, free)]
        result[free] = factor(matrix, self.extra[free])(right[free])
        return result


def multinomial_matrix(data: DataMatrix, chances: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Form the Hessian as a sum over pairs of classes, in which nothing cancels."""
    k = chances.shape[1] - 1
    matrix = np.zeros((len(chosen), k, len(chosen), k))
    for a, b in combinations(range(k + 1), 2):
        gram = data.gram(chances[:, a] * chances[:, b], chosen)
        matrix[:, a, :, a] += gram
        if b < k:
            matrix[:, b, :, b] += gram
            matrix[:, a, :, b] = matrix[:, b, :, a] = -gram
    return matrix.reshape(len(chosen) * k, -1)


def class_weights(weights: np.ndarray) -> np.ndarray:
    """Return the second derivative of each loss along each class's own margin."""
    if weights.shape[1] == 1:
        return weights
    return np.asarray(weights * (weights @ (1 - np.eye(weights.shape[1]))))


def whole_matrix(data: DataMatrix, weights: np.ndarray) -> np.ndarray:
    """Form the Hessian of the mean loss on all the columns, from the `weights` of its terms."""
    if weights.shape[1] <= 2:
        return data.gram(class_weights(weights)[:, 0])
    return multinomial_matrix(data, weights, np.arange(data.d))


class ImplicitHessian:
    """The Hessian as products with A. Preconditioned conjugate gradients solve its systems."""

    most_solves = 8

    def __init__(self, data: DataMatrix, weights: np.ndarray, grams: list[np.ndarray]) -> None:
        """`grams` are those of an earlier Hessian, to be used again, or an empty list."""
        self.data, self.weights, self.grams = data, weights, grams
        self.k = max(weights.shape[1] - 1, 1)
        own = class_weights(weights)
        self.diagonals = data.diagonal(own)
        self.diagonal = self.diagonals[:, : self.k].ravel()
        self.extra = np.zeros(data.d * self.k)
        self.products = 0
        self.most_steps = 15 if grams else 400  # beyond that, a fresh preconditioner is cheaper
        if not grams and self.k > 1 and data.d <= largest_factored(data.nnz):
            self.grams = [self._sketch(*pair) for pair in zip(own.T, self.diagonals.T, strict=True)]

    def _sketch(self, weights: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """Estimate A^T diag(weights) A / n from a few times d rows, chosen by weight."""
        spacing = weights.sum() / (12 * self.data.d)
        if spacing > 0 and self.data.n > 12 * self.data.d:
            light = weights < spacing
            hits = np.diff(np.floor(np.cumsum(weights * light) / spacing), prepend=0.0)
            weights = np.where(light, hits * spacing, weights)
        gram = self.data.gram(weights)
        np.fill_diagonal(gram, np.maximum(gram.diagonal(), diagonal))
        return gram

    def times(self, v: np.ndarray) -> np.ndarray:
        self.products += 1
        change = self.data.X @ v.reshape(-1, self.k)
        if self.weights.shape[1] > 1:
            change -= np.einsum("ij,ij->i", change, self.weights[:, :-1])[:, None]
        change *= self.weights[:, : self.k]
        return np.asarray((self.data.X.T @ change).ravel() / self.data.n + self.extra * v)

    def _preconditioner(self, free: np.ndarray) -> Solver:
        """Add up a solve for each class. That of the reference class moves all the others."""
        if self.k == 1:
            inverse = free / (self.diagonal + self.extra)
            return lambda v: inverse * v
        masks, extras = free.reshape(-1, self.k), self.extra.reshape(-1, self.k)
        masks = np.column_stack([masks, masks.all(axis=1)])
        extras = np.column_stack([extras, extras.sum(axis=1)])
        inverse = masks / (self.diagonals + extras)
        blocks = [
            (c, mask, factor(gram[np.ix_(mask, mask)], extras[mask, c]))
            for c, (gram, mask) in enumerate(zip(self.grams, masks.T, strict=False))
            if mask.any()
        ]

        def apply(v: np.ndarray) -> np.ndarray:
            parts = v.reshape(-1, self.k)
            parts = np.column_stack([parts, parts.sum(axis=1)])
            result = inverse * parts
            for c, mask, solver in blocks:
                result[mask, c] = solver(parts[mask, c])
            return np.asarray((result[:, :-1] + result[:, -1:]).ravel())

        return apply

    def solve(self, free: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
        precondition = self._preconditioner(free)
        result, residual = np.zeros(len(right)), right * free
        direction = precondition(residual)
        size = first = residual @ direction
        for _ in range(self.most_steps):
            if not size > tolerance**2 * first:
                break
            bent = self.times(direction) * free
            if not (bend := direction @ bent) > 0:
                break
            result += size / bend * direction
            residual -= size / bend * bent
            scaled = precondition(residual)
            size, last = residual @ scaled, size
            direction = scaled + size / last * direction
        return result


Hessian = FormedHessian | ImplicitHessian


class Hessians:
    """Gives the Hessian at one point after another, reusing what has changed little."""

    def __init__(self, data: DataMatrix) -> None:
        self.data = data
        self.chosen = np.zeros(0, int)
        self.last: ImplicitHessian | None = None
        # This holds the last matrix's weights, the matrix, and the peak of its diagonal so far.
        self.kept: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def at(self, weights: np.ndarray, chosen: np.ndarray) -> Hessian:
        """Return the Hessian on the chosen columns, given the `weights` of the loss's terms."""
        if not np.array_equal(chosen, self.chosen):
            self.chosen, self.last, self.kept = chosen, None, None
        k = max(weights.shape[1] - 1, 1)
        if k == 1:
            weights = class_weights(weights)[:, :1]
            if len(chosen) <= largest_factored(self.data.nnz):
                return FormedHessian(self._gram(weights[:, 0]))
        elif len(chosen) * k <= ALWAYS_FORMED:
            return FormedHessian(multinomial_matrix(self.data, weights, chosen))
        data = self.last.data if self.last else self.data.columns(chosen)
        grams = self.last.grams if self.last and self.last.products < 8 else []
        self.last = None  # free the old preconditioner before another is made
        self.last = ImplicitHessian(data, weights, grams)
        return self.last

    def _gram(self, weights: np.ndarray) -> np.ndarray:
        """Return A^T diag(w) A / n for a w within 3% of `weights`, redoing few rows if possible."""
        if self.kept is not None:
            old, matrix, peak = self.kept
            moved = np.abs(weights - old) > 0.03 * weights
            if not moved.any():
                return matrix
            if moved.mean() < 0.25:
                change = (weights - old) * moved
                matrix += self.data.gram(np.maximum(change, 0), self.chosen)
                peak = np.maximum(peak, matrix.diagonal())
                matrix += self.data.gram(np.minimum(change, 0), self.chosen)
                if np.all(matrix.diagonal() > 1e-10 * peak):  # else too much has cancelled
                    self.kept = np.where(moved, weights, old), matrix, peak
                    return matrix
        matrix = self.data.gram(weights, self.chosen)
        self.kept = weights, matrix, matrix.diagonal().copy()
        return matrix
