"""Whole passes: the mean loss with its gradient, and sums over the coordinates."""

from typing import NamedTuple

import numpy as np

from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import inline, kernel
from vrdist.simd.lanes import fma, like, log1p, total, where
from vrdist.simd.losses import loss_terms
from vrdist.simd.memory import Constant, empty, value_of
from vrdist.simd.products import add_dense, dense_margins
from vrdist.simd.rows import Rows, add_row, dot, prefetch_for_row

LOSS, GRADIENT, TABLE = range(3)  # what a pass computes; each includes those before it
_BLOCK = 16


class PassBuffers(NamedTuple):
    """Working space for a pass, with an entry for each row of a block."""

    slopes: Column
    p: Column  # a row's loss is p + log(1 + q)
    q: Column
    rows: Indices
    across_rows: Constant[bool]  # there is one lane, so the loss is vectorised over rows instead


def make_room(outputs: int, width: int) -> PassBuffers:
    size = _BLOCK * (1 if outputs * width <= 16 else 4)  # a small x leaves the cache to the rows
    slopes, p, q = (empty(size, parts, width) for parts in (outputs, 1, 1))
    return PassBuffers(slopes, p, q, np.zeros(size, np.int32), Constant(outputs * width == 1))


@inline
def _accumulate(high: Lanes, low: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Add to a sum whose rounding errors are kept in `low`, since gaps of 1e-14 get plotted."""
    new = high + term
    absorbed = new - high
    return new, low + ((high - (new - absorbed)) + (term - absorbed))


@kernel
def full_pass(
    rows: Rows,
    span: tuple[int, int],
    wanted: int,
    x: Column,
    gradient: Column,
    table: Column,
    room: PassBuffers,
    out: Column,
) -> None:
    """Sum the losses of a span of rows into `out[0]`, and add their gradients to `gradient`."""
    (first, last), zero = span, like(out[0], 0.0)
    high = low = zero
    for start in range(first, last, _BLOCK):
        count = min(_BLOCK, last - start)
        if value_of(room.across_rows):
            for r in range(count):
                room.slopes[r] = dot(rows, start + r, x)
            for r in range(count):
                terms = loss_terms(rows.loss, rows.y[start + r], room.slopes[r])
                room.slopes[r], room.p[r], room.q[r] = terms
        # One logarithm serves a block: 1 + excess is the product of its rows' factors 1 + q.
        linear = excess = zero
        for i in range(start, start + count):
            if value_of(room.across_rows):
                slope, p, q = room.slopes[i - start], room.p[i - start], room.q[i - start]
            else:
                slope, p, q = loss_terms(rows.loss, rows.y[i], dot(rows, i, x))
                prefetch_for_row(rows, min(i + 1, last - 1), x)
            linear += p
            excess = fma(excess, q, excess + q)
            if wanted >= GRADIENT:
                prefetch_for_row(rows, min(i + 1, last - 1), gradient)
                add_row(rows, i, slope, gradient)
            if wanted == TABLE:
                table[i] = slope
        high, low = _accumulate(high, low, linear + log1p(excess))
    out[0] = high + low
    if wanted >= GRADIENT:
        rows.evaluations[0] += last - first


@kernel
def dense_pass(
    rows: Rows,
    span: tuple[int, int],
    wanted: int,
    x: Column,
    gradient: Column,
    table: Column,
    room: PassBuffers,
    out: Column,
) -> None:
    """Do what `full_pass` does, with the same bits, by matrix products."""
    (first, last), zero = span, like(out[0], 0.0)
    high = low = zero
    for start in range(first, last, len(room.rows)):
        count = min(len(room.rows), last - start)
        for r in range(count):
            room.rows[r] = start + r
        dense_margins(rows, room.rows, 0, count, x, room.slopes)
        for head in range(0, count, _BLOCK):
            linear = excess = zero
            for r in range(head, min(head + _BLOCK, count)):
                room.slopes[r], p, q = loss_terms(rows.loss, rows.y[start + r], room.slopes[r])
                linear += p
                excess = fma(excess, q, excess + q)
                if wanted == TABLE:
                    table[start + r] = room.slopes[r]
            high, low = _accumulate(high, low, linear + log1p(excess))
        if wanted >= GRADIENT:
            add_dense(rows, room.rows, 0, count, room.slopes, gradient)
    out[0] = high + low
    if wanted >= GRADIENT:
        rows.evaluations[0] += last - first


@inline
def mean_gradient(rows: Rows, x: Column, gradient: Column, table: Column) -> None:
    """Make a pass within a kernel. `table` gets the slopes, if it has an entry for each row."""
    n = len(rows.y)
    for j in range(rows.d):
        gradient[j] = 0.0
    for i in range(n):
        slope, _, _ = loss_terms(rows.loss, rows.y[i], dot(rows, i, x))
        add_row(rows, i, slope, gradient)
        table[min(i, len(table) - 1)] = slope
    for j in range(rows.d):
        gradient[j] *= 1 / n


@kernel
def copy_with_norms(x: Column, copy: Column, out: Column) -> None:
    """Copy x into `copy`, and put |x|_1, |x|^2 and its number of nonzeros in `out`."""
    size = size_low = square = square_low = nonzeros = like(out[0], 0.0)
    for j in range(len(x)):
        value = x[j]
        copy[j] = value
        size, size_low = _accumulate(size, size_low, total(abs(value)))
        square, square_low = _accumulate(square, square_low, total(value * value))
        nonzeros += total(where(abs(value) <= 0, 0.0, 1.0))
    out[0], out[1], out[2] = size + size_low, square + square_low, nonzeros
