"""The one writer of a results folder."""

import logging
import os
import shlex
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist import __version__
from vrdist.base.errors import VrdistError
from vrdist.base.files import TEMPORARY, write_text, writing
from vrdist.base.locks import Held, Lock
from vrdist.compat.results_folder import with_parameters_apart
from vrdist.store import columns, files, gaps, plans
from vrdist.store.columns import RunRecord
from vrdist.store.parts import FULL, RUN_FOLDERS, WEIGHT_FOLDERS, Parts, Tables

if TYPE_CHECKING:
    from vrdist.problems.optimum import Optimum

WRITE_EVERY = 2.0  # a kill loses at most this many seconds of finished work
BULKY = 2_000_000  # past this many values of weights (16 MB), only winners keep theirs

_log = logging.getLogger("vrdist")


class ResultsFolder:
    """Use as a context manager: it locks the folder, repairs it, and on leaving writes all out."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.path = Path(out).expanduser().absolute()
        self._lock = Lock(self.path / ".lock")
        self._runs = Parts(self.path, RUN_FOLDERS, self._with_gaps)
        self._weights = Parts(self.path, WEIGHT_FOLDERS)
        self._status: dict[str, str] = {}
        self._optima: dict[str, dict[str, Any]] = {}
        self._schema, self._traces_schema = columns.runs_schema([]), columns.TRACES
        self._settled = gaps.settle_optima(self._optima_table(), self._schema.empty_table())
        self._plan = columns.PLAN.empty_table()
        self._plan_row: dict[str, int] = {}
        self._plan_number: int | None = None

        self._new_records: dict[str, RunRecord] = {}
        self._new_weights: dict[str, np.ndarray] = {}
        self._dropped: set[str] = set()  # ids whose weights are to be deleted from disk
        self._new_optima = False
        self._new_cells = 0
        self._with_new_weights: set[str] = set()  # ids given weights since the last `add`
        self._written_at = time.monotonic()

    def __enter__(self) -> Self:
        files.folder_id(self.path)  # a newer format is refused before anything is touched
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
            except Held as held:
                raise VrdistError(
                    f"Another sweep is writing to {self.path}. Wait for it to end, or give this "
                    f"one a folder of its own with out=FOLDER. {held}"
                ) from None
            try:
                self._recover()
            except BaseException:
                self._lock.release()
                raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        closed = False
        try:
            if kind is None:
                self.flush(merge=True)
                closed = True
        finally:
            try:
                if not closed:
                    self._rescue()
            finally:
                self._lock.release()

    def _rescue(self) -> None:
        """Save what can be saved after an error, which may have struck in the middle of a write."""
        with suppress(VrdistError, OSError):  # the first error is the one to report
            self._runs.scan()
            self._weights.scan()
            self.flush()

    def stored(self) -> dict[str, str]:
        """Return the status of every run whose row and trace are whole."""
        return dict(self._status)

    def begin(
        self,
        plan: pa.Table,
        config_yaml: str,
        command: str | Sequence[str],
        name: str,
        rules: plans.Rules = plans.USUAL,
    ) -> None:
        """Record this sweep. Call it again when the plan grows."""
        plan = with_parameters_apart(plan)
        columns.check_plan(plan)
        self._write()
        own = [plan.schema.field(name) for name in columns.parameters(plan.schema)]
        plan = columns.conform(plan, pa.schema([*columns.PLAN, *own])).combine_chunks()
        command = command if isinstance(command, str) else shlex.join(command)
        sweep = plans.describe_sweep(name, command, config_yaml, rules)
        if plans.read_latest_plan(self.path) != (plan, sweep):
            if self._plan_number is None:
                self._plan_number = max(files.numbers_in(self.path / "plans"), default=0) + 1
            plans.write_plan(self.path, self._plan_number, plan, sweep)
        write_text(self.path / plans.CONFIG, sweep.config)
        self._plan = plan
        ids = plan["run_id"].to_pylist()
        self._plan_row = dict(zip(reversed(ids), reversed(range(len(ids))), strict=True))
        schema = columns.runs_schema([self._schema, plan.schema])
        if schema != self._schema:
            self._schema = schema
            self.flush()

    def add(self, records: Iterable[RunRecord]) -> None:
        """Store runs of the plan. Each supersedes any earlier record of its id.

        It supersedes earlier weights too: give a run's own just before this call, or after it.
        """
        for record in records:
            if record.run_id not in self._plan_row or record.status not in columns.STATUSES:
                raise ValueError(f"Not a planned run that ended: {record.run_id}, {record.status}")
            if record.run_id not in self._with_new_weights:
                self._drop_weights(record.run_id)
            self._new_records[record.run_id] = record
            self._status[record.run_id] = record.status
            rows = len(record.trace.get("objective", ()))
            self._new_cells += rows * len(self._traces_schema) + len(self._schema)
        self._with_new_weights.clear()
        self.tick()

    def has_optimum(self, problem_id: str) -> bool:
        return problem_id in self._optima and self.has_weights(problem_id)

    def estimate(self, problem_id: str) -> float | None:
        """Return the value that the optimum's solver found, even if no run is stored yet."""
        value = self._optima.get(problem_id, {}).get("estimate", np.nan)
        return None if np.isnan(value) else float(value)

    def optimum(self, problem_id: str) -> dict[str, Any]:
        """Return what `add_optimum` was given, by the names of its fields."""
        row, x = self._optima[problem_id], self._new_weights.get(problem_id)
        if x is None:
            stored = self._weights.read(self._weights.home[problem_id])
            x = columns.weights_of(stored.filter(pc.field("id") == problem_id))[problem_id]
        rest = {name: row[name] for name in ("bound", "certified", "solver", "seconds")}
        return {"value": row["estimate"], "x": x, "release": row.get("release"), **rest}

    def settled_alone(self, problem_id: str) -> pa.Table:
        """Return a problem's optimum and floor as they stand before any run."""
        row = pa.Table.from_pylist([self._optima[problem_id]], columns.OPTIMA)
        return gaps.settle_optima(row, self._schema.empty_table())

    def add_optimum(self, problem_id: str, optimum: "Optimum") -> None:
        self._optima[problem_id] = {
            "problem_id": problem_id,
            "estimate": float(optimum.value),
            "bound": float(optimum.bound),
            "certified": bool(optimum.certified),
            "solver": optimum.solver,
            "seconds": float(optimum.seconds),
            "release": __version__,
        }
        self._new_optima = True
        self.add_weights({problem_id: optimum.x})

    def has_weights(self, run_id: str) -> bool:
        on_disk = run_id in self._weights.home and run_id not in self._dropped
        return on_disk or run_id in self._new_weights

    def add_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        for run_id, x in weights.items():
            self._new_weights[run_id] = np.array(x, float)
            self._new_cells += x.size
        self._with_new_weights.update(weights)
        if self._new_cells >= FULL:
            self._write()

    def keep_weights(self, run_ids: Iterable[str]) -> None:
        """Drop the weights of this plan's other runs, if weights have become bulky."""
        self._write()
        if sum(self._weights.cells.values()) > BULKY:
            for run_id in self._plan_row.keys() - set(run_ids):
                self._drop_weights(run_id)
            self._write()

    def tick(self) -> None:
        """Write what has gathered, if it is time to."""
        if self._new_cells >= FULL or time.monotonic() - self._written_at >= WRITE_EVERY:
            self._write()

    def flush(self, merge: bool = False) -> None:
        """Write everything now, and leave files with one schema, current gaps and no run twice."""
        self._write()
        with writing(self.path):
            stored = {number: self._runs.read(number) for number in self._runs.cells}
            self._settle(stored.values())
            outdated = [
                number for number, runs in stored.items() if self._is_outdated(number, runs)
            ]
            del stored
            self._runs.tidy(outdated, merge)
            self._weights.tidy((), merge)

    def _write(self) -> None:
        """Write the buffers: weights first, so that no stored run or optimum lacks its own."""
        with writing(self.path):
            if self._dropped:
                self._weights.remove(self._dropped)
                self._dropped = set()
            if self._new_weights:
                self._weights.append([columns.weights_table(self._new_weights)])
                self._new_weights = {}
                self._weights.merge_some()
            if self._new_optima:
                files.write_table(self.path / "optima.parquet", self._optima_table())
                self._settle([])
                self._new_optima = False
            if self._new_records:
                records = list(self._new_records.values())
                planned = self._plan.take([self._plan_row[record.run_id] for record in records])
                outcome = columns.outcome_table(records)
                named = dict(zip(outcome.column_names, outcome.columns, strict=True))
                runs = columns.with_columns(planned, **named)
                traces = columns.trace_table(records)
                self._widen_traces(traces.column_names)
                self._runs.append([runs, traces])
                self._new_records = {}
                self._runs.merge_some()
        self._new_cells = 0
        self._written_at = time.monotonic()

    def _recover(self) -> None:
        damaged = self._runs.scan() + self._weights.scan()
        for pattern in TEMPORARY, f"*/{TEMPORARY}":
            for leftover in self.path.glob(pattern):
                leftover.unlink(missing_ok=True)
        optima = self.path / "optima.parquet"
        for path in optima, *plans.plan_files(self.path):
            try:
                table = files.TableFile(path).read()
            except FileNotFoundError:
                continue
            except files.Damaged:
                files.set_aside(self.path, path)
                damaged += 1
                continue
            if path == optima:
                self._optima = {row["problem_id"]: row for row in table.to_pylist()}
        if damaged:
            _log.warning(
                "Moved cut-off or damaged files to %s. What they held is computed again.",
                self.path / "damaged",
            )
        if files.folder_id(self.path) is None:
            files.mark(self.path)
        for names in self._runs.last_columns.values():
            self._widen_traces(names)
        for runs in map(self._runs.read, self._runs.cells):
            self._schema = columns.runs_schema([self._schema, runs.schema])
            self._status.update(
                zip(runs["run_id"].to_pylist(), runs["status"].to_pylist(), strict=True)
            )
        self.flush()

    def _widen_traces(self, names: Iterable[str]) -> None:
        self._traces_schema = columns.traces_schema([*self._traces_schema.names, *names])

    def _drop_weights(self, run_id: str) -> None:
        self._new_weights.pop(run_id, None)
        if run_id in self._weights.home:
            self._dropped.add(run_id)

    def _optima_table(self) -> pa.Table:
        return pa.Table.from_pylist(list(self._optima.values()), columns.OPTIMA)

    def _settle(self, stored: Iterable[pa.Table]) -> None:
        """Choose the optima for the files' gaps. An uncertified one needs all the stored runs."""
        seen = [runs.select(["problem_id", "lowest_objective"]) for runs in stored]
        optima = self._optima_table()
        if seen:
            self._settled = gaps.settle_optima(optima, pa.concat_tables(seen))
        else:
            certified = optima.filter(optima["certified"])
            self._settled = gaps.settle_optima(certified, self._schema.empty_table())

    def _is_outdated(self, number: int, runs: pa.Table) -> bool:
        trace_columns = self._runs.last_columns[number]
        if runs.schema != self._schema or trace_columns != self._traces_schema.names:
            return True
        return gaps.add_run_gaps(runs, self._settled).select(gaps.BASIS) != runs.select(gaps.BASIS)

    def _with_gaps(self, tables: Tables) -> Tables:
        runs = gaps.add_run_gaps(columns.conform(tables[0], self._schema), self._settled)
        traces = columns.conform_traces(tables[1], self._traces_schema)
        return runs, gaps.add_trace_gaps(traces, runs)
