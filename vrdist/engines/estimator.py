"""The variance-reduced gradient estimate that snapshot methods share.

v(y) = (1/b) sum over a batch of w_i (phi_i'(a_i.y) - table_i) a_i + gradient
"""

from typing import NamedTuple

from vrdist.simd.aliases import Column, Floats, Indices, Lanes, LanesOrFloat, Mask
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, fma, like, where
from vrdist.simd.memory import Constant, value_of
from vrdist.simd.rows import Rows, add_row, entries, implicit_slope, slope


class Draws(NamedTuple):
    """The rows of a stretch of steps, and how each is weighted."""

    samples: Indices
    batch: int | Constant[int]  # Constant(1) lets the loops over a batch compile away
    weights: Floats  # w_i for each row of the data, if `weighted`
    weighted: Constant[bool]
    noise: Column  # if `noisy`, sigma noise[t] is added to the slope of sample t
    sigma: Lanes
    noisy: Constant[bool]
    changes: Column  # room for one batch's corrections


class Estimator(NamedTuple):
    draws: Draws
    table: Column  # the stored slope of each row
    gradient: Column  # the mean of table_i a_i


def part_of(v: Estimator, first: int, steps: int) -> Estimator:
    """Return the estimator for `steps` of its steps, starting at step `first`."""
    batch = len(v.draws.changes)
    if steps * batch == len(v.draws.samples):
        return v
    span = slice(first * batch, (first + steps) * batch)
    noise = v.draws.noise[span] if v.draws.noisy.value else v.draws.noise
    return v._replace(draws=v.draws._replace(samples=v.draws.samples[span], noise=noise))


@inline
def weigh(draws: Draws, i: int, change: Lanes) -> Lanes:
    """Multiply a change by w_i / b, the weight of row i in its batch."""
    if value_of(draws.weighted):
        change = change * draws.weights[i]
    if value_of(draws.batch) > 1:
        change = change * (1 / value_of(draws.batch))
    return change


@inline
def correction(rows: Rows, v: Estimator, t: int, i: int, margin: Lanes) -> Lanes:
    """Return the multiple of a_i that sample t adds to the estimate, given the margin a_i.y."""
    change = slope(rows, i, margin) - v.table[i]
    if value_of(v.draws.noisy):
        change = fma(v.draws.sigma, v.draws.noise[t], change)
    return weigh(v.draws, i, change)


@inline
def proximal_slope(rows: Rows, draws: Draws, i: int, margin: Lanes, t: LanesOrFloat) -> Lanes:
    """Return row i's slope at the prox of t times its weighted loss, given the point's margin."""
    square = 0.0
    for _, a in entries(rows, i):
        square += a * a
    Q = weigh(draws, i, like(margin, t * square))
    return implicit_slope(rows, i, margin, Q, like(margin, 0.0))


@inline
def replace_snapshot(v: Estimator, lanes: Mask, table: Column, gradient: Column) -> None:
    """Give some lanes a new table and gradient."""
    if any_lane(lanes):
        for i in range(len(table)):
            v.table[i] = where(lanes, table[i], v.table[i])
        for j in range(len(gradient)):
            v.gradient[j] = where(lanes, gradient[j], v.gradient[j])


@inline
def refresh(rows: Rows, v: Estimator, i: int, margin: Lanes) -> None:
    """Put row i's slope in the table, and update the gradient to match."""
    new = slope(rows, i, margin)
    add_row(rows, i, (new - v.table[i]) * (1 / len(v.table)), v.gradient)
    v.table[i] = new
