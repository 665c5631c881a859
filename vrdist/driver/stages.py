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
import pyarrow.compute as pc

from vrdist.analysis.merit import target_of
from vrdist.analysis.stored import StoredResults
from vrdist.driver.dispatcher import Dispatcher
from vrdist.planning import halving
from vrdist.planning.halving import RunHistory
from vrdist.planning.instances import NamedInstance
from vrdist.planning.jobs import Stage
from vrdist.planning.neighbours import Lattice
from vrdist.planning.plan import Contest, GridPoint, PlannedRun
from vrdist.runtime import packing
from vrdist.runtime.packs import Checkpoint, Outcome
from vrdist.store.columns import METRIC_SIGNS, numbers

# At most this many bytes of checkpoints are held. A run without one starts over, to the same bits.
MOST_HELD = 400_000_000
_REASON = "dropped by halving at {!r} passes"
_NO_HISTORY = RunHistory(np.empty(0), np.empty(0))
_LOST = ("diverged", "failed", "skipped")


def run_in_stages(dispatcher: Dispatcher) -> None:
    for data in dispatcher.plan.instances:
        _StagedTuning(dispatcher, data).run()


class _StagedTuning:
    """Takes the contests on one instance through the stages together, so that they share packs."""

    def __init__(self, dispatcher: Dispatcher, data: NamedInstance) -> None:
        self._dispatcher, self._data, self._plan = dispatcher, data, dispatcher.plan
        self._survivors = list(self._contests())  # the points that are left in each contest
        self._histories: dict[str, RunHistory] = {}
        self._reached: dict[str, float] = {}  # the pause that each run has reached, or inf
        self._paused: dict[str, Outcome] = {}  # without weights or checkpoint
        self._checkpoints: dict[str, Checkpoint] = {}
        self._held = 0
        self._dropped: dict[float, dict[str, Checkpoint]] = defaultdict(dict)  # by their pause

    def run(self) -> None:
        self._read_stored()
        budget = self._plan.budget.passes or 0.0
        target = target_of(self._plan.select) or 0.0
        pruners = [halving.Pruner(budget, target) for _ in self._survivors]
        for at in halving.pauses(budget):
            self._advance(at)
            self._prune(at, pruners)
        self._advance(None)
        while self._try_neighbours():
            pass

    def _try_neighbours(self) -> bool:
        """Take the dropped points next to each winner to the end. Say if there were any."""
        dispatcher, plan = self._dispatcher, self._plan
        by_pause: dict[float, dict[str, PlannedRun]] = defaultdict(dict)
        dispatcher.folder.flush()
        for best in StoredResults(dispatcher.folder.path).best.to_pylist():
            contest = plan.contests[best["problem_id"], best["label"]]
            if contest.problem.data is self._data:
                for run in self._around(contest, best["point_id"], best.get("threads") or 1):
                    if dispatcher.status[run.id] == "pruned":
                        held = (at for at, own in self._dropped.items() if run.id in own)
                        by_pause[next(held, 0.0)][run.id] = run
        jobs = [
            job
            for at, runs in by_pause.items()
            for job in dispatcher.jobs(list(runs.values()), [], Stage(None, self._dropped[at]))
        ]
        dispatcher.complete(f"{self._data.name}, the winners' neighbours", jobs)
        return bool(jobs)

    def _around(self, contest: Contest, winner: str | None, threads: int) -> Iterator[PlannedRun]:
        """Yield the runs next to the winner, or all if no survivor lasted to the end."""
        rivals = {
            key: point.parameters.given
            for key, point in contest.points.items()
            if not point.skipped and packing.cpus(point.parameters) == threads
        }
        for key in [winner, *sorted(Lattice(rivals).around(winner))] if winner else rivals:
            yield from self._plan.runs_of(contest.points[key])

    def _contests(self) -> Iterator[list[GridPoint]]:
        for contest in self._plan.contests.values():
            if contest.problem.data is self._data:
                by_threads = defaultdict(list)  # each thread count has a winner of its own
                for point in contest.points.values():
                    if not point.skipped:
                        by_threads[packing.cpus(point.parameters)].append(point)
                yield from by_threads.values()

    def _alive(self) -> dict[str, PlannedRun]:
        alive = (point for points in self._survivors for point in points)
        return {run.id: run for point in alive for run in self._plan.runs_of(point)}

    def _advance(self, at: float | None) -> None:
        goal = math.inf if at is None else at
        runs = [run for run in self._alive().values() if self._reached.get(run.id, 0) < goal]
        stage = Stage(at, self._checkpoints)
        jobs = self._dispatcher.jobs(runs, self._dispatcher.unsolved(self._data), stage)
        self._held -= sum(each.nbytes for each in self._checkpoints.values())
        self._checkpoints = {}
        del stage
        title = f"{self._data.name} to {at or self._plan.budget.passes:g} passes"
        for run, outcome in self._dispatcher.compute(title, jobs):
            self._paused.pop(run.id, None)
            self._reached[run.id] = goal if outcome.status == "paused" else math.inf
            if at is not None:
                self._histories[run.id] = self._history(outcome)
            if outcome.checkpoint is not None:
                self._hold(run.id, outcome.checkpoint)
                outcome.x = outcome.checkpoint = None
                self._paused[run.id] = outcome

    def _history(self, outcome: Outcome) -> RunHistory:
        trace, select = outcome.trace, self._plan.select
        if not trace:
            return _NO_HISTORY._replace(lost=True)
        ends = ~trace.get("within_epoch", np.zeros(len(trace["passes"]), bool))
        merit = METRIC_SIGNS[select] * trace[select][ends] if select in trace else None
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
                point = self._plan.runs[key].point
                groups[point.problem, point.method].append(key)
            for keys in groups.values():
                keys.sort(key=lambda key: self._histories[key].objective[-1])
                for key in keys[len(keys) // 2 :]:
                    self._held -= self._checkpoints.pop(key).nbytes

    def _prune(self, at: float, pruners: list[halving.Pruner]) -> None:
        for points, pruner in zip(self._survivors, pruners, strict=True):
            optimum = self._dispatcher.folder.estimate(points[0].problem.id)
            known = {p.id: [self._histories[r.id] for r in self._plan.runs_of(p)] for p in points}
            kept = pruner.survivors(known, math.inf if optimum is None else optimum)
            points[:] = [point for point in points if point.id in kept]
        alive, reason = self._alive(), _REASON.format(at)
        for key in [key for key in self._paused if key not in alive]:
            paused = self._paused.pop(key)
            if key in self._checkpoints:
                self._dropped[at][key] = self._checkpoints.pop(key)
            self._dispatcher.store(
                [(self._plan.runs[key], replace(paused, status="pruned", reason=reason))]
            )
        self._histories = {key: self._histories[key] for key in alive}

    def _read_stored(self) -> None:
        known = [key for key in self._alive() if key in self._dispatcher.status]
        if not known:
            return
        self._dispatcher.folder.flush()
        contents = StoredResults(self._dispatcher.folder.path)
        stored, histories = contents.runs.filter(pc.field("run_id").isin(known)), {}
        for traces in contents.epoch_parts(stored):
            select = self._plan.select
            merit = (
                METRIC_SIGNS[select] * numbers(traces[select]) if select in METRIC_SIGNS else None
            )
            histories.update(halving.histories_of(traces, merit))
        for row in stored.select(["run_id", "status", "reason"]).to_pylist():
            key, status = row["run_id"], row["status"]
            self._histories[key] = histories.get(key, _NO_HISTORY)._replace(lost=status in _LOST)
            pause = re.search(r"at (\S+) passes", row["reason"] or "")
            self._reached[key] = math.inf if status != "pruned" else float(pause[1]) if pause else 0
