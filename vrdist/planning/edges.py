"""Growing a grid past a winner that lies on its edge."""

import itertools
import math

from vrdist.base.errors import ConfigError
from vrdist.config.grids import Axes
from vrdist.config.values import one_two_five, tidy
from vrdist.contract.parameters import Value
from vrdist.planning.plan import Contest, GridPoint, Plan
from vrdist.runtime import registry, settings


def extend(plan: Plan, contest: Contest, winner: GridPoint, name: str, side: str) -> Value | None:
    """Add one value of parameter `name` on the `side` (low or high) of the winner's grid.

    Return it, or None if there is nothing further that way that the method accepts.
    """
    for axes in contest.grids:
        given = _find(plan, contest, axes, winner)
        if given is None:
            continue
        points = [plan.point(contest, given | {name: value}) for value in axes[name]]
        amounts = {amount(point.parameters.given[name]) for point in points}
        ladder = sorted((a for a in amounts if a is not None), reverse=side == "low")
        if len(ladder) < 2 or ladder[-1] != amount(winner.parameters.given[name]):
            continue
        whole = registry.parameter_types(contest.method)[name] is not float
        value = next_value(ladder, whole)
        try:
            if value is None:
                return None
            settings.check_values(contest.method, {name: value})
        except ConfigError:
            return None
        if plan.add(contest, axes | {name: (value,)}):
            axes[name] += (value,)
            return value
    return None


def next_value(ladder: list[float], whole: bool = False) -> float | int | None:
    """Continue a rising or falling list of two or more values in its own manner."""
    *_, inner, edge = ladder
    if edge <= 0:
        return None
    rungs = one_two_five(min(ladder) / 10, max(ladder) * 10) if min(ladder) > 0 else []
    places = [rungs.index(value) for value in ladder if value in rungs]
    if len(places) == len(ladder) > 2 and max(places) - min(places) == len(places) - 1:
        value = rungs[2 * places[-1] - places[-2]]
    elif inner <= 0:
        value = 10 * edge
    elif 0.5 < inner < edge < 1 and edge >= 0.9:  # a momentum: 0.9, 0.99, ...
        value = 1 - (1 - edge) ** 2 / (1 - inner)
    else:
        value = edge * edge / inner
    if not 0 < value < math.inf:
        return None
    value = max(1, round(value)) if whole else tidy(value)
    return None if value == edge else value


def amount(value: Value) -> float | None:
    """Return a value as a number, or None if it is a flag or a word."""
    try:
        return None if isinstance(value, bool) else float(value)
    except ValueError:
        return None


def _find(plan: Plan, contest: Contest, axes: Axes, winner: GridPoint) -> dict[str, Value] | None:
    """Return the values, as they were written, that give the winner in this grid, if any do."""
    own = winner.parameters.given
    if axes.keys() != own.keys():
        return None
    choices = [
        [value for value in values if value == own[name] or isinstance(value, str)] or values
        for name, values in axes.items()
    ]
    for values in itertools.product(*choices):
        given = dict(zip(axes, values, strict=True))
        if plan.point(contest, given).id == winner.id:
            return given
    return None
