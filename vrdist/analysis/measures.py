"""The columns of `traces` that a figure or MLflow can show, and how each is best shown."""

import pyarrow as pa

from vrdist.base.metrics import METRICS, TWO_EVALS, TraceColumn
from vrdist.store.columns import TRACES, is_number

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


def measurable() -> list[str]:
    return [field.name for field in TRACES if is_number(field.type)]


def has_values(trace: pa.Table, column: str) -> bool:
    return column in trace.column_names and trace[column].null_count < len(trace)


def recorded(*traces: pa.Table) -> list[str]:
    """Return the columns that these traces hold because a sweep's `record` asked for them."""
    return [name for name in METRICS if any(has_values(trace, name) for trace in traces)]
