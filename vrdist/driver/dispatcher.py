"""Getting runs computed and stored. Ray starts only when there is something to compute."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from vrdist.base.console import Progress, say
from vrdist.base.plurals import counted
from vrdist.cluster.connection import Connection
from vrdist.cluster.worker import Fault, JobResult
from vrdist.compat.corrections import can_reuse_optimum
from vrdist.config.schema import Config
from vrdist.driver.checkpoints import CheckpointFiles
from vrdist.driver.exits import raise_if_interrupted
from vrdist.driver.goals import Goals
from vrdist.driver.precompile import compile_ahead
from vrdist.driver.reuse import OUTDATED, StoredRuns, recorded
from vrdist.driver.weights import WeightFilter
from vrdist.planning.instances import NamedInstance
from vrdist.planning.jobs import CHECKPOINT_EVERY, WHOLE, Job, OptimumJob, PackJob, Stage, make_jobs
from vrdist.planning.plan import Plan, PlannedRun, Problem
from vrdist.problems.optimum import Optimum
from vrdist.report import preload
from vrdist.runtime.packs import BY_THE_CLOCK, Outcome
from vrdist.store import ResultsFolder, RunRecord

if TYPE_CHECKING:
    from vrdist.cluster.scheduler import Scheduler


class Dispatcher:
    """Sends the missing runs and optima to the cluster, and stores what comes back."""

    def __init__(
        self, config: Config, plan: Plan, folder: ResultsFolder, connection: Connection
    ) -> None:
        self.plan, self.folder = plan, folder
        self.failures: dict[str, tuple[str, str]] = {}  # what failed and why, by its id
        self.computed: set[str] = set()
        # This holds the status of each stored run, and is kept up to date as runs are stored.
        self.status: dict[str, str] = {}
        self._stored = StoredRuns(plan, folder.path, config.rerun)
        self._config, self._connection = config, connection
        self._weight_filter, self._goals = WeightFilter(plan), Goals(plan, folder)
        self._is_solved: dict[str, bool] = {}  # whether each problem's stored optimum can be used
        self._checkpoints = CheckpointFiles(folder.path)
        self._scheduler: Scheduler | None = None
        self._progress: Progress | None = None
        self._is_under_way = False
        self._noted: set[str] = set()  # notes from methods that have been shown

    def unfinished(self) -> list[PlannedRun]:
        """Return the runs that apply and have not been taken to their end.

        Call it whenever the plan has grown: it looks up the new runs in the folder.
        """
        status, reasons = self._stored.review()
        self.status.update(status)
        for line in reasons:
            say(line)
        return [
            run
            for key, run in self.plan.runs.items()
            if not run.point.skipped and self.status.get(key, "pruned") in ("pruned", OUTDATED)
        ]

    def unsolved(self, data: NamedInstance | None = None) -> list[Problem]:
        """Return the problems, of one data set or of all, whose optimum is still needed."""
        contests = self.plan.contests.values()
        used = (c.problem for c in contests if not all(p.skipped for p in c.points.values()))
        return [
            problem
            for problem in dict.fromkeys(used)
            if data in (None, problem.data)
            and not (self._has_optimum(problem) or problem.id in self.failures)
        ]

    def _has_optimum(self, problem: Problem) -> bool:
        if problem.id not in self._is_solved and self.folder.has_optimum(problem.id):
            self._is_solved[problem.id] = can_reuse_optimum(problem, self.folder)
        return self._is_solved.get(problem.id, False)

    def record_skipped(self) -> None:
        self.add(
            RunRecord(key, "skipped", run.point.skipped, {}, 0)
            for key, run in self.plan.runs.items()
            if run.point.skipped and key not in self.status
        )

    def add(self, records: Iterable[RunRecord]) -> None:
        records = list(records)
        self.status.update((record.run_id, record.status) for record in records)
        self.folder.add(records)
        self._forget(record.run_id for record in records if record.status != "failed")

    def _forget(self, run_ids: Iterable[str]) -> None:
        if saved := list(filter(self._checkpoints.has, run_ids)):
            self.folder.flush()  # the results must be on disk before their checkpoints are deleted
            self._checkpoints.forget(saved)

    def jobs(
        self, runs: Sequence[PlannedRun], problems: Sequence[Problem], stage: Stage = WHOLE
    ) -> list[Job]:
        """Pack runs for the cluster. Raises ConfigError if no node can take one of them."""
        if not runs and not problems:
            return []
        if self._scheduler is None:
            self._connection.start()
            compile_ahead(runs, self.plan.budget, self._config, self._connection)
        if not self._config.rerun and (saved := self._checkpoints.load(runs, stage.pause_at)):
            stage = replace(stage, checkpoints={**stage.checkpoints, **saved})
        settings = self._config.workers, self._config.lanes, stage
        return self._connected().pack(
            lambda nodes: make_jobs(runs, problems, self.plan.budget, nodes, *settings)
        )

    def compute(self, title: str, jobs: Sequence[Job]) -> Iterator[tuple[PlannedRun, Outcome]]:
        """Compute jobs and store what has ended. Yield every outcome, paused ones too."""
        for job, result in self._results(title, jobs):
            if isinstance(job, OptimumJob):
                if isinstance(result, Fault):
                    self.failures[job.problem.id] = str(job), result.text
                else:
                    assert isinstance(result, Optimum)
                    self.folder.add_optimum(job.problem.id, result)
                    self._is_solved[job.problem.id] = True
                continue
            assert not isinstance(result, Optimum)
            if isinstance(result, Fault):
                self.failures[job.runs[0].id] = str(job), result.text
                result = [Outcome("failed", result.text, {}, None, 1)]
                if self.status.get(job.runs[0].id) == OUTDATED:  # keep the stored run instead
                    self.status[job.runs[0].id] = "failed"
                    continue
            pairs = list(zip(job.runs, result, strict=True))
            self.computed.update(run.id for run in job.runs)
            for note in dict.fromkeys(note for each in result for note in each.notes):
                if note not in self._noted:
                    self._noted.add(note)
                    say(f"Note: {note}")
            self.store([pair for pair in pairs if pair[1].status != "paused"])
            yield from pairs

    def complete(self, title: str, jobs: Sequence[Job]) -> None:
        for _ in self.compute(title, jobs):
            pass

    def restore_weights(self, runs: Sequence[PlannedRun]) -> bool:
        """Compute stored runs again for their weights. Return whether any result has changed."""
        changed = False
        for job, result in self._results("Winners' weights", self.jobs(runs, [])):
            assert isinstance(job, PackJob) and not isinstance(result, Optimum)
            if isinstance(result, Fault):
                self.failures[job.runs[0].id] = f"the weights of {job}", result.text
                continue
            for run, outcome in zip(job.runs, result, strict=True):
                if not outcome.reproducible:  # these weights do not belong to the stored trace
                    self.store([(run, outcome)])
                    changed = True
                elif outcome.x is not None:
                    self.folder.add_weights({run.id: outcome.x})
            self._forget(run.id for run in job.runs)
        return changed

    def store(self, pairs: Sequence[tuple[PlannedRun, Outcome]]) -> None:
        wanted = (pair for pair in pairs if self._weight_filter.wants(*pair))
        self.folder.add_weights({run.id: out.x for run, out in wanted if out.x is not None})
        self.add(_record(*pair) for pair in pairs)

    def _results(self, title: str, jobs: Sequence[Job]) -> Iterator[tuple[Job, JobResult]]:
        if not jobs:
            return
        packs = [job for job in jobs if isinstance(job, PackJob)]
        stored = {run.id for pack in packs for run in pack.runs} - self.computed
        if pruned := sum(self.status.get(key) == "pruned" for key in stored):
            say(f"Not reusing {counted(pruned, 'stored run')}: halving had cut them short.")
        # A pack's parts cost more than the pack, so each of its runs counts for an equal share.
        shares = {run.id: pack.cost / len(pack.runs) for pack in packs for run in pack.runs}
        with Progress(title, len(shares), sum(job.cost for job in jobs)) as self._progress:
            for job, result in self._dispatch(jobs):
                if not self._is_under_way:  # any sooner, `preload` would delay the workers' start
                    self._is_under_way = True
                    preload()
                if isinstance(job, OptimumJob):
                    self._progress.advance(0, job.cost)
                else:
                    self._progress.advance(len(job.runs), sum(shares[r.id] for r in job.runs))
                yield job, result
        self._progress = None

    def _dispatch(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, JobResult]]:
        """Run jobs. If runs are measured against the optimum, they wait for all optima."""
        if self._goals.are_needed:
            packs = [job for job in jobs if isinstance(job, PackJob)]
            if len(packs) < len(jobs):
                yield from self._connected().run([j for j in jobs if isinstance(j, OptimumJob)])
            ready: list[Job] = []
            for pack in packs:
                is_whole = all(self._is_solved.get(run.point.problem.id) for run in pack.runs)
                for job in [pack] if is_whole else pack.parts([1] * len(pack.runs)):
                    if self._is_solved.get(job.runs[0].point.problem.id):
                        self._goals.give(job.runs)
                        ready.append(job)
                    else:
                        yield job, Fault("it needs its problem's optimum, which was not found")
            jobs = ready
        for each, result in self._connected().run(jobs) if jobs else ():
            if isinstance(each, OptimumJob) or not isinstance(result, list):
                yield each, result
            elif ended := self._save_paused(each, result):
                yield replace(each, runs=list(ended), resume=None), list(ended.values())

    def _save_paused(self, job: PackJob, outcomes: Sequence[Outcome]) -> dict[PlannedRun, Outcome]:
        """Store the state of long runs that have paused. Return the runs that do not go on."""
        ended = {}
        for run, outcome in zip(job.runs, outcomes, strict=True):
            goes_on = outcome.reason == BY_THE_CLOCK
            if (state := outcome.checkpoint) and (
                goes_on or state.trace["seconds"][-1] * state.lanes > CHECKPOINT_EVERY
            ):
                self._checkpoints.save(run, job.pause_at, state)
            if not goes_on:
                ended[run] = outcome
        return ended

    def _connected(self) -> "Scheduler":
        if self._scheduler is None:
            self._connection.wait(self._tick)
            from vrdist.cluster.scheduler import Scheduler

            self._scheduler = Scheduler(self._config, self._connection, self._tick)
        return self._scheduler

    def _tick(self) -> None:
        raise_if_interrupted()
        self.folder.tick()
        if self._progress is not None:
            self._progress.tick()


def _record(run: PlannedRun, outcome: Outcome) -> RunRecord:
    ending = outcome.status, outcome.reason, outcome.trace, outcome.lanes, outcome.reproducible
    return RunRecord(run.id, *ending, recorded(run.point.problem.data), outcome.processor)
