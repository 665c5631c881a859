"""The steps between a reader and the solvers, in the order that docs/data.md gives."""

from dataclasses import replace
from typing import Any

import numpy as np

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data import holdout, labels, scaling
from vrdist.data.examples import (
    Examples,
    Matrix,
    csr,
    first_not_finite,
    is_sparse,
    listed,
    not_finite,
    row_blocks,
)
from vrdist.data.options import Options

_SCALINGS = {
    "maxabs": "columns divided by their largest magnitude",
    "minmax": "columns scaled to [0, 1]",
    "standard": "columns scaled to mean 0 and variance 1",
}


def preprocess(
    rows: Examples,
    test: Examples | None,
    options: Options,
    normalize: str,
    sources: tuple[str, str],
) -> list[Examples]:
    """Return the training rows, then any test rows. Whatever is fitted sees only the first."""
    source = sources[0]
    given = zip([rows, test], sources, strict=True)
    parts = [_complete(part, options.drop_incomplete, where) for part, where in given if part]
    if options.positive:
        chosen = labels.positive_values(parts[0], options.positive, source)
        parts = [_two_classes(part, chosen, parts[0]) for part in parts]
    if isinstance(options.test, float):
        parts = _split(parts[0], options.test, options, source)
    if options.subsample is not None:
        parts[0] = _subsample(parts[0], options.subsample, options.subsample_seed, source)
    if options.scale != "none":
        parts = _scale(parts, options.scale, sources)
    return [_finish(*pair, options, normalize) for pair in zip(parts, sources, strict=False)]


def _finish(rows: Examples, source: str, options: Options, normalize: str) -> Examples:
    """Take the steps that treat each row on its own."""
    if options.constant == "before":
        rows = _after(rows, "a last column of ones added", X=_with_ones(rows.X))
    if normalize == "rows":
        X, empty = scaling.unit_rows(rows.X)
        left = f" ({counted(empty, 'all-zero row')} left so)" if empty else ""
        rows = _after(rows, f"rows scaled to unit norm{left}", X=X)
    if options.constant is True:
        rows = _after(rows, "a last column of ones added", X=_with_ones(rows.X))
    if options.planted is not None:
        width: int = rows.X.shape[1]
        solution = np.random.RandomState(options.planted).standard_normal(width)
        label = f"planted, a_i . xs for a standard normal xs of seed {options.planted}"
        y = _products(rows.X, solution)
        rows = replace(rows, y=y, classes=[], label=label, is_nominal=False)
        if not np.isfinite(rows.y).all():
            raise DataError(f"{source}: the planted targets overflow. Set `scale` or `normalize`.")
    return rows


def _after(rows: Examples, note: str, **changes: Any) -> Examples:
    return replace(rows, notes=[*rows.notes, note], **changes)


def _take(rows: Examples, kept: np.ndarray) -> Examples:
    X = rows.X[kept]
    if is_sparse(X):
        X = csr(X.data, X.indices, X.indptr, X.shape[1])
    places = kept + 1 if rows.places is None else rows.places[kept]
    return replace(rows, X=X, y=rows.y[kept], places=places)


def _complete(rows: Examples, drop: bool, source: str) -> Examples:
    marked = not_finite(rows.X) | ~np.isfinite(rows.y)
    count, row = int(marked.sum()), int(marked.argmax())
    if not count:
        return rows
    if drop and count < len(marked):
        return replace(_take(rows, np.flatnonzero(~marked)), dropped=count)
    if np.isfinite(rows.y[row]):
        column, value = first_not_finite(rows.X, row)
        where = rows.column(column)
    else:
        where, value = f"the label ({rows.label})", rows.y[row]
    remedy = (
        "No row is complete, so `drop_incomplete` would leave none: leave columns out with `drop`."
        if count == len(marked)
        else f"Set `drop_incomplete: true` to drop the {counted(count, 'incomplete row')}."
    )
    cause = "missing or NaN" if np.isnan(value) else "infinite"
    # Dropping the rows would lose a whole class, if the word for a gap is its name.
    for doubt in rows.warnings:
        if "`not_missing" in doubt:
            remedy = f"Note that {doubt} Otherwise: {remedy}"
    raise DataError(f"{source}, {rows.place(row)}: {where} is {cause}. {remedy}")


def _subsample(rows: Examples, size: int | float, seed: int, source: str) -> Examples:
    n = len(rows.y)
    count = round(size * n) if isinstance(size, float) else size
    if not 1 <= count <= n:
        raise DataError(f"{source}: `subsample` asks for {count:,} of its {counted(n, 'row')}.")
    # RandomState, because NumPy keeps its stream the same in every version.
    kept = np.sort(np.random.RandomState(seed).permutation(n)[:count])
    return _after(_take(rows, kept), f"a subsample of {count:,} from {n:,} rows, seed {seed}")


def _two_classes(rows: Examples, positive: list[float], training: Examples) -> Examples:
    new = np.setdiff1d(rows.y, training.y) if rows is not training else ()
    if len(new):
        shown = listed([labels.class_name(rows, value) for value in new])
        warning = f"no training row has the label {shown}, which `positive` turns into -1."
        rows = replace(rows, warnings=[*rows.warnings, warning])
    note = f"+1 stands for {listed([labels.class_name(rows, value) for value in positive], 10)}"
    return _after(rows, note, y=np.where(np.isin(rows.y, positive), 1.0, -1.0), classes=[])


def _split(rows: Examples, share: float, options: Options, source: str) -> list[Examples]:
    kept, held = holdout.split(rows, share, options.test_seed, options.stratify, source)
    note = f"{len(held):,} of {len(rows.y):,} rows held out for the test, seed {options.test_seed}"
    note += ", stratified by class" * options.stratify
    test = replace(_take(rows, held), dropped=0, warnings=[])
    doubts = holdout.missed_classes(rows, kept, held, options.stratify)
    rows = replace(rows, warnings=[*rows.warnings, *doubts])
    return holdout.without_new_categories(_after(_take(rows, kept), note), _after(test, note))


def _scale(parts: list[Examples], kind: str, sources: tuple[str, str]) -> list[Examples]:
    training = parts[0]
    if kind == "maxabs":
        scale = scaling.fit_maxabs(training.X)
    elif is_sparse(training.X):
        raise DataError(f"{sources[0]}: `scale: {kind}` would make sparse data dense. Use maxabs.")
    else:
        scale = scaling.fit_shifted(training.X, standard=kind == "standard")
        if close := [training.column(at) for at in scaling.nearly_constant(training.X)]:
            warning = (
                f"`scale` blows up differences of under a millionth in {listed(close)}. If they "
                "are rounding errors, set `drop`."
            )
            parts = [replace(training, warnings=[*training.warnings, warning]), *parts[1:]]
    with np.errstate(over="ignore"):
        parts = [_after(part, _SCALINGS[kind], X=scale(part.X)) for part in parts]
    for test in parts[1:]:
        for row in np.flatnonzero(not_finite(test.X))[:1]:
            raise DataError(f"{sources[1]}, {test.place(row)}: the training rows' scale overflows.")
    return parts


def _with_ones(X: Matrix) -> Matrix:
    n, d = X.shape
    if not is_sparse(X):
        return np.column_stack([X, np.ones(n)])
    ends = X.indptr[1:]
    data, indices = np.insert(X.data, ends, 1.0), np.insert(X.indices, ends, d)
    return csr(data, indices, X.indptr + np.arange(n + 1), d + 1)


def _products(X: Matrix, x: np.ndarray) -> np.ndarray:
    """Return X @ x. BLAS is avoided, since its last bits, and so the digest, vary with threads."""
    if is_sparse(X):
        return np.asarray(X @ x)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.concatenate([(X[rows] * x).sum(axis=1) for rows in row_blocks(X)])
