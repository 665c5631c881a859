"""The columns of `traces` that a figure or MLflow can show, and how each is best shown."""

import pyarrow as pa

from vrdist.base.metrics import METRICS, TWO_EVALS, TraceColumn
from vrdist.store.columns import flags, is_number, own_columns

COSTS = {
    "passes": "passes over the data",
    TWO_EVALS: "passes (2 evaluations an SVRG step)",
    "seconds": "seconds",
}
_MEASURES = {
    "gap": TraceColumn("gap to the optimum", vanishes=True),
    "objective": TraceColumn("objective"),
    "nonzeros": TraceColumn("nonzero weights", falls=False),
    **METRICS,
}


def measure(column: str) -> TraceColumn:
    return _MEASURES.get(column) or TraceColumn(COSTS.get(column, column), falls=False)


def measurable(traces: pa.Schema) -> list[str]:
    return [field.name for field in traces if is_number(field.type)]


def has_values(trace: pa.Table, column: str) -> bool:
    return column in trace.column_names and trace[column].null_count < len(trace)


def recorded(*traces: pa.Table) -> list[str]:
    """Return the columns that these traces hold for a sweep's `record` or a method's `records`."""
    names = [*METRICS, *own_columns(name for trace in traces for name in trace.column_names)]
    return [name for name in names if any(has_values(trace, name) for trace in traces)]


def is_one_sequence(trace: pa.Table) -> bool:
    """Tell whether all the rows are of the sequence that the method reports.

    If not, as when an epoch reports the average of its iterates, no curve may join the two.
    """
    return bool(flags(trace["reported"]).all())


def epoch_ends(trace: pa.Table) -> pa.Table:
    within = flags(trace["within_epoch"])
    return trace.filter(pa.array(~within)) if within.any() else trace
