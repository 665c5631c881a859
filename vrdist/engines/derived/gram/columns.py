"""The columns W and D, of which a coordinate is brought up to date only when a row touches it.

A coordinate of D that was last written at step s must be multiplied by M_s M_(s+1) ... up to now.
No M is ever inverted, since it may be singular, or so close to that as momentum soon makes their
product. The steps are cut into blocks instead, and the product is that of three tabulated ones:
from s to the end of its block, from there to the start of the current block, and from there to now.
"""

from typing import NamedTuple

import numpy as np

from vrdist.engines.interface import Stretch
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Floats, Indices, Lanes, Mask
from vrdist.simd.jit import inline
from vrdist.simd.lanes import like
from vrdist.simd.memory import Constant, FlatFloats, empty, value_of, zeros
from vrdist.simd.rows import Rows, entries, prefetch_for_next
from vrdist.simd.short_vectors import add_multiple, combine_rows, read_vector, write_vector

Short = tuple[Lanes, ...]  # a short vector


class Columns(NamedTuple):
    """W and D. Each small matrix is stored by rows, and steps count from the period's start."""

    cells: Column  # for each coordinate in turn: its W, its D and, for batches, one spare entry
    records: Column  # the first of each coordinate's cells, by which they are all prefetched
    written: Indices  # the step at which each coordinate of D was last written
    within: Column  # for each step, the product from there to the end of its block, or to now
    across: Column  # for each block, the product from its end to the start of the current block
    growth: Column  # the product since the last re-base
    move: Column  # this step's M
    margins: Column  # for each row of the batch, its products with the columns
    squares: Floats  # and its squared norm
    block_bits: int  # A block has 2^block_bits steps.
    dense: Constant[int]  # the number of columns in W
    moving: Constant[int]  # that in D
    both: Constant[int]  # their sum
    stride: Constant[int]  # the number of cells for a coordinate


def make_columns(stretch: Stretch, dense: int, moving: int, period: int) -> Columns:
    (d, parts, width), batch, count = stretch.shape, stretch.batch, dense + moving
    stride, size = count + (batch > 1), moving**2
    cells = empty(d * stride, parts, width)
    # Blocks of this length cost as much to keep up in `within` as in `across`.
    block_bits = round(np.log2(period) / 3)
    return Columns(
        cells,
        cells[::stride],
        np.zeros(d, np.int32),
        empty((period + 1) * size, 1, width),
        empty(((period >> block_bits) + 1) * size, 1, width),
        empty(size, 1, width),
        zeros(size, 1, width),
        empty(batch * count, parts, width),
        np.zeros(batch).view(FlatFloats),
        block_bits,
        *map(Constant, (dense, moving, count, stride)),
    )


def forget_moves(columns: Columns, lanes: Mask, now: int) -> None:
    """In these lanes, take every coordinate of D to be up to date, whenever it was written."""
    identity = np.eye(columns.moving.value).reshape(-1, 1)
    used = now + 1, (now >> columns.block_bits) + 1, 1
    for table, count in zip((columns.within, columns.across, columns.growth), used, strict=True):
        np.copyto(table.reshape(-1, len(identity), len(lanes))[:count], identity, where=lanes)


@inline
def current(columns: Columns, j: int, now: int) -> Short:
    """Return coordinate j of D after `now` steps."""
    m, bits, last = columns.moving, columns.block_bits, columns.written[j]
    size, head = value_of(m) * value_of(m), now >> bits << bits
    D = read_vector(columns.cells, j * value_of(columns.stride) + value_of(columns.dense), m)
    D = combine_rows(columns.within, last * size, m, D)
    D = combine_rows(columns.across, (last >> bits) * size, m, D)
    return combine_rows(columns.within, (head if last < head else now) * size, m, D)


@inline
def meet_row(rows: Rows, samples: Indices, t: int, columns: Columns, r: int, now: int) -> None:
    """Find the margins of sample t, which is row r of its batch, and update its coordinates."""
    cells, first, square = columns.cells, r * value_of(columns.both), 0.0
    for p in range(value_of(columns.both)):
        columns.margins[first + p] = 0.0
    sums = read_vector(columns.margins, first, columns.both)
    for j, a in entries(rows, samples[t]):
        at, D = j * value_of(columns.stride), current(columns, j, now)
        sums = add_multiple(a, read_vector(cells, at, columns.dense) + D, sums)
        write_vector(cells, at + value_of(columns.dense), D)
        columns.written[j], square = now, square + a * a
    write_vector(columns.margins, first, sums)
    columns.squares[r] = square
    prefetch_for_next(rows, samples, t, columns.records)
    for j, _ in entries(rows, samples[min(t + 1, len(samples) - 1)]):
        prefetch(columns.written, j)


@inline
def add_to_columns(rows: Rows, i: int, columns: Columns, weights: Short, now: int) -> None:
    """Add multiples of row i to the new D, which this step's M first makes of the old."""
    m = columns.moving
    for j, a in entries(rows, i):
        at = j * value_of(columns.stride) + value_of(columns.dense)
        D = read_vector(columns.cells, at, m)
        if columns.written[j] == now:  # Otherwise an earlier row of the batch has been here.
            D, columns.written[j] = combine_rows(columns.move, 0, m, D), now + 1
        write_vector(columns.cells, at, add_multiple(a, weights, D))


@inline
def _multiply(table: Column, first: int, end: int, by: Column, at: int, m: Constant[int]) -> None:
    """Multiply a range of a table's matrices from the right by matrix `at` of another table."""
    size = value_of(m)
    for row in range(first * size, end * size):
        product = combine_rows(by, at * size * size, m, read_vector(table, row * size, m))
        write_vector(table, row * size, product)


@inline
def _set_identity(table: Column, at: int, m: Constant[int]) -> None:
    size = value_of(m)
    for k in range(size * size):
        table[at * size * size + k] = 1.0 if k % (size + 1) == 0 else 0.0


@inline
def record_move(columns: Columns, now: int) -> None:
    """Enter this step's M in the tables."""
    m, block = columns.moving, now >> columns.block_bits
    head = block << columns.block_bits
    _multiply(columns.growth, 0, 1, columns.move, 0, m)
    _multiply(columns.within, head, now + 1, columns.move, 0, m)
    _set_identity(columns.within, now + 1, m)
    if (now + 1) >> columns.block_bits > block:
        _multiply(columns.across, 0, block, columns.within, head, m)
        _set_identity(columns.across, block + 1, m)


@inline
def has_grown(columns: Columns) -> Mask:
    """Flag the lanes in which the M's have magnified D so much that it may be cancelling W.

    This reads the diagonal, which grows with any unstable mode but not with the vectors' units.
    """
    m, trace = value_of(columns.moving), like(columns.growth[0], 0.0)
    for k in range(m):
        trace += abs(columns.growth[k * (m + 1)])
    return trace > 1024
