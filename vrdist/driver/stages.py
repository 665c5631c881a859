"""`tuning=halving`: running a data set's contests in stages, and dropping poor runs between them.

At the end, the dropped neighbours of each winner are taken up again, until none of them is better.

Stored traces stand in for the stages that they cover. So an interrupted sweep takes the same
decisions again, and a dropped run comes back if a changed grid would have kept it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis.merit import target_of
from vrdist.analysis.snapshot import Snapshot
from vrdist.driver.dispatcher import Dispatcher
from vrdist.planning import halving
from vrdist.planning.halving import RunHistory
from vrdist.planning.jobs import Stage
from vrdist.planning.neighbours import Lattice
from vrdist.planning.plan import Contest, GridPoint, NamedInstance, PlannedRun
from vrdist.runtime import packing
from vrdist.runtime.packs import Checkpoint, Outcome
from vrdist.store.columns import METRICS, numbers

# Bytes of checkpoints. A survivor that has none starts over, to the same bits.
MOST_HELD = 400_000_000
_REASON = "dropped by halving at {!r} passes"
_NO_CURVE = RunHistory(np.empty(0), np.empty(0))
_LOST = ("diverged", "failed", "skipped")


def run_in_stages(engine: Dispatcher) -> None:
    for source in engine.plan.sources:
        _Race(engine, source).run()


class _Race:
    def __init__(self, engine: Dispatcher, source: NamedInstance) -> None:
        self._engine, self._source, self._plan = engine, source, engine.plan
        self._fields: list[list[GridPoint]] = list(self._contests())  # each contest's survivors
        self._curves: dict[str, RunHistory] = {}
        self._reached: dict[str, float] = {}  # the pause that each curve covers; inf if it ended
        self._paused: dict[str, Outcome] = {}  # without weights or checkpoint
        self._checkpoints: dict[str, Checkpoint] = {}
        self._held = 0
        self._dropped: dict[float, dict[str, Checkpoint]] = defaultdict(dict)  # by their pause

    def run(self) -> None:
        self._read_stored()
        budget = self._plan.budget.passes or 0.0
        target = target_of(self._plan.select) or 0.0
        referees = [halving.Referee(budget, target) for _ in self._fields]
        for at in halving.pauses(budget):
            self._advance(at)
            self._prune(at, referees)
        self._advance(None)
        while self._try_neighbours():
            pass

    def _try_neighbours(self) -> bool:
        """Take the dropped points next to each winner to the end. Say if there were any."""
        engine, plan = self._engine, self._plan
        by_pause: dict[float, dict[str, PlannedRun]] = defaultdict(dict)
        engine.folder.flush()
        for best in Snapshot(engine.folder.path).best.to_pylist():
            contest = plan.contests[best["problem_id"], best["label"]]
            if contest.problem.source is self._source:
                for task in self._around(contest, best["point_id"], best.get("threads") or 1):
                    if engine.status[task.id] == "pruned":
                        held = (at for at, own in self._dropped.items() if task.id in own)
                        by_pause[next(held, 0.0)][task.id] = task
        jobs = [
            job
            for at, tasks in by_pause.items()
            for job in engine.jobs(list(tasks.values()), [], Stage(None, self._dropped[at]))
        ]
        engine.complete(f"{self._source.name}, the winners' neighbours", jobs)
        return bool(jobs)

    def _around(self, contest: Contest, winner: str | None, threads: int) -> Iterator[PlannedRun]:
        """Yield the runs next to the winner, or all if no survivor lasted to the end."""
        rivals = {
            key: point.run.given
            for key, point in contest.points.items()
            if not point.skipped and packing.cpus(point.run) == threads
        }
        for key in [winner, *sorted(Lattice(rivals).around(winner))] if winner else rivals:
            yield from self._plan.tasks_of(contest.points[key])

    def _contests(self) -> Iterator[list[GridPoint]]:
        for contest in self._plan.contests.values():
            if contest.problem.source is self._source:
                by_threads = defaultdict(list)  # each thread count has a winner of its own
                for point in contest.points.values():
                    if not point.skipped:
                        by_threads[packing.cpus(point.run)].append(point)
                yield from by_threads.values()

    def _alive(self) -> dict[str, PlannedRun]:
        points = (point for field in self._fields for point in field)
        return {task.id: task for point in points for task in self._plan.tasks_of(point)}

    def _advance(self, at: float | None) -> None:
        goal = math.inf if at is None else at
        tasks = [t for t in self._alive().values() if self._reached.get(t.id, 0) < goal]
        stage = Stage(at, self._checkpoints)
        jobs = self._engine.jobs(tasks, self._engine.unsolved(self._source), stage)
        self._held -= sum(each.nbytes for each in self._checkpoints.values())
        self._checkpoints = {}
        del stage
        title = f"{self._source.name} to {at or self._plan.budget.passes:g} passes"
        for task, outcome in self._engine.run(title, jobs):
            self._paused.pop(task.id, None)
            self._reached[task.id] = goal if outcome.status == "paused" else math.inf
            if at is not None:
                self._curves[task.id] = self._curve(outcome)
            if outcome.checkpoint is not None:
                self._hold(task.id, outcome.checkpoint)
                outcome.x = outcome.checkpoint = None
                self._paused[task.id] = outcome

    def _curve(self, outcome: Outcome) -> RunHistory:
        trace, select = outcome.trace, self._plan.select
        if not trace:
            return _NO_CURVE._replace(lost=True)
        ends = ~trace.get("within_epoch", np.zeros(len(trace["passes"]), bool))
        merit = METRICS[select] * trace[select][ends] if select in trace else None
        return RunHistory(
            trace["passes"][ends], trace["objective"][ends], outcome.status in _LOST, merit
        )

    def _hold(self, run_id: str, checkpoint: Checkpoint) -> None:
        self._checkpoints[run_id] = checkpoint
        self._held += checkpoint.nbytes
        if self._held > MOST_HELD and any(self._dropped.values()):
            self._held -= sum(c.nbytes for own in self._dropped.values() for c in own.values())
            self._dropped.clear()
        if self._held > MOST_HELD:  # let go of those least likely to be needed
            groups = defaultdict(list)
            for key in self._checkpoints:
                point = self._plan.tasks[key].point
                groups[point.problem, point.method].append(key)
            for keys in groups.values():
                keys.sort(key=lambda key: self._curves[key].objective[-1])
                for key in keys[len(keys) // 2 :]:
                    self._held -= self._checkpoints.pop(key).nbytes

    def _prune(self, at: float, referees: list[halving.Referee]) -> None:
        for field, referee in zip(self._fields, referees, strict=True):
            optimum = self._engine.folder.estimate(field[0].problem.id)
            curves = {p.id: [self._curves[t.id] for t in self._plan.tasks_of(p)] for p in field}
            kept = referee.survivors(curves, math.inf if optimum is None else optimum)
            field[:] = [point for point in field if point.id in kept]
        alive, reason = self._alive(), _REASON.format(at)
        for key in [key for key in self._paused if key not in alive]:
            paused = self._paused.pop(key)
            if key in self._checkpoints:
                self._dropped[at][key] = self._checkpoints.pop(key)
            self._engine.store(
                [(self._plan.tasks[key], replace(paused, status="pruned", reason=reason))]
            )
        self._curves = {key: self._curves[key] for key in alive}

    def _read_stored(self) -> None:
        known = pa.array([key for key in self._alive() if key in self._engine.status], pa.string())
        if not len(known):
            return
        self._engine.folder.flush()
        snapshot = Snapshot(self._engine.folder.path)
        runs, curves = snapshot.runs.filter(pc.is_in(snapshot.runs["run_id"], known)), {}
        for traces in snapshot.epoch_parts(runs):
            select = self._plan.select
            merit = METRICS[select] * numbers(traces[select]) if select in METRICS else None
            curves.update(halving.curves_of(traces, merit))
        for run in runs.select(["run_id", "status", "reason"]).to_pylist():
            key, status = run["run_id"], run["status"]
            self._curves[key] = curves.get(key, _NO_CURVE)._replace(lost=status in _LOST)
            pause = re.search(r"at (\S+) passes", run["reason"] or "")
            self._reached[key] = math.inf if status != "pruned" else float(pause[1]) if pause else 0
