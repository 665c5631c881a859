"""Scaling of columns, fitted on the training rows, and of rows."""

from collections.abc import Callable

import numpy as np

from vrdist.data.examples import Matrix, csr, is_sparse, row_blocks

Scaling = Callable[[Matrix], Matrix]

# Summing, or printing 15 digits, can spread a constant column by this share of its magnitude.
_ROUNDING = 64 * np.finfo(np.float64).eps
_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)


def fit_maxabs(X: Matrix) -> Scaling:
    if is_sparse(X):
        largest = np.zeros(X.shape[1])
        np.maximum.at(largest, X.indices, np.abs(X.data))
    else:
        largest = np.maximum(-X.min(axis=0), X.max(axis=0))
    largest = _or_one(largest)

    def scale(X: Matrix) -> Matrix:
        if not is_sparse(X):
            return X / largest
        data = np.empty_like(X.data)
        for rows in row_blocks(X):
            part = slice(X.indptr[rows.start], X.indptr[rows.stop])
            data[part] = X.data[part] / largest[X.indices[part]]
        return csr(data, X.indices, X.indptr, X.shape[1])

    return scale


def fit_shifted(X: np.ndarray, standard: bool) -> Scaling:
    """Fit `minmax` or `standard`. A column that is constant up to rounding is only shifted to 0."""
    low, high = X.min(axis=0), X.max(axis=0)
    largest = np.maximum(-low, high)
    flat = np.flatnonzero((low == high) | _spread_within(X, _ROUNDING))
    level, noise = low[flat], _ROUNDING * largest[flat]
    # Powers of two are exact, and keep differences and squares in range.
    shift = -np.frexp(largest)[1]
    low, high = np.ldexp(low, shift), np.ldexp(high, shift)
    centre, spread = np.zeros(len(low)), high - low
    if standard:
        moved = np.ldexp(X, shift)
        moved -= low
        centre = moved.mean(axis=0)
        moved -= centre
        spread = np.sqrt(sum(np.square(moved[rows]).sum(axis=0) for rows in row_blocks(X)) / len(X))

    def scale(X: np.ndarray) -> np.ndarray:
        scaled = np.ldexp(X, shift)
        scaled -= low
        scaled -= centre
        scaled /= _or_one(spread)
        offsets = X[:, flat] - level
        scaled[:, flat] = np.where(np.abs(offsets) <= noise, 0.0, offsets)
        return scaled

    return scale


def nearly_constant(X: np.ndarray) -> list[int]:
    """Return the columns that `fit_shifted` blows up, though single precision may explain them."""
    close = _spread_within(X, _SINGLE_ROUNDING) & ~_spread_within(X, _ROUNDING)
    return [int(at) for at in np.flatnonzero(close) if len(np.unique(X[:, at])) <= 16]


def _spread_within(X: np.ndarray, share: float) -> np.ndarray:
    """Mark the columns that vary, but by no more than rounding to this share could explain."""
    low, high = X.min(axis=0), X.max(axis=0)
    largest = np.maximum(-low, high)
    with np.errstate(over="ignore"):
        marked = (low < high) & (high - low <= share * largest)
    for at in np.flatnonzero(marked & (largest <= 2**53)):
        marked[at] = np.any(X[:, at] % 1)  # whole numbers are exact
    return marked


def _or_one(divisors: np.ndarray) -> np.ndarray:
    return np.where(divisors > 0, divisors, 1.0)


def unit_rows(X: Matrix) -> tuple[Matrix, int]:
    """Return `X` with rows of unit norm, and the number of all-zero rows, which stay zero."""
    values = X.data if is_sparse(X) else X.ravel()
    indptr = X.indptr if is_sparse(X) else np.arange(X.shape[0] + 1) * X.shape[1]
    result, filled = np.empty(len(values)), 0
    for rows in row_blocks(X):
        bounds = indptr[rows.start : rows.stop + 1]
        lengths = np.diff(bounds)
        starts, lengths = bounds[:-1][lengths > 0] - bounds[0], lengths[lengths > 0]
        part = values[bounds[0] : bounds[-1]]
        # Scale by a power of two first, which is exact, so that no square overflows or vanishes.
        shift = -np.frexp(np.maximum.reduceat(np.abs(part), starts))[1]
        part = np.ldexp(part, np.repeat(shift, lengths))
        norms = np.sqrt(np.add.reduceat(np.square(part), starts))
        result[bounds[0] : bounds[-1]] = part / np.repeat(_or_one(norms), lengths)
        filled += int(np.count_nonzero(norms))
    unit = csr(result, X.indices, X.indptr, X.shape[1]) if is_sparse(X) else result.reshape(X.shape)
    return unit, X.shape[0] - filled
