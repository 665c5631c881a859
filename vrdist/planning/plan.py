"""The runs of a sweep, and the ids that they are stored under."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from vrdist.base.checks import is_number
from vrdist.base.errors import ConfigError
from vrdist.config.design import DataItem, Design, refuse_if_too_many
from vrdist.config.grids import Axes
from vrdist.config.penalties import Penalty, as_written, weights_on
from vrdist.contract.parameters import Value
from vrdist.data import Dataset
from vrdist.problems import optimum
from vrdist.problems.instance import Instance, best_stored
from vrdist.runtime import registry, settings
from vrdist.runtime.packs import MethodRef, RunParameters
from vrdist.runtime.recording import Recording
from vrdist.runtime.start import Start

_ARROW = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}


def digest(*parts: Any) -> str:
    """Return an id for plain values. Changing it would make every stored run count as missing."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@dataclass(eq=False)
class NamedInstance:
    """A data set under a loss: what a worker has to hold."""

    name: str
    digest: str
    origin: str
    instance: Instance
    test_digest: str | None = None
    start: Start | None = None
    recording: Recording = field(default_factory=Recording)

    def identity(self, l1: float, l2: float) -> tuple[Any, ...]:
        """What a problem on it is known by."""
        term = self.instance.regularizer
        return self.digest, self.instance.loss.key, l1, l2, *([term.key] if term else [])


@dataclass(eq=False)
class Problem:
    id: str
    source: NamedInstance
    l1: float
    l2: float
    written: Penalty

    def __str__(self) -> str:
        (l1, l2), term = map(as_written, self.written), self.source.instance.regularizer
        return f"{self.source.name}, l1={l1}, l2={l2}{f', {term.label}' if term else ''}"


@dataclass(eq=False, slots=True)
class GridPoint:
    """A grid point of one method on one problem. If it does not apply, `skipped` says why."""

    id: str
    problem: Problem
    method: MethodRef
    run: RunParameters
    skipped: str = ""

    def __str__(self) -> str:
        values = "".join(f" {name}={value}" for name, value in self.run.given.items())
        return f"{self.method.name}{values} on {self.problem}"


class PlannedRun(NamedTuple):
    """One run."""

    id: str
    point: GridPoint
    seed: int


@dataclass(eq=False)
class Contest:
    """The points that are tuned against each other: those of one label on one problem."""

    problem: Problem
    label: str
    method: MethodRef
    grids: list[Axes] = field(default_factory=list)
    points: dict[str, GridPoint] = field(default_factory=dict)
    confirming: dict[str, PlannedRun] = field(default_factory=dict)  # its winners, on fresh seeds


class Plan:
    """Expands a design over its loaded data sets, one for each item of `design.data`."""

    def __init__(self, design: Design, datasets: list[Dataset]) -> None:
        self.seeds, self.budget = design.seeds, design.budget
        self.select, self.fresh_seeds = design.select, design.confirm
        self.stop_gap, self.recording = design.stop_gap, design.recording
        self.notes: list[str] = []
        # A run that uses neither keeps the id that it had before they existed.
        options = {"stop_gap": design.stop_gap, "start": design.start and design.start.key}
        self._options = [pair for pair in options.items() if pair[1] is not None]
        self.problems: dict[str, Problem] = {}
        self.contests: dict[tuple[str, str], Contest] = {}
        self.tasks: dict[str, PlannedRun] = {}
        self._points: dict[str, GridPoint] = {}  # two labels can share a point, which runs once
        sources = _sources(design.data, datasets)
        self._set_up(list(dict.fromkeys(sources)), design.start)
        for item, source in zip(design.data, sources, strict=True):
            for penalty in item.penalties:
                for entry in design.entries:
                    if entry.applies(item.names, *penalty):
                        contest = self._contest(source, penalty, entry.label, entry.method)
                        for axes in entry.grids:
                            contest.grids.append(dict(axes))
                            self.add(contest, axes)

    def _set_up(self, sources: list[NamedInstance], start: Start | None) -> None:
        for source in sources:
            if not source.instance.convex and (self.stop_gap is not None or "gap" in self.select):
                raise ConfigError(
                    f"The problem on {source.name} is not convex, so it has no gap for "
                    f"`{'select' if self.stop_gap is None else 'stop_gap'}`. Winners can be chosen "
                    "by select=last or select=grad_norm, and runs stopped by `tol`."
                )
            source.start, source.recording = start, self.recording.on(source.instance, source.name)
            if start:
                start.check(source.instance.weight_shape, f"For {source.name}, `start`")
        wanted = self.recording.needing("test")
        lacking = [source.name for source in sources if not source.instance.test]
        if wanted and lacking:
            if len(lacking) == len(sources) or self.select in wanted:
                raise ConfigError(
                    f"{wanted[0]} needs test rows, and {lacking[0]} has none. Give it a `test`: a "
                    "file, or a share of its rows, as in 'datasets=[{name: my.svm, test: 0.2}]'."
                )
            self.notes.append(f"{wanted[0]} is not recorded on {', '.join(lacking)}: no `test`.")

    @property
    def sources(self) -> list[NamedInstance]:
        return list(dict.fromkeys(problem.source for problem in self.problems.values()))

    def add(self, contest: Contest, axes: Axes) -> int:
        """Enter every combination of these values in a contest. Return how many were new to it."""
        before = len(contest.points)
        for values in itertools.product(*axes.values()):
            point = self.point(contest, dict(zip(axes, values, strict=True)))
            if point.id not in self._points:
                self._points[point.id] = point
                self.tasks.update((task.id, task) for task in self.tasks_of(point))
            contest.points[point.id] = self._points[point.id]
        refuse_if_too_many(len(self.tasks))
        return len(contest.points) - before

    def point(self, contest: Contest, given: dict[str, Value]) -> GridPoint:
        """Return the point with these values, without entering it."""
        problem, method, skipped = contest.problem, contest.method, ""
        source, l1, l2 = problem.source, problem.l1, problem.l2
        try:
            run = settings.resolve(method, source.instance, l1, l2, given)
            if source.start and registry.load_method(method)._from_zero:
                raise settings.NotApplicable(f"{method.name} can start only from zeros")
        except settings.NotApplicable as reason:
            given = {name: float(v) if is_number(v) else v for name, v in given.items()}
            run, skipped = RunParameters(l1, l2, given, given), str(reason) or "does not apply"
        except Exception as error:
            if method.source is None or isinstance(error, ConfigError):
                raise
            raise ConfigError(f"method file {method.source.explain(error)}") from None
        key = digest(
            source.identity(l1, l2),
            (method.name, method.version, sorted(run.given.items()), bool(skipped)),
            (self.budget.passes, self.budget.tol, *self._options),
        )
        return GridPoint(key, problem, method, run, skipped)

    def tasks_of(self, point: GridPoint) -> Iterator[PlannedRun]:
        return (PlannedRun(digest(point.id, seed), point, seed) for seed in self.seeds)

    def confirm(self, contest: Contest, winner: GridPoint) -> None:
        """Enter a contest's winner on the fresh seeds."""
        for seed in self.fresh_seeds:
            task = PlannedRun(digest(winner.id, seed), winner, seed)
            self.tasks[task.id] = contest.confirming[task.id] = task

    def table(self) -> pa.Table:
        """Return a row for each run of each contest, as the store takes it."""
        kinds: dict[str, type] = {}
        for method in {contest.method for contest in self.contests.values()}:
            for name, kind in registry.parameter_types(method).items():
                both = {kinds.get(name, kind), kind}
                kinds[name] = kind if len(both) == 1 else float if both == {int, float} else str
        kinds = dict(sorted(kinds.items()))
        return pa.concat_tables(self._rows(contest, kinds) for contest in self.contests.values())

    def _rows(self, contest: Contest, kinds: dict[str, type]) -> pa.Table:
        problem, source = contest.problem, contest.problem.source
        tasks = [task for point in contest.points.values() for task in self.tasks_of(point)]
        tasks += contest.confirming.values()
        runs = [task.point.run for task in tasks]
        shared = {
            "problem_id": problem.id,
            "dataset": source.name,
            "data_hash": source.digest,
            "data_source": source.origin.encode(errors="replace").decode(),
            "loss": source.instance.loss.label,
            "l1": problem.l1,
            "l2": problem.l2,
            "method": contest.method.name,
            "label": contest.label,
            "method_version": contest.method.version,
            "budget": self.budget.passes,
        }
        term, (l1, l2) = source.instance.regularizer, problem.written
        written = {"l1_formula": l1, "l2_formula": l2, "penalty_term": term and term.label}
        columns = {
            "run_id": pa.array([task.id for task in tasks]),
            "point_id": pa.array([task.point.id for task in tasks]),
            "seed": pa.array([task.seed for task in tasks], pa.int64()),
            "tuned": pa.array([",".join(sorted(run.given)) for run in runs]),
            **{name: pa.repeat(value, len(tasks)) for name, value in shared.items()},
            **{name: pa.repeat(_text(value), len(tasks)) for name, value in written.items()},
        }
        takes = registry.parameter_types(contest.method)
        for name, kind in kinds.items():
            if name in columns:
                raise ConfigError(f"A parameter cannot be called '{name}': a result column is.")
            if name in takes:
                values = [_cell(run.params.get(name), kind) for run in runs]
                columns[name] = pa.array(values, _ARROW[kind])
            else:
                columns[name] = pa.nulls(len(tasks), _ARROW[kind])
        return pa.table(columns)

    def _contest(
        self, source: NamedInstance, penalty: Penalty, label: str, method: MethodRef
    ) -> Contest:
        l1, l2 = weights_on(source.instance, penalty)
        key = digest(*source.identity(l1, l2), optimum.VERSION)
        problem = self.problems.setdefault(key, Problem(key, source, l1, l2, penalty))
        contest = self.contests.setdefault((key, label), Contest(problem, label, method))
        if contest.method != method:
            raise ConfigError(
                f"{contest.method.name} and {method.name} both have the label '{label}' on "
                f"{problem}. Give each its own."
            )
        return contest


def _text(value: Any) -> pa.Scalar:
    return pa.scalar(value if isinstance(value, str) else None, pa.string())


def _cell(value: Any, kind: type) -> Any:
    """Fit a value to its column. A skipped point keeps its expressions, which show as null."""
    if value is None or type(value) is kind:
        return value
    if kind is str:
        return f"{value:.15g}" if is_number(value) else str(value)
    return None if isinstance(value, str) else kind(value)


def _sources(items: list[DataItem], datasets: list[Dataset]) -> list[NamedInstance]:
    """Return a source for each item, so that one name means one content and the reverse."""
    names = [item.title or data.name for item, data in zip(items, datasets, strict=True)]
    by_content: dict[tuple[Any, ...], NamedInstance] = {}
    by_name: dict[str, str] = {}
    sources = []
    for item, data, name in zip(items, datasets, names, strict=True):
        namesakes = {other.name for other, same in zip(items, names, strict=True) if same == name}
        if len(namesakes) > 1 and not item.title:  # such as a/train.svm and b/train.svm
            name = item.name
        held = data.test
        test = Instance(held.X, held.targets(item.loss), item.loss) if held else None
        instance = Instance(
            best_stored(data.X),
            data.targets(item.loss),
            item.loss,
            regularizer=item.regularizer,
            test=test,
        )
        new = NamedInstance(name, data.digest, data.source, instance, held.digest if held else None)
        source = by_content.setdefault(new.identity(0, 0), new)
        if source.name != name or source.test_digest != new.test_digest:
            raise ConfigError(f"The data sets {source.name} and {name} are the same. List one.")
        if by_name.setdefault(name, data.digest) != data.digest:
            raise ConfigError(
                f"Two different data sets are called {name}. Give each a `title` of its own."
            )
        sources.append(source)
    return sources
