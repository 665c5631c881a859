"""Test rows, brought to the form of the training rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data import labels
from vrdist.data.examples import Examples, csr, is_sparse, listed, quoted, without
from vrdist.data.spelling import positions, renumber


def aligned(test: Examples, training: Examples, source: str) -> Examples:
    """Give `test` the storage and class numbers of `training`. Classes of its own come last."""
    X, width = test.X, training.X.shape[1]
    if X.shape[1] != width:
        raise DataError(
            f"{source}: the test rows have {counted(X.shape[1], 'feature')}, but the training "
            f"rows have {width:,}."
        )
    if is_sparse(X) and not is_sparse(training.X):
        X = X.toarray()
    elif is_sparse(training.X) and not is_sparse(X):
        X = sparse.csr_matrix(X)
        X = csr(X.data, X.indices, X.indptr, width)
    if bool(test.classes) != bool(training.classes) and not np.isnan(test.y).all():
        words, numbers = ("test", "training") if test.classes else ("training", "test")
        example = quoted((test.classes or training.classes)[0])
        raise DataError(
            f"{source}: the {words} labels are text, such as {example}, and the {numbers} labels "
            "are numbers."
        )
    classes = list(dict.fromkeys([*training.classes, *test.classes]))
    y = renumber(test.y, positions(test.classes, classes)) if classes else test.y
    return replace(test, X=X, y=y, classes=classes)


def without_new_categories(training: Examples, test: Examples) -> list[Examples]:
    """Take out the `one_hot` columns of the values that a split left to the test rows alone."""
    reading = training.reading
    levels = reading["levels"] if reading.get("form") == "a table" else []
    values = [value for known in levels for value in known or [""]]
    new = [
        at
        for at, value in enumerate(values)
        if value and test.X[:, at].any() and not training.X[:, at].any()
    ]
    if not new:
        return [training, test]
    shown = listed([f"{quoted(values[at])} in {training.column(at)}" for at in new])
    warning = f"no training row holds {shown}, so `one_hot` makes no column for that."
    columns = np.delete(training.columns, new).tolist()
    test = replace(test, warnings=[*test.warnings, warning])
    return [replace(part, X=without(part.X, new), columns=columns) for part in (training, test)]


def split(
    rows: Examples, share: float, seed: int, stratify: bool, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the training rows and of the test rows, each in their order."""
    n = len(rows.y)
    # RandomState, because NumPy keeps its stream the same in every version.
    order = np.random.RandomState(seed).permutation(n)
    held = order[: round(share * n)]
    if stratify:
        if not _has_classes(rows):
            raise DataError(
                f"{source}: `stratify` needs classes, but the labels ({rows.label}) look "
                "continuous."
            )
        shuffled = rows.y[order]
        values, sizes = np.unique(shuffled, return_counts=True)
        quotas = zip(values, _quotas(sizes, share), strict=True)
        held = np.concatenate([order[shuffled == value][:quota] for value, quota in quotas])
    if not 0 < len(held) < n:
        raise DataError(
            f"{source}: `test: {share}` holds out {len(held):,} of {counted(n, 'row')}."
        )
    return np.delete(np.arange(n), held), np.sort(held)


def _has_classes(rows: Examples) -> bool:
    return not labels.is_continuous(np.unique(rows.y), len(rows.y), rows.is_nominal)


def _quotas(sizes: np.ndarray, share: float) -> np.ndarray:
    """Share out the test rows among classes. Each keeps a row, and gives one if it has two."""
    quotas = np.minimum(np.maximum(np.floor(share * sizes), 1), sizes - 1).astype(int)
    shortest_first = np.argsort(quotas - share * sizes, kind="stable")
    with_room = shortest_first[(quotas < sizes - 1)[shortest_first]]
    quotas[with_room[: max(round(share * sizes.sum()) - quotas.sum(), 0)]] += 1
    return quotas


def missed_classes(rows: Examples, kept: np.ndarray, held: np.ndarray, stratify: bool) -> list[str]:
    """Return a warning for each side of a split that lacks a class."""
    remedy = "`stratify: true` gives each class its share, and `test_seed` draws other rows"
    remedy = "A class of one row stays among the training rows" if stratify else remedy
    doubts = []
    for side, part in (("training", kept), ("test", held)) if _has_classes(rows) else ():
        missed = [labels.class_name(rows, value) for value in np.setdiff1d(rows.y, rows.y[part])]
        if missed:
            doubts.append(f"the split left no {side} row of the class {listed(missed)}. {remedy}.")
    return doubts
