"""The O(nnz) engine for steps like SGD's: x = soft(keep x + push g, cut), with g the batch's
plain gradient at reach x, and four coefficients that may change from step to step.

x is held as scale u. Thresholds add up, so a coordinate takes all that it has missed at once, when
a row next touches it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from vrdist.compiler.formula import Formula, uses
from vrdist.compiler.linear import BATCH, NotLinear, linear_forms
from vrdist.compiler.tracing import TracedStep
from vrdist.engines.derived.eager import input_of, number_inputs
from vrdist.engines.estimator import Draws, weigh
from vrdist.engines.interface import Stepped
from vrdist.engines.shared.blocks import Block, make_block, margin_with_u, open_block
from vrdist.engines.shared.scaled_iterate import SMALLEST_SCALE, fold_period
from vrdist.simd import emit
from vrdist.simd.elementary import OPERATIONS
from vrdist.simd.emit import F64, I64, Value, intrinsic
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import any_lane, fma, like, soft, unwrap, where, wrap
from vrdist.simd.memory import Constant, load, value_of, zeros
from vrdist.simd.products import add_dense
from vrdist.simd.rows import Rows, add_row, dot, entries, expect_next, sampled, slope

NONZERO_COST = 3  # what a nonzero costs here, in coordinates of the O(d) form


class _Work(NamedTuple):
    formula: Constant
    numbers: Any
    u: Any
    taken: Any  # how much of the summed thresholds each coordinate has had
    has_cut: Constant


@functools.lru_cache(maxsize=256)
def fits(formula: Formula) -> bool:
    try:
        point, writes, cuts = linear_forms(formula, lambda _: 1.0, lambda *_: 1.0)
    except NotLinear:
        return False
    if len(writes) != 1 or cuts or formula.averaged is not None or "estimate" in uses(formula):
        return False
    x = formula.writes[0][0]
    return point.keys() == {x} and writes[0].terms.keys() == {x, BATCH}


def may_cut(traced: TracedStep, width: int) -> np.ndarray:
    """False in the lanes whose threshold is a multiple of an input that is 0, as l1 may be."""
    nodes, numbers = number_inputs(traced, width)

    def apply(operation: str, *may_differ_from_zero: Any) -> Any:
        is_product = operation in ("multiply", "absolute")
        return functools.reduce(np.logical_and, may_differ_from_zero) if is_product else True

    def leaf(node: int) -> Any:
        return node not in nodes or numbers[nodes.index(node), 0] != 0

    cut = linear_forms(traced.formula, leaf, apply).writes[0].cut
    return np.full(width, cut is not None and cut)


@intrinsic
def _coefficients(_: Any, baked: Any, numbers: Any, k: Any) -> Any:
    """reach, keep, push and cut in step k."""
    formula, kind = baked.value, types.UniTuple(numbers.item, 4)
    nodes = [node for node in formula.inputs if not formula.shapes[node].length]

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        def leaf(node: int) -> Value:
            if node in nodes:
                return load(builder, args[1], numbers, I64(nodes.index(node)))
            return unwrap(context, builder, args[2], types.int64)

        def apply(operation: str, *operands: Any) -> Value:
            if operation == "number":
                return Value(builder, [F64(operands[0])])
            return (emit.soft if operation == "soft" else OPERATIONS[operation])(*operands)

        point, ((terms, cut),), _ = linear_forms(formula, leaf, apply)
        x = formula.writes[0][0]
        values = point[x], terms[x], terms[BATCH], apply("number", 0.0) if cut is None else cut
        return context.make_tuple(builder, kind, [wrap(value, numbers.item) for value in values])

    return kind(baked, numbers, types.int64), codegen


@inline
def _current(work: _Work, j: int, summed: Any) -> Any:
    return soft(work.u[j], summed - work.taken[j]) if value_of(work.has_cut) else work.u[j]


@inline
def _is_extreme(scale: Any) -> Any:
    return (abs(scale) < SMALLEST_SCALE) | (abs(scale) > 1 / SMALLEST_SCALE)


@inline
def _fold(work: _Work, lanes: Any, scale: Any, summed: Any) -> None:
    for j in range(len(work.u)):
        work.u[j] = where(lanes, scale * _current(work, j, summed), work.u[j])
        if value_of(work.has_cut):
            work.taken[j] = where(lanes, 0.0, work.taken[j])


@kernel
def _steps(rows: Rows, draws: Draws, work: _Work, first: int, period: int) -> None:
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
                expect_next(rows, samples, k * batch + r, u)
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
def _dense_steps(rows: Rows, draws: Draws, work: _Work, first: int, block: Block) -> None:
    """The same with no threshold, a block of rows at a time."""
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


def run(rows: Rows, draws: Draws, traced: TracedStep, first: int) -> Stepped:
    """Do what `eager.run` does for a formula that `fits`; on dense data, unless it `may_cut`."""
    formula, (batch, outputs, width) = traced.formula, draws.changes.shape
    has_cut = not rows.dense.value and bool(may_cut(traced, width).any())
    both = zeros(rows.d, outputs + has_cut, width)  # what is used together lies side by side
    u, taken = both[:, :outputs], both[:, -1:]
    u[...] = input_of(traced, formula.writes[0][0], width)
    work = _Work(Constant(formula), number_inputs(traced, width)[1], u, taken, Constant(has_cut))
    if rows.dense.value:
        _dense_steps(rows, draws, work, first, make_block(batch, outputs, width))
    else:
        _steps(rows, draws, work, first, fold_period(rows, batch))
    return Stepped([u], None, np.ones(width))
