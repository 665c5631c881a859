"""Whole passes: the mean loss with its gradient, and sums over the coordinates."""

from typing import Any

from vrdist.kernels.jit import inline, kernel
from vrdist.kernels.lanes import fma, like, log1p, total, where
from vrdist.kernels.losses import loss_terms
from vrdist.kernels.rows import Rows, add_row, dot

LOSS, GRADIENT, TABLE = range(3)  # each also yields what those before it do
_BLOCK = 16


@inline
def _accumulate(high: Any, low: Any, term: Any) -> tuple[Any, Any]:
    """Add to a sum whose rounding errors are kept in `low`: gaps of 1e-14 get plotted."""
    new = high + term
    absorbed = new - high
    return new, low + ((high - (new - absorbed)) + (term - absorbed))


@kernel
def full_pass(
    rows: Rows, first: int, last: int, wanted: int, x: Any, gradient: Any, table: Any, out: Any
) -> None:
    """Sum the losses of rows first..last-1 into `out[0]`, and add their gradients to `gradient`."""
    zero = like(out[0], 0.0)
    high = low = zero
    for start in range(first, last, _BLOCK):
        # One logarithm serves a block: 1 + excess is the product of its rows' factors 1 + q.
        linear = excess = zero
        for i in range(start, min(start + _BLOCK, last)):
            slope, p, q = loss_terms(rows.loss, rows.y[i], dot(rows, i, x))
            linear += p
            excess = fma(excess, q, excess + q)
            if wanted >= GRADIENT:
                add_row(rows, i, slope, gradient)
            if wanted == TABLE:
                table[i] = slope
        high, low = _accumulate(high, low, linear + log1p(excess))
    out[0] = high + low
    if wanted >= GRADIENT:
        rows.evaluations[0] += last - first


@kernel
def measure(x: Any, copy: Any, out: Any) -> None:
    """Copy x, and put |x|_1, |x|^2 and its number of nonzeros in `out`."""
    size = size_low = square = square_low = nonzeros = like(out[0], 0.0)
    for j in range(len(x)):
        value = x[j]
        copy[j] = value
        size, size_low = _accumulate(size, size_low, total(abs(value)))
        square, square_low = _accumulate(square, square_low, total(value * value))
        nonzeros += total(where(abs(value) <= 0, 0.0, 1.0))
    out[0], out[1], out[2] = size + size_low, square + square_low, nonzeros


@kernel
def inner_product(x: Any, y: Any, out: Any) -> None:
    result = like(x[0], 0.0)
    for j in range(len(x)):
        result = fma(x[j], y[j], result)
    out[0] = total(result)
