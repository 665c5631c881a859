"""Judging a claim from stored traces.

Each seed passes or fails a comparison by itself. Under one reading, a claim is reproduced if every
seed passes, not reproduced if every seed fails and no winner lies on its grid's edge, and otherwise
inconclusive.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from vrdist.analysis.measures import epoch_ends, is_one_sequence
from vrdist.analysis.naming import Row
from vrdist.analysis.results import ResultTables, stored_results
from vrdist.replicate.paper import Claim, Selector
from vrdist.replicate.readings import Costs
from vrdist.replicate.wording import Names, words

REPRODUCED, REFUTED, UNCLEAR, NOT_RUN = "reproduced", "not reproduced", "inconclusive", "not run"
DEPENDS, MEASURED = "depends on the reading", "no verdict"
LEAST_SEEDS = 3
SMALLEST_GAP = 1e-10  # curves are compared no lower than this, nor than ten times their floor

SeedOutcomes = list[bool | None]  # whether each passes, if that is known


class CostCurve(NamedTuple):
    cost: np.ndarray
    gap: np.ndarray
    floor: float


class Finding(NamedTuple):
    verdict: str
    numbers: str
    ratios: tuple[float, ...] = ()  # the median for each rival


class _Absent(Exception):
    """The results hold nothing that a selector names."""


def judge(
    claim: Claim,
    results: ResultTables,
    costs: Costs | None = None,
    names: Names | None = None,
    tuning: ResultTables | None = None,
) -> Finding:
    """Judge one reading. `tuning` is the sweep that chose the winners, if that was another."""
    evidence = _Evidence(claim, results, costs or {}, names or {}, tuning or results)
    try:
        outcomes, numbers = evidence.ratios() if claim.diverged is None else evidence.divergence()
    except _Absent as absent:
        return Finding(NOT_RUN, f"no completed run of {absent}")
    if evidence.edges:
        numbers += f"; on a grid's edge: {', '.join(evidence.edges)}"
    if claim.measurement:
        verdict = MEASURED
    elif min(map(len, outcomes)) < LEAST_SEEDS:
        verdict, numbers = UNCLEAR, f"{numbers}; fewer than {LEAST_SEEDS} seeds"
    elif any(all(seed is False for seed in comparison) for comparison in outcomes):
        verdict = UNCLEAR if evidence.edges else REFUTED
    else:
        verdict = REPRODUCED if all(all(comparison) for comparison in outcomes) else UNCLEAR
    return Finding(verdict, numbers, tuple(evidence.medians))


def overall(verdicts: Collection[str]) -> str:
    """Return the verdict on a claim, from those under each of its readings."""
    kinds = set(verdicts)
    if len(kinds) == 1:
        return kinds.pop()
    if MEASURED in kinds:
        return MEASURED
    return DEPENDS if REPRODUCED in kinds and kinds & {REFUTED, UNCLEAR} else UNCLEAR


def cost_to_reach(curve: CostCurve, target: float) -> float:
    """Return the cost at which the gap first meets the target, interpolating in log(gap)."""
    reached = np.flatnonzero(curve.gap <= target)
    if not len(reached) or reached[0] == 0:
        return 0.0 if len(reached) else math.inf
    before, after = reached[0] - 1, reached[0]
    share = math.log(curve.gap[before] / target) / math.log(curve.gap[before] / curve.gap[after])
    return float(curve.cost[before] + share * (curve.cost[after] - curve.cost[before]))


def cost_ratio(fast: CostCurve, slow: CostCurve, gap: float | None) -> tuple[float, float]:
    """Return the slow curve's cost over the fast one's, and the gap at which they are compared.

    Without a given gap, that is the lowest which both reach. The ratio is NaN if it is unknown.
    """
    lowest = max(fast.gap.min(), slow.gap.min(), SMALLEST_GAP, 10 * fast.floor, 10 * slow.floor)
    target = gap or float(lowest)
    if min(fast.gap.min(), slow.gap.min()) <= 0:  # below a certified optimum: a fault
        return math.nan, target
    costs = cost_to_reach(fast, target), cost_to_reach(slow, target)
    return costs[1] / costs[0] if all(0 < cost < math.inf for cost in costs) else math.nan, target


def stalls(gaps: np.ndarray, limit: float) -> bool:
    """Whether a run ends above the limit, other than by falling steadily but slowly."""
    return not (gaps[-1] <= limit or (np.diff(gaps[(len(gaps) - 1) // 2 :]) < 0).all())


def _select(rows: list[Row], selector: Selector) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in selector.items())]


class _Evidence:
    """What a sweep says about one claim. It notes the edges and ratios that it meets."""

    def __init__(
        self, claim: Claim, results: ResultTables, costs: Costs, names: Names, tuning: ResultTables
    ) -> None:
        self._claim, self._results, self._tuning = claim, results, tuning
        self._costs, self._names = {None: {claim.unit: 1.0}} | costs, names
        self.edges: dict[str, None] = {}
        self.medians: list[float] = []
        confirmed = any(row.get("confirmed") for row in results.best.to_pylist())
        self._fresh = stored_results(results).sweep.rules.confirm if confirmed else ()

    def _words(self, selector: Selector) -> str:
        return words(selector, self._names)

    def _curve(self, run: Row) -> CostCurve | None:
        traces = self._results.traces
        trace = traces.filter(pc.field("run_id") == run["run_id"]).sort_by("passes")
        if not len(trace) or run["floor"] is None:
            return None
        trace = trace if is_one_sequence(trace) else epoch_ends(trace)
        weights = self._costs.get(run["label"], self._costs[None])
        parts = [weight * trace[unit].to_numpy() for unit, weight in weights.items()]
        gap = np.nan_to_num(trace["gap"].to_numpy().astype(float), nan=np.inf, posinf=np.inf)
        return CostCurve(np.sum(parts, axis=0, dtype=float), gap, run["floor"])

    def divergence(self) -> tuple[list[SeedOutcomes], str]:
        claim = self._claim
        runs = _select(self._results.runs.to_pylist(), claim.where)
        runs = [run for run in runs if run["seed"] not in self._fresh]  # each point counts alike
        if not runs or any(r["status"] not in ("finished", "converged", "diverged") for r in runs):
            raise _Absent(self._words(claim.where) or "some grid point")
        by_point: dict[tuple[str, ...], SeedOutcomes] = defaultdict(list)
        by_label = defaultdict(list)
        for run in runs:
            lost = run["status"] == "diverged"
            if claim.gap and not lost:
                if (curve := self._curve(run)) is None:
                    raise _Absent(f"{self._words({'label': run['label']})} with a gap")
                lost = stalls(curve.gap, claim.gap)
            point = run["label"], run["problem_id"], run["point_id"]
            by_point[point].append(lost == claim.diverged)
            by_label[self._words({"label": run["label"]})].append(lost)
        counts = (f"{label} {sum(flags)}/{len(flags)}" for label, flags in sorted(by_label.items()))
        kind = "diverged or stalled" if claim.gap else "diverged"
        return list(by_point.values()), f"{kind}: {', '.join(counts)}"

    def _curves(self, selector: Selector) -> dict[int, CostCurve | None]:
        """Return a winner's curve on each seed, the fresh ones if any. A failed run has None."""
        selector = self._claim.where | selector
        winners = _select(self._results.best.to_pylist(), selector)
        if len(winners) != 1 or winners[0]["point_id"] is None:
            raise _Absent(f"{self._words(selector)}{' alone' if len(winners) > 1 else ''}")
        contest = {key: winners[0][key] for key in ("problem_id", "label")}
        tuned = _select(self._tuning.best.to_pylist(), contest)
        for row in _select(tuned, {"threads": winners[0].get("threads")}) or tuned:
            if row.get("edges"):
                self.edges[f"{self._words({'label': row['label']})} ({row['edges']})"] = None
        runs = self._results.runs.filter(pc.field("point_id") == winners[0]["point_id"])
        return {
            run["seed"]: self._curve(run)
            for run in _select(runs.to_pylist(), contest)
            if run["seed"] in self._fresh or not self._fresh
        }

    def _compare(self, fast: Selector, slow: Selector) -> dict[int, tuple[float, float]]:
        one, other, gap = self._curves(fast), self._curves(slow), self._claim.gap
        pairs = {seed: (one[seed], other[seed]) for seed in sorted(one.keys() & other.keys())}
        found = {seed: cost_ratio(a, b, gap) for seed, (a, b) in pairs.items() if a and b}
        if not found:
            raise _Absent(f"{self._words(fast)} and {self._words(slow)} on one seed")
        return {seed: found.get(seed, (math.nan, math.nan)) for seed in pairs}

    def ratios(self) -> tuple[list[SeedOutcomes], str]:
        claim = self._claim
        low, high = [*(claim.ratio or [0]), math.inf][:2]
        base = self._compare(*claim.relative_to) if claim.relative_to else None
        outcomes, numbers = [], []
        for slow in claim.slow:
            found = self._compare(claim.fast, slow)
            ratios = [
                ratio / (1 if base is None else base.get(seed, (math.nan,))[0])
                for seed, (ratio, _) in found.items()
            ]
            outcomes.append([None if math.isnan(r) else bool(low <= r <= high) for r in ratios])
            target = f"gap {np.nanmedian([gap for _, gap in found.values()]):.0e}"
            if np.isnan(ratios).any():
                text = f"{target} was not reached by both on every seed"
            else:
                self.medians.append(float(np.median(ratios)))
                spread = f"{min(ratios):.3g} to {max(ratios):.3g}, {len(ratios)} seeds"
                text = f"{self.medians[-1]:.3g} ({spread}) at {target}"
            numbers.append(f"{self._words(slow)}: {text}")
        return outcomes, "; ".join(numbers)
