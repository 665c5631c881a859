"""The traces of one grid point, side by side over its seeds."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from vrdist.analysis.measures import has_values, measure
from vrdist.analysis.naming import Row
from vrdist.store.columns import COMPLETE, numbers


class SeedTraces:
    """One grid point's traces, as arrays with a row for each seed.

    A run that ended early holds its last value. One that did not complete counts as the worst, as
    in the ranking, unless the point is shown `as_far_as_it_got`.
    """

    def __init__(
        self, runs: list[Row], traces: Mapping[str, pa.Table], as_far_as_it_got: bool = False
    ) -> None:
        self._traces = [traces.get(run["run_id"]) for run in runs]
        self._lost = [run["status"] not in COMPLETE and not as_far_as_it_got for run in runs]

    def __contains__(self, column: str) -> bool:
        return any(trace is not None and has_values(trace, column) for trace in self._traces)

    def __getitem__(self, column: str) -> np.ndarray:
        """Return a seed x row array."""
        rows = max((len(trace) for trace in self._traces if trace is not None), default=0)
        values = np.full((len(self._traces), rows), np.nan)
        for seed, trace in enumerate(self._traces):
            if trace is not None:
                values[seed] = np.pad(numbers(trace[column]), (0, rows - len(trace)), "edge")
        if (merit := measure(column)).falls or merit.rises:
            worst = np.inf if merit.falls else -np.inf
            for seed in np.flatnonzero(self._lost).tolist():
                values[seed, max(len(self._traces[seed] or ()) - 1, 0) :] = worst
            values[np.isnan(values)] = worst
        return values

    def summary(self, x: str, y: str) -> tuple[np.ndarray, ...]:
        """Return, row by row, the median of `x` and the median, least and largest `y`."""
        values = self[y]
        finite = np.where(np.isfinite(values), values, np.nan)
        least, largest = np.fmin.reduce(finite), np.fmax.reduce(finite)
        middle = np.nanmedian(values, 0) if np.isnan(values).any() else np.median(values, 0)
        return np.nanmedian(self[x], 0), middle, least, largest
