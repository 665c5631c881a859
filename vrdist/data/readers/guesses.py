"""Warnings about a table that was read, but perhaps not as it was meant."""

import re

import numpy as np

from vrdist.data.examples import listed, quoted
from vrdist.data.options import Options
from vrdist.data.readers.selection import LABEL_NAMES, is_id_name
from vrdist.data.readers.table import ColumnRoles, FileTable
from vrdist.data.spelling import fold

_SAMPLE = 2000  # rows that suffice to judge what a column looks like
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|(sum|mean|average):?")


def counts_up(values: np.ndarray) -> bool:
    n = len(values)
    has_the_ends = n >= 4 and values[0] in (0, 1) and values[-1] == values[0] + n - 1
    return has_the_ends and np.array_equal(values, values[0] + np.arange(n))


def show_guesses(
    table: FileTable, roles: ColumnRoles, options: Options, X: np.ndarray, titles: list[str]
) -> None:
    """Note the features, and warn of those that look like ids or like a better label."""
    if table.names:
        shown = [quoted(table.names[at]) for at in roles.features]
        table.notes.insert(0, f"features: {listed(shown, 60)}")
    place = {title: column for column, title in enumerate(titles)}
    plain = {at: X[:, place[table.title(at)]] for at in roles.features if at not in roles.one_hot}
    counts = {at for at, values in plain.items() if counts_up(values)}
    ids = [at for at in plain if at in counts or _looks_like_ids(table, at, plain[at])]
    for at in ids if options.row_numbers is not False else ():
        table.warnings.append(
            f"{table.title(at)} {'counts the rows' if at in counts else 'looks like an id'} but is "
            "a feature. Leave it out with `drop`; `row_numbers: false` says that it is meant."
        )
    for at in roles.features if options.labels and table.names else ():
        if fold(table.names[at]) in LABEL_NAMES:
            table.warnings.append(
                f"{table.title(at)} is a feature, though named like a label. If it repeats "
                "`labels`, leave it out with `drop`."
            )
    if roles.label is None or not roles.is_guess:
        return
    others = [at for at in plain if at not in ids]
    others = [at for at in others if _looks_like_classes(table, plain[at], at == others[0])]
    if others and not table.nominal:  # in ARFF, the last column is the label by custom
        table.warnings.append(
            f"the label is a guess: {table.title(roles.label)}{roles.reason}. It could also be "
            f"{listed([*map(table.title, others)])}. Choose with `label`."
        )
    else:
        table.notes.insert(0, "the label is a guess; `label` names another column")


def _sample(values: np.ndarray) -> np.ndarray:
    values = values[:: len(values) // _SAMPLE + 1]
    return values[np.isfinite(values)]


def _looks_like_ids(table: FileTable, at: int, values: np.ndarray) -> bool:
    if not (is_id_name(table.names[at]) if table.names else at == 0):
        return False
    values = _sample(values)
    is_mostly_distinct = len(np.unique(values)) >= max(20, 0.9 * len(values))
    return not np.any(values % 1) and (bool(table.names) or is_mostly_distinct)


def _looks_like_classes(table: FileTable, values: np.ndarray, is_first: bool) -> bool:
    """Tell whether a feature may be the label. Past the first, it needs a name and two values."""
    if not is_first and not table.names:
        return False
    values = _sample(values)
    distinct = np.unique(values)
    most = min(26 if is_first else 2, max(2, len(values) // 5))
    return 2 <= len(distinct) <= most and len(distinct) < len(values) and not np.any(distinct % 1)


def show_totals(table: FileTable, X: np.ndarray) -> None:
    """Warn if the last row of a sheet or a text file is named like a total, or adds up to one."""
    if table.places is None or (last := len(X) - 1) < 2:
        return
    is_named = any(
        _SUMMARY.fullmatch(fold(word := str(column[last]))) and column.index(word).as_py() == last
        for column in table.columns
    )
    # A column that is nearly all zeros adds up by chance too often to count.
    summed = X[:, np.flatnonzero(np.count_nonzero(X[:last][:_SAMPLE], axis=0) > 2)[:20]]
    with np.errstate(all="ignore"):
        are_sums = np.isclose(summed[last], np.nansum(summed[:last], axis=0), 1e-3, 0)
    if is_named or are_sums.sum() > max(1, len(are_sums) / 2):
        table.warnings.append(
            f"line {table.places[last]} looks like a total of the rows above it, but was read as "
            "data. If it is one, delete it."
        )
