"""How problems, curves and numbers are named, alike in MLflow, figures and tables."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from vrdist.analysis.merit import target_of
from vrdist.analysis.ranking import tuned_names
from vrdist.base.plurals import counted
from vrdist.store.plans import Rules

Row = dict[str, Any]  # a row of `runs` or `best`, by column
LOWEST_SEEN = "lowest seen"


def one_line(text: object) -> str:
    """Return the text with its control characters, which could steer a terminal, as spaces."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))


def superscript(digits: str) -> str:
    return digits.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def number(value: object) -> str:
    """Write a setting briefly: 0.05, 1e-4, 1162024."""
    if not isinstance(value, float):
        return one_line(value)
    if value.is_integer() and abs(value) < 1e9:
        return str(int(value))
    if 1e-3 <= abs(value) < 1e6:
        return f"{value:.6g}"
    digits, _, power = f"{value:.5e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}" if power else digits


def settings(row: Row) -> str:
    """Return the parameters that the user gave, as in `L=0.05 m=2000`."""
    given = [name for name in tuned_names(row) if row[name] is not None]
    return " ".join(f"{name}={number(row[name])}" for name in given)


def penalty(row: Row) -> str:
    """Return `l2=1e-4` or `l2=1/n`, with l1 before it and a regulariser after it, if any."""
    term = [one_line(row["penalty_term"])] if row.get("penalty_term") else []
    names = [name for name in ("l1", "l2") if row[name]] or ([] if term else ["l2"])
    weights = [f"{name}={number(row.get(f'{name}_formula') or row[name])}" for name in names]
    return " ".join([*weights, *term])


def gap_text(row: Row) -> str:
    """Write a gap briefly, as a bound if it is at the floor, and starred if it is uncertified."""
    under, star = row["gap"] == row["floor"], "*" * (not row["certified"])
    if under and row["floor_kind"] == "unknown":
        return f"{LOWEST_SEEN}{star}"
    return f"{'<= ' * under}{row['gap']:.1e}{star}"


def has_loose_bound(best: Row) -> bool:
    """Whether a winner's gap is in doubt because the optimum's bound is loose or absent."""
    if best["gap"] is None or best["floor_kind"] == "tight":
        return False
    return bool(best["floor_kind"] == "unknown" or best["gap"] < 100 * best["floor"])


def _goal(target: float) -> str:
    return f"a gap of {number(target)}" if target else "the floor"


def best_point(rules: Rules) -> str:
    """Say in words which grid point wins under these rules."""
    target = target_of(rules.select)
    merit = "last objective" if rules.select == "last" else f"last {rules.select}"
    merit = f"best {merit}" if target is None else f"fewest passes to {_goal(target)}"
    fresh = f", run again on {counted(len(rules.confirm), 'fresh seed')}" if rules.confirm else ""
    return f"the point with the {merit}{fresh}"


def selection(best: Row) -> str:
    """Say what a winner scored under `select`."""
    target, value = target_of(best["selected_by"]), best["selected_value"]
    if target is None:
        return f"{best['selected_by']} {'unknown' if value is None else f'{value:.4g}'}"
    if value is None:
        return f"not shown to reach {_goal(target)}"
    return f"{_goal(target)} at pass {number(round(value, 1))}"


def problem_names(rows: Sequence[Row]) -> list[str]:
    """Name each row's problem, in as many words as it takes to tell them apart."""
    names = [f"{one_line(row['dataset'])}, {penalty(row)}" for row in rows]
    if len({row["loss"] for row in rows}) > 1:
        names = [f"{name}, {row['loss']}" for name, row in zip(names, rows, strict=True)]
    return _tell_apart(names, [row["problem_id"] for row in rows], "{:.8}")


def curve_names(rows: Sequence[Row]) -> list[str]:
    """Name each row of `best` by its label, and by whatever else makes it a contest of its own."""
    names = [one_line(row["label"]) for row in rows]
    names = _tell_apart(names, [row["method_version"] for row in rows], "version {:.8}")
    names = _tell_apart(names, [number(row["budget"]) for row in rows], "{} passes")
    counts = [row.get("threads") or 1 for row in rows]
    return _tell_apart(names, [counted(n, "thread") for n in counts], "{}")


def _tell_apart(names: list[str], traits: list[str], form: str) -> list[str]:
    seen = defaultdict(set)
    for name, trait in zip(names, traits, strict=True):
        seen[name].add(trait)
    return [
        f"{name} ({form.format(trait)})" if len(seen[name]) > 1 else name
        for name, trait in zip(names, traits, strict=True)
    ]
