"""What MLflow is shown of a sweep: which runs, under what names, with which numbers."""

import hashlib
import json
import math
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vrdist.analysis import naming
from vrdist.analysis.measures import COSTS, epoch_ends, has_values, is_one_sequence, recorded
from vrdist.analysis.naming import Row
from vrdist.analysis.stored import StoredResults
from vrdist.base.passwords import hide_in_value
from vrdist.store.columns import flags, numbers, parameters
from vrdist.store.gaps import NOT_CONVEX
from vrdist.store.plans import CONFIG

CURVE_POINTS = 25
SUMMARY = "summary"  # the key of the summary run
SUMMARY_FILES = ("report.html", CONFIG, "tables/winners.csv", "figures/*.png")
_ENDINGS = {"failed": "FAILED", "diverged": "FAILED", "pruned": "KILLED", "skipped": "KILLED"}
LONGEST_NAME, _LONGEST_VALUE = 250, 5000  # characters that every MLflow backend takes


@dataclass
class MlflowRun:
    """One MLflow run. A logged run whose `state` differs is out of date, and is replaced."""

    key: str
    state: str
    name: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: list[tuple[str, float, int]] = field(default_factory=list)  # name, value, step
    status: str = "FINISHED"
    milliseconds: int = 0
    dataset: tuple[str, str, str, str] | None = None  # name, digest, kind of source, source


def chosen_runs(stored: StoredResults, most: int | None) -> pa.Table:
    """Return all runs or, past `most`, those of the leading grid points of every contest."""
    if most is None or len(stored.runs) <= most:
        return stored.runs
    share, chosen = most // len(stored.rankings), []
    for ranking in stored.rankings:
        ends = np.cumsum(ranking.points["seeds"].to_numpy())
        chosen.append(ranking.runs.slice(0, max([ends[0], *ends[ends <= share]])))
        chosen += [ranking.confirmed.runs] if ranking.confirmed else []
    return pa.concat_tables(chosen)


def state_of(row: Row) -> str:
    """Digest what is logged of a run. One that is computed again has other seconds."""
    result = ("dataset", "label", "status", "reason", "objective", "optimum", "certified", "floor")
    timing = ("seconds", "lanes")
    state = "-".join(_digest([row[name] for name in names]) for names in (result, timing))
    return f"{state}-{_ENDINGS[row['status']]}" if row["status"] in _ENDINGS else state


def run_name(row: Row) -> str:
    words = [row["label"], naming.settings(row), "|", row["dataset"], naming.penalty(row)]
    words += [f"seed={row['seed']}"] if row["seed"] else []
    return short(" ".join(filter(None, words)))[:LONGEST_NAME]


def mlflow_run(row: Row, schema: pa.Schema, trace: pa.Table | None) -> MlflowRun:
    fixed = ["dataset", "loss", "l1", "l2", "method", "label", "seed", "budget", "data_hash"]
    fixed += ["l1_formula", "l2_formula", "penalty_term"]
    params = {name: row[name] for name in fixed + parameters(schema) if row[name] is not None}
    optimum = {True: "certified", False: "uncertified", None: "missing"}[row["certified"]]
    optimum = NOT_CONVEX if row["floor_kind"] == NOT_CONVEX else optimum
    tags = {"vrdist.run_id": row["run_id"], "vrdist.current": "true"}
    tags.update({"vrdist.status": row["status"], "vrdist.optimum": optimum})
    notes = {
        "vrdist.reason": row["reason"],
        "vrdist.at_floor": row["at_floor"] and "true",
        "vrdist.reproducible": not row["reproducible"] and "false",
        "vrdist.fault": row["below_optimum"] and "objective below the certified optimum",
    }
    tags.update({name: note for name, note in notes.items() if note})
    return MlflowRun(
        key=row["run_id"],
        state=state_of(row),
        name=run_name(row),
        params={name: short(_exact(value)) for name, value in params.items()},
        tags={name: short(value) for name, value in tags.items()},
        metrics=[] if trace is None else _curves(trace),
        milliseconds=round(1000 * (row["seconds"] or 0)),
        dataset=_dataset(row),
        status=_ENDINGS.get(row["status"], "FINISHED"),
    )


def _dataset(row: Row) -> tuple[str, str, str, str]:
    source = hide_in_value(row["data_source"] or "")
    kind, key = ("http", "url") if source.startswith(("http:", "https:")) else ("local", "uri")
    name = short(row["dataset"])[:LONGEST_NAME]
    return name, row["data_hash"][:12], kind, json.dumps({key: source})


def _curves(trace: pa.Table) -> list[tuple[str, float, int]]:
    """Return thinned curves. The step is the passes, or hundredths with rows within epochs."""
    is_fine = flags(trace["within_epoch"]).any()
    trace = trace if is_one_sequence(trace) else epoch_ends(trace)
    names = [name for name in ("objective", *COSTS, *recorded(trace)) if has_values(trace, name)]
    curves = {name: numbers(trace[name]) for name in names}
    most, unit = (4 * CURVE_POINTS, 100) if is_fine else (CURVE_POINTS, 1)
    rows = np.linspace(0, len(trace) - 1, most).round().astype(int)
    row_of_step = {math.ceil(round(unit * curves["passes"][row], 9)): row for row in rows}
    points = []
    if has_values(trace, "gap"):
        gap = numbers(trace["gap"])
        points.append(("gap", float(gap[-1]), 0))
        with np.errstate(all="ignore"):
            curves["log10_gap"] = np.log10(gap)
    points += [
        (name, float(values[row]), step)
        for name, values in curves.items()
        for step, row in row_of_step.items()
    ]
    # MLflow would store infinity as a number. NaN at the end keeps a diverged run's last finite
    # value from being shown as its result.
    return [(name, value if math.isfinite(value) else math.nan, k) for name, value, k in points]


def summary_run(stored: StoredResults, logged: int, attached: list[str]) -> MlflowRun:
    sweep, runs = stored.sweep, stored.runs
    outcomes = runs.select(["run_id", "label", "status", "objective", "optimum"]).sort_by("run_id")
    params = {"command": sweep.command, "runs": len(runs), "runs_in_mlflow": logged}
    params.update({f"version.{name}": version for name, version in sweep.versions.items()})
    return MlflowRun(
        key=SUMMARY,
        state=_digest([outcomes.to_pydict(), logged, attached]),
        name=short(f"Summary of {sweep.name}")[:LONGEST_NAME],
        params={name: short(value) for name, value in params.items()},
        tags={"vrdist.summary": "true"},
    )


def _exact(value: object) -> str:
    brief = naming.number(value)
    return repr(value) if isinstance(value, float) and float(brief) != value else brief


def short(text: object) -> str:
    return naming.one_line(text)[:_LONGEST_VALUE]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
