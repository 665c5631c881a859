"""The traces of one grid point, side by side over its seeds."""

from collections.abc import Mapping
from copy import copy

import numpy as np
import pyarrow as pa

from vrdist.analysis.measures import epoch_ends, has_values, is_one_sequence, measure
from vrdist.analysis.naming import Row
from vrdist.store.columns import COMPLETE, numbers


class SeedTraces:
    """One grid point's traces, as arrays with a row for each seed.

    A run that ended early holds its last value. One that did not complete counts as the worst, as
    in the ranking, unless the point is shown `as_far_as_it_got`. Rows within epochs are left out
    unless, on every seed, they are of the sequence that the method reports.
    """

    def __init__(
        self, runs: list[Row], traces: Mapping[str, pa.Table], as_far_as_it_got: bool = False
    ) -> None:
        self._traces = self._whole = [traces.get(run["run_id"]) for run in runs]
        self.has_two_sequences = not all(map(is_one_sequence, filter(None, self._whole)))
        if self.has_two_sequences:
            self._traces = [trace and epoch_ends(trace) for trace in self._whole]
        self._lost = [run["status"] not in COMPLETE and not as_far_as_it_got for run in runs]

    def iterates(self) -> "SeedTraces":
        """Return just the rows within epochs, as a sequence of their own."""
        within = copy(self)
        rows = (trace and trace.filter(trace["within_epoch"]) for trace in self._whole)
        within._traces = [each or None for each in rows]
        return within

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
        middle, is_set = np.full(len(least), np.nan), ~np.isnan(values).all(0)
        median = np.nanmedian if np.isnan(values[:, is_set]).any() else np.median
        middle[is_set] = median(values[:, is_set], 0)
        return np.nanmedian(self[x], 0), middle, least, largest
