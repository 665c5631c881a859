"""Which runs' weights to store before the winners are known."""

import math

from vrdist.planning.plan import Plan, PlannedRun
from vrdist.runtime.packs import Outcome

SMALL = 64_000_000  # bytes of weights, up to which every run's are stored


class WeightFilter:
    """If all the weights exceed `SMALL`, a run's are stored only if it leads its contest so far."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._lowest: dict[tuple[str, str, int], float] = {}
        self._labels: dict[str, list[str]] = {}
        size = 0
        for contest in plan.contests.values():
            self._labels.setdefault(contest.problem.id, []).append(contest.label)
            size += len(contest.points) * math.prod(contest.problem.data.instance.weight_shape)
        self._all = 8 * size * len(plan.seeds) <= SMALL

    def wants(self, run: PlannedRun, outcome: Outcome) -> bool:
        if outcome.status not in ("finished", "converged") or outcome.x is None:
            return False
        if self._all or not outcome.reproducible:  # threaded runs cannot be repeated exactly
            return True
        problem, objective, leads = run.point.problem.id, outcome.trace["objective"][-1], False
        for label in self._labels[problem]:
            key = problem, label, run.seed
            is_entered = run.point.id in self._plan.contests[problem, label].points
            if is_entered and objective < self._lowest.get(key, math.inf):
                self._lowest[key], leads = objective, True
        return leads
