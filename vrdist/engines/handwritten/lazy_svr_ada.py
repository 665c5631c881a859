"""SVR-ADA's inner steps for l1 = 0: in O(nnz), or on dense data a block at a time.

With D_k = u + l2 + k (r/m) l2, the point y_k = (1 - theta) xt + theta z_k is (U + k G)/D_k, where
G is constant and U changes only on the sampled rows. The new xt is the mean of y_1..y_m.
"""

from typing import NamedTuple

from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.blocks import Block, make_block, margin_with_u, open_block
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like
from vrdist.simd.memory import empty, value_of
from vrdist.simd.products import add_dense, dense_margins
from vrdist.simd.rows import Rows, entries, prefetch_for_next, sampled


class SvrAdaState(NamedTuple):
    """The method's attributes of these names, at the start of an epoch."""

    x0: Column
    xt: Column
    z: Column
    H: Column
    theta: Lanes
    r: Lanes
    u: Lanes
    l1: Lanes
    l2: Lanes


class _LazySvrAda(NamedTuple):
    theta: Lanes
    rate: Lanes  # r/m
    u: Lanes
    l2: Lanes
    old: tuple[Column, ...]  # x0, xt and z at the start of the epoch
    moving: tuple[Column, ...]  # U, G and `missed`, which corrects the sum of the points y
    new: tuple[Column, ...]  # room for xt, z and H at its end


@inline
def _begin(v: Estimator, work: _LazySvrAda) -> tuple[Lanes, Lanes, Lanes]:
    """Set U and G. Return D_0, its growth in a step, and the multiple of a correction in U."""
    theta, rate, (_, xt, z), (U, G, missed) = work.theta, work.rate, work.old, work.moving
    base, growth, push = work.u + work.l2, rate * work.l2, -theta * rate
    for j in range(len(U)):
        anchor = (1 - theta) * xt[j]
        U[j] = base * fma(theta, z[j], anchor)
        G[j] = fma(growth, anchor, push * v.gradient[j])
        missed[j] = 0.0
    return base, growth, push


@inline
def _end(work: _LazySvrAda, m: int, of_U: Lanes, of_G: Lanes) -> None:
    """Fill `work.new`, given that y_1 + ... + y_m = of_U U + of_G G - missed."""
    theta, rate, u, l2, (x0, xt, _), (U, G, missed), (new_xt, new_z, new_H) = work
    D = fma(m, rate * l2, u + l2)
    for j in range(len(U)):
        new_xt[j] = (fma(of_U, U[j], of_G * G[j]) - missed[j]) * (1 / m)
        last = (1 / D * fma(m, G[j], U[j]) - (1 - theta) * xt[j]) * (1 / theta)
        new_z[j], new_H[j] = last, u * x0[j] - last * D


@kernel
def _sparse_steps(rows: Rows, v: Estimator, work: _LazySvrAda) -> None:
    (base, growth, push), (U, G, missed) = _begin(v, work), work.moving
    samples, batch = v.draws.samples, value_of(v.draws.batch)
    m = len(samples) // batch
    scale, of_U, of_G = 1 / base, like(base, 0.0), like(base, 0.0)
    for k in range(m):
        for r in range(batch):
            i = sampled(rows, samples, k * batch + r, v.table)
            on_U = on_G = like(U[0], 0.0)
            for j, a in entries(rows, i):
                on_U, on_G = fma(a, U[j], on_U), fma(a, G[j], on_G)
            prefetch_for_next(rows, samples, k * batch + r, U)
            v.draws.changes[r] = correction(rows, v, k * batch + r, i, scale * fma(k, on_G, on_U))
        for r in range(batch):
            to_U = push * v.draws.changes[r]
            to_missed = to_U * of_U  # the earlier points did not have this change
            for j, a in entries(rows, samples[k * batch + r]):
                U[j], missed[j] = fma(a, to_U, U[j]), fma(a, to_missed, missed[j])
        scale = 1 / fma(k + 1, growth, base)
        of_U, of_G = of_U + scale, fma(k + 1, scale, of_G)
    _end(work, m, of_U, of_G)


@kernel
def _dense_steps(rows: Rows, v: Estimator, work: _LazySvrAda, block: Block) -> None:
    (base, growth, push), (U, G, missed) = _begin(v, work), work.moving
    samples, batch = v.draws.samples, value_of(v.draws.batch)
    on_G, to_missed = block.on[0], block.to[0]
    scale, of_U, of_G = 1 / base, like(base, 0.0), like(base, 0.0)
    for t in range(0, len(samples), len(on_G)):
        count = min(len(on_G), len(samples) - t)
        open_block(rows, samples, t, count, v.table, U, block)
        dense_margins(rows, samples, t, count, G, on_G)
        for taken in range(0, count, batch):
            k = (t + taken) // batch
            for r in range(taken, taken + batch):
                margin = scale * fma(k, on_G[r], margin_with_u(block, count, r, taken))
                to_U = push * correction(rows, v, t + r, samples[t + r], margin)
                block.to_u[r], to_missed[r] = to_U, to_U * of_U
            scale = 1 / fma(k + 1, growth, base)
            of_U, of_G = of_U + scale, fma(k + 1, scale, of_G)
        add_dense(rows, samples, t, count, block.to_u, U)
        add_dense(rows, samples, t, count, to_missed, missed)
    _end(work, len(samples) // batch, of_U, of_G)


def _run(stretch: Stretch, state: SvrAdaState) -> Stepped:
    d, outputs, width = stretch.shape
    numbers = state.theta, state.r / stretch.steps, state.u, state.l2
    old = state.x0, state.xt, state.z
    xt, z, H = new = tuple(empty(d, outputs, width) for _ in range(3))
    if stretch.rows.dense.value:
        work = _LazySvrAda(*numbers, old, tuple(empty(3, d, outputs, width)), new)
        _dense_steps(stretch.rows, stretch.v, work, make_block(stretch.batch, outputs, width))
    else:
        work = _LazySvrAda(*numbers, old, tuple(empty(d, 3, outputs, width).swapaxes(0, 1)), new)
        _sparse_steps(stretch.rows, stretch.v, work)
    return Stepped({"xt": xt, "z": z, "H": H})


def engine(state: SvrAdaState) -> Engine:
    def offer(stretch: Stretch) -> Offer | None:
        return None if state.l1.any() else Offer(lambda: _run(stretch, state))

    return Engine(offer, nonzero_cost=2, has_blocks=True)
