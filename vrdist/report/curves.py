"""Panels of a recorded column against passes or seconds."""

from dataclasses import replace

import numpy as np

from vrdist.analysis import naming
from vrdist.analysis.figure_settings import FigureSettings
from vrdist.analysis.measures import COSTS, measure
from vrdist.analysis.styles import Style, new_style
from vrdist.base.errors import ConfigError
from vrdist.base.plurals import counted
from vrdist.report.comparison import Comparison, ProblemCurves, TunedCurve, clock
from vrdist.report.scene import Axis, Panel, Series, linear_axis, log_axis
from vrdist.report.seeds import SeedTraces
from vrdist.report.tex import renamed
from vrdist.store.columns import flags

_MOST_NAMED, _MOST_DRAWN = 20, 5000  # grid points in one figure
_CORNER = 0.25  # the share of an axis into which the faster curves may not be squeezed


def tuned_curves(comparison: Comparison, settings: FigureSettings) -> list[Panel]:
    """Return a panel for each chosen problem. With no `y`, it has the problem's own measure."""
    x, problems = settings.x or comparison.fair_axis, comparison.chosen(settings)
    grid = _GridCurves(comparison, problems) if settings.points == "all" else None
    return [_panel(problem, x, settings, grid) for problem in problems]


def _panel(
    problem: ProblemCurves, x: str, settings: FigureSettings, grid: "_GridCurves | None"
) -> Panel:
    y = settings.y or problem.measure
    ran = [curve for curve in problem.curves if curve.runs]
    fair = [curve for curve in ran if x == "seconds" or not curve.high_order]
    curves = [curve for curve in fair if x in curve.seeds and y in curve.seeds]
    apart = [curve for curve in curves if curve.seeds.has_two_sequences]
    if grid is None:
        series = [_series(c.name, c.style, c.seeds, x, y, len(c.runs) > 1) for c in curves]
        series += [_iterates(curve, x, y) for curve in apart]
    else:
        unfair = {curve.key for curve in ran} - {curve.key for curve in fair}
        series = [s for c in problem.curves if c.key not in unfair for s in grid.series(c, x, y)]
    floor = (problem.floor or 0.0) if y == "gap" else 0.0
    for each in series if floor else ():
        each.y = np.maximum(each.y, floor)  # a gap below a certified optimum is negative
        each.band = each.band and (np.fmax(each.band[0], floor), np.fmax(each.band[1], floor))

    notes = []
    if not ran:
        notes.append("no run completed")
    elif lost := [c.name for c in problem.curves if c.best["status"] in ("diverged", "failed")]:
        notes.append(f"{_some(lost)} never completed")
    if len(fair) < len(ran):
        notes.append("high-order methods: see time")
    if apart:
        shown = "faint" if grid is None else "left out"
        notes.append(f"{shown}: iterates within epochs of {_some([c.name for c in apart])}")
    if lacking := [c.name for c in fair if c.key not in {each.key for each in curves}]:
        notes += [f"not recorded for {_some(lacking)}"] if y != "gap" or floor else []

    label = f"seconds ({clock(curves)})" if x == "seconds" else COSTS[x]
    x_axis, beyond = _cost_axis(renamed(x, settings.names) or label, series, floor)
    x_axis.limit(settings.xlim)
    if beyond and settings.xlim[1] is None:
        notes.append(f"past the right edge: {_some(beyond)}")
    y_axis = value_axis(y, renamed(y, settings.names) or measure(y).label, series, x_axis)
    y_axis.limit(settings.ylim)
    return annotated(Panel(problem.name, x_axis, y_axis, series), problem, y, notes)


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 3 else f"{len(names)} methods"


def _series(name: str, style: Style, seeds: SeedTraces, x: str, y: str, banded: bool) -> Series:
    along, median, least, largest = seeds.summary(x, y)
    return Series(name, style, along, median, (least, largest) if banded else None)


def _iterates(curve: TunedCurve, x: str, y: str) -> Series:
    """Return a faint line through the rows within epochs, which the method does not report."""
    style = Style(curve.style.colour, "none", False, curve.style.dashes)
    series = _series(f"{curve.name}, within epochs", style, curve.seeds.iterates(), x, y, False)
    series.marks = "none"
    return series


def _cost_axis(label: str, series: list[Series], floor: float) -> tuple[Axis, list[str]]:
    """Return an axis that a slow few do not stretch, and the names of those that run past it."""
    named = [each for each in series if each.marks != "none"]
    # Nothing more is to be seen of a curve once it stays at the floor.
    moving = [np.flatnonzero(each.y > floor) if floor else [len(each.x)] for each in named]
    ends = [
        each.x[min(rows[-1] + 1 if len(rows) else 0, len(each.x) - 1)]
        for each, rows in zip(named, moving, strict=True)
    ]
    whole = max((each.x[-1] for each in named or series), default=1)
    faster = sorted(ends)[: len(ends) - max(len(ends) // 3, 1)]
    if not faster or not 0 < faster[-1] < _CORNER * whole:
        return linear_axis(label, 0, whole), []
    end = max(end for end in [1.5 * faster[-1], *ends] if end <= 3 * faster[-1])
    beyond = [each.name for each, own in zip(named, ends, strict=True) if own > end]
    return linear_axis(label, 0, end), beyond


def value_axis(column: str, label: str, series: list[Series], x: Axis | None = None) -> Axis:
    """Return an axis for what lies within `x`. A run may soar before it falls, so that with `x`
    the axis stops a little above the start."""
    seen = [
        side[slice(None) if x is None else (each.x >= x.low) & (each.x <= x.high)]
        for each in series
        for side in (each.y, *(each.band or ()))
    ]
    values, kind = np.concatenate([[], *seen]), measure(column)
    values = values[np.isfinite(values) & ((values > 0) | (not kind.vanishes))]
    if not len(values):
        return log_axis(label, 1e-8, 1) if kind.vanishes else linear_axis(label, 0, 1)
    low, high = values.min(), values.max()
    log = kind.vanishes or (kind.falls and 0 < 1e3 * low < high)
    if x is not None and kind.falls and (start := max(each.y[0] for each in series)) > low:
        log = kind.vanishes or 0 < 1e3 * low < start
        high = min(high, 100 * start if log else start + (start - low) / 2)
    return log_axis(label, low, high) if log else linear_axis(label, low, high)


def annotated(panel: Panel, problem: ProblemCurves, column: str, notes: list[str]) -> Panel:
    """Add the floor, and say under the title how far the panel can be trusted."""
    if problem.floor is None:
        notes = [problem.why_no_gap, *notes] if column in ("gap", problem.measure) else notes
    elif column == "gap" and panel.series and panel.y.low <= problem.floor <= panel.y.high:
        panel.levels[problem.floor] = problem.floor_name
    doubtful = problem.uncertified and column in ("gap", "distance")
    panel.note = "; ".join(["optimum uncertified"] * doubtful + notes)
    if any(flags(curve.ranking.points["below_optimum"]).any() for curve in problem.curves):
        panel.note, panel.alarm = "FAULT: a run is below the certified optimum", True
    return panel


class _GridCurves:
    """Every grid point as a curve. A few get a style each; a crowd is faint behind its winner."""

    def __init__(self, comparison: Comparison, problems: list[ProblemCurves]) -> None:
        curves = [curve for problem in problems for curve in problem.curves]
        if (count := sum(len(curve.ranking.points) for curve in curves)) > _MOST_DRAWN:
            raise ConfigError(
                f"{counted(count, 'grid point')} are too many to draw, and the limit is "
                f"{_MOST_DRAWN:,}. Choose fewer with `problems` and `methods`."
            )
        self._traces = comparison.stored.traces_by_run(*(curve.ranking.runs for curve in curves))
        names = {_name(c, row) for c in curves for row in c.ranking.points.to_pylist()}
        self._is_crowd = len(names) > _MOST_NAMED
        self._styles: dict[str, Style] = {}
        for curve in (curve for curve in curves if curve.runs):
            if curve.style not in self._styles.values():
                self._styles.setdefault(_name(curve, curve.best), curve.style)

    def series(self, curve: TunedCurve, x: str, y: str) -> list[Series]:
        points: dict[str, list[naming.Row]] = {}
        for run in curve.ranking.runs.to_pylist():
            points.setdefault(run["point_id"], []).append(run)
        found = []
        for point, runs in points.items():
            has_won = point == curve.best["point_id"]
            seeds = SeedTraces(runs, self._traces, as_far_as_it_got=True)
            seeds = curve.seeds if has_won else seeds
            if x not in seeds or y not in seeds:
                continue
            name, style = _name(curve, runs[0]), curve.style
            if not self._is_crowd:
                if name not in self._styles:
                    self._styles[name] = new_style([*self._styles.values()], len(self._styles))
                style = self._styles[name]
            elif has_won:
                name = curve.name
            else:
                style = Style(style.colour, "none", False, style.dashes)
            found.append(_series(name, replace(style, bold=has_won), seeds, x, y, False))
            found[-1].marks = "none" if self._is_crowd and not has_won else "some"
        return found


def _name(curve: TunedCurve, row: naming.Row) -> str:
    return curve.name + f" {naming.settings(row)}".rstrip()
