"""SVR-ADA's inner steps in O(nnz), with l1.

With rate = r/m, and C absorbing the sparse corrections, z_k = soft(C - k rate g, w_k l1)/D_k, where
w_k = 1 + k rate and D_k = u + w_k l2. A coordinate's sum of z is brought up to date when a row
touches it.
"""

from typing import NamedTuple

import numpy as np

from vrdist.compiler import primitives
from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.handwritten.lazy_svr_ada import SvrAdaState
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.dual_averaging_sums import Sums, extend, make_sums, positive_part
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like, soft
from vrdist.simd.memory import value_of, zeros
from vrdist.simd.rows import Rows, add_row, entries, prefetch_for_next, sampled


class _LazySvrAdaL1(NamedTuple):
    C: Column
    g: Column  # the snapshot's gradient, times the rate
    xt: Column
    total: Column
    done: Indices  # the step up to which each coordinate of the total is complete
    sums: Sums
    l1: Lanes
    rate: Lanes


@inline
def _catch_up(work: _LazySvrAdaL1, j: int, k: int) -> None:
    lo, C, g, cut = work.done[j], work.C[j], work.g[j], work.rate * work.l1
    if lo < k:
        up = positive_part(work.sums, C - work.l1, cut + g, lo, k)
        work.total[j] += up - positive_part(work.sums, -C - work.l1, cut - g, lo, k)
        work.done[j] = k


@kernel
def _thresholded_steps(
    rows: Rows, v: Estimator, work: _LazySvrAdaL1, theta: Lanes, u: Lanes, l2: Lanes
) -> None:
    samples, batch = v.draws.samples, value_of(v.draws.batch)
    m, inverse = len(samples) // batch, 1 / (u + l2)
    for k in range(m):
        cut = fma(k, work.rate, 1.0) * work.l1
        for r in range(batch):
            i = sampled(rows, samples, k * batch + r, v.table)
            on_z = on_xt = like(work.C[0], 0.0)
            for j, a in entries(rows, i):
                _catch_up(work, j, k)
                on_z = fma(a, soft(fma(-k, work.g[j], work.C[j]), cut), on_z)
                on_xt = fma(a, work.xt[j], on_xt)
            prefetch_for_next(rows, samples, k * batch + r, work.C)
            margin = fma(theta * inverse, on_z, (1 - theta) * on_xt)
            v.draws.changes[r] = correction(rows, v, k * batch + r, i, margin)
        for r in range(batch):
            add_row(rows, samples[k * batch + r], -work.rate * v.draws.changes[r], work.C)
        inverse = 1 / fma(fma(k + 1, work.rate, 1.0), l2, u)
        extend(work.sums, k + 1, inverse)
    for j in range(rows.d):
        _catch_up(work, j, m)


def _run(stretch: Stretch, state: SvrAdaState) -> Stepped:
    (d, outputs, width), m, theta = stretch.shape, stretch.steps, state.theta
    rate, start = state.r / m, state.u * state.x0
    C, g, xt, total = zeros(d, 4, outputs, width).swapaxes(0, 1)
    C[...], g[...], xt[...] = start - state.H, rate * stretch.v.gradient, state.xt
    sums = make_sums(m, width, is_quadratic=False)
    work = _LazySvrAdaL1(C, g, xt, total, np.zeros(d, np.int64), sums, state.l1, rate)
    _thresholded_steps(stretch.rows, stretch.v, work, theta, state.u, state.l2)
    H, w = start - (C - m * g), 1 + state.r
    z = primitives.soft(start - H, w * state.l1) / (state.u + w * state.l2)
    return Stepped({"xt": (1 - theta) * state.xt + theta / m * total, "z": z, "H": H})


def engine(state: SvrAdaState) -> Engine:
    return Engine(lambda stretch: Offer(lambda: _run(stretch, state)), nonzero_cost=8)
