"""Working out gaps from the runs' objectives and the stored optima."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.store.columns import flags, numbers, with_columns

BASIS = ["optimum", "certified", "floor", "floor_kind"]  # each run copies these from its problem
NOT_CONVEX = "not convex"  # a `floor_kind`
_ROUNDING = 4 * np.finfo(float).eps  # an objective's relative rounding error: four to eight ulps
_LEAST_FLOOR = 1e-30  # keeps the floor on a logarithmic axis when the optimum is zero
_CLEARLY = 1e-12  # rounding cannot move an objective by this share of its first value
_TIGHT = 1e-10  # a floor is tight if it is under this share of the optimum


def settle_optima(optima: pa.Table, runs: pa.Table) -> pa.Table:
    """Add the `optimum` that gaps are measured from, and the `floor` under which they are noise.

    An uncertified optimum is the lower of its estimate and the lowest objective in `runs`.
    `floor_kind` is tight or loose; or unknown, if there is no bound or a run has refuted it.
    A problem that is not convex has no estimate, and so none of these.
    """
    estimate, bound = numbers(optima["estimate"]), numbers(optima["bound"])
    problem = numbers(pc.index_in(runs["problem_id"], optima["problem_id"].combine_chunks()))
    solved = ~np.isnan(problem)
    lowest = estimate.copy()
    np.fmin.at(lowest, problem[solved].astype(int), numbers(runs["lowest_objective"])[solved])
    optimum = np.where(flags(optima["certified"]), estimate, lowest)
    accuracy = np.where(np.isfinite(bound), bound - (estimate - optimum), 0.0)
    floor = np.fmax(np.fmax(accuracy, _ROUNDING * np.abs(optimum)), _LEAST_FLOOR)
    fine = np.fmax(_TIGHT * np.abs(optimum), _LEAST_FLOOR)
    known = np.isfinite(bound) & (accuracy >= -fine)
    kind = np.where(known, np.where(bound <= fine, "tight", "loose"), "unknown")
    absent = np.isnan(estimate)
    return with_columns(
        optima,
        optimum=pa.array(optimum, mask=absent),
        certified=pa.array(flags(optima["certified"]), mask=absent),
        floor=pa.array(floor, mask=absent),
        floor_kind=pa.array(np.where(absent, NOT_CONVEX, kind), pa.string()),
    )


def is_tight(table: pa.Table) -> np.ndarray:
    return flags(pc.equal(table["floor_kind"], "tight"))


def showing(target: float, table: pa.Table) -> np.ndarray:
    """Return, for each row, the measured gap which shows that the true one is down to `target`.

    A tight floor stands for any smaller target. It is NaN where no gap could show as much.
    """
    floor, loose = numbers(table["floor"]), flags(pc.equal(table["floor_kind"], "loose"))
    spare = np.where(loose & (target >= 2 * floor), target - floor, np.nan)
    return np.where(is_tight(table), np.maximum(target, floor), spare)


def add_run_gaps(runs: pa.Table, settled: pa.Table) -> pa.Table:
    """Fill in the GAPS columns. They are null for a problem with no optimum yet."""
    problem = pc.index_in(runs["problem_id"], settled["problem_id"].combine_chunks())
    runs = with_columns(runs, **{name: settled[name].take(problem) for name in BASIS})
    gap = _gaps(runs["objective"], runs, np.arange(len(runs)))
    return with_columns(
        runs,
        gap=gap,
        at_floor=pa.array(flags(pc.equal(gap, runs["floor"])) & is_tight(runs)),
        below_optimum=pa.array(numbers(runs["lowest_objective"]) < _impossible(runs)),
    )


def add_trace_gaps(traces: pa.Table, runs: pa.Table) -> pa.Table:
    """Fill in `gap`. `runs` has been through `add_run_gaps` and has a row for each trace."""
    row = pc.index_in(traces["run_id"], runs["run_id"].combine_chunks()).to_numpy()
    return with_columns(traces, gap=_gaps(traces["objective"], runs, row))


def _impossible(runs: pa.Table) -> np.ndarray:
    """Return, for each run, the objective under which it contradicts a certified optimum."""
    optimum = numbers(runs["optimum"])
    scale = np.fmax(np.abs(optimum), np.abs(numbers(runs["first_objective"])))
    limit = optimum - numbers(runs["floor"]) - _CLEARLY * scale
    return np.where(flags(runs["certified"]), limit, -np.inf)


def _gaps(objectives: pa.ChunkedArray, runs: pa.Table, row: np.ndarray) -> pa.Array:
    """Return the gaps, raised to the floor. One that refutes a certificate stays negative."""
    objective, optimum = numbers(objectives), numbers(runs["optimum"])[row]
    gap = objective - optimum
    floored = np.maximum(gap, numbers(runs["floor"])[row])
    gap = np.where(objective < _impossible(runs)[row], gap, floored)
    return pa.array(gap, mask=np.isnan(optimum) | flags(objectives.is_null()))
