"""The O(nnz) engine for steps like proximal SVRG's, with l1.

With c and q made of the vectors that the step only reads, and e the estimate's sparse correction,

    point = reach x + q,        x <- soft(keep x + c + push e, cut).

A coordinate is brought up to date when a row touches it, and is then moved by push e / keep. The
step itself is the first of those that it will next catch up with.
"""

from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import Op, uses
from vrdist.compiler.linear import BATCH, LinearStep, NotLinear, fixed_step
from vrdist.engines.derived.printed import input_of, number_inputs
from vrdist.engines.estimator import Estimator, correction
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.repeated_threshold import (
    NONZERO_COST,
    ThresholdTables,
    catch_up,
    threshold_tables,
)
from vrdist.engines.shared.scaled_iterate import fold_period
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Indices, Lanes, Mask
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like
from vrdist.simd.memory import Constant, aligned, value_of, zeros
from vrdist.simd.rows import Rows, add_row, entries, prefetch_for_next, sampled


class _L1State(NamedTuple):
    x: Column
    c: Column
    q: Column
    total: Column
    done: Indices  # the steps that each coordinate has had
    reach: Lanes
    kick: Lanes  # push / keep
    has_q: Constant


@inline
def _current(work: _L1State, s: ThresholdTables, j: int, k: int, length: int) -> Lanes:
    """Bring coordinate j up to step k of a period of this length, and return it."""
    x = work.x[j]
    if work.done[j] < k:
        x, part = catch_up(s, x, work.c[j], k - work.done[j], length - k)
        work.x[j], work.done[j] = x, k
        if value_of(s.has_sum):
            work.total[j] += part
    return x


@kernel
def _steps(
    rows: Rows, v: Estimator, work: _L1State, s: ThresholdTables, fade: Lanes, weight: Column
) -> None:
    samples, batch, period = v.draws.samples, value_of(v.draws.batch), len(s.P) - 1
    count = len(samples) // batch
    for start in range(0, count, period):
        length = min(period, count - start)
        for k in range(length):
            for t in range((start + k) * batch, (start + k + 1) * batch):
                i = sampled(rows, samples, t, v.table)
                on_x = on_q = like(work.x[0], 0.0)
                for j, a in entries(rows, i):
                    on_x = fma(a, _current(work, s, j, k, length), on_x)
                    if value_of(work.has_q):
                        on_q = fma(a, work.q[j], on_q)
                prefetch_for_next(rows, samples, t, work.x)
                for j, _ in entries(rows, samples[min(t + 1, len(samples) - 1)]):
                    prefetch(work.done, j)
                v.draws.changes[t % batch] = correction(rows, v, t, i, fma(work.reach, on_x, on_q))
            for t in range((start + k) * batch, (start + k + 1) * batch):
                add_row(rows, samples[t], work.kick * v.draws.changes[t % batch], work.x)
            weight[0] = fma(fade, weight[0], 1.0)
        for j in range(rows.d):
            _current(work, s, j, length, length)
            work.done[j] = 0
            if value_of(s.has_sum):  # as it will have faded by the end of the next period
                work.total[j] *= s.faded[min(period, count - start - length)]


def _run(stretch: Stretch, fit: Mask, forms: LinearStep[Lanes]) -> Stepped:
    (rows, v, traced, _, fade), (d, outputs, width) = stretch, stretch.shape
    node, (terms, cut) = traced.formula.writes[0][0], forms.writes[0]
    has_q, has_sum = bool(forms.point.keys() - {node}), traced.formula.averaged is not None
    block = zeros(d, 2 + has_q + has_sum, outputs, width)  # an absent column aliases x
    x, c, q, total = (block[:, k] for k in (0, 1, 2 * has_q, -has_sum))
    x[...] = input_of(traced, node, width)
    for out, coefficients in (c, terms), (q, forms.point):
        for vector in sorted(coefficients.keys() - {node}):
            value = v.gradient if vector == BATCH else input_of(traced, vector, width)
            out += coefficients[vector] * value

    keep, reach = np.where(fit, terms[node], 1.0), forms.point.get(node, 0 * fade).copy()
    work = _L1State(
        x, c, q, total, np.zeros(d, np.int32), reach, terms[BATCH] / keep, Constant(has_q)
    )
    period = min(fold_period(rows, stretch.batch), stretch.steps)
    assert cut is not None
    tables = threshold_tables(keep, cut.copy(), period, fade if has_sum else None)
    weight = zeros(1, 1, width)
    _steps(rows, v, work, tables, fade, weight)
    return Stepped({traced.names[0]: aligned(x)}, total / weight if has_sum else None, weight[0, 0])


def _offer(stretch: Stretch) -> Offer | None:
    formula = stretch.step.formula
    if len(formula.writes) != 1 or Op.GRADIENT in uses(formula):
        return None
    try:
        forms = fixed_step(formula, number_inputs(stretch.step, len(stretch.fade))[1][:-1, 0])
    except NotLinear:
        return None
    (x, new), (terms, cut) = formula.writes[0], forms.writes[0]
    if cut is None or formula.averaged not in (None, new) or not terms.keys() >= {x, BATCH}:
        return None
    fit = (cut > 0) & (terms[x] >= 1e-50) & (terms[x] <= 1)
    for deeper in forms.zero_cuts:
        fit &= deeper == 0
    return Offer(lambda: _run(stretch, fit, forms), fit)


ENGINE = Engine(_offer, NONZERO_COST)
