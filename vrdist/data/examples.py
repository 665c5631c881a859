"""Labelled rows on their way from a reader, through preprocessing, to the cache."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypedDict, TypeGuard

import numpy as np
from scipy import sparse

_BLOCK = 1 << 18  # values at a time, so that temporaries stay small

Matrix: TypeAlias = "np.ndarray | sparse.csr_matrix"
ValueLabels = dict[str, int]  # in a Stata file, the number that stands for each name


class DataWarning(UserWarning):
    """The data was read by a guess that may be wrong. The text names the option that settles it."""


class ReadingChoices(TypedDict, total=False):
    """What was settled while a training file was read, so that a test file is read alike."""

    form: str  # files of one form can be read alike
    width: int  # the file's columns
    first_index: int
    names: list[str]
    label: int | None  # a position among the file's columns, as are the features
    features: list[int]
    levels: list[list[str] | None]  # for each feature, its values if they are categories
    decimal: str | None
    named_labels: ValueLabels  # the names that a Stata file gives to the label's values
    named_features: list[ValueLabels]
    transposed: bool  # whether the matrix had a column for each sample


@dataclass(frozen=True, eq=False)
class Examples:
    """A float64 matrix and its labels. Straight from a reader, a missing value is NaN."""

    X: Matrix
    y: np.ndarray
    format: str
    label: str  # where the labels came from, in words
    places: np.ndarray | None = None  # each row's line or row number; None for rows 1, 2, 3...
    unit: str = "row"  # what `places` counts
    classes: list[str] = field(default_factory=list)  # text labels, by class number
    columns: list[str] = field(default_factory=list)  # a table's columns of X, in words
    dropped: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # doubtful guesses
    reading: ReadingChoices = field(default_factory=ReadingChoices)
    is_nominal: bool = False  # the file says that the labels are text, even if they read as numbers

    def place(self, row: int) -> str:
        return f"{self.unit} {row + 1 if self.places is None else self.places[row]}"

    def column(self, at: int) -> str:
        return self.columns[at] if self.columns else f"column {at + 1}"


def is_sparse(X: object) -> TypeGuard[sparse.csr_matrix]:
    return bool(sparse.issparse(X))


def csr(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, columns: int
) -> sparse.csr_matrix:
    """Wrap sorted rows without repeats, with 32-bit indices where they fit and no needless copy."""
    shape = (len(indptr) - 1, columns)
    index = np.int32 if max(len(data), *shape) < 2**31 else np.int64
    indices, indptr = (np.ascontiguousarray(part, dtype=index) for part in (indices, indptr))
    X = sparse.csr_matrix((data, indices, indptr), shape=shape)
    X.has_canonical_format = True
    return X


def without(X: Matrix, columns: Sequence[int]) -> Matrix:
    """Return `X` without these columns, which are in rising order."""
    if isinstance(X, np.ndarray):
        return np.ascontiguousarray(np.delete(X, columns, axis=1))
    gone = np.isin(X.indices, columns)
    indices = X.indices[~gone]
    indices -= np.searchsorted(columns, indices)
    indptr = X.indptr - np.searchsorted(np.flatnonzero(gone), X.indptr)
    return csr(X.data[~gone], indices, indptr, X.shape[1] - len(columns))


def row_blocks(X: Matrix) -> Iterator[slice]:
    """Cut the rows into blocks that hold about the same number of values."""
    n = X.shape[0]
    step = max(1, _BLOCK * n // max(X.size, n, 1))
    return (slice(first, min(first + step, n)) for first in range(0, n, step))


def not_finite(X: Matrix) -> np.ndarray:
    """Mark the rows that hold NaN or infinity."""
    marked = np.zeros(X.shape[0], dtype=bool)
    for rows in row_blocks(X):
        if is_sparse(X):
            start, stop = X.indptr[rows.start], X.indptr[rows.stop]
            found = start + np.flatnonzero(~np.isfinite(X.data[start:stop]))
            if found.size:
                marked[np.searchsorted(X.indptr, found, side="right") - 1] = True
        else:
            marked[rows] = ~np.isfinite(X[rows]).all(axis=1)
    return marked


def first_not_finite(X: Matrix, row: int) -> tuple[int, float]:
    """Return the column and the value of a marked row's first NaN or infinity."""
    values = X[row].data if is_sparse(X) else X[row]
    at = int(np.argmin(np.isfinite(values)))
    return int(X[row].indices[at]) if is_sparse(X) else at, float(values[at])


def quoted(text: str) -> str:
    """Quote a piece of a file, short and free of control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(words: Sequence[str], most: int = 8) -> str:
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
