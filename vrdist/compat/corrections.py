"""Finding the stored runs that a fault of an earlier release made wrong."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.naming import Row
from vrdist.analysis.snapshot import Snapshot
from vrdist.oracle.oracle import Oracle
from vrdist.planning.plan import NamedInstance, Plan, PlannedRun, Problem
from vrdist.problems.optimum import Optimum, doubt_about_weights, is_outdated
from vrdist.runtime.probe import Probe
from vrdist.simd.memory import aligned
from vrdist.store.columns import numbers

_LANES = 8
_NOT_RUN = ["skipped", "failed"]


def misled_by_the_optimum(plan: Plan, snapshot: Snapshot, runs: pa.Table) -> Iterator[str]:
    """Yield those of `runs` that a release up to 0.2.0 based on an optimum which may be wrong.

    A run rests on the optimum through its `distance`, through `stop_gap`, or through DASVRDA's
    `exact_m0`.
    """
    runs = runs.filter(pc.field("release").is_null() & ~pc.field("status").isin(_NOT_RUN))
    for stored in snapshot.optima.to_pylist() if len(runs) else ():
        if (problem := plan.problems.get(stored["problem_id"])) is None:
            continue
        own = runs.filter(pc.field("problem_id") == problem.id).to_pylist()
        resting = [run for run in own if _rests_on_the_optimum(plan, run)]
        if resting and _is_in_doubt(problem, stored, snapshot):
            yield from (run["run_id"] for run in resting)


def _rests_on_the_optimum(plan: Plan, run: Row) -> bool:
    is_measured = "distance" in (run["recorded"] or "").split(",")
    return is_measured or plan.stop_gap is not None or run.get("exact_m0") is True


def _is_in_doubt(problem: Problem, stored: Row, snapshot: Snapshot) -> bool:
    x = snapshot.weights([problem.id]).get(problem.id)
    if stored["release"] or x is None:  # it has been found again since, or is about to be
        return True
    facts = {name: stored[name] for name in ("bound", "certified", "solver", "seconds", "release")}
    optimum = Optimum(stored["estimate"], x=x, **facts)
    posed = problem.source.instance, problem.l1, problem.l2
    return is_outdated(*posed, optimum) or bool(doubt_about_weights(*posed, optimum))


def stopped_wrongly(plan: Plan, snapshot: Snapshot, runs: pa.Table) -> Iterator[str]:
    """Yield those of `runs` that `tol` stopped, and today would not.

    The optimum clears a run that has no more to gain. Another is tested at its weights, and counts
    as wrong if they are gone.
    """
    tol = plan.budget.tol
    early = pc.field("recorded").is_null() & pc.field("status").isin(["converged", "diverged"])
    if tol is None or not len(runs := runs.filter(early)):
        return
    traces, weights = snapshot.traces_by_run(runs), snapshot.weights(runs["run_id"].to_pylist())
    doubtful: dict[NamedInstance, list[tuple[PlannedRun, np.ndarray]]] = defaultdict(list)
    for run in runs.to_pylist():
        key = run["run_id"]
        objectives = numbers(traces[key]["objective"])
        if len(objectives) < 2 or not np.isfinite(objectives[-1]):
            continue
        change, allowed = abs(objectives[-1] - objectives[-2]), tol * abs(objectives[-1])
        is_optimal = run["at_floor"] or (
            run["certified"] and change > 0 and run["gap"] + run["floor"] <= allowed
        )
        if change > allowed or is_optimal:
            continue
        if key in weights:
            task = plan.tasks[key]
            doubtful[task.point.problem.source].append((task, objectives[[0, -2, -1]]))
        else:
            yield key
    for source, cases in doubtful.items():
        oracle = Oracle(source.instance, _LANES)
        for first in range(0, len(cases), _LANES):
            own = cases[first : first + _LANES]
            tasks, ends = zip(*(own * _LANES)[:_LANES], strict=True)
            x = aligned(np.stack([weights[task.id] for task in tasks], -1).reshape(oracle.shape))
            probe = Probe(oracle, [task.point.run for task in tasks])
            met = probe.converged(x, list(np.transpose(ends)), tol, list(range(len(own))))
            yield from (tasks[lane].id for lane in range(len(own)) if not met[lane])
