"""Which of a file's arrays are the matrix and the labels."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vrdist.base.errors import DataError
from vrdist.data.arrays import as_labels, as_matrix, is_vector
from vrdist.data.examples import Examples, Matrix, ReadingChoices, is_sparse, quoted, without
from vrdist.data.limits import check_unpacked
from vrdist.data.options import Options
from vrdist.data.readers.array_files import NamedArrays, inventory, needed, read_arrays
from vrdist.data.readers.selection import LABEL_NAMES, find_column, is_id_name, select
from vrdist.data.spelling import Spelling

_MATRIX_NAMES = ("x", "data", "features", "fea", "a")
_LABEL_NAMES = (*LABEL_NAMES, "targets", "gnd", "b")


def read_matrices(kind: str, path: Path, options: Options, like: Examples | None) -> Examples:
    source, arrays, label = str(path), read_arrays(kind, path), None
    if like:  # the name of a training array holds only if the test file has such an array
        own = options.for_test()
        if options.matrix not in arrays and "matrix" not in own:
            options = replace(options, matrix=None)
        if isinstance(options.label, str) and options.label not in arrays and "label" not in own:
            options = replace(options, label=None)
    if options.matrix is not None and options.matrix not in arrays:
        raise DataError(f"{source}: `matrix` names {quoted(options.matrix)}. {inventory(arrays)}")
    if options.labels or isinstance(options.label, int):
        name = options.matrix or _lone_matrix(arrays, source)
        X = _samples(arrays, name, source)
        y, where = np.zeros(X.shape[0]), ""
        if isinstance(options.label, int):
            label = find_column(options.label, [], X.shape[1], "label", source)
            y = X[:, label] if isinstance(X, np.ndarray) else X[:, label].toarray().ravel()
            X, where = without(X, [label]), f"column {label + 1}"
        rows = Examples(X, y, f"array {quoted(name)}", where)
    else:
        rows = _label_beside_matrix(arrays, options, like, source)
    if not is_sparse(rows.X):
        rows.X[...] += 0.0  # -0.0 becomes 0.0, so that equal matrices have equal digests
    rows = replace(rows, y=rows.y + 0.0, format=f"{kind}, {rows.format}")
    return select(rows, options, source, label, like)


def _short(name: str) -> str:
    return name.rpartition(".")[2].lower()  # a struct's field is named struct.field


def _one(names: list[str], usual: tuple[str, ...]) -> str | None:
    """Return the only name, or else the only usual one."""
    found = names if len(names) == 1 else [name for name in names if _short(name) in usual]
    return found[0] if len(found) == 1 else None


def _part(name: str, usual: tuple[str, ...]) -> str | None:
    """Return what a name adds to a usual one: 'test' for ytest, test_labels and test.y."""
    words = "|".join(sorted(usual, key=len, reverse=True))
    for pattern in (
        rf"()(?:{words})()",
        rf"(.*[_.])(?:{words})()",
        rf"(.*\.|)(?:{words})(.+)",
        rf"(.+?)(?:{words})()",
    ):
        if match := re.fullmatch(pattern, name.lower()):
            return re.sub(r"[_.]", "", match[1] + match[2])
    return None


def _partners(
    name: str, others: list[str], own: tuple[str, ...], theirs: tuple[str, ...]
) -> list[str]:
    """Return those of `others` that are named for the same part of the data as `name`."""
    part = _part(name, own)
    return [other for other in others if part is not None and _part(other, theirs) == part]


def _lone_matrix(arrays: NamedArrays, source: str) -> str:
    tables = [name for name, array in arrays.items() if array.ndim > 1]
    name = _one(
        [name for name in tables if not is_vector(arrays[name]) and min(arrays[name].shape) > 1]
        or tables,
        _MATRIX_NAMES,
    )
    if name is None:
        raise DataError(
            f"{source}: it needs one matrix, or `matrix` to name it. {inventory(arrays)}"
        )
    return name


def _samples(arrays: NamedArrays, name: str, source: str, transpose: bool = False) -> Matrix:
    X = needed(arrays, name, source)
    if transpose:
        X = X.T if X.ndim == 2 else np.moveaxis(X, -1, 0)
    if is_sparse(X):  # a few bytes can declare any number of empty rows
        check_unpacked(source, X.nnz, 8 * X.shape[0])
    if X.ndim > 2:
        X = X.reshape(len(X), math.prod(X.shape[1:]))
    return as_matrix(X, f"{source}: array {quoted(name)}")


def _label_beside_matrix(
    arrays: NamedArrays, options: Options, like: Examples | None, source: str
) -> Examples:
    warnings: list[str] = []
    label = _find_labels(arrays, options, warnings)
    if label is None or label not in arrays:
        raise DataError(
            f"{source}: it is not clear where the labels are. {inventory(arrays)} Set `label` to "
            "the name of their array or to their column of the matrix (1 is the first, -1 the "
            "last), or `labels` to their file."
        )
    vector, what = needed(arrays, label, source), f"array {quoted(label)}"
    n = max(vector.shape, default=0)
    name = _find_matrix(arrays, label, n, options.matrix, warnings)
    if name is None:
        raise DataError(
            f"{source}: one matrix must go with {quoted(label)}, and have a row for each of the "
            f"{n:,} labels. {inventory(arrays)} `matrix` names it."
        )
    if is_sparse(vector):
        check_unpacked(source, vector.nnz, 8 * n)
    known = like.classes if like else []
    spelling = Spelling(options.case_sensitive, options.not_missing, known)
    keep_text = bool(known) if like else None
    y, classes, texts = as_labels(vector, f"{source}: {what}", spelling, keep_text)
    warnings += spelling.doubts(texts, what) if classes else []

    shape, notes = arrays[name].shape, []
    # A test matrix that fits its labels either way round is transposed if the training one was.
    transposed = shape[0] != n or bool(shape[-1] == n and like and like.reading.get("transposed"))
    if transposed:
        notes.append("the matrix was transposed, as its columns match the labels")
    if len(shape) > 2:
        sample = shape[:-1] if transposed else shape[1:]
        notes.append(f"each sample of shape {sample} was flattened")
    X = _samples(arrays, name, source, transposed)
    rows = Examples(
        X, y, f"array {quoted(name)}", what, classes=classes, notes=notes, warnings=warnings
    )
    return replace(rows, reading=ReadingChoices(transposed=transposed), is_nominal=bool(texts))


def _find_labels(arrays: NamedArrays, options: Options, warnings: list[str]) -> str | None:
    if options.label is not None:
        return str(options.label)
    vectors = [name for name in arrays if is_vector(arrays[name]) and name != options.matrix]
    matrix = options.matrix or ""
    if partners := _partners(matrix, vectors, _MATRIX_NAMES, _LABEL_NAMES):
        return _one(partners, LABEL_NAMES)
    usual = [name for name in arrays if _short(name) in _LABEL_NAMES and name != options.matrix]
    label = _one(usual or vectors, LABEL_NAMES)
    if label is None or (is_id_name(_short(label)) and _never_repeats(arrays[label])):
        return None
    if _part(matrix, _MATRIX_NAMES) not in (None, _part(label, _LABEL_NAMES)):
        return None  # Xtest does not go with y
    if not usual and _part(label, _LABEL_NAMES) is None and not label.startswith("arr_"):
        warnings.append(
            f"the label is a guess: array {quoted(label)}, the only vector. `label` names it, or a "
            "column of the matrix."
        )
    return label


def _never_repeats(vector: Matrix) -> bool:
    is_plain = isinstance(vector, np.ndarray) and not vector.dtype.hasobject
    return is_plain and len(np.unique(vector)) == vector.size


def _find_matrix(
    arrays: NamedArrays, label: str, n: int, given: str | None, warnings: list[str]
) -> str | None:
    others = [
        name for name in ([given] if given else arrays) if name != label and arrays[name].ndim > 1
    ]
    fitting = [name for name in others if n in (arrays[name].shape[0], arrays[name].shape[-1])]
    fitting = [name for name in fitting if not is_vector(arrays[name])] or fitting
    wide = [name for name in others if name in fitting or min(arrays[name].shape) > 1]
    partners = _partners(label, wide, _LABEL_NAMES, _MATRIX_NAMES)
    fit = [name for name in partners if name in fitting]
    if fit or (partners and _part(label, _LABEL_NAMES)):
        return _one(fit, _MATRIX_NAMES)
    name = _one(fitting, _MATRIX_NAMES)
    # With no partner, Xtest may be the only matrix that fits y, and yet be the wrong one.
    if name and not given and (len(fitting) > 1 or re.search("(?i)train|test", name + label)):
        warnings.append(f"the matrix for {quoted(label)} is a guess: {quoted(name)}. Set `matrix`.")
    return name
