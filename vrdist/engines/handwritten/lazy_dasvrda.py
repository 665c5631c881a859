"""A DASVRDA stage in O(nnz) a step, with the elastic net.

With W_k = k (k + 1)/4, the sum G is W_k g plus sparse corrections, which C absorbs, so that

    z_k = prox(C - step W_k g, step W_k)    and    W_k x_k = X_k = sum over t <= k of (t/2) z_t.

A coordinate's X is brought up to date only when a row touches it. This replaces the supplement's
Algorithm 2, which is misprinted.
"""

from typing import NamedTuple

import numpy as np

from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.dual_averaging_sums import (
    Sums,
    extend,
    make_sums,
    positive_part,
    reached,
)
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like, soft
from vrdist.simd.memory import empty, value_of, zeros
from vrdist.simd.rows import Rows, add_row, entries, prefetch_for_next, sampled


class _LazyDasvrda(NamedTuple):
    C: Column
    g: Column  # the snapshot's gradient, times the step
    X: Column
    done: Indices  # the step up to which each coordinate of X is complete
    sums: Sums  # with the weights t/2 and D_t = 1 + step W_t l2
    cut: Lanes  # step times l1
    shrink: Lanes  # step times l2


@inline
def _catch_up(work: _LazyDasvrda, j: int, k: int) -> Lanes:
    lo, C, g = work.done[j], work.C[j], work.g[j]
    if lo < k:
        up = positive_part(work.sums, C, work.cut + g, lo, k)
        down = positive_part(work.sums, -C, work.cut - g, lo, k)
        work.X[j] += up - down
        work.done[j] = k
    return work.X[j]


@inline
def _unshrunk_z(work: _LazyDasvrda, j: int, W: float) -> Lanes:
    return soft(fma(-W, work.g[j], work.C[j]), W * work.cut)


@kernel
def _dasvrda_stage(
    rows: Rows, v: Estimator, work: _LazyDasvrda, step: Lanes, x: Column, z: Column
) -> None:
    samples, batch = v.draws.samples, value_of(v.draws.batch)
    m = len(samples) // batch
    for k in range(1, m + 1):
        of_z = k / 2 / fma(reached(work.sums, k - 1), work.shrink, 1.0)
        for r in range(batch):
            t = (k - 1) * batch + r
            i = sampled(rows, samples, t, v.table)
            margin = like(z[0], 0.0)
            for j, a in entries(rows, i):
                unshrunk = _unshrunk_z(work, j, reached(work.sums, k - 1))
                margin = fma(a, fma(of_z, unshrunk, _catch_up(work, j, k - 1)), margin)
            prefetch_for_next(rows, samples, t, work.C)
            v.draws.changes[r] = correction(rows, v, t, i, margin * (1 / reached(work.sums, k)))
        for r in range(batch):
            add_row(rows, samples[(k - 1) * batch + r], -k / 2 * step * v.draws.changes[r], work.C)
        extend(work.sums, k, k / 2 / fma(reached(work.sums, k), work.shrink, 1.0))
    keep = 1 / fma(reached(work.sums, m), work.shrink, 1.0)
    for j in range(rows.d):
        x[j] = _catch_up(work, j, m) * (1 / reached(work.sums, m))
        z[j] = keep * _unshrunk_z(work, j, reached(work.sums, m))


def _run(stretch: Stretch, yt: Column, step: Lanes, l1: Lanes, l2: Lanes) -> Stepped:
    d, outputs, width = stretch.shape
    C, g, X = zeros(d, 3, outputs, width).swapaxes(0, 1)
    C[...], g[...] = yt, step * stretch.v.gradient
    sums = make_sums(stretch.steps, width, is_quadratic=True)
    work = _LazyDasvrda(C, g, X, np.zeros(d, np.int64), sums, step * l1, step * l2)
    x, z = empty(d, outputs, width), empty(d, outputs, width)
    _dasvrda_stage(stretch.rows, stretch.v, work, step, x, z)
    return Stepped({"x": x, "z": z})


def engine(yt: Column, step: Lanes, l1: Lanes, l2: Lanes) -> Engine:
    """Return the engine for a stage that starts from yt."""
    return Engine(lambda stretch: Offer(lambda: _run(stretch, yt, step, l1, l2)), nonzero_cost=8)
