"""How the runs that earlier releases logged to MLflow differ from today's."""

import pyarrow as pa


def have_curve_of_passes(runs: pa.Table) -> bool:
    """Tell whether MLflow has the metric `passes` for all these runs.

    Release 0.1.1, whose runs have no `recorded`, logged the passes only as each point's step.
    """
    return bool(runs["recorded"].null_count == 0)
