"""The runs of a sweep, and the ids that they are stored under."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from vrdist.base.checks import is_number
from vrdist.base.errors import ConfigError
from vrdist.config.design import Design, refuse_if_too_many
from vrdist.config.grids import Axes
from vrdist.config.penalties import Penalty, as_written, weights_on
from vrdist.contract.parameters import Value
from vrdist.data import Dataset
from vrdist.planning.instances import NamedInstance, named_instances
from vrdist.problems import optimum
from vrdist.runtime import registry, settings
from vrdist.runtime.packs import MethodRef, RunParameters
from vrdist.runtime.start import Start


def digest(*parts: object) -> str:
    """Return an id for plain values. Changing it would make every stored run count as missing."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@dataclass(eq=False)
class Problem:
    """An instance with its penalty weights, which together fix the objective."""

    id: str
    data: NamedInstance
    l1: float
    l2: float
    written: Penalty  # l1 and l2 as the config gives them, which may be as formulas

    def __str__(self) -> str:
        (l1, l2), term = map(as_written, self.written), self.data.instance.regularizer
        return f"{self.data.name}, l1={l1}, l2={l2}{f', {term.label}' if term else ''}"


@dataclass(eq=False, slots=True)
class GridPoint:
    """A grid point of one method on one problem. If it does not apply, `skipped` says why."""

    id: str
    problem: Problem
    method: MethodRef
    parameters: RunParameters
    skipped: str = ""

    def __str__(self) -> str:
        values = "".join(f" {name}={value}" for name, value in self.parameters.given.items())
        return f"{self.method.name}{values} on {self.problem}"


class PlannedRun(NamedTuple):
    """A grid point with a seed. Its trace is stored under its id."""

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
    confirming: dict[str, PlannedRun] = field(default_factory=dict)  # the winner on fresh seeds


class Plan:
    """Expands a design over its loaded data sets, one for each item of `design.data`."""

    def __init__(self, design: Design, datasets: list[Dataset]) -> None:
        self.seeds, self.budget = design.seeds, design.budget
        self.select, self.fresh_seeds = design.select, design.confirm
        self.stop_gap, self.recording = design.stop_gap, design.recording
        self.notes: list[str] = []
        # These enter an id only if they are set, so that runs without them keep their ids.
        options = {"stop_gap": design.stop_gap, "start": design.start and design.start.key}
        self._options = [pair for pair in options.items() if pair[1] is not None]
        self.problems: dict[str, Problem] = {}
        self.contests: dict[tuple[str, str], Contest] = {}
        self.runs: dict[str, PlannedRun] = {}
        self._points: dict[str, GridPoint] = {}  # two labels can share a point, which runs once
        instances = named_instances(design.data, datasets)
        self._set_up(list(dict.fromkeys(instances)), design.start)
        for item, data in zip(design.data, instances, strict=True):
            for penalty in item.penalties:
                for listed in design.method_grids:
                    if listed.applies(item.names, *penalty):
                        contest = self._contest(data, penalty, listed.label, listed.method)
                        for axes in listed.grids:
                            contest.grids.append(dict(axes))
                            self.add(contest, axes)

    def _set_up(self, instances: list[NamedInstance], start: Start | None) -> None:
        for data in instances:
            if not data.instance.convex and (self.stop_gap is not None or "gap" in self.select):
                raise ConfigError(
                    f"The problem on {data.name} is not convex, so it has no gap for "
                    f"`{'select' if self.stop_gap is None else 'stop_gap'}`. Winners can be chosen "
                    "by select=last or select=grad_norm, and runs stopped by `tol`."
                )
            data.start, data.recording = start, self.recording.on(data.instance, data.name)
            if start:
                start.check(data.instance.weight_shape, f"For {data.name}, `start`")
        wanted = self.recording.needing("test")
        lacking = [data.name for data in instances if not data.instance.test]
        if wanted and lacking:
            if len(lacking) == len(instances) or self.select in wanted:
                raise ConfigError(
                    f"{wanted[0]} needs test rows, and {lacking[0]} has none. Give it a `test`: a "
                    "file, or a share of its rows, as in 'datasets=[{name: my.svm, test: 0.2}]'."
                )
            self.notes.append(f"{wanted[0]} is not recorded on {', '.join(lacking)}: no `test`.")

    @property
    def instances(self) -> list[NamedInstance]:
        return list(dict.fromkeys(problem.data for problem in self.problems.values()))

    def add(self, contest: Contest, axes: Axes) -> int:
        """Enter every combination of these values in a contest. Return how many were new to it."""
        before = len(contest.points)
        for values in itertools.product(*axes.values()):
            point = self.point(contest, dict(zip(axes, values, strict=True)))
            if point.id not in self._points:
                self._points[point.id] = point
                self.runs.update((run.id, run) for run in self.runs_of(point))
            contest.points[point.id] = self._points[point.id]
        refuse_if_too_many(len(self.runs))
        return len(contest.points) - before

    def point(self, contest: Contest, given: dict[str, Value]) -> GridPoint:
        """Return the point with these values, without entering it."""
        problem, method, skipped = contest.problem, contest.method, ""
        data, l1, l2 = problem.data, problem.l1, problem.l2
        try:
            parameters = settings.resolve(method, data.instance, l1, l2, given)
            if data.start and registry.load_method(method)._from_zero:
                raise settings.NotApplicable(f"{method.name} can start only from zeros")
        except settings.NotApplicable as reason:
            given = {name: float(v) if is_number(v) else v for name, v in given.items()}
            parameters = RunParameters(l1, l2, given, given)
            skipped = str(reason) or "does not apply"
        except Exception as error:
            if method.source is None or isinstance(error, ConfigError):
                raise
            raise ConfigError(f"method file {method.source.explain(error)}") from None
        key = digest(
            data.identity(l1, l2),
            (method.name, method.version, sorted(parameters.given.items()), bool(skipped)),
            (self.budget.passes, self.budget.tol, *self._options),
        )
        return GridPoint(key, problem, method, parameters, skipped)

    def runs_of(self, point: GridPoint) -> Iterator[PlannedRun]:
        return (PlannedRun(digest(point.id, seed), point, seed) for seed in self.seeds)

    def confirm(self, contest: Contest, winner: GridPoint) -> None:
        """Enter a contest's winner on the fresh seeds."""
        for seed in self.fresh_seeds:
            run = PlannedRun(digest(winner.id, seed), winner, seed)
            self.runs[run.id] = contest.confirming[run.id] = run

    def _contest(
        self, data: NamedInstance, penalty: Penalty, label: str, method: MethodRef
    ) -> Contest:
        l1, l2 = weights_on(data.instance, penalty)
        key = digest(*data.identity(l1, l2), optimum.VERSION)
        problem = self.problems.setdefault(key, Problem(key, data, l1, l2, penalty))
        contest = self.contests.setdefault((key, label), Contest(problem, label, method))
        if contest.method != method:
            raise ConfigError(
                f"{contest.method.name} and {method.name} both have the label '{label}' on "
                f"{problem}. Give each its own."
            )
        return contest
