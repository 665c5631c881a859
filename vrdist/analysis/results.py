"""The tables of a results folder. `api/results.py` adds the figures that users get with them."""

import os
import warnings
from functools import cached_property

import numpy as np
import pyarrow as pa

from vrdist.analysis.measures import has_values
from vrdist.analysis.stored import StoredResults
from vrdist.store.columns import own_columns


class ResultTables:
    """A sweep's tables, as they stood when they were loaded."""

    def __init__(self, stored: StoredResults) -> None:
        self._stored = stored

    @property
    def runs(self) -> pa.Table:
        """A row for each run: its problem, parameters and outcome."""
        return self._stored.runs

    @cached_property
    def traces(self) -> pa.Table:
        """A row for each epoch of each run. It is read on first use."""
        parts = self._stored.trace_parts(self.runs)
        traces = pa.concat_tables([self._stored.traces_schema.empty_table(), *parts])
        own = own_columns(traces.column_names)  # some may be of the folder's other sweeps only
        return traces.drop_columns([name for name in own if not has_values(traces, name)])

    @property
    def best(self) -> pa.Table:
        """The winning grid point of each problem and label, and of each thread count."""
        return self._stored.best

    @property
    def optima(self) -> pa.Table:
        """A row for each problem: the optimum that its gaps are measured from, and its accuracy."""
        return self._stored.optima

    @cached_property
    def weights(self) -> dict[str, np.ndarray]:
        """The weights of each winner by its `run_id`, and of each optimum by its `problem_id`."""
        ids = self.optima["problem_id"].to_pylist()
        for contest in self._stored.rankings:
            ids += contest.winning_runs["run_id"].to_pylist()
        return self._stored.weights(ids)

    @property
    def config(self) -> str:
        """The latest sweep's resolved configuration, as YAML."""
        return self._stored.sweep.config

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self._stored.path}>"


def load_tables(out: str | os.PathLike[str], everything: bool = False) -> ResultTables:
    """Read the tables for `vrdist.load_results`, and warn of any damaged files."""
    stored = StoredResults(out, everything)
    if stored.damaged:
        warnings.warn(
            f"Left out damaged files in {stored.path}: {', '.join(stored.damaged)}. "
            "Run the sweep's command again to restore them.",
            stacklevel=2,
        )
    return ResultTables(stored)


def stored_results(results: ResultTables) -> StoredResults:
    """Return what the report needs beyond the public attributes."""
    return results._stored
