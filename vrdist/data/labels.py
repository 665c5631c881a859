"""Labels: positive classes, and the targets that each loss needs."""

from collections.abc import Sequence

import numpy as np

from vrdist.base.choices import LOSSES
from vrdist.base.errors import ConfigError, DataError, suggest
from vrdist.data.examples import Examples, listed, quoted
from vrdist.data.spelling import Spelling, equal_as_numbers, fold, trim

ONLY_TEXT = ", the only text"  # ends the description of a label that was chosen for that
# YAML reads each of these words as a boolean.
_BOOLEAN_WORDS = {True: ("true", "yes", "on"), False: ("false", "no", "off")}


def class_name(rows: Examples, value: float) -> str:
    return quoted(rows.classes[int(value)]) if rows.classes else f"{value:.15g}"


def are_too_many(classes: int, n: int) -> bool:
    """Tell whether `n` rows are too few for this many classes."""
    return classes > max(20, n / 5)


def is_continuous(values: np.ndarray, n: int, is_nominal: bool = False) -> bool:
    """Tell whether these distinct labels of `n` rows are measurements rather than classes."""
    has_fractions = not is_nominal and bool(np.any(values % 1))
    return len(values) > 2 and (has_fractions or are_too_many(len(values), n))


def why_not_numbers(rows: Examples) -> str:
    """Explain labels that were kept as text, since two of them are equal as numbers."""
    if pair := " and ".join(map(quoted, equal_as_numbers(rows.classes))):
        return (
            f"{pair} count as two classes. If the labels are measurements, store them as numbers."
        )
    return ""


def positive_values(
    rows: Examples, wanted: Sequence[str | float | bool], source: str
) -> list[float]:
    """Find the labels that the `positive` option names."""
    present = np.unique(rows.y)
    found = []
    for item in wanted:
        if rows.classes:
            text = f"{item:.15g}" if isinstance(item, float) else str(item)
            words = _BOOLEAN_WORDS[item] if isinstance(item, bool) else (fold(text),)
            numbered = list(enumerate(rows.classes))
            values = [float(at) for at, name in numbered if name == trim(text)]
            values = values or [float(at) for at, name in numbered if fold(name) in words]
            # It may be spelled as in the test file, whose classes are read as the training rows'.
            meant = Spelling(declared=rows.classes)(text)
            values = values or [float(at) for at, name in numbered if name == meant]
        else:
            try:
                values = [float({"true": 1, "false": 0}.get(fold(str(item)), item))]
            except ValueError:
                values = []
        if len(values) != 1 or values[0] not in present:
            shown = f"{item:.15g}" if isinstance(item, float) else repr(item)
            known = listed([class_name(rows, value) for value in present], 20)
            raise DataError(f"{source}: `positive` names {shown}, but the classes are {known}.")
        found.append(values[0])
    return sorted(set(found))


def targets(
    rows: Examples, loss: str, source: str, has_options: bool = True, test: Examples | None = None
) -> np.ndarray:
    """Return -1 and +1 (the larger label), class numbers from 0, or the values as they are.

    With `test`, return its labels instead, numbered by the classes of `rows`.
    """
    kind = getattr(loss, "labels", None) or LOSSES.get(str(loss))
    if kind is None:
        raise ConfigError(f"There is no loss '{loss}'. {suggest(str(loss), LOSSES)}")
    elsewhere = " If the labels are in another column, name it with `label`." if has_options else ""
    merge = ", or name the classes that count as +1 with `positive`" if has_options else ""
    if kind == "real":
        if rows.classes:
            advice = f"Use a classification loss{merge}.{elsewhere}"
            if rows.label.endswith(ONLY_TEXT):
                advice = "That column was a guess: set `label`, and name it in `one_hot` or `drop`."
            advice = why_not_numbers(rows) or advice
            raise DataError(
                f"{source}, {rows.place(0)}: the labels ({rows.label}) are text, such as "
                f"{class_name(rows, rows.y[0])}, and the {loss} loss needs numbers. {advice}"
            )
        return (test or rows).y

    values = np.unique(rows.y)
    split = "".join(f" Note that {doubt}" for doubt in rows.warnings if "`test_seed`" in doubt)
    if len(values) == 1:
        raise DataError(
            f"{source}: there is only one class: every label ({rows.label}) from {rows.place(0)} "
            f"on is {class_name(rows, values[0])}, and the {loss} loss needs two."
            + (split or elsewhere)
        )
    if is_continuous(values, len(rows.y), rows.is_nominal):
        row = int(np.argmax(rows.y % 1 != 0))
        verdict = "like names, not classes." if rows.classes else "continuous. Use loss=squared."
        raise DataError(
            f"{source}, {rows.place(row)}: the {loss} loss needs classes, but the labels "
            f"({rows.label}) take {len(values):,} values in {len(rows.y):,} rows, such as "
            f"{class_name(rows, rows.y[row])}: they look {verdict}{elsewhere}"
        )
    if kind == "binary" and len(values) > 2:
        third = int(np.sort(np.unique(rows.y, return_index=True)[1])[2])
        raise DataError(
            f"{source}, {rows.place(third)}: {class_name(rows, rows.y[third])} is a third class, "
            f"and the {loss} loss takes two. The labels ({rows.label}) hold {len(values)} "
            f"classes: {listed([class_name(rows, value) for value in values])}. "
            f"Use loss=multinomial{merge}."
        )
    if test and not (is_known := np.isin(test.y, values)).all():
        row = int(is_known.argmin())
        raise DataError(
            f"{source}, {test.place(row)}: the test label {class_name(test, test.y[row])} is not "
            f"among the training classes, {listed([class_name(rows, v) for v in values], 20)}."
            + split
        )
    numbers = np.searchsorted(values, (test or rows).y).astype(np.float64)
    result = 2 * numbers - 1 if kind == "binary" else numbers
    result.flags.writeable = False
    return result
