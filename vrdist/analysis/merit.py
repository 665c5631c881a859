"""What runs are judged by, beyond their last objective: read from their traces."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.store.columns import METRIC_SIGNS, numbers

# Yields the rows that end the epochs of some rows of `runs`, a file at a time.
TraceReader = Callable[[pa.Table], Iterator[pa.Table]]


def target_of(select: str) -> float | None:
    """Return the gap of a rule such as `gap 1e-06`. The floor is the gap 0."""
    return float(select.removeprefix("gap ")) if select.startswith("gap ") else None


def _rows(
    runs: pa.Table, wanted: np.ndarray, traces: TraceReader
) -> Iterator[tuple[np.ndarray, pa.Table]]:
    """Yield traces with each row's place in `runs`, where a run can stand under two labels."""
    left = np.flatnonzero(wanted)
    while len(left):
        ids = runs["run_id"].take(left).combine_chunks()
        is_first = pc.index_in(ids, ids).to_numpy() == np.arange(len(ids))
        for part in traces(runs.take(left[is_first])):
            yield left[pc.index_in(part["run_id"], ids).to_numpy()], part
        left = left[~is_first]


def passes_to(runs: pa.Table, gaps: np.ndarray, traces: TraceReader) -> np.ndarray:
    """Return the passes at which each run first got down to each row of `gaps`, or infinity."""
    optimum, passes = numbers(runs["optimum"]), np.full(gaps.shape, np.inf)
    wanted = (numbers(runs["lowest_objective"]) - optimum <= gaps).any(0)
    for row, part in _rows(runs, wanted, traces):
        gap, spent = numbers(part["objective"]) - optimum[row], numbers(part["passes"])
        for least, limit in zip(passes, gaps, strict=True):
            there = gap <= limit[row]
            np.minimum.at(least, row[there], spent[there])
    return passes


def last_values(runs: pa.Table, wanted: np.ndarray, name: str, traces: TraceReader) -> np.ndarray:
    """Return the last value of a recorded column, signed so that less is better, or infinity."""
    values, end = np.full(len(runs), np.inf), numbers(runs["passes"])
    for row, part in _rows(runs, wanted, traces):
        last = numbers(part["passes"]) == end[row]
        values[row[last]] = METRIC_SIGNS[name] * numbers(part[name])[last]
    return np.where(np.isnan(values), np.inf, values)
