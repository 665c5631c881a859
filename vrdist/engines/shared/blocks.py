"""Steps on dense data, a block of rows at a time, so that their work is matrix products.

One product gives the margins of all the block's rows with the vector u. A step's update of u, a
multiple of its row, is then held back, and reaches later margins through the block's Gram matrix,
which all lanes and classes share. One more product applies all the updates. The iterates are those
of taking one row after another, to rounding.
"""

from typing import NamedTuple

import numpy as np

from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Floats, Indices, Lanes
from vrdist.simd.jit import inline
from vrdist.simd.lanes import fma
from vrdist.simd.memory import FlatFloats, empty
from vrdist.simd.products import dense_margins
from vrdist.simd.rows import Rows
from vrdist.simd.tiles import fill_gram

MOST_BATCH = 8  # a batch of this size or more is a matrix product already, and needs no block


class Block(NamedTuple):
    gram: Floats
    on_u: Column  # each row's margin with u, as u stood when the block began
    to_u: Column  # the multiple of each row that is still to be added to u
    on: tuple[Column, ...]  # room like `on_u` for two more vectors
    to: tuple[Column, ...]  # room like `to_u` for two more vectors


def make_block(batch: int, outputs: int, width: int) -> Block:
    """Allocate a block. Its size decides the rounding, so it must not depend on the width."""
    size = (16 if outputs == 1 else 32) // batch * batch
    on_u, to_u, *more = empty(6, size, outputs, width)
    return Block(
        np.empty(size * size).view(FlatFloats), on_u, to_u, tuple(more[:2]), tuple(more[2:])
    )


@inline
def open_block(
    rows: Rows, samples: Indices, first: int, count: int, table: Column, u: Column, block: Block
) -> None:
    for r in range(count):
        prefetch(table, samples[first + r])
        prefetch(rows.y, samples[first + r])
    dense_margins(rows, samples, first, count, u, block.on_u)
    fill_gram(rows, samples, first, count, block.gram)


@inline
def margin_with_u(block: Block, count: int, r: int, taken: int) -> Lanes:
    """Return the margin of row r with u, after the updates of the block's first `taken` rows."""
    margin = block.on_u[r]
    for s in range(taken):
        margin = fma(block.gram[r * count + s], block.to_u[s], margin)
    return margin
