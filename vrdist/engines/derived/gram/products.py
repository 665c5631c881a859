"""What the printed kernel calls: a step's vectors in their slots, and their inner products.

A squared norm from a Gram matrix loses its digits if the vector's parts nearly cancel. Its rounding
is therefore bounded as it is computed, and a norm that may be off by more than a relative
`TOLERANCE`, or that is not finite, is reported as unsure. The kernel then pauses before it changes
anything.
"""

import math
from typing import NamedTuple

from vrdist.engines.derived.gram.columns import (
    Columns,
    Short,
    add_to_columns,
    has_grown,
    meet_row,
    record_move,
)
from vrdist.engines.estimator import Estimator
from vrdist.simd.aliases import Column, Indices, Lanes, LanesOrFloat, Mask
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, fma, like, maximum, total, where
from vrdist.simd.memory import Constant, value_of
from vrdist.simd.rows import Rows, add_row, dot, entries, sampled
from vrdist.simd.short_vectors import combine_rows, inner, read_vector, write_vector

TOLERANCE = 1e-9
_EPSILON = 2.0**-52
# These name the entries of `clock`: the next step, the end of the period, and its start.
FIRST, END, START = range(3)
# These name the entries of `flags`, each of which is 0 or 1 in a lane.
WATCHED, UNSURE, IDLE, EXPLODED = range(4)


class GramState(NamedTuple):
    """A matrix here has a column for each of those in W and D, and is stored by rows."""

    columns: Columns
    inputs: Column  # the coefficients of the step's inputs, in the order of `Span.vectors`
    gram: Column  # the columns' inner products, as far as a measured vector can need them
    error: Column  # The rounding in c' gram c is about epsilon c' error c.
    staged: Column  # the next rows of those two for D, while the old ones are still needed
    coefficients: Column  # of the vector in each slot
    weights: Column  # for each slot, the weight of each row of the batch in its vector
    overlaps: Column  # for each slot, each row's product with that weighted sum of rows
    pushes: Column  # room for one row's weights in all the new D's
    spare: Column  # the spare cell of each coordinate, which holds 0 between uses
    flags: Column
    clock: Indices
    batch: int | Constant[int]
    measured: Constant[int]  # how many of the D's have their inner products kept


@inline
def open_step(rows: Rows, v: Estimator, work: GramState, step: int) -> Mask:
    """Find the batch's margins on the columns, and flag the lanes that are due for a re-base."""
    columns, batch = work.columns, value_of(work.batch)
    for r in range(batch):
        sampled(rows, v.draws.samples, step * batch + r, v.table)
        meet_row(rows, v.draws.samples, step * batch + r, columns, r, step - work.clock[START])
    return has_grown(columns)


@inline
def must_pause(work: GramState, step: int, unsure: Mask, busy: LanesOrFloat) -> bool:
    """Tell whether a watched lane needs a re-base or has nothing more to do, and note which."""
    is_idle = ~(like(work.flags[0], busy) > 0)
    if not any_lane((unsure | is_idle) & (work.flags[WATCHED] > 0)):
        return False
    work.flags[UNSURE], work.flags[IDLE] = where(unsure, 1.0, 0.0), where(is_idle, 1.0, 0.0)
    work.clock[FIRST] = step
    return True


@inline
def _coefficients(work: GramState, slot: int) -> Short:
    count = work.columns.both
    return read_vector(work.coefficients, slot * value_of(count), count)


@inline
def _row_margins(work: GramState, r: int) -> Short:
    count = work.columns.both
    return read_vector(work.columns.margins, r * value_of(count), count)


@inline
def set_coefficients(work: GramState, slot: int, on_inputs: tuple[LanesOrFloat, ...]) -> None:
    count = work.columns.both
    on_columns = combine_rows(work.inputs, 0, count, on_inputs)
    write_vector(work.coefficients, slot * value_of(count), on_columns)


@inline
def find_overlaps(rows: Rows, samples: Indices, t: int, work: GramState, slot: int) -> None:
    """Fill a slot's overlaps from its weights, for the batch that starts at sample t."""
    batch = value_of(work.batch)
    if batch == 1:
        work.overlaps[slot] = work.columns.squares[0] * work.weights[slot]
        return
    for r in range(batch):
        add_row(rows, samples[t + r], work.weights[slot * batch + r], work.spare)
    for r in range(batch):
        work.overlaps[slot * batch + r] = dot(rows, samples[t + r], work.spare)
    for r in range(batch):
        for j, _ in entries(rows, samples[t + r]):
            work.spare[j] = 0.0


@inline
def find_margins(work: GramState, slot: int, out: Column) -> None:
    """Find the batch's margins at a vector, and note the lanes in which they have exploded."""
    batch, c = value_of(work.batch), _coefficients(work, slot)
    for r in range(batch):
        out[r] = inner(c, _row_margins(work, r)) + work.overlaps[slot * batch + r]
    size = total(abs(out[0]))
    work.flags[EXPLODED] = where((size > 1e100) & (size < math.inf), 1.0, work.flags[EXPLODED])


@inline
def _form(work: GramState, matrix: Column, one: int, other: int) -> Lanes:
    """Apply a matrix, as a bilinear form, to the coefficients in two slots."""
    left = combine_rows(matrix, 0, work.columns.both, _coefficients(work, one))
    return inner(left, _coefficients(work, other))


@inline
def _product(work: GramState, one: int, other: int) -> Lanes:
    batch, result = value_of(work.batch), _form(work, work.gram, one, other)
    for r in range(batch):
        on_one = inner(_coefficients(work, one), _row_margins(work, r))
        on_other = inner(_coefficients(work, other), _row_margins(work, r))
        part = work.weights[one * batch + r] * (on_other + work.overlaps[other * batch + r])
        result += total(fma(work.weights[other * batch + r], on_one, part))
    return result


@inline
def _uncancelled(work: GramState, slot: int) -> Lanes:
    """Return the sum of the squared norms of a vector's parts, which sets the size of rounding."""
    count, batch = value_of(work.columns.both), value_of(work.batch)
    result = like(work.gram[0], 0.0)
    for p in range(count):
        c = work.coefficients[slot * count + p]
        result = fma(c * c, abs(work.gram[p * (count + 1)]), result)
    for r in range(batch):
        weight = work.weights[slot * batch + r]
        result = fma(work.columns.squares[r], total(weight * weight), result)
    return result


@inline
def slot_square(work: GramState, slot: int) -> tuple[Lanes, Mask]:
    """Return a vector's squared norm, and the lanes in which that is unsure."""
    square = maximum(_product(work, slot, slot), 0.0)
    rounding = _uncancelled(work, slot) + _form(work, work.error, slot, slot)
    return square, ~((rounding * (_EPSILON / TOLERANCE) <= square) & (square < math.inf))


@inline
def slot_product(work: GramState, one: int, other: int) -> tuple[Lanes, Mask]:
    """Return an inner product. If both norms are sure, it is as accurate beside their product."""
    return _product(work, one, other), slot_square(work, one)[1] | slot_square(work, other)[1]


@inline
def _update_gram(work: GramState) -> None:
    """Enter the inner products of the new D's, which the first slots hold."""
    dense, count = value_of(work.columns.dense), value_of(work.columns.both)
    batch, measured = value_of(work.batch), value_of(work.measured)
    for k in range(measured):
        first, error = 2 * k * count, (2 * k + 1) * count
        products = combine_rows(work.gram, 0, work.columns.both, _coefficients(work, k))
        write_vector(work.staged, first, products)
        for r in range(batch):
            for p in range(dense):
                on_row = work.weights[k * batch + r] * work.columns.margins[r * count + p]
                work.staged[first + p] += total(on_row)
        for other in range(k + 1):
            work.staged[first + dense + other] = _product(work, k, other)
            work.staged[error + dense + other] = _form(work, work.error, k, other)
        work.staged[error + dense + k] += _uncancelled(work, k)
    for k in range(measured):
        for p in range(dense + k + 1):
            below, above = (dense + k) * count + p, p * count + dense + k
            work.gram[below] = work.gram[above] = work.staged[2 * k * count + p]
            if p >= dense:
                work.error[below] = work.error[above] = work.staged[(2 * k + 1) * count + p]


@inline
def close_step(rows: Rows, v: Estimator, work: GramState, step: int) -> None:
    """Give the moving vectors the new values that the first slots hold."""
    columns, batch, now = work.columns, value_of(work.batch), step - work.clock[START]
    dense, m, count = value_of(columns.dense), value_of(columns.moving), value_of(columns.both)
    for k in range(m):  # The part on W goes to the inputs, and leaves the new D in the slot.
        for p in range(dense):
            work.inputs[k * count + p] = work.coefficients[k * count + p]
            work.coefficients[k * count + p] = 0.0
        for p in range(m):
            columns.move[p * m + k] = work.coefficients[k * count + dense + p]
    _update_gram(work)
    for r in range(batch):
        for k in range(m):
            work.pushes[k] = work.weights[k * batch + r]
            # A weight that is not finite spoils the whole vector, even if its row is empty.
            columns.move[k * (m + 1)] += 0.0 * total(work.pushes[k])
        weights = read_vector(work.pushes, 0, columns.moving)
        add_to_columns(rows, v.draws.samples[step * batch + r], columns, weights, now)
    record_move(columns, now)
    work.clock[FIRST] = step + 1
