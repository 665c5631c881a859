"""The engine for steps that are linear in one or two vectors, in O(nnz) on sparse rows.

`modes` splits such a step into a slow and a fast mode. The slow one is held as Q = a u + b C, so
that a step changes two scalars and the row's own coordinates of u. The fast mode would underflow
such a scale at once; each of its coordinates instead remembers when it was last brought up to date.
A correction's whole effect on the running sum is known when it is made, from a table, and is added
then.

The scale is folded into u once a period, which bounds the rounding. On dense data the same form
runs a block of rows at a time.
"""

from typing import NamedTuple

import numpy as np

from vrdist.engines.derived.modes import MEMORY, Modes, Rates, split
from vrdist.engines.derived.printed import input_of
from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.blocks import Block, make_block, margin_with_u, open_block
from vrdist.engines.shared.scaled_iterate import SMALLEST_SCALE, fold_period, unit_scale
from vrdist.simd.access import MOST_FUSED_DOUBLES
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.formula_support import transform
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import any_lane, fma, like, where
from vrdist.simd.memory import Constant, empty, value_of, zeros
from vrdist.simd.products import add_dense, dense_margins
from vrdist.simd.rows import Rows, add_row, dot, entries, prefetch_for_next, sampled

# With more than MOST_FUSED_DOUBLES for each coordinate, u, C and the sum crowd one another out of
# the registers and the cache. A turn of so many samples then takes them in three stages: its
# products with C, its steps, and its additions to the sum. The arithmetic is the same.
_TURN = 64

_Scale = tuple[Lanes, Lanes]  # (a, b)
_Columns = tuple[Column, ...]
_Place = tuple[int, int, int, int]  # see `_step`


class _ModeState(NamedTuple):
    u: Column
    C: Column
    F: Column
    total: Column
    updated: Indices  # the step at which each coordinate of F was last written
    decay: Column  # fast^k
    effect: Column  # what a unit correction adds to the sum, with k further steps to go
    held: Column  # a number for each sample under way
    staged: Constant
    has_fast: Constant
    has_mean: Constant


@kernel
def _tabulate(
    rates: Rates, fade: Lanes, span: tuple[int, int], work: _ModeState, sums: Column, total: Column
) -> None:
    """Fill the tables for so many periods of one length, and add their weight to `total`.

    `sums` receives what a period leaves of the sum before it, and adds to it of u, C and F.
    """
    (length, periods), power, faded = span, like(fade, 1.0), like(fade, 1.0)
    for k in range(MEMORY):
        work.decay[k] = power
        power *= rates.fast
    slow = fast = drift = weight = like(fade, 0.0)
    for k in range(length):
        slow, fast = fma(rates.slow, slow, faded), fma(rates.fast, fast, faded)
        of_fast = rates.from_fast * rates.nudge * fast
        work.effect[k] = fma(rates.from_slow * rates.push, slow, of_fast)
        drift, weight, faded = drift + slow, weight + faded, faded * fade
    sums[0], sums[1] = faded, rates.from_slow * rates.slow * slow
    sums[2], sums[3] = rates.from_slow * drift, rates.from_fast * rates.fast * fast
    if value_of(work.has_mean):
        for _ in range(periods):
            total[0] = fma(faded, total[0], weight)


@inline
def _fast(work: _ModeState, j: int, k: int) -> Lanes:
    """Return coordinate j of the fast mode after k steps."""
    return work.F[j] * work.decay[min(k - work.updated[j], MEMORY)]


@inline
def _open(work: _ModeState, sums: Column, j: int) -> None:
    """Add what coordinate j's state will add to the sum over the coming period."""
    if value_of(work.has_mean):
        part = fma(sums[1], work.u[j], fma(sums[2], work.C[j], sums[0] * work.total[j]))
        work.total[j] = fma(sums[3], work.F[j], part) if value_of(work.has_fast) else part


@inline
def _close(work: _ModeState, scale: _Scale | Column, length: int, j: int) -> None:
    """Fold the scale into coordinate j, after a period of this length."""
    work.u[j] = fma(scale[0], work.u[j], scale[1] * work.C[j])
    if value_of(work.has_fast):
        work.F[j] = _fast(work, j, length)
        work.updated[j] = 0


@inline
def _fold(work: _ModeState, scale: _Scale, length: int, sums: Column) -> _Scale:
    """End a period of this length, and begin the one that has these sums."""
    for j in range(len(work.u)):
        _close(work, scale, length, j)
        _open(work, sums, j)
    return unit_scale(scale[0])


@kernel
def _enter(
    matrix: Column, sources: _Columns, targets: _Columns, work: _ModeState, sums: Column
) -> None:
    for j in range(len(work.u)):
        transform(matrix, sources, targets, j)
        _open(work, sums, j)


@kernel
def _leave(
    matrix: Column,
    sources: _Columns,
    targets: _Columns,
    work: _ModeState,
    scale: Column,
    length: int,
) -> None:
    for j in range(len(work.u)):
        _close(work, scale, length, j)
        transform(matrix, sources, targets, j)


@inline
def _step(
    rows: Rows, v: Estimator, rates: Rates, work: _ModeState, at: _Place, scale: _Scale
) -> _Scale:
    """Take one step from the scale (a, b), and return the new scale.

    `at` holds the step's first sample, its first slot in `work.held`, its number in the period,
    and how many steps follow it there.
    """
    (first, slot, k, left), (a, b), batch = at, scale, value_of(v.draws.batch)
    u, C, total, samples, held = work.u, work.C, work.total, v.draws.samples, work.held
    staged = value_of(work.staged)
    for r in range(batch):
        i = sampled(rows, samples, first + r, v.table)
        on_u = on_C = on_F = like(u[0], 0.0)
        if staged:
            on_u, on_C = dot(rows, i, u), held[slot + r]
        for j, value in entries(rows, i):
            if not staged:
                on_u, on_C = fma(value, u[j], on_u), fma(value, C[j], on_C)
            if value_of(work.has_fast):
                on_F = fma(value, _fast(work, j, k), on_F)
        prefetch_for_next(rows, samples, first + r, u)
        rest = fma(rates.reach, on_F, b * on_C) if value_of(work.has_fast) else b * on_C
        held[slot + r] = correction(rows, v, first + r, i, fma(a, on_u, rest))
    a, b = a * rates.slow, fma(b, rates.slow, 1.0)
    for r in range(batch):
        change = held[slot + r]
        to_u, to_F = change * (rates.push / a), change * rates.nudge
        to_total = change * work.effect[left]
        if staged:
            held[slot + r] = to_total
            add_row(rows, samples[first + r], to_u, u)
        for j, value in entries(rows, samples[first + r]):
            if not staged:
                u[j] = fma(value, to_u, u[j])
            if value_of(work.has_mean) and not staged:
                total[j] = fma(value, to_total, total[j])
            if value_of(work.has_fast):
                work.F[j] = fma(value, to_F, _fast(work, j, k + 1))
                work.updated[j] = k + 1
    small = a < SMALLEST_SCALE
    if any_lane(small):
        for j in range(rows.d):
            u[j] = where(small, fma(a, u[j], b * C[j]), u[j])
        a, b = where(small, 1.0, a), where(small, 0.0, b)
    return a, b


@kernel
def _sparse_steps(
    rows: Rows,
    v: Estimator,
    rates: Rates,
    work: _ModeState,
    sums: _Columns,
    period: int,
    out: Column,
) -> None:
    """Run all the steps, folding the scale between periods, and put the last scale in `out`.

    `sums` holds those of a period of `period` steps, and those of a shorter last one.
    """
    samples, batch, staged = v.draws.samples, value_of(v.draws.batch), value_of(work.staged)
    count, scale = len(samples) // batch, unit_scale(rates.slow)
    for start in range(0, count, period):
        length = min(period, count - start)
        if start > 0:
            scale = _fold(work, scale, period, sums[0] if length == period else sums[1])
        turn = len(work.held) // batch if staged else length
        for head in range(0, length, turn):
            steps, t = min(turn, length - head), (start + head) * batch
            if staged:
                for r in range(steps * batch):
                    work.held[r] = dot(rows, sampled(rows, samples, t + r, v.table), work.C)
            for k in range(steps):
                at = t + k * batch, k * batch * staged, head + k, length - 1 - head - k
                scale = _step(rows, v, rates, work, at, scale)
            if staged and value_of(work.has_mean):
                for r in range(steps * batch):
                    add_row(rows, samples[t + r], work.held[r], work.total)
    out[0], out[1] = scale


@inline
def _block(
    rows: Rows,
    v: Estimator,
    rates: Rates,
    work: _ModeState,
    block: Block,
    at: _Place,
    scale: _Scale,
) -> _Scale:
    """Take a block's steps as `_step` takes one. `at` has their count in the place of the slot."""
    (t, steps, head, left), (a, b), batch = at, scale, value_of(v.draws.batch)
    (on_C, on_F), (to_total, to_F), samples = block.on, block.to, v.draws.samples
    count, u = steps * batch, work.u
    open_block(rows, samples, t, count, v.table, u, block)
    dense_margins(rows, samples, t, count, work.C, on_C)
    if value_of(work.has_fast):
        dense_margins(rows, samples, t, count, work.F, on_F)
    for k in range(steps):
        for r in range(k * batch, (k + 1) * batch):
            margin = fma(a, margin_with_u(block, count, r, k * batch), b * on_C[r])
            if value_of(work.has_fast):
                fast = work.decay[k] * on_F[r]
                for s in range(k * batch):
                    decayed = block.gram[r * count + s] * work.decay[k - 1 - s // batch]
                    fast = fma(decayed, to_F[s], fast)
                margin = fma(rates.reach, fast, margin)
            to_F[r] = correction(rows, v, t + r, samples[t + r], margin)
        a, b = a * rates.slow, fma(b, rates.slow, 1.0)
        for r in range(k * batch, (k + 1) * batch):
            change = to_F[r]
            block.to_u[r], to_F[r] = change * (rates.push / a), change * rates.nudge
            to_total[r] = change * work.effect[left - k]
        small = a < SMALLEST_SCALE
        if any_lane(small):
            for j in range(rows.d):
                u[j] = where(small, fma(a, u[j], b * work.C[j]), u[j])
            for r in range(count):
                block.on_u[r] = where(small, fma(a, block.on_u[r], b * on_C[r]), block.on_u[r])
                block.to_u[r] *= where(small, a, 1.0)
            a, b = where(small, 1.0, a), where(small, 0.0, b)
    add_dense(rows, samples, t, count, block.to_u, u)
    if value_of(work.has_mean):
        add_dense(rows, samples, t, count, to_total, work.total)
    if value_of(work.has_fast):
        for j in range(rows.d):
            work.F[j], work.updated[j] = work.decay[steps] * work.F[j], head + steps
        for r in range(count):
            to_F[r] *= work.decay[steps - 1 - r // batch]
        add_dense(rows, samples, t, count, to_F, work.F)
    return a, b


@kernel
def _dense_steps(
    rows: Rows,
    v: Estimator,
    rates: Rates,
    work: _ModeState,
    sums: _Columns,
    period: int,
    out: Column,
    block: Block,
) -> None:
    batch, scale = value_of(v.draws.batch), unit_scale(rates.slow)
    count, turn = len(v.draws.samples) // batch, len(block.on_u) // batch
    for start in range(0, count, period):
        length = min(period, count - start)
        if start > 0:
            scale = _fold(work, scale, period, sums[0] if length == period else sums[1])
        for head in range(0, length, turn):
            at = (start + head) * batch, min(turn, length - head), head, length - 1 - head
            scale = _block(rows, v, rates, work, block, at, scale)
    out[0], out[1] = scale


def _run(stretch: Stretch, modes: Modes) -> Stepped:
    (rows, v, traced, _, fade), (d, parts, width) = stretch, stretch.shape
    batch, steps = stretch.batch, stretch.steps
    length = min(fold_period(rows, batch), steps)
    state = [node for node, _ in traced.formula.writes]
    has_fast, has_mean = len(state) == 2, traced.formula.averaged is not None

    # What is used together lies side by side. An absent column aliases u.
    staged = rows.dense.value or (parts * width > MOST_FUSED_DOUBLES and not rows.scattered.value)
    columns = 2 + has_fast + has_mean
    block = empty(d, columns, parts, width)
    if staged:
        block = block.reshape(columns, d, parts, width).swapaxes(0, 1)
    u, C, F, total = (block[:, k] for k in (0, 1, 2 * has_fast, -has_mean))
    decay, effect = zeros(MEMORY + 1, 1, width), empty(length, 1, width)
    held = empty(batch * max(staged * _TURN // batch, 1), parts, width)
    flags = map(Constant, (staged, has_fast, has_mean))
    work = _ModeState(u, C, F, total, np.zeros(d, dtype=np.int32), decay, effect, held, *flags)

    weight, sums, scale = zeros(1, 1, width), tuple(empty(2, 4, 1, width)), empty(2, 1, width)
    whole, rest = divmod(steps, length)
    _tabulate(modes.rates, fade, (length, whole), work, sums[0], weight)
    if rest:
        _tabulate(modes.rates, fade, (rest, 1), work, sums[1], weight)

    constants = (*(input_of(traced, node, width) for node in modes.constants), v.gradient)
    enter = np.zeros((columns, *modes.enter.shape[1:]))
    enter[: 2 + has_fast] = modes.enter[: 2 + has_fast]
    sources = (*(input_of(traced, node, width) for node in state), *constants)
    _enter(enter.reshape(-1, 1, width), sources, tuple(block.swapaxes(0, 1)), work, sums[0])
    arguments = rows, v, modes.rates, work, sums, length, scale
    if rows.dense.value:
        _dense_steps(*arguments, make_block(batch, parts, width))
    else:
        _sparse_steps(*arguments)

    leave = modes.leave[: len(state) + has_mean].copy()
    leave[:, 1] *= has_fast
    if has_mean:
        leave[:, 2] /= weight[0, 0]
    results = tuple(empty(d, parts, width) for _ in leave)
    _leave(
        leave.reshape(-1, 1, width), (u, F, total, *constants), results, work, scale, rest or length
    )
    written = dict(zip(traced.names, results, strict=False))
    return Stepped(written, results[-1] if has_mean else None, weight[0, 0])


def _offer(stretch: Stretch) -> Offer | None:
    modes = split(stretch.step, len(stretch.fade))
    return None if modes is None else Offer(lambda: _run(stretch, modes), modes.fit)


ENGINE = Engine(_offer, nonzero_cost=2, has_blocks=True)
