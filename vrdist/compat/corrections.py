"""Finding the stored runs and optima that an earlier release left wrong or incomplete.

`recorded` is null in the runs of releases up to 0.1.1, and `release` in those up to 0.2.0.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.naming import Row
from vrdist.analysis.stored import StoredResults
from vrdist.base.console import say
from vrdist.base.metrics import TWO_EVALS
from vrdist.compat.optima import is_outdated
from vrdist.oracle.oracle import Oracle
from vrdist.planning.instances import NamedInstance
from vrdist.planning.plan import Plan, PlannedRun, Problem
from vrdist.problems.optimum import Optimum, doubt_about_weights
from vrdist.runtime.probe import Probe
from vrdist.runtime.recording import Recording
from vrdist.simd.memory import aligned
from vrdist.store import ResultsFolder
from vrdist.store.columns import numbers

_LANES = 8
_FILLS_AN_ARRAY = re.compile(r"\b(zeros|ones|full)_like\b")
_NOT_RUN = ["skipped", "failed"]
# The user is given these reasons for computing a stored run again.
MISLED = "an earlier release based them on an optimum that may be wrong"
STALLED = "an earlier release let `tol` take a stalled objective for convergence"
MISRUN = "releases up to 0.2.0 could run a user's method wrongly"
MISCOMPILED = "an earlier release could compile `zeros_like`, `ones_like` or `full_like` wrongly"


def is_up_to_0_2_0(row: Row) -> bool:
    return row["release"] is None


def missing_columns(recorded: str | None, asked: Recording) -> list[str]:
    """Return the columns in `asked` that every run has today, but that this stored run lacks."""
    return [TWO_EVALS] if recorded is None and TWO_EVALS in asked.names else []


def can_reuse_optimum(problem: Problem, folder: ResultsFolder) -> bool:
    """Say whether a problem's stored optimum can be trusted. If not, tell the user."""
    stored = Optimum(**folder.optimum(problem.id))
    if is_outdated(problem.data.instance, problem.l1, problem.l2, stored):
        say(f"Not reusing the optimum of {problem}: an earlier release's may be wrong.")
        return False
    return True


def misled_by_the_optimum(plan: Plan, contents: StoredResults, rows: pa.Table) -> Iterator[str]:
    """Yield the runs in `rows` that a release up to 0.2.0 based on an optimum which may be wrong.

    A run rests on the optimum through its `distance`, through `stop_gap`, or through DASVRDA's
    `exact_m0`.
    """
    rows = rows.filter(pc.field("release").is_null() & ~pc.field("status").isin(_NOT_RUN))
    for stored in contents.optima.to_pylist() if len(rows) else ():
        if (problem := plan.problems.get(stored["problem_id"])) is None:
            continue
        own = rows.filter(pc.field("problem_id") == problem.id).to_pylist()
        resting = [row for row in own if _rests_on_the_optimum(plan, row)]
        if resting and _is_in_doubt(problem, stored, contents):
            yield from (row["run_id"] for row in resting)


def misrun(plan: Plan, rows: pa.Table) -> Iterator[tuple[str, str]]:
    """Yield the runs in `rows` whose user's code a release up to 0.2.0 may have got wrong, and why.

    Nothing checked a method's compiled steps against Python. In a regulariser, a compiled step took
    `np.ones_like` of a number and of a vector for the same thing.
    """
    rows = rows.filter(pc.field("release").is_null() & ~pc.field("status").isin(_NOT_RUN))
    for key in rows["run_id"].to_pylist():
        point = plan.runs[key].point
        term = point.problem.data.instance.regularizer
        if point.method.source:
            yield key, MISRUN
        elif term and term.code and any(map(_FILLS_AN_ARRAY.search, term.code.files.values())):
            yield key, MISCOMPILED


def _rests_on_the_optimum(plan: Plan, row: Row) -> bool:
    is_measured = "distance" in (row["recorded"] or "").split(",")
    return is_measured or plan.stop_gap is not None or row.get("exact_m0") is True


def _is_in_doubt(problem: Problem, stored: Row, contents: StoredResults) -> bool:
    x = contents.weights([problem.id]).get(problem.id)
    if stored["release"] or x is None:  # it has been found again since, or is about to be
        return True
    facts = {name: stored[name] for name in ("bound", "certified", "solver", "seconds", "release")}
    optimum = Optimum(stored["estimate"], x=x, **facts)
    posed = problem.data.instance, problem.l1, problem.l2
    return is_outdated(*posed, optimum) or bool(doubt_about_weights(*posed, optimum))


def stopped_wrongly(plan: Plan, contents: StoredResults, rows: pa.Table) -> Iterator[str]:
    """Yield the runs in `rows` that `tol` stopped, and today would not.

    A run is right if its gap shows that it had no more to gain. The rest are tested at their
    stored weights, and count as wrong if those are gone.
    """
    tol = plan.budget.tol
    early = pc.field("recorded").is_null() & pc.field("status").isin(["converged", "diverged"])
    if tol is None or not len(rows := rows.filter(early)):
        return
    traces, weights = contents.traces_by_run(rows), contents.weights(rows["run_id"].to_pylist())
    doubtful: dict[NamedInstance, list[tuple[PlannedRun, np.ndarray]]] = defaultdict(list)
    for row in rows.to_pylist():
        key = row["run_id"]
        objectives = numbers(traces[key]["objective"])
        if len(objectives) < 2 or not np.isfinite(objectives[-1]):
            continue
        change, allowed = abs(objectives[-1] - objectives[-2]), tol * abs(objectives[-1])
        is_optimal = row["at_floor"] or (
            row["certified"] and change > 0 and row["gap"] + row["floor"] <= allowed
        )
        if change > allowed or is_optimal:
            continue
        if key in weights:
            run = plan.runs[key]
            doubtful[run.point.problem.data].append((run, objectives[[0, -2, -1]]))
        else:
            yield key
    for data, cases in doubtful.items():
        oracle = Oracle(data.instance, _LANES)
        for first in range(0, len(cases), _LANES):
            own = cases[first : first + _LANES]
            runs, ends = zip(*(own * _LANES)[:_LANES], strict=True)
            x = aligned(np.stack([weights[run.id] for run in runs], -1).reshape(oracle.shape))
            probe = Probe(oracle, [run.point.parameters for run in runs])
            met = probe.converged(x, list(np.transpose(ends)), tol, list(range(len(own))))
            yield from (runs[lane].id for lane in range(len(own)) if not met[lane])
