"""What the report shows of a sweep: for each problem, the tuned curve of each label."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from vrdist.analysis import naming
from vrdist.analysis.figure_settings import FigureSettings
from vrdist.analysis.measures import has_values
from vrdist.analysis.ranking import Ranking, amounts
from vrdist.analysis.results import ResultTables, stored_results
from vrdist.analysis.stored import StoredResults
from vrdist.analysis.styles import Style, curve_order, styles_for
from vrdist.base.choices import GAP_MET, TOLERANCE_MET
from vrdist.base.errors import ConfigError
from vrdist.base.metrics import TWO_EVALS
from vrdist.report.seeds import SeedTraces
from vrdist.report.tex import renamed
from vrdist.store import gaps
from vrdist.store.columns import parameters

TARGETS = (1e-4, 1e-6, 1e-8)
SPEED_UP_TARGET = 1e-5
STEP_NAMES = ("L", "step")


@dataclass
class TunedCurve:
    """The winner of one contest."""

    key: str  # its label, with whatever else tells it from others
    name: str  # what the reader sees
    style: Style
    best: naming.Row
    ranking: Ranking
    comparison: "Comparison"
    _costs: dict[tuple[float, str], float] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def runs(self) -> list[naming.Row]:
        return self.ranking.winning_runs.to_pylist()

    @cached_property
    def seeds(self) -> SeedTraces:
        return SeedTraces(self.runs, self.comparison.traces)

    @property
    def drawable(self) -> bool:
        return bool(self.runs) and self.best["optimum"] is not None

    def cost_to_reach(self, target: float, against: str) -> float:
        """Return the median passes or seconds to a gap: infinity if never, NaN if unknowable."""
        if (target, against) not in self._costs:  # Several tables and charts ask for each.
            self._costs[target, against] = self._cost_to_reach(target, against)
        return self._costs[target, against]

    def _cost_to_reach(self, target: float, against: str) -> float:
        if not self.drawable:
            return np.inf if self.best["status"] == "diverged" else np.nan
        if target < self.best["floor"] or against not in self.seeds:
            return np.nan
        spent = self.seeds[against]
        # Under a loose bound, the cost counts only if proving the gap takes no more than seeing it.
        cost, soonest = (
            np.where(self.seeds["gap"] <= gap, spent, np.inf).min(1)
            for gap in (gaps.showing(target, self.ranking.points[:1])[0], target)
        )
        # A run that `tol` or `stop_gap` stopped might have got there at any time after that.
        soonest = np.where(self.cut_short, np.fmin(soonest, spent[:, -1]), soonest)
        return float(np.median(cost)) if np.median(soonest) == np.median(cost) else np.nan

    @property
    def cut_short(self) -> list[bool]:
        """For each seed, whether `tol` or `stop_gap` stopped it."""
        return [(run["reason"] or "").startswith((TOLERANCE_MET, GAP_MET)) for run in self.runs]

    @cached_property
    def varied(self) -> dict[str, np.ndarray]:
        """Each varied parameter's value at every point. The step is first, then the most varied."""
        points = self.ranking.points
        tuned = ",".join(points["tuned"].drop_null().unique().to_pylist()).split(",")
        values = {k: amounts(points, k) for k in parameters(points.schema) if k in tuned}
        counts = {k: len(np.unique(v[~np.isnan(v)])) for k, v in values.items()}
        order = sorted(values, key=lambda name: (name not in STEP_NAMES, -counts[name]))
        return {name: values[name] for name in order if counts[name] > 1}

    @property
    def packed(self) -> bool:
        return any((run["lanes"] or 1) > 1 for run in self.runs)

    @property
    def high_order(self) -> bool:
        """Whether the method counts Hessians, which is work that passes do not measure."""
        trace = self.comparison.traces.get(self.best["run_id"])
        return trace is not None and has_values(trace, "hessians")

    @property
    def pays_twice(self) -> bool:
        """Whether it makes steps that some papers charge two evaluations."""
        seeds = self.seeds
        return TWO_EVALS in seeds and bool((seeds[TWO_EVALS] > seeds["passes"]).any())

    @property
    def threads(self) -> int:
        return self.best.get("threads") or 1


@dataclass
class ProblemCurves:
    key: str
    name: str
    curves: list[TunedCurve]

    def is_named(self, wanted: str | dict[str, object]) -> bool:
        """Tell whether `wanted` is its title, data set or penalty, or has values from `best`."""
        best = self.curves[0].best
        if isinstance(wanted, str):
            return wanted in (self.key, self.name, best["dataset"], naming.penalty(best))
        return all(_is_same(best.get(key), value) for key, value in wanted.items())

    @property
    def measure(self) -> str:
        """The column that shows progress: the gap, or with no optimum what chose the winners."""
        if self.floor is not None:
            return "gap"
        return "grad_norm" if self.curves[0].best["selected_by"] == "grad_norm" else "objective"

    @property
    def is_convex(self) -> bool:
        return bool(self.curves[0].best["floor_kind"] != gaps.NOT_CONVEX)

    @property
    def why_no_gap(self) -> str:
        return "no optimum stored yet" if self.is_convex else "not convex: no gap"

    @property
    def floor_name(self) -> str:
        kind = self.curves[0].best["floor_kind"]
        return {"loose": "loose bound", "unknown": "lowest seen"}.get(kind, "floor")

    @property
    def floor(self) -> float | None:
        return self.curves[0].best["floor"]

    @property
    def uncertified(self) -> bool:
        return self.curves[0].best["certified"] is False

    @cached_property
    def speed_ups(self) -> dict[str, list[tuple[TunedCurve, float, float]]]:
        """For each label whose threads vary: each curve, its time to the target, its speed-up."""
        families = defaultdict(list)
        for curve in self.curves:  # they come in order of threads
            best = curve.best
            families[best["label"], best["method_version"], best["budget"]].append(curve)
        found = {}
        for (label, *_), family in families.items():
            if len(family) > 1:
                times = [curve.cost_to_reach(SPEED_UP_TARGET, "seconds") for curve in family]
                ratios = [times[0] / t if 0 < t < np.inf else np.nan for t in times]
                found[label] = list(zip(family, times, ratios, strict=True))
        return found


class Comparison:
    def __init__(self, results: ResultTables, settings: FigureSettings | None = None) -> None:
        self.stored: StoredResults = stored_results(results)
        self.settings = settings = settings or FigureSettings()
        rows = self.stored.best.to_pylist()
        titles, keys = naming.problem_names(rows), naming.curve_names(rows)
        order = curve_order(rows)
        styles = styles_for(((keys[k], rows[k]) for k in order), settings.colors)
        place = {name: k - len(settings.order) for k, name in enumerate(settings.order)}
        order.sort(key=lambda k: place.get(keys[k], place.get(rows[k]["label"], 0)))
        problems = {t: ProblemCurves(t, renamed(t, settings.names) or t, []) for t in titles}
        self.curves: list[TunedCurve] = []
        shown: dict[str, str] = {}
        for k in order:
            key, label = keys[k], rows[k]["label"]
            name = renamed(key, settings.names) or key
            if key not in settings.names and label in settings.names:
                name = renamed(label, settings.names) + key[len(label) :]
            if shown.setdefault(name, key) != key:
                raise ConfigError(f"`names` would show both {shown[name]} and {key} as {name}.")
            curve = TunedCurve(key, name, styles[key], rows[k], self.stored.rankings[k], self)
            problems[titles[k]].curves.append(curve)
            self.curves.append(curve)
        self.problems = list(problems.values())
        self.by_problem = [(p, curve) for p in self.problems for curve in p.curves]

    @cached_property
    def traces(self) -> dict[str, pa.Table]:
        """The winners' traces. No others are ever held in memory."""
        return self.stored.traces_by_run(*(curve.ranking.winning_runs for curve in self.curves))

    def chosen(self, settings: FigureSettings) -> list[ProblemCurves]:
        """Return the problems and curves that a figure is to show, in the order asked for."""
        named = (p for name in settings.problems or () for p in self.problems if p.is_named(name))
        chosen = {}
        for problem in named if settings.problems else self.problems:
            if curves := [
                c for c in problem.curves if not settings.methods or _is_in(c, settings.methods)
            ]:
                chosen[problem.key] = replace(problem, curves=curves)
        return list(chosen.values())

    @property
    def measure(self) -> str:
        """The main figure's column: the gap, unless no problem has one."""
        measures = [problem.measure for problem in self.problems]
        return "gap" if "gap" in measures or not measures else measures[0]

    @property
    def fair_axis(self) -> str:
        """The default cost. It is passes, unless they would flatter a high-order method."""
        return "seconds" if any(curve.high_order for curve in self.curves) else "passes"

    @property
    def main_cost(self) -> str:
        return self.settings.x or self.fair_axis


def _is_in(curve: TunedCurve, names: tuple[str, ...]) -> bool:
    return not {curve.key, curve.best["label"], curve.best["method"]}.isdisjoint(names)


def _is_same(value: object, wanted: object) -> bool:
    """Compare a value with a setting, in which YAML may have read a number like 1e-4 as text."""
    return value == wanted or (isinstance(value, float) and naming.number(value) == wanted)


def clock(curves: list[TunedCurve]) -> str:
    """Say what the seconds of these curves measure."""
    packed = {curve.packed for curve in curves if curve.runs}
    text = "share of a pack's time" if len(packed) == 1 else "some a share of a pack's time"
    text = text if True in packed else "each run alone, lanes=1"
    named = (run["processor"] for curve in curves for run in curve.runs if run["processor"])
    kinds = {kind for name in named for kind in name.split(" + ")}
    return f"{text}; mixes {len(kinds)} kinds of processor" if len(kinds) > 1 else text


def share_styles(comparisons: list[Comparison]) -> None:
    """Restyle the curves of several sweeps so that one legend serves them all."""
    curves = [curve for comparison in comparisons for curve in comparison.curves]
    styles = styles_for((curve.key, curve.best) for curve in curves)
    for curve in curves:
        curve.style = styles[curve.key]
