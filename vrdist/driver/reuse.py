"""Which stored runs a sweep can use, and why it computes the others again."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.naming import Row, one_line
from vrdist.analysis.ranking import tuned_names
from vrdist.analysis.snapshot import Snapshot
from vrdist.base.errors import VrdistError
from vrdist.base.plurals import counted
from vrdist.compat.corrections import misled_by_the_optimum, stopped_wrongly
from vrdist.planning.plan import NamedInstance, Plan, PlannedRun
from vrdist.problems import metrics
from vrdist.runtime.recording import TWO_EVALS, Recording
from vrdist.store import columns

OUTDATED = "outdated"  # stands for the status of a stored run that has to be computed again
_TRAITS = "data_hash", "problem_id", "method_version", "budget"  # in which forms of a run differ
_MOST_NAMED = 5  # methods in a line


class Stored:
    """The runs that a folder held when the sweep began."""

    def __init__(self, plan: Plan, out: str | os.PathLike[str], rerun: bool) -> None:
        self._plan, self._seen = plan, set[str]()
        self._snapshot: Snapshot | None = None
        try:
            self._snapshot = None if rerun else Snapshot(out, everything=True)
        except VrdistError:
            return

    def review(self) -> tuple[dict[str, str], list[str]]:
        """Look at the runs that the plan has gained since the last call.

        Return the status of each that is stored, and a line for each reason not to reuse some.
        """
        tasks = {key: task for key, task in self._plan.tasks.items() if key not in self._seen}
        self._seen.update(tasks)
        if self._snapshot is None or not tasks:
            return {}, []
        runs = self._snapshot.runs
        runs = runs.filter(pc.is_in(runs["run_id"], pa.array(tasks, pa.string())))
        status = dict(zip(runs["run_id"].to_pylist(), runs["status"].to_pylist(), strict=True))
        missing = {key: t for key, t in tasks.items() if key not in status and not t.point.skipped}
        causes = dict(self._superseded(missing))
        stale = {key: f"they lack {lack}" for key, lack in self._lacking(runs, tasks)}
        for key in misled_by_the_optimum(self._plan, self._snapshot, runs):
            stale[key] = "an earlier release based them on an optimum that may be wrong"
        causes |= stale
        for key in stale:
            if status[key] == "pruned":
                del status[key]
            else:
                status[key] = OUTDATED
        for key in stopped_wrongly(self._plan, self._snapshot, runs):
            causes[key] = "an earlier release let `tol` take a stalled objective for convergence"
            status[key] = OUTDATED
        for key in [key for key in status if status[key] == "failed"]:
            causes[key] = "they failed"
            del status[key]
        return status, _lines(causes, tasks)

    def _lacking(self, runs: pa.Table, tasks: dict[str, PlannedRun]) -> Iterator[tuple[str, str]]:
        """Yield the stored runs that lack something to record. They will keep what they have."""
        runs = runs.filter(~pc.field("status").isin(["skipped", "failed"]))
        lacks: dict[tuple[NamedInstance, str | None], str] = {}
        for key, has in zip(runs["run_id"].to_pylist(), runs["recorded"].to_pylist(), strict=True):
            source = tasks[key].point.problem.source
            if (source, has) not in lacks:
                lacks[source, has] = _lack(self._plan.recording, source, has)
                if lacks[source, has]:
                    source.recording = _joined(source, has or "")
            if lacks[source, has]:
                yield key, lacks[source, has]

    def _superseded(self, missing: dict[str, PlannedRun]) -> Iterator[tuple[str, str]]:
        """Yield the missing runs of which the folder holds an earlier form, with what changed."""
        assert self._snapshot is not None
        runs, planned = self._snapshot.runs, pa.array(self._plan.tasks, pa.string())
        methods = pa.array({task.point.method.name for task in missing.values()}, pa.string())
        is_other = ~pc.field("run_id").isin(planned) & pc.field("method").isin(methods)
        others = runs.filter(is_other & ~pc.field("status").isin(["skipped", "failed"]))
        if not len(others):
            return
        wanted = columns.with_parameters_apart(self._plan.table())
        wanted = wanted.filter(pc.is_in(wanted["run_id"], pa.array(missing, pa.string())))
        schema = columns.runs_schema([others.schema, wanted.schema])
        hashes = {source.digest for source in self._plan.sources}
        earlier: dict[tuple[object, ...], dict[tuple[object, ...], Row]] = defaultdict(dict)
        for row in _rows(columns.conform(others, schema)):
            key, same_penalty, same_name = _likenesses(row)
            if row["data_hash"] not in hashes:
                key = same_name
            elif row["problem_id"] not in self._plan.problems:
                key = same_penalty
            earlier[key][*(row[name] for name in _TRAITS)] = row
        for row in _rows(columns.conform(wanted, schema)):
            if forms := next(filter(None, map(earlier.get, _likenesses(row))), None):
                old = min(forms.values(), key=partial(_distance, row))
                is_own = missing[row["run_id"]].point.method.source is not None
                yield row["run_id"], _change(old, row, is_own)


def recorded(source: NamedInstance) -> str:
    """Describe what runs on this data record, as in `grad_norm,test_loss=HASH,every=0.5`."""
    return ",".join(f"{name}={on}" if on else name for name, on in _marks(source.recording, source))


def _marks(recording: Recording, source: NamedInstance) -> list[tuple[str, str]]:
    tested = recording.needing("test")
    marks = [
        (name, source.test_digest or "" if name in tested else "") for name in recording.metrics
    ]
    return marks + [("every", repr(recording.every))] * (recording.every is not None)


def _read(text: str) -> dict[str, str]:
    return dict(part.partition("=")[::2] for part in text.split(",") if part)


def _lack(asked: Recording, source: NamedInstance, has: str | None) -> str:
    """Name what a stored run lacks. Columns from other test rows than today's count too."""
    held, asked = _read(has or ""), asked.on(source.instance, source.name)
    lacks = [name for name, on in _marks(asked, source) if held.get(name) != on]
    lacks += [TWO_EVALS] * (has is None and TWO_EVALS in asked.names)
    tested = {on for name, on in held.items() if on and name != "every"}
    if source.test_digest and tested - {source.test_digest}:
        return "the metrics of the present test rows"
    return ", ".join(f"record_every={asked.every:g}" if n == "every" else n for n in lacks)


def _joined(source: NamedInstance, has: str) -> Recording:
    held, own = _read(has), source.recording
    every = held.pop("every", None)
    names = tuple(sorted({*own.names, *(held.keys() & metrics.NAMES)}))
    both = Recording(names, own.every or (float(every) if every else None))
    return both.on(source.instance, source.name)


def _rows(runs: pa.Table) -> Iterator[Row]:
    for batch in runs.to_batches(10_000):
        yield from batch.to_pylist()


def _likenesses(row: Row) -> tuple[tuple[object, ...], ...]:
    """Keys that a run shares with its earlier forms, the closest first."""
    run = row["method"], row["seed"], row["tuned"]
    values = tuple(row[name] for name in tuned_names(row))
    return (
        (*run, "problem", row["problem_id"], *values),
        (*run, "penalty", row["data_hash"], row["loss"], row["l1"], row["l2"], *values),
        (*run, "name", row["dataset"], row["loss"]),  # a formula's value changes with the data
    )


def _distance(new: Row, old: Row) -> list[bool]:
    return [*(old[name] != new[name] for name in _TRAITS), old["recorded"] is None]


def _change(old: Row, new: Row, is_own: bool) -> str:
    if old["data_hash"] != new["data_hash"]:
        return f"the content of {one_line(new['dataset'])}, as read and preprocessed, has changed"
    if old["problem_id"] != new["problem_id"]:
        return "the loss, the constraint or the regulariser has changed"
    if old["method_version"] != new["method_version"]:
        if not is_own:
            return "they are of another version of the method"
        if old["recorded"] is None:
            return "releases up to 0.1.1 could run a user's method wrongly"
        return "the method's code has changed"
    if old["budget"] != new["budget"]:
        return f"they had passes={old['budget']:g}"
    return "they had another `tol`, `stop_gap` or `start`"


def _lines(causes: dict[str, str], tasks: dict[str, PlannedRun]) -> list[str]:
    methods: dict[str, Counter[str]] = defaultdict(Counter)
    for key, cause in causes.items():
        methods[cause][tasks[key].point.method.name] += 1
    lines = []
    for cause, counts in methods.items():
        names = [*list(counts)[:_MOST_NAMED], *["others"] * (len(counts) > _MOST_NAMED)]
        runs = counted(counts.total(), "stored run")
        lines.append(f"Not reusing {runs} of {', '.join(names)}: {cause}.")
    return lines
