"""Which columns of a table are the label and the features: by option, by guess, or as before."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.base.errors import DataError
from vrdist.base.plurals import counted
from vrdist.data.examples import Examples, ReadingChoices, listed, quoted
from vrdist.data.labels import ONLY_TEXT, are_too_many, is_continuous
from vrdist.data.named_columns import SAVED_INDEX
from vrdist.data.options import Column, Options
from vrdist.data.readers import cells
from vrdist.data.readers.guesses import counts_up, show_guesses, show_totals
from vrdist.data.readers.selection import (
    ROW_NUMBER_NAME,
    find_column,
    is_id_name,
    named_label,
    reading_of,
    widen,
)
from vrdist.data.readers.table import ColumnRoles, FileTable, encode_as, read_features, read_labels
from vrdist.data.readers.value_labels import recode
from vrdist.data.spelling import equal_as_numbers, exact_number, fold

_FEW = 12  # values; among more numbers than that, a word such as <5 is a fault
_DATE = r"^\s*(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?:\d\d)"


def to_examples(table: FileTable, options: Options, like: Examples | None) -> Examples:
    """Make labelled rows of a table. `like` are the training rows, if this is their test file."""
    if not table.columns or not len(table.columns[0]):
        raise DataError(f"{table.source}: the file holds no rows.")
    before = reading_of(like, "a table", table.source)
    roles = _as_before(table, options, like) if like else _choose(table, options)
    y, classes, where = np.zeros(len(table.columns[0])), list[str](), ""
    if roles.label is not None:
        y, classes = read_labels(table, roles.label, options, like.classes if like else None)
        where = table.title(roles.label) + roles.reason
    levels = dict(zip(roles.features, before.get("levels", ()), strict=False))
    coded = {
        at: encode_as(table, at, options, levels[at] or [])
        if like
        else table.categories(at, options)
        for at in sorted(roles.one_hot)
    }
    X, titles = read_features(table, roles.features, coded)
    X = widen(X, options.features, table.source)
    if not like:
        show_guesses(table, roles, options, X, titles)
    show_totals(table, X)
    reading = ReadingChoices(
        form="a table",
        width=len(table.columns),
        names=table.names,
        label=roles.label,
        features=roles.features,
        levels=[coded[at][1] if at in coded else None for at in roles.features],
        decimal=roles.decimal,
        named_labels={} if roles.label is None else table.value_labels.get(roles.label, {}),
        named_features=[table.value_labels.get(at, {}) for at in roles.features],
    )
    kind = f"{table.format}, {counted(len(table.columns), 'column')}"
    facts = (table.places, table.unit, classes, titles)
    is_nominal = roles.label is not None and table.is_nominal(roles.label)
    return Examples(X, y, kind, where, *facts, 0, table.notes, table.warnings, reading, is_nominal)


def _choose(table: FileTable, options: Options) -> ColumnRoles:
    count = len(table.columns)

    def find(option: str, wanted: Sequence[Column | None]) -> list[int]:
        items = [item for item in wanted if item is not None]
        return sorted({find_column(i, table.names, count, option, table.source) for i in items})

    given, dropped = find("label", [options.label]), find("drop", options.drop)
    one_hot = set() if options.one_hot is True else set(find("one_hot", options.one_hot))
    if clash := one_hot & {*given, *dropped}:
        raise DataError(f"{table.source}: `one_hot` names {table.title(min(clash))}, no feature.")
    if left_out := [table.title(at) for at in dropped if at not in given]:
        table.notes.append(f"left out: {listed(left_out)}")
    free = sorted(set(range(count)).difference(given, dropped))
    spare = spare_columns(table, set(free) - one_hot, options.row_numbers)
    free = [at for at in free if at not in spare]
    if len(free) + len(given) + bool(options.labels) < 2:
        raise DataError(f"{table.source}: a label and at least one feature are needed.")
    decimal = respell(table, [at for at in given + free if at not in one_hot], options)

    label, reason, is_guess = given[0] if given else None, "", False
    if not given and not options.labels:
        candidates = [at for at in free if at not in one_hot] or free
        label, reason = named_label(table.names, candidates, table.source), ", by its name"
        if label is None:
            (label, reason), is_guess = _guess_label(table, candidates), True
    features = [at for at in free if at != label]
    for at in features:
        if at in table.nominal and (_has_words(table, at) or equal_as_numbers(table.nominal[at])):
            one_hot.add(at)
        elif options.one_hot is True and _holds_categories(table, at):
            one_hot.add(at)
            if (values := len(pc.unique(table.columns[at]))) > max(20, len(table.columns[at]) / 2):
                raise DataError(
                    f"{table.source}: {table.title(at)} has {values:,} values, so it holds names, "
                    "not categories. Leave it out with `drop`, or list the columns in `one_hot`."
                )
    return ColumnRoles(label, features, one_hot.intersection(features), decimal, reason, is_guess)


def _has_words(table: FileTable, at: int) -> bool:
    return len(table.numbers(at)[1]) > 0


def _holds_categories(table: FileTable, at: int) -> bool:
    """Tell a column of text, or of a few values such as 2, 3, 4 and 5more, from one of numbers."""
    if table.is_text(at) or table.columns[at].type != pa.string():
        return table.is_text(at)
    distinct = pc.unique(table.columns[at])
    may_be_codes = at in table.typed and not are_too_many(len(distinct), len(table.columns[at]))
    if may_be_codes and equal_as_numbers(distinct.to_pylist()):
        return True
    return len(distinct) <= _FEW and _has_words(table, at) and not len(table.stray_words(at))


def _as_before(table: FileTable, options: Options, like: Examples) -> ColumnRoles:
    """Find the training file's columns in a test file: by name where both have names."""
    before = like.reading
    names, count = before["names"], len(table.columns)
    by_name = bool(names and table.names) and names != table.names
    if not by_name and count != before["width"]:
        raise DataError(
            f"{table.source}: the test file has {counted(count, 'column')}, but the training file "
            f"has {before['width']:,}."
        )
    folded = {fold(name) for name in table.names}

    def find(at: int) -> int:
        if by_name and fold(names[at]) not in folded:
            raise DataError(
                f"{table.source}: the test file lacks the training column {quoted(names[at])}."
            )
        return find_column(names[at], table.names, count, "test", table.source) if by_name else at

    features = [*map(find, before["features"])]
    one_hot = {
        at for at, known in zip(features, before["levels"], strict=True) if known is not None
    }
    own = options.for_test().get("label")
    label = None
    if own is not None:
        label = find_column(own, table.names, count, "label", table.source)
    elif not options.labels and before["label"] is not None:
        label = find(before["label"])
    if label is not None:
        recode(table, label, before["named_labels"], bool(like.classes), is_feature=False)
    for at, named, known in zip(features, before["named_features"], before["levels"], strict=True):
        is_text = any(exact_number(value) is None for value in known or ())
        recode(table, at, named, is_text, is_feature=known is None)
    used = [at for at in [label, *features] if at is not None and at not in one_hot]
    return ColumnRoles(label, features, one_hot, respell(table, used, options, before["decimal"]))


def respell(
    table: FileTable, used: list[int], options: Options, usual: str | None = None
) -> str | None:
    """Give these columns decimal points and no grouped digits. Return the mark that they had."""
    if not table.delimiter and options.decimal != ",":
        return None
    # A cell that a sheet holds as a number shows no decimal mark, so only text cells are judged.
    columns, typed = {at: table.columns[at] for at in used}, table.number_cells
    texts = {
        at: pc.if_else(typed[at], "", column) if at in typed else column
        for at, column in columns.items()
    }
    settings = table.delimiter != ";", table.error
    try:
        plain, mark = cells.respell(texts, options.decimal, usual, *settings)
    except DataError as unclear:  # beside fractions, 1,234 is most likely a whole number
        if not any(np.any(table.numbers(at)[0][typed[at]] % 1) for at in used if at in typed):
            raise
        plain, mark = cells.respell(texts, options.decimal, ".", *settings)
        table.warnings.append(f"commas were read as setting off thousands. {unclear}")
    plain |= {at: pc.if_else(typed[at], columns[at], plain[at]) for at in used if at in typed}
    table.columns = [plain.get(at, column) for at, column in enumerate(table.columns)]
    table.format += ", decimal commas" if mark == "," else ""
    return mark


def spare_columns(table: FileTable, free: set[int], row_numbers: bool | None) -> set[int]:
    """Find saved row numbers, and the empty columns that stray delimiters leave."""

    def is_empty(at: int) -> bool:
        column = table.columns[at]
        if column.type != pa.string() or (table.names and table.names[at]):
            return False
        return not str(column[0]).strip() and not any(map(str.strip, pc.unique(column).to_pylist()))

    empty = {at for at in free if is_empty(at)}
    if empty:
        table.notes.append(f"left out as empty: {listed([*map(table.title, sorted(empty))])}")
    index = table.index | {at for at, name in enumerate(table.names) if SAVED_INDEX.fullmatch(name)}
    found = free & index if row_numbers is not False else set()
    for order, at in enumerate(at for at in range(len(table.columns)) if at not in empty):
        forced = row_numbers and order == 0
        if at not in free or row_numbers is False or not (forced or _numbers_rows(table, at)):
            break
        found.add(at)
    if found:
        shown = listed([table.title(at) for at in sorted(found)])
        table.notes.append(f"left out as row numbers: {shown}; `row_numbers: false` keeps them")
    return empty | found


def _numbers_rows(table: FileTable, at: int) -> bool:
    name = fold(table.names[at]) if table.names else None
    values, texts = table.numbers(at)
    if name is None or not ROW_NUMBER_NAME.fullmatch(name):
        return name is None and counts_up(values)
    if len(texts):
        return len(pc.unique(table.columns[at])) == len(values)
    # The index of a stacked frame repeats, but no feature is saved without a name.
    unnamed = not name or name.startswith("unnamed")
    return not np.any(values % 1) and (unnamed or len(np.unique(values)) == len(values))


def _guess_label(table: FileTable, free: list[int]) -> tuple[int, str]:
    last = table.numbers(free[-1])[0]
    values = np.unique(last[np.isfinite(last)])
    # With measurements in the last column, a lone column of words is the only possible class.
    # If the measurements were meant, the squared loss refuses the words, so nothing is misread.
    if not table.nominal and is_continuous(values, len(last)):
        texts = [at for at in free if table.is_text(at)]
        if len(texts) == 1 and _may_be_classes(table.columns[texts[0]]):
            return texts[0], ONLY_TEXT
    is_id = bool(table.names) and is_id_name(table.names[free[-1]]) and not np.any(values % 1)
    if is_id and len(values) == len(last) > 2:
        raise DataError(
            f"{table.source}: the last column, {table.title(free[-1])}, identifies the rows, so it "
            "is not clear where the labels are. Leave it out with `drop`, and set `label`."
        )
    return free[-1], ", the last"


def _may_be_classes(column: pa.ChunkedArray) -> bool:
    distinct = pc.unique(column)
    are_dates = pc.all(pc.match_substring_regex(distinct, _DATE)).as_py()
    return len(distinct) < len(column) and not are_dates
