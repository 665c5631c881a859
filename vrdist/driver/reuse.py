"""Which stored runs a sweep can use, and why it computes the others again."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.naming import Row, one_line
from vrdist.analysis.ranking import tuned_names
from vrdist.analysis.stored import StoredResults
from vrdist.base.errors import VrdistError
from vrdist.base.plurals import counted
from vrdist.compat import corrections
from vrdist.compat.results_folder import with_parameters_apart
from vrdist.planning.instances import NamedInstance
from vrdist.planning.plan import Plan, PlannedRun
from vrdist.planning.table import plan_table
from vrdist.problems import metrics
from vrdist.runtime.recording import Recording
from vrdist.store import columns

OUTDATED = "outdated"  # stands for the status of a stored run that has to be computed again
# A run and an earlier form of it differ in some of these columns.
_TRAITS = "data_hash", "problem_id", "method_version", "budget"
_MOST_NAMED = 5  # a line names at most this many methods


class StoredRuns:
    """The runs that a folder held when the sweep began."""

    def __init__(self, plan: Plan, out: str | os.PathLike[str], rerun: bool) -> None:
        self._plan, self._seen = plan, set[str]()
        self._contents: StoredResults | None = None
        with suppress(VrdistError):  # there may be no results yet
            self._contents = None if rerun else StoredResults(out, everything=True)

    def review(self) -> tuple[dict[str, str], list[str]]:
        """Look at the runs that the plan has gained since the last call.

        Return the status of each that is stored, and a line for each reason not to reuse some.
        """
        runs = {key: run for key, run in self._plan.runs.items() if key not in self._seen}
        self._seen.update(runs)
        if self._contents is None or not runs:
            return {}, []
        stored = self._contents.runs
        stored = stored.filter(pc.is_in(stored["run_id"], pa.array(runs, pa.string())))
        status = dict(zip(stored["run_id"].to_pylist(), stored["status"].to_pylist(), strict=True))
        missing = {key: r for key, r in runs.items() if key not in status and not r.point.skipped}
        causes = dict(self._superseded(missing))
        stale = {key: f"they lack {lack}" for key, lack in self._lacking(stored, runs)}
        for key in corrections.misled_by_the_optimum(self._plan, self._contents, stored):
            stale[key] = corrections.MISLED
        stale |= dict(corrections.misrun(self._plan, stored))
        causes |= stale
        for key in stale:
            if status[key] == "pruned":
                del status[key]
            else:
                status[key] = OUTDATED
        for key in corrections.stopped_wrongly(self._plan, self._contents, stored):
            causes[key] = corrections.STALLED
            status[key] = OUTDATED
        for key in [key for key in status if status[key] == "failed"]:
            causes[key] = "they failed"
            del status[key]
        return status, _lines(causes, runs)

    def _lacking(self, rows: pa.Table, runs: dict[str, PlannedRun]) -> Iterator[tuple[str, str]]:
        """Yield the stored runs that lack something to record, with what they lack.

        What they do hold is added to the recording, so that computing them again loses nothing.
        """
        rows = rows.filter(~pc.field("status").isin(["skipped", "failed"]))
        lacks: dict[tuple[NamedInstance, str | None], str] = {}
        for key, has in zip(rows["run_id"].to_pylist(), rows["recorded"].to_pylist(), strict=True):
            data = runs[key].point.problem.data
            if (data, has) not in lacks:
                lacks[data, has] = _lack(self._plan.recording, data, has)
                if lacks[data, has]:
                    data.recording = _joined(data, has or "")
            if lacks[data, has]:
                yield key, lacks[data, has]

    def _superseded(self, missing: dict[str, PlannedRun]) -> Iterator[tuple[str, str]]:
        """Yield the missing runs of which the folder holds an earlier form, with what changed."""
        assert self._contents is not None
        stored, planned = self._contents.runs, pa.array(self._plan.runs, pa.string())
        methods = pa.array({run.point.method.name for run in missing.values()}, pa.string())
        is_other = ~pc.field("run_id").isin(planned) & pc.field("method").isin(methods)
        others = stored.filter(is_other & ~pc.field("status").isin(["skipped", "failed"]))
        if not len(others):
            return
        wanted = with_parameters_apart(plan_table(self._plan))
        wanted = wanted.filter(pc.is_in(wanted["run_id"], pa.array(missing, pa.string())))
        schema = columns.runs_schema([others.schema, wanted.schema])
        hashes = {data.digest for data in self._plan.instances}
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


def recorded(data: NamedInstance) -> str:
    """Describe what runs on this data record, as in `grad_norm,test_loss=HASH,every=0.5`."""
    return ",".join(f"{name}={on}" if on else name for name, on in _marks(data.recording, data))


def _marks(recording: Recording, data: NamedInstance) -> list[tuple[str, str]]:
    tested = recording.needing("test")
    marks = [(name, data.test_digest or "" if name in tested else "") for name in recording.metrics]
    return marks + [("every", repr(recording.every))] * (recording.every is not None)


def _read(text: str) -> dict[str, str]:
    return dict(part.partition("=")[::2] for part in text.split(",") if part)


def _lack(asked: Recording, data: NamedInstance, has: str | None) -> str:
    """Name what a stored run lacks. Columns from other test rows than today's count too."""
    held, asked = _read(has or ""), asked.on(data.instance, data.name)
    lacks = [name for name, on in _marks(asked, data) if held.get(name) != on]
    lacks += corrections.missing_columns(has, asked)
    tested = {on for name, on in held.items() if on and name != "every"}
    if data.test_digest and tested - {data.test_digest}:
        return "the metrics of the present test rows"
    return ", ".join(f"record_every={asked.every:g}" if n == "every" else n for n in lacks)


def _joined(data: NamedInstance, has: str) -> Recording:
    """Return a recording of both what is asked for and what a stored run has."""
    held, own = _read(has), data.recording
    every = held.pop("every", None)
    names = tuple(sorted({*own.names, *(held.keys() & metrics.NAMES)}))
    both = Recording(names, own.every or (float(every) if every else None))
    return both.on(data.instance, data.name)


def _rows(stored: pa.Table) -> Iterator[Row]:
    for batch in stored.to_batches(10_000):
        yield from batch.to_pylist()


def _likenesses(row: Row) -> tuple[tuple[object, ...], ...]:
    """Return the keys under which to look for a run's earlier forms, the closest match first."""
    run = row["method"], row["seed"], row["tuned"]
    values = tuple(row[name] for name in tuned_names(row))
    return (
        (*run, "problem", row["problem_id"], *values),
        (*run, "penalty", row["data_hash"], row["loss"], row["l1"], row["l2"], *values),
        (*run, "name", row["dataset"], row["loss"]),  # a formula's value changes with the data
    )


def _distance(new: Row, old: Row) -> list[bool]:
    return [*(old[name] != new[name] for name in _TRAITS), corrections.is_up_to_0_2_0(old)]


def _change(old: Row, new: Row, is_own: bool) -> str:
    if old["data_hash"] != new["data_hash"]:
        return f"the content of {one_line(new['dataset'])}, as read and preprocessed, has changed"
    if old["problem_id"] != new["problem_id"]:
        return "the loss, the constraint or the regulariser has changed"
    if old["method_version"] != new["method_version"]:
        if not is_own:
            return "they are of another version of the method"
        if corrections.is_up_to_0_2_0(old):  # 0.1.1 hashed the same code differently
            return corrections.MISRUN
        return "the method's code has changed"
    if old["budget"] != new["budget"]:
        return f"they had passes={old['budget']:g}"
    return "they had another `tol`, `stop_gap` or `start`"


def _lines(causes: dict[str, str], runs: dict[str, PlannedRun]) -> list[str]:
    methods: dict[str, Counter[str]] = defaultdict(Counter)
    for key, cause in causes.items():
        methods[cause][runs[key].point.method.name] += 1
    lines = []
    for cause, counts in methods.items():
        names = [*list(counts)[:_MOST_NAMED], *["others"] * (len(counts) > _MOST_NAMED)]
        amount = counted(counts.total(), "stored run")
        lines.append(f"Not reusing {amount} of {', '.join(names)}: {cause}.")
    return lines
