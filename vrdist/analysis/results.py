"""The tables of a results folder. `api/results.py` adds the figures that users get with them."""

import os
import warnings
from functools import cached_property

import numpy as np
import pyarrow as pa

from vrdist.analysis.snapshot import Snapshot
from vrdist.store.columns import TRACES


class ResultTables:
    """A sweep's tables, as they stood when they were loaded."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @property
    def runs(self) -> pa.Table:
        """A row for each run: its problem, parameters and outcome."""
        return self._snapshot.runs

    @cached_property
    def traces(self) -> pa.Table:
        """A row for each epoch of each run. It is read on first use."""
        return pa.concat_tables([TRACES.empty_table(), *self._snapshot.trace_parts(self.runs)])

    @property
    def best(self) -> pa.Table:
        """The winning grid point of each problem and label, and of each thread count."""
        return self._snapshot.best

    @property
    def optima(self) -> pa.Table:
        """A row for each problem: the optimum that its gaps are measured from, and its accuracy."""
        return self._snapshot.optima

    @cached_property
    def weights(self) -> dict[str, np.ndarray]:
        """The weights of each winner by its `run_id`, and of each optimum by its `problem_id`."""
        ids = self.optima["problem_id"].to_pylist()
        for contest in self._snapshot.contests:
            ids += contest.winning_runs["run_id"].to_pylist()
        return self._snapshot.weights(ids)

    @property
    def config(self) -> str:
        """The latest sweep's resolved configuration, as YAML."""
        return self._snapshot.sweep.config

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self._snapshot.path}>"


Results = ResultTables  # report/ and replicate/ import it by this name


def load_results(out: str | os.PathLike[str], everything: bool = False) -> ResultTables:
    """Read the tables for `vrdist.load_results`, and warn of any damaged files."""
    snapshot = Snapshot(out, everything)
    if snapshot.damaged:
        warnings.warn(
            f"Left out damaged files in {snapshot.path}: {', '.join(snapshot.damaged)}. "
            "Run the sweep's command again to restore them.",
            stacklevel=2,
        )
    return ResultTables(snapshot)


def snapshot_of(results: ResultTables) -> Snapshot:
    """Return what the report needs beyond the public attributes."""
    return results._snapshot
