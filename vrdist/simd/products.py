"""Products of several rows with a vector. Each entry's sum runs in one order at every width."""

from vrdist.simd.access import numbers_in
from vrdist.simd.aliases import Column, Floats, Indices
from vrdist.simd.jit import inline
from vrdist.simd.lanes import fma, like, total
from vrdist.simd.rows import Rows, add_row, dot, sampled
from vrdist.simd.tiles import add_products, add_rows


@inline
def batch_margins(
    rows: Rows, samples: Indices, first: int, table: Column, x: Column, out: Column
) -> None:
    """Set out[r] = a_i . x, where i is sample first + r, and prefetch entries of `table`."""
    for r in range(len(out)):
        out[r] = dot(rows, sampled(rows, samples, first + r, table), x)


@inline
def add_batch(
    rows: Rows, samples: Indices, first: int, count: int, scales: Column, x: Column
) -> None:
    """Add scales[r] a_i to x, where i is sample first + r, for each r below `count`."""
    for r in range(count):
        add_row(rows, samples[first + r], scales[r], x)


def is_tiled(rows: Rows) -> bool:
    """Whether the rows are dense, and long enough for the products below to pay."""
    return bool(rows.dense.value and rows.d >= 200)


@inline
def dense_margins(
    rows: Rows, samples: Indices, first: int, count: int, x: Column, out: Column
) -> None:
    for r in range(count):
        out[r] = 0.0
    add_products(rows, samples, first, count, x, out)


@inline
def add_dense(
    rows: Rows, samples: Indices, first: int, count: int, scales: Column, x: Column
) -> None:
    if numbers_in(x) > 1:
        add_rows(rows, samples, first, count, scales, x)
    else:  # with a single lane, LLVM vectorises over neighbouring columns
        add_batch(rows, samples, first, count, scales, x)


@inline
def multiply_matrix(matrix: Floats, x: Column, out: Column) -> None:
    """Set out = matrix x, for a flat matrix that is stored by rows."""
    for r in range(len(out)):
        result = like(out[0], 0.0)
        for c in range(len(x)):
            result = fma(matrix[r * len(x) + c], x[c], result)
        out[r] = result


@inline
def sum_groups(x: Column, size: int, out: Column) -> None:
    """Give each entry the sum over its group: `size` neighbouring entries, in every class."""
    for first in range(0, len(x), size):
        result = total(x[first])
        for j in range(first + 1, min(first + size, len(x))):
            result += total(x[j])
        for j in range(first, min(first + size, len(x))):
            out[j] = result
