"""Which columns are the label and the features."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vrdist.base.errors import DataError, suggest
from vrdist.base.plurals import counted
from vrdist.data.examples import Examples, Matrix, ReadingChoices, csr, listed, quoted, without
from vrdist.data.options import Column, Options
from vrdist.data.spelling import fold

LABEL_NAMES = ("label", "labels", "class", "target", "outcome", "y")
ROW_NUMBER_NAME = re.compile(
    r"|#|id|idx|index|level_0|n[or]\.?|row[ _.]?(id|n[or]\.?|num|number|names)?"
    r"|unnamed: \d+(\.\d+)?"
)
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(ids?|idx|uu?id|key)($|[\W_])|^ind(ex|ices)$|[\W_]n[or]\.?$|#$)|[a-z]I[Dd]s?$"
)


def is_id_name(name: str) -> bool:
    return bool(ROW_NUMBER_NAME.fullmatch(fold(name)) or _ID_NAME.search(name.strip()))


def reading_of(like: Examples | None, form: str, source: str) -> ReadingChoices:
    """Return how the training rows `like` were read, and refuse a test file of another form."""
    if like and like.reading["form"] != form:
        raise DataError(
            f"{source}: the test file is {form}, and the training data is {like.reading['form']}, "
            "so their columns cannot be matched. Save both in one format."
        )
    return like.reading if like else ReadingChoices()


def find_column(wanted: Column, names: Sequence[str], count: int, option: str, source: str) -> int:
    """Return the position, from 0, of the column that an option names. `names` may be empty."""
    if isinstance(wanted, int):
        if abs(wanted) > count:
            raise DataError(f"{source}: `{option}` names column {wanted}, but there are {count:,}.")
        return wanted - 1 if wanted > 0 else count + wanted
    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"{len(found)} columns have that name. Give its number."
    elif names:
        cause = f"there is no such column. {suggest(wanted, names)}"
        if "Choose from" in cause:
            cause = f"there is no such column. The columns are {listed([*map(quoted, names)], 40)}."
    else:
        cause = "the columns have no names. Give its number, counted from 1."
    raise DataError(f"{source}: `{option}` names {quoted(wanted)}, but {cause}")


def column_title(names: Sequence[str], at: int) -> str:
    return f"column {at + 1}" + (f" {quoted(names[at])}" if names and names[at] else "")


def named_label(names: Sequence[str], among: Sequence[int], source: str) -> int | None:
    """Return the column whose name says that it is the label, if there is one."""
    folded = [fold(name) for name in names]
    found = [at for at in among if names and folded[at] in LABEL_NAMES]
    # A `y` gives way to a plainer name, and after an `x` it is a coordinate.
    plain = [at for at in found if folded[at] != "y"]
    found = plain or [at for at in found if at == 0 or folded[at - 1] != "x"]
    if len(found) > 1:
        titles = listed([column_title(names, at) for at in found])
        raise DataError(
            f"{source}: the label could be any of {titles}. Choose with `label`, and leave the "
            "others out with `drop` unless they are features."
        )
    return found[0] if found else None


def select(
    rows: Examples,
    options: Options,
    source: str,
    label: int | None = None,
    like: Examples | None = None,
) -> Examples:
    """Apply `features` and `drop` to a matrix whose columns have no names.

    `drop` counts the file's columns. If the labels were one of them, `label` is its position.
    """
    rows = replace(rows, X=widen(rows.X, options.features, source))
    count = rows.X.shape[1] + (label is not None)
    if (width := reading_of(like, "a matrix", source).get("width", count)) != count:
        raise DataError(
            f"{source}: the test file has {counted(count, 'column')}, but the training data has "
            f"{width:,}."
        )
    rows = replace(rows, reading=rows.reading | ReadingChoices(form="a matrix", width=count))
    named = {find_column(item, [], count, "drop", source) for item in options.drop}
    dropped = sorted(at for at in named if at != label)
    if not dropped:
        return rows
    note = f"left out: {listed([column_title([], at) for at in dropped])}"
    features = [at - (label is not None and at > label) for at in dropped]
    return replace(rows, X=without(rows.X, features), notes=[*rows.notes, note])


def widen(X: Matrix, features: int | None, source: str) -> Matrix:
    """Give a sparse matrix the stated number of features. A dense one must have it already."""
    d = X.shape[1]
    if features in (None, d):
        return X
    if isinstance(X, np.ndarray) or features is None or features < d:
        raise DataError(f"{source}: it has {counted(d, 'feature')}, but `features` is {features}.")
    return csr(X.data, X.indices, X.indptr, features)
