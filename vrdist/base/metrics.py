"""The metrics that `record` can add to a trace. Every layer reads this, so it imports none.

Each entry of `METRICS` is a column of `traces`, and is computed by the module of its name in
`problems/metrics`.
"""

from typing import NamedTuple


class Measure(NamedTuple):
    """How a column is labelled, and whether it `falls` or `rises` in a good run."""

    label: str
    vanishes: bool = False  # it tends to 0, and so goes on a logarithmic axis
    falls: bool = True
    rises: bool = False


METRICS = {
    "grad_norm": Measure("gradient norm", vanishes=True),
    "distance": Measure("distance to the optimum", vanishes=True),
    "test_loss": Measure("test loss"),
    "test_accuracy": Measure("test accuracy", falls=False, rises=True),
}
