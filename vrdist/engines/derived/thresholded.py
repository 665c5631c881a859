"""Finding one thresholded vector in an inner step, and perhaps a linear filter of it.

With e the estimate's sparse correction, and constants made of the vectors that the step only reads,
the step must have the shape

    x' = soft(keep x + c + push e, cut),        y' = rate y + share x' + lag x + constant,

at a point that is linear in x and y. There need not be a y. It is measured from its resting value,
constant / (1 - rate), which takes the constant out of its steps.

Every number here is an array with an entry for each lane.
"""

from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import Op, uses
from vrdist.compiler.linear import BATCH, LinearStep, NotLinear, fixed_step
from vrdist.compiler.tracing import TracedStep
from vrdist.engines.derived.printed import number_inputs
from vrdist.simd.aliases import Lanes, Mask

Terms = dict[int, Lanes]  # a sum of vectors, as the coefficient of each one's node

_SMALLEST_KEEP = 1e-50  # A correction is divided by keep, and must not overflow.
_SMALLEST_DIVISOR = 1e-3  # With a y, rounding errors are divided by 1 - rate and by fade - rate.


class FilteredVector(NamedTuple):
    """The vector y. It is called the follower, since it follows x as a linear filter."""

    name: str
    is_averaged: bool
    rate: Lanes
    share: Lanes
    lag: Lanes
    reach: Lanes  # its coefficient in the point
    rest: Terms
    start: Terms  # y - rest before the first step


class ThresholdedStep(NamedTuple):
    """The point is reach x + q, plus the follower's reach times y - rest."""

    fit: Mask  # the lanes for which all this holds, and is well conditioned
    name: str  # the attribute that holds x
    node: int
    keep: Lanes
    push: Lanes
    cut: Lanes
    reach: Lanes
    c: Terms
    q: Terms
    follower: FilteredVector | None = None


def summed(*parts: tuple[Lanes | float, Terms]) -> Terms:
    """Add up multiples of sums of vectors."""
    result: Terms = {}
    for factor, terms in parts:
        for node, coefficient in terms.items():
            result[node] = result.get(node, 0) + factor * coefficient
    return result


def _without(terms: Terms, *nodes: int) -> Terms:
    return {node: terms[node] for node in terms if node not in nodes}


def thresholded_step(traced: TracedStep, fade: Lanes) -> ThresholdedStep | None:
    """Return the step's coefficients, or None if its formula has another shape."""
    formula = traced.formula
    if len(formula.writes) > 2 or Op.GRADIENT in uses(formula):
        return None
    if formula.averaged not in (None, *(new for _, new in formula.writes)):
        return None
    numbers = number_inputs(traced, len(fade))[1][:-1, 0]
    for place, (x, new) in enumerate(formula.writes):
        try:
            forms = fixed_step(formula, numbers, kept_whole=new)
        except NotLinear:
            return None
        terms, cut = forms.writes[place]
        if cut is None or not terms.keys() >= {x, BATCH}:
            continue
        fit = (cut > 0) & (terms[x] >= _SMALLEST_KEEP) & (terms[x] <= 1)
        for deeper in forms.zero_cuts:
            fit &= deeper == 0
        # The other lanes' results are discarded; this keep stops them from slowing the rest.
        keep, reach = np.where(fit, terms[x], 1.0), forms.point.get(x, np.zeros(len(fade)))
        c, q, name = _without(terms, x), _without(forms.point, x), traced.names[place]
        step = ThresholdedStep(fit, name, x, keep, terms[BATCH], cut, reach, c, q)
        if len(formula.writes) == 1:
            return step
        if followed := _followed(step, traced, forms, 1 - place, fade):
            return followed
    return None


def _followed(
    step: ThresholdedStep, traced: TracedStep, forms: LinearStep[Lanes], place: int, fade: Lanes
) -> ThresholdedStep | None:
    """Add the vector at this place among the writes to the step, if it is a filter of x."""
    (y, new_y), (x, new_x) = traced.formula.writes[place], traced.formula.writes[1 - place]
    (terms, cut), zero = forms.writes[place], np.zeros(len(fade))
    if cut is not None or BATCH in terms or terms.keys().isdisjoint({x, new_x}):
        return None
    rate, share, lag = (terms.get(node, zero) for node in (y, new_x, x))
    is_averaged = traced.formula.averaged == new_y != new_x
    fit = step.fit & (step.c.get(y, zero) == 0)  # x may not depend on y, except through the point
    fit &= abs(rate) <= 1 - _SMALLEST_DIVISOR
    if is_averaged:
        fit &= abs(fade - rate) >= _SMALLEST_DIVISOR

    rate, reach = np.where(fit, rate, 0.0), step.q.get(y, zero)
    rest = summed((1 / (1 - rate), _without(terms, y, new_x, x)))
    start = summed((1.0, {y: zero + 1}), (-1.0, rest))
    return step._replace(
        fit=fit,
        c=_without(step.c, y),
        q=summed((1.0, _without(step.q, y)), (reach, rest)),
        follower=FilteredVector(
            traced.names[place], is_averaged, rate, share, lag, reach, rest, start
        ),
    )
