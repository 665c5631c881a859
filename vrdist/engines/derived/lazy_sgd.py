"""The O(nnz) engine for steps like SGD's: x = soft(keep x + push g, cut), with g the batch's
plain gradient at reach x, and four coefficients that may change from step to step.

x is held as scale u. Thresholds add up, so a coordinate takes all that it has missed at once, when
a row next touches it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from vrdist.compiler.formula import Formula, Op, uses
from vrdist.compiler.linear import BATCH, NotLinear, linear_step
from vrdist.engines.derived.printed import input_of, number_inputs
from vrdist.engines.derived.zero_thresholds import thresholded_lanes
from vrdist.engines.estimator import Draws, weigh
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.engines.shared.blocks import Block, make_block, margin_with_u, open_block
from vrdist.engines.shared.scaled_iterate import SMALLEST_SCALE, fold_period
from vrdist.simd.aliases import Column, Lanes, Mask
from vrdist.simd.emit import LaneValue
from vrdist.simd.formula_support import emit_constant, emit_operation, formula_intrinsic
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import any_lane, fma, like, soft, where
from vrdist.simd.memory import Constant, value_of, zeros
from vrdist.simd.products import add_dense
from vrdist.simd.rows import Rows, add_row, dot, entries, prefetch_for_next, sampled, slope


class _SgdState(NamedTuple):
    formula: Constant
    numbers: Column
    u: Column
    taken: Column  # how much of the summed thresholds each coordinate has had
    has_cut: Constant


@functools.lru_cache(maxsize=256)
def _fits(formula: Formula) -> bool:
    try:
        point, writes, cuts = linear_step(formula, lambda _: 1.0, float, lambda *_: 1.0)
    except NotLinear:
        return False
    if len(writes) != 1 or cuts or formula.averaged is not None or Op.ESTIMATE in uses(formula):
        return False
    x = formula.writes[0][0]
    return point.keys() == {x} and writes[0].terms.keys() == {x, BATCH}


def _emit_coefficients(
    formula: Formula, number: Callable[[int], LaneValue], k: LaneValue
) -> list[LaneValue]:
    """Emit reach, keep, push and cut for step k."""
    nodes, x = formula.number_inputs, formula.writes[0][0]
    constant = functools.partial(emit_constant, k)

    def leaf(node: int) -> LaneValue:
        return number(nodes.index(node)) if node in nodes else k

    point, ((terms, cut),), _ = linear_step(formula, leaf, constant, emit_operation)
    return [point[x], terms[x], terms[BATCH], constant(0.0) if cut is None else cut]


_coefficients = formula_intrinsic(_emit_coefficients, 4)


@inline
def _current(work: _SgdState, j: int, summed: Lanes) -> Lanes:
    return soft(work.u[j], summed - work.taken[j]) if value_of(work.has_cut) else work.u[j]


@inline
def _is_extreme(scale: Lanes) -> Mask:
    return (abs(scale) < SMALLEST_SCALE) | (abs(scale) > 1 / SMALLEST_SCALE)


@inline
def _fold(work: _SgdState, lanes: Mask, scale: Lanes, summed: Lanes) -> None:
    for j in range(len(work.u)):
        work.u[j] = where(lanes, scale * _current(work, j, summed), work.u[j])
        if value_of(work.has_cut):
            work.taken[j] = where(lanes, 0.0, work.taken[j])


@kernel
def _steps(rows: Rows, draws: Draws, work: _SgdState, first: int, period: int) -> None:
    samples, batch, u = draws.samples, value_of(draws.batch), work.u
    count, zero = len(samples) // batch, like(work.numbers[0], 0.0)
    for start in range(0, count, period):
        scale, summed = zero + 1, zero
        for k in range(start, min(start + period, count)):
            reach, keep, push, cut = _coefficients(work.formula, work.numbers, first + k)
            for r in range(batch):
                i = sampled(rows, samples, k * batch + r, rows.y)
                if value_of(work.has_cut):
                    margin = like(u[0], 0.0)
                    for j, a in entries(rows, i):
                        u[j], work.taken[j] = _current(work, j, summed), summed
                        margin = fma(a, u[j], margin)
                else:
                    margin = dot(rows, i, u)
                draws.changes[r] = weigh(draws, i, slope(rows, i, reach * scale * margin))
                prefetch_for_next(rows, samples, k * batch + r, u)
            scale *= keep
            extreme = _is_extreme(scale)
            if any_lane(extreme):
                _fold(work, extreme, scale, summed)
                scale, summed = where(extreme, 1.0, scale), where(extreme, 0.0, summed)
            inverse = 1 / scale
            for r in range(batch):
                add_row(rows, samples[k * batch + r], push * inverse * draws.changes[r], u)
            summed = fma(cut, abs(inverse), summed)
        _fold(work, zero < 1, scale, summed)


@kernel
def _dense_steps(rows: Rows, draws: Draws, work: _SgdState, first: int, block: Block) -> None:
    """Do what `_steps` does with no threshold, a block of rows at a time."""
    samples, batch, zero = draws.samples, value_of(draws.batch), like(work.numbers[0], 0.0)
    scale = zero + 1
    for t in range(0, len(samples), len(block.on_u)):
        count = min(len(block.on_u), len(samples) - t)
        open_block(rows, samples, t, count, rows.y, work.u, block)
        for taken in range(0, count, batch):
            k = first + (t + taken) // batch
            reach, keep, push, _ = _coefficients(work.formula, work.numbers, k)
            for r in range(batch):
                i, margin = samples[t + taken + r], margin_with_u(block, count, taken + r, taken)
                draws.changes[r] = weigh(draws, i, slope(rows, i, reach * scale * margin))
            scale *= keep
            extreme = _is_extreme(scale)
            if any_lane(extreme):
                _fold(work, extreme, scale, zero)
                for r in range(count):
                    block.on_u[r] *= where(extreme, scale, 1.0)
                    block.to_u[r] *= where(extreme, scale, 1.0)
                scale = where(extreme, 1.0, scale)
            for r in range(batch):
                block.to_u[taken + r] = push / scale * draws.changes[r]
        add_dense(rows, samples, t, count, block.to_u, work.u)
    _fold(work, zero < 1, scale, zero)


def _run(stretch: Stretch) -> Stepped:
    rows, draws, traced, first = stretch.rows, stretch.v.draws, stretch.step, stretch.first
    formula, (batch, outputs, width) = traced.formula, draws.changes.shape
    has_cut = not rows.dense.value and bool(thresholded_lanes(traced, width).any())
    both = zeros(rows.d, outputs + has_cut, width)  # what is used together lies side by side
    u, taken = both[:, :outputs], both[:, -1:]
    u[...] = input_of(traced, formula.writes[0][0], width)
    work = _SgdState(
        Constant(formula), number_inputs(traced, width)[1], u, taken, Constant(has_cut)
    )
    if rows.dense.value:
        _dense_steps(rows, draws, work, first, make_block(batch, outputs, width))
    else:
        _steps(rows, draws, work, first, fold_period(rows, batch))
    return Stepped({traced.names[0]: u})


def _offer(stretch: Stretch) -> Offer | None:
    if not _fits(stretch.step.formula):
        return None
    # Blocks of dense rows cannot be thresholded.
    lanes = (
        ~thresholded_lanes(stretch.step, len(stretch.fade)) if stretch.rows.dense.value else True
    )
    return Offer(lambda: _run(stretch), lanes)


ENGINE = Engine(_offer, nonzero_cost=3, has_blocks=True)
