"""Panels of the last result against a parameter, and of the speed-up against threads."""

from collections import defaultdict

import numpy as np

from vrdist.analysis.figure_settings import FigureSettings
from vrdist.analysis.naming import number, one_line
from vrdist.analysis.styles import Style
from vrdist.report.comparison import SPEED_UP_TARGET, Comparison, ProblemCurves, TunedCurve, clock
from vrdist.report.curves import annotated, value_axis
from vrdist.report.scene import PLOT_WIDTH, Axis, Panel, Series, linear_axis, log_axis, text_width
from vrdist.report.tex import renamed
from vrdist.store.columns import numbers

_IDEAL = Style("#9a9a9a", "none", False, (2, 2))


def sensitivity(comparison: Comparison, settings: FigureSettings) -> list[Panel]:
    """Return panels of the last gap against the step, with the other parameters at their best."""
    panels = []
    for problem in comparison.chosen(settings):
        by_parameter = defaultdict(list)
        for curve in problem.curves:
            if curve.varied:
                by_parameter[next(iter(curve.varied))].append(curve)
        panels += [_sensitivity_panel(problem, *entry, settings) for entry in by_parameter.items()]
    return panels


def final_results(curve: TunedCurve) -> np.ndarray:
    """Return each grid point's gap, or its objective if the problem has no optimum: infinity if
    it diverged, NaN if it has no result."""
    points = curve.ranking.points
    diverged = np.array(points["status"].to_pylist()) == "diverged"
    column = "objective" if curve.best["floor"] is None else "gap"
    return np.where(diverged, np.inf, numbers(points[column]))


def _sensitivity_panel(
    problem: ProblemCurves, name: str, curves: list[TunedCurve], settings: FigureSettings
) -> Panel:
    tried = np.unique(np.concatenate([curve.varied[name] for curve in curves]))
    x_axis, place = _parameter_axis(name, tried[~np.isnan(tried)])
    series = []
    for curve in curves:
        values, last = curve.varied[name], final_results(curve)
        known = ~np.isnan(values) & ~np.isnan(last)
        x, first = np.unique(values[known], return_index=True)  # points come best first
        if len(x):
            y = np.maximum(last[known][first], problem.floor or -np.inf)
            along = np.array([place[value] for value in x])
            series.append(Series(curve.name, curve.style, along, y, marks="all"))
    column = "objective" if problem.floor is None else "gap"
    y_axis = value_axis(column, f"last {column}", series)
    x_axis.limit(settings.xlim)
    y_axis.limit(settings.ylim)
    if any(np.isinf(each.y).any() for each in series):
        ticks, shelf = y_axis.ticks, y_axis.at(1.1)
        y_axis.high, y_axis.fixed = y_axis.at(1.15), ticks | {shelf: "diverged"}
        for each in series:
            each.y[np.isinf(each.y)] = shelf
    return annotated(Panel(problem.name, x_axis, y_axis, series), problem, column, [])


def _parameter_axis(name: str, values: np.ndarray) -> tuple[Axis, dict[float, float]]:
    """Return an axis for a parameter's values, and the place of each on it."""
    log = bool(values[0] > 0)
    places = values if log else np.arange(len(values), dtype=float)
    place = dict(zip(values.tolist(), places.tolist(), strict=True))
    if log and values[-1] >= 100 * values[0]:
        return log_axis(one_line(name), values[0], values[-1]), place
    axis = Axis(one_line(name), places[0], places[-1], log)
    axis.low, axis.high = axis.at(-0.06), axis.at(1.06)
    ticks: dict[float, str] = {}
    taken = -np.inf  # the right edge of the last label, in points
    for value, at in place.items():
        text = number(float(f"{value:.3g}"))
        centre, half = PLOT_WIDTH * float(axis.share(at)), text_width(text, 7) / 2
        if centre - half >= taken + 2:
            ticks[at], taken = text, centre + half
    axis.fixed = ticks
    return axis, place


def speed_up(comparison: Comparison, settings: FigureSettings) -> list[Panel]:
    """Return panels of the speed-up to a fixed gap against threads, where threads were varied."""
    styles = {curve.best["label"]: curve.style for curve in reversed(comparison.curves)}
    problems = [problem for problem in comparison.chosen(settings) if problem.speed_ups]
    return [_speed_up_panel(problem, styles, settings) for problem in problems]


def _speed_up_panel(
    problem: ProblemCurves, styles: dict[str, Style], settings: FigureSettings
) -> Panel:
    curves = [curve for family in problem.speed_ups.values() for curve, _, _ in family]
    counts = np.unique([curve.threads for curve in curves]).astype(float)
    series, notes = [], ["optimum uncertified"] * problem.uncertified
    for label, family in problem.speed_ups.items():
        timed = [(curve.threads, ratio) for curve, _, ratio in family if np.isfinite(ratio)]
        if timed:
            x, y = np.array(timed).T
            name = renamed(label, settings.names) or one_line(label)
            series.append(Series(name, styles[label], x, y, marks="all"))
    if sum(len(s.x) for s in series) < len(curves):
        notes.append("some runs did not reach the gap")
    series.append(Series("ideal", _IDEAL, counts, counts / counts[0]))
    margin = 0.05 * (counts[-1] - counts[0])
    shown = counts[:: -(-len(counts) // 8)]
    x_axis = Axis(f"threads ({clock(curves)})", counts[0] - margin, counts[-1] + margin)
    x_axis.fixed = {count: number(count) for count in shown.tolist()}
    label = f"speed-up to a gap of {number(SPEED_UP_TARGET)}"
    y_axis = linear_axis(label, 0, max(s.y.max() for s in series))
    x_axis.limit(settings.xlim)
    y_axis.limit(settings.ylim)
    if any(curve.packed for curve in curves):
        return Panel(problem.name, x_axis, y_axis, series, "understated: time with lanes=1", True)
    return Panel(problem.name, x_axis, y_axis, series, "; ".join(notes))
