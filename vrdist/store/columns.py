"""What the driver hands to the store, and the columns that it becomes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist import __version__
from vrdist.base import metrics
from vrdist.base.errors import ConfigError


@dataclass(frozen=True, slots=True)
class RunRecord:
    """How one run ended. `trace` is an `Outcome.trace`, or empty if the run took no step."""

    run_id: str
    status: str
    reason: str
    trace: dict[str, np.ndarray]
    lanes: int
    reproducible: bool = True
    recorded: str = ""  # what the trace holds beyond its usual columns and rows
    processor: str = ""


STATUSES = ("finished", "converged", "diverged", "failed", "pruned", "skipped")
COMPLETE = STATUSES[:2]  # only runs with these statuses can win

_TEXT, _REAL, _WHOLE, _FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()

# A row of `runs` is PLAN, a column for each parameter, OUTCOME and GAPS.
PLAN = pa.schema(
    {
        "run_id": _TEXT,
        "problem_id": _TEXT,
        "point_id": _TEXT,
        "dataset": _TEXT,
        "data_hash": _TEXT,
        "data_source": _TEXT,
        "loss": _TEXT,
        "l1": _REAL,
        "l2": _REAL,
        "method": _TEXT,
        "label": _TEXT,
        "method_version": _TEXT,
        "seed": _WHOLE,
        "budget": _REAL,
        "tuned": _TEXT,
        "l1_formula": _TEXT,  # null where it was given as a number
        "l2_formula": _TEXT,
        "penalty_term": _TEXT,  # the regulariser or constraint, if there is one
    }
)
OUTCOME = pa.schema(
    {
        "status": _TEXT,
        "reason": _TEXT,
        "passes": _REAL,
        "objective": _REAL,
        "first_objective": _REAL,
        "lowest_objective": _REAL,
        "seconds": _REAL,
        "lanes": _WHOLE,
        "reproducible": _FLAG,
        "recorded": _TEXT,
        "processor": _TEXT,
        "release": _TEXT,  # the release of vrdist that computed the run
    }
)
GAPS = pa.schema(
    {
        "optimum": _REAL,
        "certified": _FLAG,
        "floor": _REAL,
        "gap": _REAL,
        "at_floor": _FLAG,
        "below_optimum": _FLAG,
        "floor_kind": _TEXT,
    }
)
BEST = pa.schema(  # the columns that a winner has beyond those of its run
    {
        "seeds": _WHOLE,
        "passes_to_floor": _REAL,
        "on_edge": _FLAG,
        "edges": _TEXT,
        "selected_by": _TEXT,
        "selected_value": _REAL,
        "confirmed": _FLAG,
        "tuning_gap": _REAL,
    }
)
# Multiplied by its sign here, each metric is better the lower it is.
METRIC_SIGNS = {name: -1 if metric.rises else 1 for name, metric in metrics.METRICS.items()}
# A row of `traces` is TRACES, and a column for each name in any method's `records`.
TRACES = pa.schema(
    {
        "run_id": _TEXT,
        "epoch": _WHOLE,
        "passes": _REAL,
        "objective": _REAL,
        "gap": _REAL,
        "seconds": _REAL,
        "nonzeros": _WHOLE,
        "gradients": _WHOLE,
        "hessians": _WHOLE,
        "trials": _WHOLE,
        "passes_two_evals": _REAL,
        "within_epoch": _FLAG,
        **dict.fromkeys(METRIC_SIGNS, _REAL),
        "reported": _FLAG,  # whether the row is of the sequence of points that the method reports
    }
)
OPTIMA = pa.schema(
    {
        "problem_id": _TEXT,
        "estimate": _REAL,
        "bound": _REAL,
        "certified": _FLAG,
        "solver": _TEXT,
        "seconds": _REAL,
        "release": _TEXT,
    }
)
WEIGHTS = pa.schema({"id": _TEXT, "shape": pa.list_(_WHOLE), "values": pa.large_list(_REAL)})

# No parameter's column has one of these names. See `compat/results_folder.py` before adding one.
_RESERVED = {*PLAN.names, *OUTCOME.names, *GAPS.names, *BEST.names, "curve", "rank"}


def parameters(schema: pa.Schema) -> list[str]:
    """Return the names of the columns that hold the methods' parameters."""
    return [name for name in schema.names if name not in _RESERVED]


def check_plan(plan: pa.Table) -> None:
    """Refuse a parameter whose column would hide one of the results' own."""
    for name in plan.column_names:
        if name in _RESERVED and name not in PLAN.names:
            raise ConfigError(
                f"A parameter cannot be called '{name}': the results have a column of that name."
            )


def runs_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return the one schema of `runs` that holds the parameters of all these tables."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for name in parameters(schema):
            new = schema.field(name).type
            old = types.get(name, new)
            if old == new or pa.types.is_null(old):
                types[name] = new
            elif not pa.types.is_null(new):
                types[name] = _REAL if is_number(old) and is_number(new) else _TEXT
    return pa.schema([*PLAN, *sorted(types.items()), *OUTCOME, *GAPS])


def own_columns(names: Iterable[str]) -> list[str]:
    """Return those of the traces' columns that come from the methods' `records`."""
    return sorted(set(names).difference(TRACES.names))


def traces_schema(names: Iterable[str]) -> pa.Schema:
    """Return the one schema of `traces` that holds all these columns."""
    return pa.schema([*TRACES, *((name, _REAL) for name in own_columns(names))])


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table with just the schema's columns; those that it lacks are null."""
    present = set(table.column_names)
    columns = [
        table[f.name].cast(f.type) if f.name in present else pa.nulls(len(table), f.type)
        for f in schema
    ]
    return pa.table(columns, schema=schema)


def outcome_table(records: Sequence[RunRecord]) -> pa.Table:
    """Return the OUTCOME columns, a row for each record."""
    rows = []
    for record in records:
        row = {key: getattr(record, key) for key in ("status", "lanes", "reproducible", "recorded")}
        row.update(processor=record.processor or None, release=__version__)
        # An error's text can hold lone surrogates from a file name, which Arrow refuses.
        row["reason"] = (record.reason or "").encode(errors="replace").decode()
        objective = np.asarray(record.trace.get("objective", ()), float)
        if len(objective):
            within = record.trace.get("within_epoch", np.False_)
            finite = objective[np.isfinite(objective) & ~within]
            row.update({k: float(record.trace[k][-1]) for k in ("passes", "objective", "seconds")})
            row["first_objective"] = objective[0]
            row["lowest_objective"] = finite.min() if len(finite) else None
        rows.append(row)
    return pa.Table.from_pylist(rows, OUTCOME)


def trace_table(records: Sequence[RunRecord]) -> pa.Table:
    """Return the records' traces, one after another, with the gaps left null."""
    lengths = [len(record.trace.get("objective", ())) for record in records]
    ids = pa.array([record.run_id for record in records], _TEXT)
    columns = {"run_id": ids.take(np.repeat(np.arange(len(records)), lengths))}
    # A method's `records` are floats. Of its `counts`, only those in TRACES are stored.
    floats = (name for each in records for name, x in each.trace.items() if x.dtype.kind == "f")
    schema = traces_schema(floats)
    for name in schema.names[1:]:
        absent = [name not in record.trace for record in records]
        if not all(absent):
            pieces = [
                np.zeros(length) if gone else record.trace[name]
                for record, length, gone in zip(records, lengths, absent, strict=True)
            ]
            columns[name] = pa.array(np.concatenate(pieces), mask=np.repeat(absent, lengths))
    return conform_traces(pa.table(columns), schema)


def conform_traces(traces: pa.Table, schema: pa.Schema) -> pa.Table:
    """Give traces every column of the schema, and fill in the flags that earlier releases lack.

    A row that lacks `within_epoch` ends an epoch, and only such a row is known to be `reported`.
    """
    traces = conform(traces, schema)
    within = traces["within_epoch"].fill_null(False)
    reported = pc.coalesce(traces["reported"], pc.invert(within))
    return with_columns(traces, within_epoch=within, reported=reported)


def weights_table(weights: dict[str, np.ndarray]) -> pa.Table:
    arrays = weights.values()
    columns = [list(weights), [x.shape for x in arrays], [x.ravel() for x in arrays]]
    return pa.table(columns, schema=WEIGHTS)


def weights_of(table: pa.Table) -> dict[str, np.ndarray]:
    rows = zip(*table.columns, strict=True)
    return {key.as_py(): np.array(x.values).reshape(shape.as_py()) for key, shape, x in rows}


def numbers(column: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """Return a column as floats, with NaN for null."""
    return np.asarray(column.cast(_REAL).to_numpy(zero_copy_only=False))


def flags(column: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """Return a column as booleans, with False for null."""
    return np.asarray(column.fill_null(False).to_numpy(zero_copy_only=False))


def with_columns(table: pa.Table, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    """Return the table with these columns replaced, or else appended."""
    return pa.table({**{name: table[name] for name in table.column_names}, **columns})
