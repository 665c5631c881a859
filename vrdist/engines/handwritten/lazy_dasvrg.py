"""A DASVRG stage in O(nnz) a step, with the elastic net.

With eta_k = step k/2, P_k the product of 1 + eta_t l2 and T_k the sum of eta_t P_(t-1) over t <= k,
the scaled iterate w = P z moves by

    w_k = soft(w_(k-1) - (T_k - T_(k-1)) v_k, (T_k - T_(k-1)) l1),

and W_k x_k = X_k, the sum over t <= k of (t/2) z_t, with W_k = k (k + 1)/4. While no row touches a
coordinate, v is constant there, so w is linear in T before and after the one step at which it may
reach zero. Its sums then come from tables.
"""

from typing import NamedTuple

import numpy as np

from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.simd.access import gather
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import any_lane, floor, fma, like, where
from vrdist.simd.memory import empty, value_of, zeros
from vrdist.simd.rows import Rows, add_row, entries, prefetch_for_next, sampled

_MOST_GROWTH = 500  # P cannot overflow if step l2 W_m, which bounds log P, is at most this.


class _LazyDasvrg(NamedTuple):
    w: Column
    g: Column
    X: Column
    done: Indices  # the step up to which each coordinate of w and X is complete
    T: Column
    shrink: Column  # 1/P
    R: Column  # R[k] = sum over t > k of (t/2)/P_t: from the far end, as its terms may decay
    S: Column  # S[k] = sum over t <= k of (t/2) T_t/P_t
    l1: Lanes


@inline
def _crossing(work: _LazyDasvrg, level: Lanes, slope: Lanes, lo: int, hi: int) -> Lanes:
    """Find by bisection the last t in lo..hi-1 with level > T_t slope."""
    first, last, span = like(level, float(lo)), like(level, float(hi)), hi - lo
    while span > 1:
        middle = floor((first + last) / 2)
        above = level > gather(work.T, middle) * slope
        first, last, span = where(above, middle, first), where(above, last, middle), (span + 1) // 2
    return first


@inline
def _catch_up(work: _LazyDasvrg, j: int, hi: int) -> None:
    lo, w, g, T, R, S = work.done[j], work.w[j], work.g[j], work.T, work.R, work.S
    if lo == hi:
        return
    # Mirror the coordinate so that it starts at q >= 0, from where it follows level - T_t slope.
    sign = where(where((w > 0) | (w < 0), w, -g) > 0, like(w, 1.0), -1.0)
    q, slope = sign * w, fma(sign, g, work.l1)
    slope = where((q > 0) | (slope < 0), slope, 0.0)  # Otherwise it rests at zero.
    level, end = fma(T[lo], slope, q), fma(T[lo] - T[hi], slope, q)
    total = fma(level, R[lo] - R[hi], slope * (S[lo] - S[hi]))
    crosses = (end < 0) & (work.l1 > 0)  # with no l1, the line goes straight through
    if any_lane(crosses):
        t = _crossing(work, level, slope, lo, hi)
        T0, T1, Rt, St = gather(T, t), gather(T, t + 1), gather(R, t), gather(S, t)
        before = fma(level, R[lo] - Rt, slope * (S[lo] - St))
        beyond = fma(sign, g, -work.l1)  # the slope on the other side of zero
        landing = fma(T0 - T1, beyond, fma(T[lo] - T0, slope, q))
        landing, beyond = where(landing < 0, landing, 0.0), where(beyond > 0, beyond, 0.0)
        after = fma(fma(T1, beyond, landing), Rt - R[hi], beyond * (St - S[hi]))
        total = where(crosses, before + after, total)
        end = where(crosses, fma(T1 - T[hi], beyond, landing), end)
    work.X[j], work.w[j], work.done[j] = fma(sign, total, work.X[j]), sign * end, hi


@kernel
def _dasvrg_stage(rows: Rows, v: Estimator, work: _LazyDasvrg, x: Column, z: Column) -> None:
    samples, batch = v.draws.samples, value_of(v.draws.batch)
    m = len(samples) // batch
    for k in range(1, m + 1):
        of_w = k / 2 * work.shrink[k - 1]
        for r in range(batch):
            t = (k - 1) * batch + r
            i = sampled(rows, samples, t, v.table)
            margin = like(z[0], 0.0)
            for j, a in entries(rows, i):
                _catch_up(work, j, k - 1)
                margin = fma(a, fma(of_w, work.w[j], work.X[j]), margin)
            prefetch_for_next(rows, samples, t, work.w)
            v.draws.changes[r] = correction(rows, v, t, i, margin * (4 / (k * (k + 1.0))))
        stride = work.T[k - 1] - work.T[k]
        for r in range(batch):  # the rest of step k is left to the next catching up
            add_row(rows, samples[(k - 1) * batch + r], stride * v.draws.changes[r], work.w)
    for j in range(rows.d):
        _catch_up(work, j, m)
        x[j], z[j] = work.X[j] * (4 / (m * (m + 1.0))), work.w[j] * work.shrink[m]


def _run(stretch: Stretch, yt: Column, step: Lanes, l1: Lanes, l2: Lanes) -> Stepped:
    (d, outputs, width), m = stretch.shape, stretch.steps
    w, g, X = zeros(d, 3, outputs, width).swapaxes(0, 1)
    w[...], g[...] = yt, stretch.v.gradient
    T, shrink, R, S = zeros(m + 1, 4, 1, width).swapaxes(0, 1)
    half = np.arange(m + 1).reshape(-1, 1, 1) / 2
    P = np.cumprod(1 + step * l2 * half, axis=0)
    T[1:], shrink[...] = np.cumsum(step * half[1:] * P[:-1], axis=0), 1 / P
    R[:-1], S[...] = np.cumsum((half / P)[:0:-1], axis=0)[::-1], np.cumsum(half * T / P, axis=0)
    work = _LazyDasvrg(w, g, X, np.zeros(d, np.int64), T, shrink, R, S, l1)
    x, z = empty(d, outputs, width), empty(d, outputs, width)
    _dasvrg_stage(stretch.rows, stretch.v, work, x, z)
    return Stepped({"x": x, "z": z})


def engine(yt: Column, step: Lanes, l1: Lanes, l2: Lanes) -> Engine:
    """Return the engine for a stage that starts from yt. It leaves lanes where P would overflow."""

    def offer(stretch: Stretch) -> Offer:
        fits = step * l2 * (stretch.steps * (stretch.steps + 1) / 4) <= _MOST_GROWTH
        return Offer(lambda: _run(stretch, yt, step, l1, l2), fits)

    return Engine(offer, nonzero_cost=8)
