"""Getting runs computed and stored. Ray starts only when there is something to compute."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vrdist.base.console import Progress, say
from vrdist.base.plurals import counted
from vrdist.cluster.connection import Connection
from vrdist.cluster.worker import Fault
from vrdist.config.schema import Config
from vrdist.driver.checkpoints import Savepoints
from vrdist.driver.exits import raise_if_interrupted
from vrdist.driver.goals import Goals
from vrdist.driver.precompile import compile_ahead
from vrdist.driver.reuse import OUTDATED, Stored, recorded
from vrdist.driver.weights import Leaders
from vrdist.planning.jobs import CHECKPOINT_EVERY, WHOLE, Job, OptimumJob, PackJob, Stage, make_jobs
from vrdist.planning.plan import NamedInstance, Plan, PlannedRun, Problem
from vrdist.problems.optimum import Optimum, is_outdated
from vrdist.report import preload
from vrdist.runtime.packs import BY_THE_CLOCK, Outcome
from vrdist.store import ResultsFolder, RunRecord

if TYPE_CHECKING:
    from vrdist.cluster.scheduler import Scheduler


class Dispatcher:
    def __init__(
        self, config: Config, plan: Plan, folder: ResultsFolder, connection: Connection
    ) -> None:
        self.plan, self.folder = plan, folder
        self.failures: dict[str, tuple[str, str]] = {}  # by id: what failed, and why
        self.computed: set[str] = set()
        # What need not be computed again: the status of each stored run, as this sweep goes on.
        self.status: dict[str, str] = {}
        self._stored = Stored(plan, folder.path, config.rerun)
        self._config, self._connection = config, connection
        self._leaders, self._goals = Leaders(plan), Goals(plan, folder)
        self._solved: set[str] = set()  # problems with an optimum that can be used
        self._vetted: set[str] = set()
        self._savepoints = Savepoints(folder.path)
        self._scheduler: Scheduler | None = None
        self._progress: Progress | None = None
        self._is_under_way = False
        self._noted: set[str] = set()

    def unfinished(self) -> list[PlannedRun]:
        """Return the runs that apply and have not been taken to their end.

        Call it whenever the plan has grown: it looks up the new runs in the folder.
        """
        status, reasons = self._stored.review()
        self.status.update(status)
        for line in reasons:
            say(line)
        return [
            task
            for key, task in self.plan.tasks.items()
            if not task.point.skipped and self.status.get(key, "pruned") in ("pruned", OUTDATED)
        ]

    def unsolved(self, source: NamedInstance | None = None) -> list[Problem]:
        """Return the problems, of one data set or of all, whose optimum is still needed."""
        contests = self.plan.contests.values()
        used = (c.problem for c in contests if not all(p.skipped for p in c.points.values()))
        return [
            problem
            for problem in dict.fromkeys(used)
            if source in (None, problem.source)
            and not (self._has_optimum(problem) or problem.id in self.failures)
        ]

    def _has_optimum(self, problem: Problem) -> bool:
        if problem.id not in self._vetted and self.folder.has_optimum(problem.id):
            self._vetted.add(problem.id)
            stored = Optimum(**self.folder.optimum(problem.id))
            if is_outdated(problem.source.instance, problem.l1, problem.l2, stored):
                say(f"Not reusing the optimum of {problem}: an earlier release's may be wrong.")
            else:
                self._solved.add(problem.id)
        return problem.id in self._solved

    def record_skipped(self) -> None:
        self.add(
            RunRecord(key, "skipped", task.point.skipped, {}, 0)
            for key, task in self.plan.tasks.items()
            if task.point.skipped and key not in self.status
        )

    def add(self, records: Iterable[RunRecord]) -> None:
        records = list(records)
        self.status.update((record.run_id, record.status) for record in records)
        self.folder.add(records)
        self._forget(record.run_id for record in records if record.status != "failed")

    def _forget(self, run_ids: Iterable[str]) -> None:
        if saved := list(filter(self._savepoints.has, run_ids)):
            self.folder.flush()  # what takes the checkpoints' place is on disk first
            self._savepoints.forget(saved)

    def jobs(
        self, tasks: Sequence[PlannedRun], problems: Sequence[Problem], stage: Stage = WHOLE
    ) -> list[Job]:
        """Pack runs for the cluster. Raises ConfigError if no node can take one of them."""
        if not tasks and not problems:
            return []
        if self._scheduler is None:
            self._connection.start()
            compile_ahead(tasks, self.plan.budget, self._config, self._connection)
        if not self._config.rerun and (saved := self._savepoints.load(tasks, stage.pause_at)):
            stage = replace(stage, checkpoints={**stage.checkpoints, **saved})
        settings = self._config.workers, self._config.lanes, stage
        return self._connected().pack(
            lambda nodes: make_jobs(tasks, problems, self.plan.budget, nodes, *settings)
        )

    def run(self, title: str, jobs: Sequence[Job]) -> Iterator[tuple[PlannedRun, Outcome]]:
        """Compute jobs and store what has ended. Yield every outcome, paused ones too."""
        for job, result in self._results(title, jobs):
            if isinstance(job, OptimumJob):
                if isinstance(result, Fault):
                    self.failures[job.problem.id] = str(job), result.text
                else:
                    self.folder.add_optimum(job.problem.id, result)
                    self._solved.add(job.problem.id)
                    self._vetted.add(job.problem.id)
                continue
            if isinstance(result, Fault):
                self.failures[job.tasks[0].id] = str(job), result.text
                result = [Outcome("failed", result.text, {}, None, 1)]
                if self.status.get(job.tasks[0].id) == OUTDATED:  # the stored run is worth more
                    self.status[job.tasks[0].id] = "failed"
                    continue
            pairs = list(zip(job.tasks, result, strict=True))
            self.computed.update(task.id for task in job.tasks)
            for note in dict.fromkeys(note for each in result for note in each.notes):
                if note not in self._noted:
                    self._noted.add(note)
                    say(f"Note: {note}")
            self.store([pair for pair in pairs if pair[1].status != "paused"])
            yield from pairs

    def complete(self, title: str, jobs: Sequence[Job]) -> None:
        for _ in self.run(title, jobs):
            pass

    def restore_weights(self, tasks: Sequence[PlannedRun]) -> bool:
        """Compute stored runs again for their weights. Return whether any result has changed."""
        changed = False
        for job, result in self._results("Winners' weights", self.jobs(tasks, [])):
            assert not isinstance(job, OptimumJob)
            if isinstance(result, Fault):
                self.failures[job.tasks[0].id] = f"the weights of {job}", result.text
                continue
            for task, outcome in zip(job.tasks, result, strict=True):
                if not outcome.reproducible:  # these weights do not belong to the stored trace
                    self.store([(task, outcome)])
                    changed = True
                elif outcome.x is not None:
                    self.folder.add_weights({task.id: outcome.x})
            self._forget(task.id for task in job.tasks)
        return changed

    def store(self, pairs: Sequence[tuple[PlannedRun, Outcome]]) -> None:
        wanted = (pair for pair in pairs if self._leaders.wants(*pair))
        self.folder.add_weights({t.id: o.x for t, o in wanted if o.x is not None})
        self.add(
            RunRecord(
                t.id,
                o.status,
                o.reason,
                o.trace,
                o.lanes,
                o.reproducible,
                recorded(t.point.problem.source),
                o.processor,
            )
            for t, o in pairs
        )

    def _results(self, title: str, jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        if not jobs:
            return
        tasks = (task for job in jobs if isinstance(job, PackJob) for task in job.tasks)
        stored = {task.id for task in tasks} - self.computed
        if pruned := sum(self.status.get(key) == "pruned" for key in stored):
            say(f"Not reusing {counted(pruned, 'stored run')}: halving had cut them short.")
        # A pack's parts cost more than the pack, so each of its runs counts for an equal share.
        shares = {
            task.id: job.cost / len(job.tasks)
            for job in jobs
            if not isinstance(job, OptimumJob)
            for task in job.tasks
        }
        with Progress(title, len(shares), sum(job.cost for job in jobs)) as self._progress:
            for job, result in self._dispatch(jobs):
                if not self._is_under_way:  # any sooner, it would hold up the workers' start
                    self._is_under_way = True
                    preload()
                if isinstance(job, OptimumJob):
                    self._progress.advance(0, job.cost)
                else:
                    self._progress.advance(len(job.tasks), sum(shares[t.id] for t in job.tasks))
                yield job, result
        self._progress = None

    def _dispatch(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        """Run jobs. If runs are measured against the optimum, they wait for all optima."""
        if self._goals.are_needed:
            packs = [job for job in jobs if isinstance(job, PackJob)]
            if len(packs) < len(jobs):
                yield from self._connected().run([j for j in jobs if isinstance(j, OptimumJob)])
            ready: list[Job] = []
            for pack in packs:
                is_whole = all(task.point.problem.id in self._solved for task in pack.tasks)
                for job in [pack] if is_whole else pack.parts([1] * len(pack.tasks)):
                    if job.tasks[0].point.problem.id in self._solved:
                        self._goals.give(job.tasks)
                        ready.append(job)
                    else:
                        yield job, Fault("it needs its problem's optimum, which was not found")
            jobs = ready
        for each, result in self._connected().run(jobs) if jobs else ():
            if isinstance(each, OptimumJob) or isinstance(result, Fault):
                yield each, result
            elif ended := self._checkpoint(each, result):
                yield replace(each, tasks=list(ended), resume=None), list(ended.values())

    def _checkpoint(self, job: PackJob, outcomes: Sequence[Outcome]) -> dict[PlannedRun, Outcome]:
        """Store the state of long runs that have paused. Return the runs that do not go on."""
        ended = {}
        for task, outcome in zip(job.tasks, outcomes, strict=True):
            goes_on = outcome.reason == BY_THE_CLOCK
            if (state := outcome.checkpoint) and (
                goes_on or state.trace["seconds"][-1] * state.lanes > CHECKPOINT_EVERY
            ):
                self._savepoints.save(task, job.pause_at, state)
            if not goes_on:
                ended[task] = outcome
        return ended

    def _connected(self) -> "Scheduler":
        if self._scheduler is None:
            self._connection.wait(self._tick)
            from vrdist.cluster.scheduler import Scheduler

            self._scheduler = Scheduler(self._config, self._connection, say, self._tick)
        return self._scheduler

    def _tick(self) -> None:
        raise_if_interrupted()
        self.folder.tick()
        if self._progress is not None:
            self._progress.tick()
