"""The metrics that `record` can add to a trace. Every layer reads this, so it imports none.

Each entry of `METRICS` is a column of `traces`, and is computed by the module of its name in
`problems/metrics`.
"""

from typing import NamedTuple


class TraceColumn(NamedTuple):
    """How a column is labelled, and whether it `falls` or `rises` in a good run.

    Under `select`, the smallest value of a metric wins, unless it `rises`.
    """

    label: str
    needs: str = ""  # what a metric needs besides x, if anything: "gradient", "optimum" or "test"
    vanishes: bool = False  # it tends to 0, and so goes on a logarithmic axis
    falls: bool = True
    rises: bool = False


METRICS = {
    "grad_norm": TraceColumn("gradient norm", needs="gradient", vanishes=True),
    "distance": TraceColumn("distance to the optimum", needs="optimum", vanishes=True),
    "test_loss": TraceColumn("test loss", needs="test"),
    "test_accuracy": TraceColumn("test accuracy", needs="test", falls=False, rises=True),
}

# The passes as papers count them that store no slopes. `record` may name it, but it is no metric.
TWO_EVALS = "passes_two_evals"

# A method's `records` cannot hold these: the columns of `traces`, and one that MLflow is given.
_COLUMNS = """run_id epoch passes objective gap seconds nonzeros gradients hessians trials
within_epoch reported log10_gap"""
TAKEN_NAMES = frozenset({*_COLUMNS.split(), TWO_EVALS, *METRICS})
