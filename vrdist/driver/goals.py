"""Telling runs about their problem's optimum, for `stop_gap` and for the distance to it."""

import math
from collections.abc import Iterable
from dataclasses import replace

from vrdist.base.console import say
from vrdist.planning.plan import Plan, PlannedRun, Problem
from vrdist.problems.optimum import Optimum, doubt_about_weights
from vrdist.runtime.packs import Goal
from vrdist.runtime.recording import Recording
from vrdist.store import ResultsFolder, gaps


class Goals:
    """Goals come from the stored optimum alone, so that no run depends on another's timing."""

    def __init__(self, plan: Plan, folder: ResultsFolder) -> None:
        self._plan, self._folder = plan, folder
        self._goals: dict[tuple[Problem, Recording], Goal] = {}

    @property
    def are_needed(self) -> bool:
        recordings = (data.recording for data in self._plan.instances)
        return self._plan.stop_gap is not None or any(r.needing("optimum") for r in recordings)

    def give(self, runs: Iterable[PlannedRun]) -> None:
        for point in (run.point for run in runs):
            key = point.problem, point.problem.data.recording
            if key not in self._goals:
                self._goals[key] = self._find(point.problem)
            point.parameters = replace(point.parameters, goal=self._goals[key])

    def _find(self, problem: Problem) -> Goal:
        optimum, stop = Optimum(**self._folder.optimum(problem.id)), math.nan
        if (target := self._plan.stop_gap) is not None:
            stop = float(gaps.showing(target, self._folder.settled_alone(problem.id))[0])
            if math.isnan(stop):
                say(f"Note: stop_gap stops no run on {problem}: no bound on its optimum shows it.")
        if not problem.data.recording.needing("optimum"):
            return Goal(optimum.value, None, stop)
        if doubt := doubt_about_weights(problem.data.instance, problem.l1, problem.l2, optimum):
            say(f"Note: distance is NaN on {problem}: {doubt}.")
        return Goal(optimum.value, None if doubt else optimum.x, stop)
