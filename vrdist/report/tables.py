"""The report's tables, and the warnings that go with them."""

import math
from collections import Counter
from html import escape

import pyarrow.compute as pc

from vrdist.analysis.naming import (
    LOWEST_SEEN,
    Row,
    best_point,
    gap_text,
    has_loose_bound,
    number,
    selection,
    settings,
)
from vrdist.analysis.results import ResultTables
from vrdist.analysis.styles import is_own
from vrdist.base.choices import TOLERANCE_MET
from vrdist.base.metrics import TWO_EVALS
from vrdist.base.plurals import counted
from vrdist.report.comparison import SPEED_UP_TARGET, TARGETS, Comparison, TunedCurve, clock
from vrdist.report.table_formats import MathCell, ReportTable
from vrdist.store.columns import COMPLETE, flags
from vrdist.store.gaps import NOT_CONVEX
from vrdist.store.plans import USUAL

_UNCERTIFIED = (
    "* Uncertified optimum: the lower of an estimate and the best objective of any run. "
    "True gaps may be larger."
)
_FLOOR = "A gap shown as a bound is at the floor: the optimum is known no better than that."
_LOOSE = (
    "Where the optimum's bound is loose or absent, points are ranked by their objective, and a "
    "small gap does not show convergence."
)
_WITHOUT_REPLACEMENT = ("reshuffle", "shuffle_once", "cyclic")
_MOST_MISHAPS = 300  # rows


def winners_text(results: ResultTables) -> str:
    """Return the table of winners for a terminal, with any warnings under it."""
    comparison = Comparison(results)
    lines = [winners(comparison).text()] if comparison.curves else []
    if (table := speed_ups(comparison)).rows:
        lines += ["", table.text()]
    return "\n".join([*lines, *faults(comparison), *cautions(comparison)])


def winners_html(results: ResultTables) -> str:
    """Return the table of winners for a notebook, with any warnings under it."""
    comparison = Comparison(results)
    tables = (winners(comparison), speed_ups(comparison))
    lines = (f"<p>{escape(line)}</p>" for line in (*faults(comparison), *cautions(comparison)))
    return "".join([*(table.html() for table in tables if table.rows), *lines])


def gap_cell(row: Row) -> str:
    if row["gap"] is None:
        absent = NOT_CONVEX if row["floor_kind"] == NOT_CONVEX else "no optimum"
        return absent if row["status"] in COMPLETE else str(row["status"])
    text = gap_text(row)
    return text if text.startswith(LOWEST_SEEN) else MathCell(text)


def _remarks(curve: TunedCurve) -> str:
    best = curve.best
    remarks = ["FAULT: below the optimum"] * best["below_optimum"]
    if best["on_edge"]:
        remarks.append("on edge: " + best["edges"].replace(":", " ").replace(",", ", "))
    if has_loose_bound(best):
        kind = "loose bound" if best["floor_kind"] == "loose" else "no bound"
        remarks.append(f"{kind}, objective {best['objective']:.8g}")
    if best["floor_kind"] == NOT_CONVEX and best["objective"] is not None:
        remarks.append(f"objective {best['objective']:.8g}")
    if best["selected_by"] != "last" and curve.runs:
        remarks.append(selection(best))
    if best["tuning_gap"] is not None:
        remarks.append(f"{best['tuning_gap']:.1e} in tuning")
    if best["passes_to_floor"] is not None:
        remarks.append(f"floor at pass {number(round(best['passes_to_floor'], 1))}")
    if ends := [run["passes"] for run, cut in zip(curve.runs, curve.cut_short, strict=True) if cut]:
        span = dict.fromkeys(number(round(end, 1)) for end in (min(ends), max(ends)))
        by_tol = any(run["reason"].startswith(TOLERANCE_MET) for run in curve.runs)
        by = "tol" if by_tol else "stop_gap"
        remarks.append(f"stopped by {by} at pass {' to '.join(span)}")
    if lost := sum(run["status"] not in COMPLETE for run in curve.runs):
        remarks.append(f"{lost} of {len(curve.runs)} seeds did not complete")
    if not best["reproducible"]:
        remarks.append("not reproducible bit for bit")
    if not curve.runs and best["status"] == "diverged":
        remarks.append("no grid point completed")
    elif not curve.runs and best["reason"]:
        remarks.append(best["reason"].strip().splitlines()[-1][:100])
    return "; ".join(remarks)


def winners(comparison: Comparison) -> ReportTable:
    rows = []
    for problem, curve in comparison.by_problem:
        named = curve.key.endswith(("thread)", "threads)"))
        given = settings({**curve.best, "threads": None} if named else curve.best)
        point = given or "defaults" if curve.runs else "none"
        rows.append([problem.name, curve.name, point, gap_cell(curve.best), _remarks(curve)])
    notes = [_FLOOR] * any(curve.best["at_floor"] for curve in comparison.curves)
    notes += [_LOOSE] * any(has_loose_bound(curve.best) for curve in comparison.curves)
    if not all(problem.is_convex for problem in comparison.problems):
        column = comparison.stored.sweep.rules.select.replace("last", "objective")
        notes.append(
            f"A problem that is not convex has no gap: its last {column} picks the winner."
        )
    if (point := best_point(comparison.stored.sweep.rules)) != best_point(USUAL):
        notes.append(f"At {point}.")
    notes += [_UNCERTIFIED] * any(problem.uncertified for problem in comparison.problems)
    head = ["problem", "method", "best point", "gap", "remarks"]
    return ReportTable(head, rows, frozenset({3}), notes)


def winners_data(comparison: Comparison) -> list[dict[str, object]]:
    return [curve.best for _, curve in comparison.by_problem]


def _costs(curve: TunedCurve, against: str) -> list[float]:
    if against != "seconds" and curve.high_order:
        return [math.nan] * len(TARGETS)
    return [curve.cost_to_reach(target, against) for target in TARGETS]


def reach(comparison: Comparison, against: str) -> ReportTable:
    """Return the passes or seconds that each winner takes to reach each target."""

    def cell(cost: float, star: bool) -> str:
        if not math.isfinite(cost):
            return "n/a" if math.isnan(cost) else "-"
        return MathCell(number(float(f"{cost:.{3 if against == 'seconds' else 4}g}")) + "*" * star)

    rows = [
        [problem.name, curve.name, *(cell(c, problem.uncertified) for c in _costs(curve, against))]
        for problem, curve in comparison.by_problem
    ]
    point = best_point(comparison.stored.sweep.rules)
    notes = [f"Median over seeds, at {point}. A dash: not reached within the budget."]
    if against == "seconds":
        notes.append(f"Seconds: {clock(comparison.curves)}.")
    if any("n/a" in row[2:] for row in rows):
        notes.append(
            "n/a: no result, a target that the optimum's bound cannot show, a run that was "
            "stopped first, or passes of a high-order method."
        )
    notes += [_UNCERTIFIED] * any(problem.uncertified for problem in comparison.problems)
    if against == TWO_EVALS:
        against = "passes"
        notes.append("A step that uses a snapshot is charged two evaluations a row.")
    head = ["problem", "method", *(f"{against} to {number(target)}" for target in TARGETS)]
    return ReportTable(head, rows, frozenset(range(2, len(head))), notes)


def reach_data(comparison: Comparison) -> list[dict[str, object]]:
    rows = []
    about = ["dataset", "loss", "l1", "l2", "method", "label", "certified", "floor", "lanes"]
    about += ["floor_kind", "selected_by", "confirmed"]
    for _, curve in comparison.by_problem:
        row = {**{name: curve.best[name] for name in about}, "threads": curve.threads}
        for against in "passes", "seconds", TWO_EVALS:
            for target, cost in zip(TARGETS, _costs(curve, against), strict=True):
                row[f"{against}_to_{number(target)}"] = None if math.isnan(cost) else cost
        rows.append(row)
    return rows


def speed_ups(comparison: Comparison) -> ReportTable:
    rows, curves = [], []
    for problem in comparison.problems:
        for curve, seconds, ratio in (step for f in problem.speed_ups.values() for step in f):
            cells = [MathCell(f"{x:.3g}") if math.isfinite(x) else "" for x in (seconds, ratio)]
            rows.append([problem.name, curve.best["label"], str(curve.threads), *cells])
            curves.append(curve)
    head = ["problem", "method", "threads", f"seconds to {number(SPEED_UP_TARGET)}", "speed-up"]
    notes = [f"Seconds: {clock(curves)}. Blank: the gap was not reached."]
    if any(curve.packed for curve in curves):
        notes.append("Packed one-thread runs understate the speed-up: use lanes=1 rerun=true.")
    notes += [_UNCERTIFIED[2:]] * any(curve.best["certified"] is False for curve in curves)
    return ReportTable(head, rows, frozenset({2, 3, 4}), notes)


def optima(comparison: Comparison) -> ReportTable:
    found = {row["problem_id"]: row for row in comparison.stored.optima.to_pylist()}
    rows = []
    for problem in comparison.problems:
        if not problem.is_convex:
            rows.append([problem.name, "none", "none", NOT_CONVEX, "not sought"])
        elif row := found.get(problem.curves[0].best["problem_id"]):
            source = row["solver"] if row["optimum"] == row["estimate"] else "the best run"
            kind = "certified" if row["certified"] else "uncertified"
            rows.append([problem.name, repr(row["optimum"]), f"{row['floor']:.1e}", kind, source])
    head = ["problem", "optimum", "floor", "standing", "found by"]
    return ReportTable(head, rows, frozenset({1, 2}))


def mishaps(comparison: Comparison, status: str) -> ReportTable:
    """Return the runs of one status, counted by problem and label, with a few examples."""
    rows = []
    for problem, curve in comparison.by_problem:
        runs = curve.ranking.runs
        chosen = runs.filter(pc.equal(runs["status"], status))
        if not len(chosen):
            continue
        examples = dict.fromkeys(settings(row) or "defaults" for row in chosen[:6].to_pylist())
        reasons = [text for text, _ in Counter(chosen["reason"].to_pylist()).most_common(4)]
        count = f"{len(chosen):,} of {len(runs):,}"
        points = "; ".join([*examples, *["…"] * (len(chosen) > 6)])
        causes = "\n".join([text[-600:] for text in reasons[:3]] + ["…"] * (len(reasons) > 3))
        rows.append([problem.name, curve.name, count, points, causes])
    more = len(rows) - _MOST_MISHAPS
    notes = [f"And {more:,} more rows: the `runs` table has every run."] * (more > 0)
    head = ["problem", "method", "runs", "points", "reasons"]
    return ReportTable(head, rows[:_MOST_MISHAPS], frozenset({2}), notes)


def faults(comparison: Comparison) -> list[str]:
    """Return a line for each label with runs that contradict a certified optimum."""
    lines = []
    for problem, curve in comparison.by_problem:
        runs = curve.ranking.runs
        if len(below := runs.filter(runs["below_optimum"])):
            worst = below.sort_by("lowest_objective")[:1].to_pylist()[0]
            depth = worst["optimum"] - worst["lowest_objective"]
            lines.append(
                f"FAULT: on {problem.name}, {counted(len(below), 'run')} of {curve.name} went "
                f"below the certified optimum, run {worst['run_id']} by {depth:.1e}. Either "
                "the objective or the optimum is wrong: do not use these results."
            )
    return lines


def cautions(comparison: Comparison) -> list[str]:
    stored, lines = comparison.stored, []
    if len(stored.runs) < stored.planned:
        lines.append(
            f"Unfinished: {len(stored.runs):,} of {stored.planned:,} runs are stored, so the "
            "winners may change. The sweep's command runs the rest."
        )
    is_unconfirmed = any(curve.runs and not curve.best["confirmed"] for curve in comparison.curves)
    if stored.sweep.rules.confirm and is_unconfirmed:
        lines.append(
            "Some winners are shown on their tuning seeds: `confirm` has not run for them."
        )
    if stored.damaged:
        lines.append(f"Damaged files were left out: {', '.join(stored.damaged)}.")
    if edges := sum(curve.best["on_edge"] for curve in comparison.curves):
        lines.append(
            f"{edges} of {len(comparison.curves)} winners lie on the edge of their grid: "
            "a wider grid may do better."
        )
    if pruned := pc.sum(pc.equal(stored.runs["status"], "pruned")).as_py():
        lines.append(
            f"Halving dropped {counted(pruned, 'run')}, and may have dropped a true winner. "
            "tuning=exhaustive finishes them."
        )
    lines += _other_orders(comparison)
    if count := int((~flags(stored.runs["reproducible"])).sum()):
        lines.append(
            f"Not reproducible bit for bit: {counted(count, 'run')} on several threads, timed by "
            "the wall clock."
        )
    return lines


def _other_orders(comparison: Comparison) -> list[str]:
    """Name the built-in methods that ran in an order which their analysis does not cover."""
    found: dict[str, dict[str, None]] = {}
    for curve in comparison.curves:
        runs = curve.ranking.runs
        assumes_independence = curve.best["method"] != "sgd" and not is_own(curve.best)
        if assumes_independence and "sampling" in runs.column_names:
            ran = runs.filter(pc.not_equal(runs["status"], "skipped"))["sampling"]
            for order in set(ran.unique().to_pylist()).intersection(_WITHOUT_REPLACEMENT):
                found.setdefault(order, {})[curve.name] = None
    return [
        f"Run with sampling={order}: {', '.join(names)}. The theory behind each, and its default "
        "step, assumes independent draws."
        for order, names in sorted(found.items())
    ]
