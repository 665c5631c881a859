"""The O(nnz) engine for steps with l1 that threshold one vector, and may filter it into a second.

With c and q made of the vectors that the step only reads, and e the estimate's sparse correction,

    point = reach x + reach_y y + q,
    x' = soft(keep x + c + push e, cut),        y' = rate y + share x' + lag x.

Proximal SVRG has no y. Varag and Katyusha's option 2 have one, with no lag. `thresholded` finds
the coefficients.

A coordinate is brought up to date when a row touches it, and x is then moved by push e / keep. The
step itself is the first of those that it will next catch up with.
"""

from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import Op, evaluate
from vrdist.compiler.linear import BATCH
from vrdist.engines.derived.printed import input_of
from vrdist.engines.derived.thresholded import (
    FilteredVector,
    ThresholdedStep,
    summed,
    thresholded_step,
)
from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.repeated_threshold import (
    NONZERO_COST,
    FilterTables,
    ThresholdTables,
    filter_tables,
    steps_before_stop,
    threshold_tables,
    with_stops,
    without_stops,
)
from vrdist.engines.shared.scaled_iterate import fold_period
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.formula_support import transform
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like
from vrdist.simd.memory import Constant, aligned, empty, value_of, zeros
from vrdist.simd.rows import Rows, add_row, entries, prefetch_for_next, sampled

_X, _Y, _TOTAL = range(BATCH - 3, BATCH)  # These keys stand for the state's columns among nodes.
_TURN = 64  # At the end of a period, so many coordinates catch up together.

_Gap = tuple[int, int]  # the steps that a coordinate has missed, and those left in the period


class _Queue(NamedTuple):
    """The coordinates that meet zero while they catch up.

    Finding when they do is a long chain of operations, behind a branch that cannot be predicted.
    In loops of their own, the processor works on several of them at once. That changes
    no bit, and pays for a filter in a pack, where some lane nearly always meets zero.
    """

    j: Indices
    missed: Indices
    x: Column  # before the missed steps
    t: Column  # the steps before it meets zero


class _L1State(NamedTuple):
    x: Column
    c: Column
    q: Column
    y: Column
    unmoved: Column  # x before a correction moved it, if y has a lag
    total: Column  # the faded sum of x
    done: Indices  # the steps that each coordinate has had
    reach: Lanes
    reach_y: Lanes
    kick: Lanes  # push / keep
    has_q: Constant


@inline
def _stop(
    work: _L1State,
    s: ThresholdTables,
    f: FilterTables | None,
    j: int,
    x: Lanes,
    gap: _Gap,
    t: Lanes,
) -> None:
    """Finish catching up from x, which meets zero after t steps."""
    work.x[j], part, filtered = with_stops(s, f, x, work.c[j], gap[0], gap[1], t)
    if value_of(s.has_sum):
        work.total[j] += part
    if f is not None:
        work.y[j] += filtered


@inline
def _catch_up(
    work: _L1State,
    s: ThresholdTables,
    f: FilterTables | None,
    queue: _Queue | None,
    queued: int,
    j: int,
    k: int,
    left: int,
) -> int:
    """Bring coordinate j up to step k, or leave that to the queue. Return the queue's length."""
    x, missed = work.x[j], k - work.done[j]
    if missed > 0:
        c = work.c[j]
        work.x[j], part, filtered, is_wrong = without_stops(s, f, x, c, missed, left)
        work.done[j] = k
        if value_of(s.has_sum):
            work.total[j] += part
        if f is not None:
            if value_of(f.has_lag):
                filtered = fma(f.lag * f.R[missed - 1], work.unmoved[j], filtered)
            work.y[j] = fma(f.R[missed], work.y[j], filtered)
        if queue is not None:
            queue.j[queued], queue.missed[queued], queue.x[queued] = j, missed, x
            queued += is_wrong
        elif is_wrong:
            _stop(work, s, f, j, x, (missed, left), steps_before_stop(s, x, c, missed))
    return queued


@inline
def _empty_queue(
    work: _L1State,
    s: ThresholdTables,
    f: FilterTables | None,
    queue: _Queue,
    queued: int,
    left: int,
) -> None:
    for n in range(queued):
        queue.t[n] = steps_before_stop(s, queue.x[n], work.c[queue.j[n]], queue.missed[n])
    for n in range(queued):
        _stop(work, s, f, queue.j[n], queue.x[n], (queue.missed[n], left), queue.t[n])


@kernel
def _steps(
    rows: Rows,
    v: Estimator,
    work: _L1State,
    s: ThresholdTables,
    f: FilterTables | None,
    queue: _Queue | None,
    fade: Lanes,
    weight: Column,
) -> None:
    samples, batch, period = v.draws.samples, value_of(v.draws.batch), len(s.P) - 1
    count = len(samples) // batch
    for start in range(0, count, period):
        length = min(period, count - start)
        for k in range(length):
            for t in range((start + k) * batch, (start + k + 1) * batch):
                i, queued = sampled(rows, samples, t, v.table), 0
                if queue is not None:
                    for j, _ in entries(rows, i):
                        queued = _catch_up(work, s, f, queue, queued, j, k, length - k)
                    _empty_queue(work, s, f, queue, queued, length - k)
                on_x = on_q = on_y = like(work.x[0], 0.0)
                for j, a in entries(rows, i):
                    if queue is None:
                        _catch_up(work, s, f, queue, queued, j, k, length - k)
                    on_x = fma(a, work.x[j], on_x)
                    if value_of(work.has_q):
                        on_q = fma(a, work.q[j], on_q)
                    if f is not None:
                        on_y = fma(a, work.y[j], on_y)
                        if value_of(f.has_lag):
                            work.unmoved[j] = work.x[j]
                prefetch_for_next(rows, samples, t, work.x)
                for j, _ in entries(rows, samples[min(t + 1, len(samples) - 1)]):
                    prefetch(work.done, j)
                margin = fma(work.reach, on_x, on_q)
                if f is not None:
                    margin = fma(work.reach_y, on_y, margin)
                v.draws.changes[t % batch] = correction(rows, v, t, i, margin)
            for t in range((start + k) * batch, (start + k + 1) * batch):
                add_row(rows, samples[t], work.kick * v.draws.changes[t % batch], work.x)
            weight[0] = fma(fade, weight[0], 1.0)
        for first in range(0, rows.d, _TURN):
            end, queued = min(first + _TURN, rows.d), 0
            for j in range(first, end):
                queued = _catch_up(work, s, f, queue, queued, j, length, 0)
            if queue is not None:
                _empty_queue(work, s, f, queue, queued, 0)
            for j in range(first, end):
                work.done[j] = 0
                if value_of(s.has_sum):  # as it will have faded by the end of the next period
                    work.total[j] *= s.faded[min(period, count - start - length)]
                if f is not None and value_of(f.has_lag):
                    work.unmoved[j] = work.x[j]


@kernel
def _add_multiple(out: Column, factor: Lanes, vector: Column) -> None:
    for j in range(len(out)):
        out[j] += factor * vector[j]


@kernel
def _transform(matrix: Column, sources: tuple[Column, ...], targets: tuple[Column, ...]) -> None:
    for j in range(len(targets[0])):
        transform(matrix, sources, targets, j)


def _vector(stretch: Stretch, node: int) -> Column:
    return stretch.v.gradient if node == BATCH else input_of(stretch.step, node, len(stretch.fade))


def _queue(stretch: Stretch) -> _Queue:
    starts, samples = stretch.rows.starts, stretch.v.draws.samples
    most = max(_TURN, (starts[samples + 1] - starts[samples]).max())
    return _Queue(*np.empty((2, most), np.int32), *empty(2, most, *stretch.shape[1:]))


def _run(stretch: Stretch, step: ThresholdedStep) -> Stepped:
    (rows, v, traced, _, fade), (d, outputs, width) = stretch, stretch.shape
    follower, has_sum = step.follower, traced.formula.averaged is not None
    period = min(fold_period(rows, stretch.batch), stretch.steps)
    s = threshold_tables(step.keep, step.cut, period, fade if has_sum else None)
    f = filter_tables(s, follower.rate, follower.share, follower.lag) if follower else None

    is_present = np.array([True, True, bool(step.q), bool(f), bool(f and f.has_lag.value), has_sum])
    block = zeros(d, int(is_present.sum()), outputs, width)  # an absent column aliases x
    x, c, q, y, unmoved, total = (block[:, k] for k in (is_present.cumsum() - 1) * is_present)
    x[...] = _vector(stretch, step.node)
    if f and f.has_lag.value:
        unmoved[...] = x
    for out, terms in (c, step.c), (q, step.q), (y, follower.start if follower else {}):
        for node in sorted(terms):
            _add_multiple(out, terms[node], _vector(stretch, node))

    work = _L1State(
        *(x, c, q, y, unmoved, total, np.zeros(d, np.int32)),
        *(step.reach, (follower or step).reach, step.push / step.keep, Constant(bool(step.q))),
    )
    weight = zeros(1, 1, width)
    queue = _queue(stretch) if follower and width > 2 and outputs == 1 else None
    _steps(rows, v, work, s, f, queue, fade, weight)
    if follower:
        return _with_follower(stretch, step, follower, work, weight[0, 0])
    return Stepped({step.name: aligned(x)}, total / weight if has_sum else None, weight[0, 0])


def _with_follower(
    stretch: Stretch, step: ThresholdedStep, y: FilteredVector, work: _L1State, weight: Lanes
) -> Stepped:
    """Work out the results, from the state before and after the steps and from the sum of x.

    The faded sum of y needs no column. With u = rate y + lag x, summing y's recurrence gives

        (fade - rate) sum(y) = (fade share + lag) sum(x) - (u at the end) + fade^steps (u at first).
    """
    (d, outputs, width), fade = stretch.shape, stretch.fade
    one = np.ones(width)
    wanted = [{_X: one}, {_Y: one} | y.rest]
    if y.is_averaged:
        scale = 1 / (weight * (fade - y.rate))
        faded = evaluate(Op.POWER, fade, stretch.steps * one)
        at_end = {_TOTAL: fade * y.share + y.lag, _Y: -y.rate, _X: -y.lag}
        at_first = summed((y.rate, y.start), (y.lag, {step.node: one}))
        wanted.append(summed((scale, at_end), (scale * faded, at_first), (one, y.rest)))
    elif stretch.step.formula.averaged is not None:
        wanted.append({_TOTAL: 1 / weight})
    keys = sorted({key for terms in wanted for key in terms})
    matrix = np.array([[terms.get(key, 0 * one)] for terms in wanted for key in keys])
    columns = {_X: work.x, _Y: work.y, _TOTAL: work.total}
    sources = tuple(columns[key] if key in columns else _vector(stretch, key) for key in keys)
    results = tuple(empty(d, outputs, width) for _ in wanted)
    _transform(matrix, sources, results)
    mean = results[2] if len(results) > 2 else None
    return Stepped({step.name: results[0], y.name: results[1]}, mean, weight)


def _offer(stretch: Stretch) -> Offer | None:
    step = thresholded_step(stretch.step, stretch.fade)
    return None if step is None else Offer(lambda: _run(stretch, step), step.fit)


ENGINE = Engine(_offer, NONZERO_COST)
