"""The variance-reduced gradient estimate that snapshot methods share.

v(y) = (1/b) sum over a batch of w_i (phi_i'(a_i.y) - table_i) a_i + gradient
"""

from typing import Any, NamedTuple

from vrdist.simd.jit import inline
from vrdist.simd.lanes import fma
from vrdist.simd.memory import Constant, value_of
from vrdist.simd.rows import Rows, add_row, slope


class Draws(NamedTuple):
    """The rows of a stretch of steps, and how each is weighted."""

    samples: Any
    batch: Any  # an int, or Constant(1) so that the loops over a batch compile away
    weights: Any
    weighted: Constant
    noise: Any  # for each sample, added to its slope `sigma` times
    sigma: Any
    noisy: Constant
    changes: Any  # room for one batch's corrections


class Estimator(NamedTuple):
    draws: Draws
    table: Any
    gradient: Any


def part_of(v: Estimator, first: int, steps: int) -> Estimator:
    """The same, for some of its steps."""
    batch = len(v.draws.changes)
    span = slice(first * batch, (first + steps) * batch)
    noise = v.draws.noise[span] if v.draws.noisy.value else v.draws.noise
    return v._replace(draws=v.draws._replace(samples=v.draws.samples[span], noise=noise))


@inline
def weigh(draws: Draws, i: int, change: Any) -> Any:
    """Multiply by w_i / b."""
    if value_of(draws.weighted):
        change = change * draws.weights[i]
    if value_of(draws.batch) > 1:
        change = change * (1 / value_of(draws.batch))
    return change


@inline
def correction(rows: Rows, v: Estimator, t: int, i: int, margin: Any) -> Any:
    """The multiple of a_i that sample t adds to the estimate, given a_i.y."""
    change = slope(rows, i, margin) - v.table[i]
    if value_of(v.draws.noisy):
        change = fma(v.draws.sigma, v.draws.noise[t], change)
    return weigh(v.draws, i, change)


@inline
def refresh(rows: Rows, v: Estimator, i: int, margin: Any) -> None:
    """Put row i's slope in the table, and keep the gradient its mean."""
    new = slope(rows, i, margin)
    add_row(rows, i, (new - v.table[i]) * (1 / len(v.table)), v.gradient)
    v.table[i] = new
