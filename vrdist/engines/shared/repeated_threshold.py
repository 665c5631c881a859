"""Many steps x = soft(keep x + c, cut) of one coordinate at once, and the sum of their results.

While x keeps its sign the steps are linear, and tables give any number of them. It can change its
sign once at most: it then stays at zero, or goes on as linearly on the other side.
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


@inline
def catch_up(s: ThresholdTables, x: Lanes, c: Lanes, steps: int, left: int) -> tuple[Lanes, Lanes]:
    """Return x after so many steps, and their sum as it will have faded after `left` more."""
    sign = where((x > 0) | ((x >= 0) & (c > 0)), 1.0, -1.0)
    x, c = sign * x, sign * c
    up, down = c - s.cut, c + s.cut
    end = fma(s.P[steps], x, s.S[steps] * up)
    stops, total = end <= 0, like(x, 0.0)
    crosses = stops & (down < 0)
    if value_of(s.has_sum):
        total = where(stops, 0.0, s.faded[left] * fma(s.PP[steps], x, s.SS[steps] * up))
    end = maximum(end, 0.0)
    if not any_lane(stops & (x > 0) if value_of(s.has_sum) else crosses):
        return sign * end, sign * total

    ratio = x / abs(up)
    t = where(s.keep < 1, log1p(minimum(ratio * (1 - s.keep), 1e300)) * s.steps_a_log, ratio)
    t = where(stops & (t > 0), minimum(floor(t), steps - 1), 0.0)  # steps that leave x above zero
    if value_of(s.has_sum):
        before = fma(gather(s.PP, t), x, gather(s.SS, t) * up)
        total = where(stops, gather(s.faded, left + steps - t) * before, total)
    if any_lane(crosses):
        over = soft(fma(s.keep, fma(gather(s.P, t), x, gather(s.S, t) * up), c), s.cut)
        rest = steps - 1 - t
        end = where(crosses, fma(gather(s.P, rest), over, gather(s.S, rest) * down), end)
        if value_of(s.has_sum):
            of_over = gather(s.faded, rest) + gather(s.PP, rest)
            after = fma(of_over, over, gather(s.SS, rest) * down)
            total = where(crosses, fma(s.faded[left], after, total), total)
    return sign * end, sign * total
