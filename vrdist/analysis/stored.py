"""A results folder as it stood at one moment. It takes no lock, so a sweep may be running."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis import ranking
from vrdist.analysis.measures import epoch_ends
from vrdist.base.errors import VrdistError
from vrdist.store import columns, files, gaps, plans
from vrdist.store.parts import RUN_FOLDERS, WEIGHT_FOLDERS, open_parts


class StoredResults:
    """The runs of the latest plan, or of every plan. Traces are read on demand, part by part."""

    def __init__(self, out: str | os.PathLike[str], everything: bool = False) -> None:
        self.path = Path(out).expanduser().absolute()
        if not self.path.is_dir():
            raise VrdistError(f"There is no folder {self.path}. Give the `out` folder of a sweep.")
        self.id = files.folder_id(self.path)
        self.damaged: list[str] = []  # files that could not be read
        stored = self._read_runs()
        self.traces_schema = columns.traces_schema(
            name for file in self._traces for name in file.column_names
        )
        self._weights, broken = open_parts(self.path, WEIGHT_FOLDERS)
        self.damaged += [f"weights/{number:06d}.parquet" for number in broken]
        optima = self._read_optima()
        try:
            latest = plans.read_latest_plan(self.path)
        except files.Damaged:
            if not everything:
                raise
            latest = None
        if latest is None and not (everything and len(stored)):
            raise VrdistError(f"{self.path} holds no results. Give the `out` folder of a sweep.")
        plan, self.sweep = latest or (stored, plans.SweepRecord())
        self._within_epochs = everything or self.sweep.rules.within_epochs

        runs = stored
        if not everything:
            row = pc.index_in(plan["run_id"], stored["run_id"].combine_chunks())
            outcome = {name: stored[name].take(row) for name in columns.OUTCOME.names}
            runs = columns.with_columns(plan, **outcome).filter(row.is_valid())
            runs = columns.conform(runs, columns.runs_schema([plan.schema]))
        self.planned = len(stored if everything else plan)
        # A new optimum solver changes a problem's id but not its runs' ids, so use both ids.
        seen = [table.select(["problem_id", "lowest_objective"]) for table in (stored, runs)]
        self._settled = gaps.settle_optima(optima, pa.concat_tables(seen))
        self.runs = gaps.add_run_gaps(runs, self._settled).combine_chunks()

    def _read_runs(self) -> pa.Table:
        """Return the latest row of every stored run, and note which file has its trace."""
        whole, broken = open_parts(self.path, RUN_FOLDERS)
        tables, self._traces = [], []
        for number, (runs, traces) in whole.items():
            try:
                tables.append(runs.read())
                self._traces.append(traces)
            except files.Damaged:
                broken.append(number)
        self.damaged += [f"runs or traces/{number:06d}.parquet" for number in broken]
        schema = columns.runs_schema(table.schema for table in tables)
        rows = pa.concat_tables(
            [schema.empty_table(), *(columns.conform(t, schema) for t in tables)]
        )
        part = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        backwards = ranking.codes(rows, ["run_id"])[::-1]
        latest = np.sort(len(rows) - 1 - np.unique(backwards, return_index=True)[1])
        rows = rows.take(latest)
        self._ids, self._part = rows["run_id"].combine_chunks(), part[latest]
        return rows

    def _read_optima(self) -> pa.Table:
        try:
            stored = files.TableFile(self.path / "optima.parquet").read()
            return columns.conform(stored, columns.OPTIMA)
        except files.Damaged:
            self.damaged.append("optima.parquet")
        except FileNotFoundError:
            pass
        return columns.OPTIMA.empty_table()

    @cached_property
    def rankings(self) -> list[ranking.Ranking]:
        rules = self.sweep.rules
        return ranking.rank(self.runs, self.epoch_parts, rules.select, rules.confirm)

    @cached_property
    def best(self) -> pa.Table:
        """A row for the winner of each contest."""
        return ranking.best_table(self.rankings, self.runs.schema)

    @cached_property
    def optima(self) -> pa.Table:
        row = pc.index_in(self._settled["problem_id"], self.runs["problem_id"].combine_chunks())
        names = "dataset", "loss", "l1", "l2"
        about = {name: self.runs[name].take(row) for name in (*names, "penalty_term")}
        optima = columns.with_columns(self._settled, **about).filter(row.is_valid())
        order = ["problem_id", *names, "optimum", "floor", *columns.OPTIMA.names[1:], "floor_kind"]
        return optima.select([*order, "penalty_term"])

    def trace_parts(self, runs: pa.Table) -> Iterator[pa.Table]:
        """Yield the traces of these rows of `runs`, whole and with gaps, a file at a time."""
        return self._parts(runs) if self._within_epochs else self.epoch_parts(runs)

    def epoch_parts(self, runs: pa.Table) -> Iterator[pa.Table]:
        """Yield only the rows that end epochs, so that recording more often changes no winner."""
        return map(epoch_ends, self._parts(runs))

    def _parts(self, runs: pa.Table) -> Iterator[pa.Table]:
        part = self._part[pc.index_in(runs["run_id"], self._ids).to_numpy()]
        runs = runs.select(["run_id", "first_objective", "optimum", "certified", "floor"])
        for index in np.unique(part):
            here = runs.filter(pa.array(part == index))
            traces = self._traces[index].read()
            traces = traces.filter(pc.is_in(traces["run_id"], here["run_id"].combine_chunks()))
            yield gaps.add_trace_gaps(columns.conform_traces(traces, self.traces_schema), here)

    def traces_by_run(self, *runs: pa.Table) -> dict[str, pa.Table]:
        """Return the trace of each run in these tables that has one."""
        found = {}
        for traces in self.trace_parts(pa.concat_tables(runs)) if runs else ():
            start = 0
            for entry in pc.value_counts(traces["run_id"]).to_pylist():  # in order of appearance
                found[entry["values"]] = traces.slice(start, entry["counts"])
                start += entry["counts"]
        return found

    def weights(self, ids: Iterable[str]) -> dict[str, np.ndarray]:
        """Return the stored weights of those of these runs and problems that have any."""
        wanted, found = pa.array(ids, pa.string()), {}
        for (file,) in self._weights.values():
            keep = pc.is_in(file.read(["id"])["id"], wanted)
            if pc.any(keep).as_py():
                found.update(columns.weights_of(file.read().filter(keep)))
        return found
