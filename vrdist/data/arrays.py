"""Matrices and labels held in memory, brought to the one form that the solvers take."""

import math
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.data import labels
from vrdist.data.examples import (
    DataWarning,
    Examples,
    Matrix,
    csr,
    first_not_finite,
    is_sparse,
    not_finite,
)
from vrdist.data.holdout import aligned
from vrdist.data.limits import check_columns
from vrdist.data.named_columns import matched, plain
from vrdist.data.spelling import Spelling, equal_as_numbers, fold, renumber

if TYPE_CHECKING:
    import pandas as pd


def prepare_arrays(X: object, y: object, loss: str) -> tuple[Matrix, np.ndarray]:
    """Return read-only `X` and `y` for an Instance. The caller's arrays are left as they are."""
    rows = as_examples(X, y)
    for warning in rows.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return read_only(rows.X), read_only(labels.targets(rows, loss, "y", has_options=False))


def prepare_test(X: object, y: object, test: object, loss: str) -> tuple[Matrix, np.ndarray]:
    """Return the pair `test` as read-only arrays, stored like `X` and with the classes of `y`."""
    rows = as_examples(X, y)
    held = as_test_examples(X, rows, test)
    for warning in held.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    targets = labels.targets(rows, loss, "test y", has_options=False, test=held)
    return read_only(held.X), read_only(targets)


def as_test_examples(X: object, training: Examples, test: object, finite: bool = True) -> Examples:
    if not isinstance(test, tuple | list) or len(test) != 2:
        raise DataError("test must be a pair (X, y).")
    held = as_examples(matched(test[0], X), test[1], "test ", finite, training.classes)
    return aligned(held, training, "test")


def _is_pandas(values: object) -> "TypeGuard[pd.DataFrame | pd.Series]":
    return hasattr(values, "iloc")


def _are_shuffled(X: object, y: object) -> bool:
    """Whether two of pandas' indexes hold the same labels in another order."""
    if not (_is_pandas(X) and _is_pandas(y)) or X.index.equals(y.index):
        return False
    return bool(X.index.isin(y.index).all() and y.index.isin(X.index).all())


def as_examples(
    X: object, y: object, prefix: str = "", finite: bool = True, known: Sequence[str] | None = None
) -> Examples:
    """Check a matrix and its labels. Messages call them `prefix` X and `prefix` y.

    `known` are the training rows' classes, if these are test rows.
    """
    of_X, of_y = f"{prefix}X", f"{prefix}y"
    doubts = [
        f"The indexes of {of_X} and {of_y} hold the same labels in another order. Rows are paired "
        "by position: to pair them by label, give y.loc[X.index]."
    ] * _are_shuffled(X, y)
    X, spelling = as_matrix(plain(X), of_X), Spelling(declared=known or ())
    y, classes, texts = as_labels(plain(y), of_y, spelling, None if known is None else bool(known))
    if 0 in X.shape:
        raise DataError(f"{of_X} is empty: it has {X.shape[0]} rows and {X.shape[1]} columns.")
    if len(y) != X.shape[0]:
        raise DataError(f"{of_X} has {X.shape[0]:,} rows, but {of_y} has {len(y):,} labels.")
    for row in np.flatnonzero(not_finite(X))[:1] if finite else ():
        column, value = first_not_finite(X, row)
        raise DataError(f"{of_X}[{row}, {column}] is {value}. Drop or fill in the incomplete rows.")
    for row in np.flatnonzero(~np.isfinite(y))[:1] if finite else ():
        raise DataError(
            f"{of_y}[{row}] is missing or not finite. Drop the incomplete rows"
            f"{', or give class numbers if a word such as NA is a class' if classes else ''}."
        )
    merges = spelling.merges(texts) if classes else ""
    doubts += [f"In {of_y}, {merges}. Give class numbers to keep them apart."] if merges else []
    facts = np.arange(len(y)), "index", classes
    return Examples(X, y, "arrays", of_y, *facts, warnings=doubts, is_nominal=bool(texts))


def read_only(X: Matrix) -> Matrix:
    """Return a view that cannot be written to, leaving the flags of `X` alone."""
    if is_sparse(X):
        return csr(read_only(X.data), read_only(X.indices), read_only(X.indptr), X.shape[1])
    view = X.view()
    view.flags.writeable = False
    return view


def is_vector(array: Matrix) -> bool:
    return array.ndim > 0 and math.prod(array.shape) == max(array.shape) > 1


def as_matrix(X: object, what: str) -> Matrix:
    """Return float64 values, as canonical CSR or in C order. They may share memory with `X`."""
    matrix: Matrix = X if is_sparse(X) else _floats(X, what)
    if matrix.ndim != 2:
        raise DataError(f"{what} must have a row for each sample, but its shape is {matrix.shape}.")
    check_columns(what, matrix.shape[1])
    return _canonical(matrix, what) if is_sparse(matrix) else matrix


class Labels(NamedTuple):
    y: np.ndarray  # float64, with NaN for a gap
    classes: list[str]  # if `y` holds class numbers
    texts: list[str]  # the distinct labels as they were written, if they were text


def as_labels(y: object, what: str, spelling: Spelling, keep_text: bool | None = None) -> Labels:
    """Read a vector of labels. Text that spells numbers becomes them, unless classes would merge.

    `keep_text` settles that in advance, as the training labels do for the test labels.
    """
    if is_sparse(y):
        vector = y.reshape(1, -1) if y.ndim == 1 else y
        if min(vector.shape) > 1:
            raise _not_a_vector(what, vector.shape)
        check_columns(what, vector.shape[1])
        y = _canonical(vector, what).toarray()
    try:
        values = np.asanyarray(y)
    except ValueError as error:
        raise DataError(f"{what} is not a vector: {error}") from None
    if values.ndim == 0 or (values.size != max(values.shape) and values.size):
        raise _not_a_vector(what, values.shape)
    if values.dtype.kind not in "OSUT":
        return Labels(_floats(values, what).ravel(), [], [])
    items = values.ravel().tolist()  # a masked label becomes None
    distinct, codes = np.unique([*map(_as_text, items)], return_inverse=True)
    numbers, classes = spelling.number(distinct.tolist())
    texts = distinct.tolist() if any(isinstance(item, str | bytes) for item in items) else []
    if keep_text is None:
        are_few = not labels.are_too_many(len(classes), len(items))
        keep_text = are_few and bool(equal_as_numbers(classes))
    by_class = None if keep_text and texts else _as_numbers(classes)
    if by_class is None:
        return Labels(numbers[codes], classes, texts or distinct.tolist())
    return Labels(renumber(numbers, by_class)[codes], [], texts)


def _as_text(item: object) -> str:
    if isinstance(item, float | np.floating | Decimal) and float(item).is_integer():
        return str(int(item))  # among objects, 1.0 is 1
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return "" if item is None else str(item)


def _as_numbers(classes: list[str]) -> np.ndarray | None:
    """Return the number that each class spells, or None if one spells none."""
    if {"false", "true"}.issuperset(map(fold, classes)):
        return np.array([fold(name) == "true" for name in classes], dtype=float)
    try:
        return np.array([*map(float, classes)])
    except ValueError:
        return None


def _not_a_vector(what: str, shape: tuple[int, ...]) -> DataError:
    return DataError(
        f"{what} must hold one label a row, but its shape is {shape}. "
        "Multi-label and one-hot targets are not supported."
    )


def _floats(values: object, what: str) -> np.ndarray:
    if _is_pandas(values) and values.ndim == 2:
        matrix = np.empty(values.shape)
        for at, name in enumerate(values.columns):
            column = values.iloc[:, at]
            plain = np.asarray(column)
            if plain.dtype.kind == "O":
                plain = np.where(column.isna(), np.nan, plain)
            matrix[:, at] = _floats(plain, f"Column {name!r} of {what}")
        return matrix
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufOSUT":
            raise TypeError(f"its type is {array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        return np.require(array, np.float64, ["C", "A", "E"])
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must hold real numbers: {error}.") from None


def _canonical(X: sparse.spmatrix, what: str) -> sparse.csr_matrix:
    """Return sorted CSR. SciPy sums in place and in the input's type, so it gets float64 copies."""
    is_boolean = X.dtype == bool
    try:
        if X.format in ("csr", "csc", "bsr"):
            parts = (_floats(X.data, what), X.indices, X.indptr)
            X = getattr(sparse, f"{X.format}_matrix")(parts, shape=X.shape)
            X.check_format(full_check=True)
            if np.any(X.indptr[1:] < X.indptr[:-1]):  # SciPy skips this if there are no values
                raise ValueError("its index pointers fall")
            X = X.tocsr()
        else:
            X = X.tocoo()
            X = sparse.csr_matrix((_floats(X.data, what), (X.row, X.col)), shape=X.shape)
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"{what} is not a valid sparse matrix: {error}.") from None
    if not X.has_canonical_format or np.count_nonzero(X.data) < X.nnz:
        X = X.copy()
        X.sum_duplicates()
        X.eliminate_zeros()
    # A repeated True is still True.
    return csr(np.ones(X.nnz) if is_boolean else X.data, X.indices, X.indptr, X.shape[1])
