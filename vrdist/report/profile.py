"""The performance profile of Dolan and Moré: one panel that sums up many problems."""

import numpy as np

from vrdist.analysis.figure_settings import FigureSettings
from vrdist.analysis.measures import COSTS
from vrdist.analysis.naming import number
from vrdist.base.metrics import TWO_EVALS
from vrdist.base.plurals import counted
from vrdist.report.comparison import Comparison, clock
from vrdist.report.scene import Axis, Panel, Series


def profile(comparison: Comparison, settings: FigureSettings) -> list[Panel]:
    """For each factor, the share of problems on which a method reaches the chosen gap within
    that factor of the least cost. A problem is unsolved unless the gap is shown to be reached."""
    x, chosen = settings.x or comparison.fair_axis, comparison.chosen(settings)
    problems = [p for p in chosen if p.floor is not None and p.floor <= settings.gap]
    curves = [c for p in problems for c in p.curves if x == "seconds" or not c.high_order]
    unknown = {c.key for c in curves if c.runs and x not in c.seeds}
    entrants = {c.key: c for c in curves if c.key not in unknown}
    if not entrants:
        return []
    costs = np.full((len(entrants), len(problems)), np.inf)
    for column, problem in enumerate(problems):
        for curve in (curve for curve in problem.curves if curve.key in entrants):
            costs[list(entrants).index(curve.key), column] = curve.cost_to_reach(settings.gap, x)
    costs[np.isnan(costs)] = np.inf
    with np.errstate(all="ignore"):
        ratios = np.where((costs == 0), 1, costs / costs.min(0))
    end = 1.3 * ratios[np.isfinite(ratios)].max(initial=2)
    series = []
    for curve, own in zip(entrants.values(), ratios, strict=True):
        factors = np.unique([1, *own[np.isfinite(own)], end])
        shares = (own <= factors[:, None]).mean(1)
        series.append(Series(curve.name, curve.style, factors, shares, steps=True))

    costs_in = f"seconds ({clock(curves)})" if x == "seconds" else COSTS[x].split(" over")[0]
    label = f"multiple of the fewest {costs_in}" if x != TWO_EVALS else f"multiple of {costs_in}"
    x_axis = Axis(label, 1, end, log=True)
    y_axis = Axis("share of the problems", -0.04, 1.04)
    x_axis.limit(settings.xlim)
    y_axis.limit(settings.ylim)
    if x_axis.high > 8:
        powers = np.arange(0, np.log2(x_axis.high), np.ceil(np.log2(x_axis.high) / 6))
        x_axis.fixed = {at: number(at) for at in (2.0**powers).tolist() if at >= x_axis.low}
    notes = [f"{len(chosen) - len(problems)} left out: no such gap"] * (len(problems) < len(chosen))
    notes += ["some optima uncertified"] * any(problem.uncertified for problem in problems)
    if left := {curve.key for problem in problems for curve in problem.curves} - entrants.keys():
        notes.append(f"{counted(len(left), 'method')} not counted in these passes")
    title = f"to a gap of {number(settings.gap)} on {counted(len(problems), 'problem')}"
    return [Panel(title, x_axis, y_axis, series, "; ".join(notes))]
