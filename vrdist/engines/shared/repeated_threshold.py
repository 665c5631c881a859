"""Many steps x = soft(keep x + c, cut) of one coordinate at once, and the sum of their results.

While x keeps its sign the steps are linear, and tables give any number of them. It can change its
sign once at most: it then stays at zero, or goes on as linearly on the other side.

A second coordinate may follow x as a linear filter, y = rate y + share (new x) + lag (old x).
Tables give that on each of the linear pieces too. They leave out the first step's lag term, since a
caller may have moved x beforehand, and y is not to see that.
"""

from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import Op, evaluate
from vrdist.simd.access import gather
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import any_lane, floor, fma, like, log1p, maximum, minimum, soft, where
from vrdist.simd.memory import Constant, empty, value_of

NONZERO_COST = 8  # what a nonzero costs with these, in coordinates of the O(d) form


class ThresholdTables(NamedTuple):
    """After k linear steps x is P[k] x + S[k] c, and their faded sum is PP[k] x + SS[k] c."""

    P: Column
    S: Column
    PP: Column
    SS: Column
    faded: Column  # fade^k
    keep: Lanes
    cut: Lanes
    steps_a_log: Lanes  # -1/log(keep)
    has_sum: Constant


class FilterTables(NamedTuple):
    """After k linear steps of x, its filter is R[k] y + RP[k] x + RS[k] c."""

    R: Column
    RP: Column
    RS: Column
    share: Lanes
    lag: Lanes
    has_lag: Constant  # in any lane; it changes no bit in the others


@kernel
def _tabulate(s: ThresholdTables, fade: Lanes) -> None:
    P = faded = like(fade, 1.0)
    S = PP = SS = like(fade, 0.0)
    for k in range(len(s.P)):
        s.P[k], s.S[k] = P, S
        if value_of(s.has_sum):
            s.PP[k], s.SS[k], s.faded[k] = PP, SS, faded
        P, S, faded = s.keep * P, fma(s.keep, S, 1.0), fade * faded
        PP, SS = fma(fade, PP, P), fma(fade, SS, S)


def threshold_tables(
    keep: np.ndarray, cut: np.ndarray, most: int, fade: np.ndarray | None
) -> ThresholdTables:
    """Tabulate up to `most` steps, for 0 < keep <= 1. With no `fade` there is no sum."""
    tables = empty(most + 1, 2 if fade is None else 5, 1, len(keep))
    P, S, PP, SS, faded = (tables[:, k % tables.shape[1]] for k in range(5))
    steps_a_log = -1 / evaluate(Op.LOG, keep)
    result = ThresholdTables(
        P, S, PP, SS, faded, keep, cut, steps_a_log, Constant(fade is not None)
    )
    _tabulate(result, keep if fade is None else fade)
    return result


@kernel
def _tabulate_filter(s: ThresholdTables, f: FilterTables, rate: Lanes) -> None:
    f.R[0] = like(rate, 1.0)
    f.RP[0] = f.RS[0] = of_x = of_c = like(rate, 0.0)
    for k in range(1, len(f.R)):
        RP, RS = fma(f.share, s.P[k], of_x), fma(f.share, s.S[k], of_c)
        f.R[k], f.RP[k], f.RS[k] = rate * f.R[k - 1], RP, RS
        of_x, of_c = fma(rate, RP, f.lag * s.P[k]), fma(rate, RS, f.lag * s.S[k])


def filter_tables(s: ThresholdTables, rate: Lanes, share: Lanes, lag: Lanes) -> FilterTables:
    """Tabulate a filter for as many steps as `s` holds."""
    R, RP, RS = empty(len(s.P), 3, 1, len(rate)).swapaxes(0, 1)
    result = FilterTables(R, RP, RS, share, lag, Constant(bool(lag.any())))
    _tabulate_filter(s, result, rate)
    return result


@inline
def _mirrored(
    s: ThresholdTables, x: Lanes, c: Lanes, steps: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the sign that puts x above zero, x and c times it, and x after linear steps."""
    sign = where((x > 0) | ((x >= 0) & (c > 0)), 1.0, -1.0)
    x, c = sign * x, sign * c
    return sign, x, c, fma(s.P[steps], x, s.S[steps] * (c - s.cut))


@inline
def without_stops(
    s: ThresholdTables, f: FilterTables | None, x: Lanes, c: Lanes, steps: int, left: int
) -> tuple[Lanes, Lanes, Lanes, bool]:
    """Take so many steps. Return x, their sum, and what they add to f.R[steps] y in the filter.

    The sum is as it will have faded after `left` more steps. All three are 0 where x meets zero.
    The fourth result tells whether that is wrong in any lane, so that `with_stops` must follow.
    """
    sign, x, c, end = _mirrored(s, x, c, steps)
    up, stops = c - s.cut, end <= 0
    total = filtered = like(x, 0.0)
    is_wrong = stops & (c + s.cut < 0)
    if value_of(s.has_sum):
        total = where(stops, 0.0, s.faded[left] * fma(s.PP[steps], x, s.SS[steps] * up))
        is_wrong = stops & (x > 0)
    if f is not None:  # numba compiles this test away, since `f` is an argument
        filtered = where(stops, 0.0, fma(f.RP[steps], x, f.RS[steps] * up))
        is_wrong = stops & (x > 0)
    return sign * maximum(end, 0.0), sign * total, sign * filtered, any_lane(is_wrong)


@inline
def steps_before_stop(s: ThresholdTables, x: Lanes, c: Lanes, steps: int) -> Lanes:
    """Return how many of the steps leave x on its side of zero, or 0 where they all do."""
    _, x, c, end = _mirrored(s, x, c, steps)
    t = x / abs(c - s.cut)
    if any_lane(s.keep < 1):
        t = where(s.keep < 1, log1p(minimum(t * (1 - s.keep), 1e300)) * s.steps_a_log, t)
    return where((end <= 0) & (t > 0), minimum(floor(t), steps - 1), 0.0)


@inline
def with_stops(
    s: ThresholdTables, f: FilterTables | None, x: Lanes, c: Lanes, steps: int, left: int, t: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the right x, and what to add to the other two results of `without_stops`.

    `t` is the result of `steps_before_stop`.
    """
    sign, x, c, end = _mirrored(s, x, c, steps)
    up, down, rest = c - s.cut, c + s.cut, steps - 1 - t
    stops, crosses = (end <= 0) & (x > 0), (end <= 0) & (down < 0)
    end = maximum(end, 0.0)
    total = filtered = like(x, 0.0)
    if value_of(s.has_sum):
        before = fma(gather(s.PP, t), x, gather(s.SS, t) * up)
        total = where(stops, gather(s.faded, left + steps - t) * before, 0.0)
    if f is not None:
        filtered = gather(f.R, steps - t) * fma(gather(f.RP, t), x, gather(f.RS, t) * up)
        if value_of(f.has_lag):
            last = where(t > 0, fma(gather(s.P, t), x, gather(s.S, t) * up), 0.0)
            filtered = fma(f.lag * gather(f.R, rest), last, filtered)
        filtered = where(stops, filtered, 0.0)
    if any_lane(crosses):
        over = soft(fma(s.keep, fma(gather(s.P, t), x, gather(s.S, t) * up), c), s.cut)
        end = where(crosses, fma(gather(s.P, rest), over, gather(s.S, rest) * down), end)
        if value_of(s.has_sum):
            of_over = gather(s.faded, rest) + gather(s.PP, rest)
            after = fma(of_over, over, gather(s.SS, rest) * down)
            total = where(crosses, fma(s.faded[left], after, total), total)
        if f is not None:
            of_over = fma(f.share, gather(f.R, rest), gather(f.RP, rest))
            if value_of(f.has_lag):
                of_over += where(rest > 0, f.lag * gather(f.R, maximum(rest - 1, 0.0)), 0.0)
            after = fma(of_over, over, gather(f.RS, rest) * down)
            filtered = where(crosses, filtered + after, filtered)
    return sign * end, sign * total, sign * filtered


@inline
def catch_up(s: ThresholdTables, x: Lanes, c: Lanes, steps: int) -> Lanes:
    """Return x after so many steps."""
    end, _, _, is_wrong = without_stops(s, None, x, c, steps, 0)
    if is_wrong:
        end = with_stops(s, None, x, c, steps, 0, steps_before_stop(s, x, c, steps))[0]
    return end
