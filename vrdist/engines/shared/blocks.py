"""Steps on dense data, a block of rows at a time, so that their work is matrix products.

One product gives the block's margins with u as it stood. A step's multiple of its row is then held
back, and reaches the margins after it through the block's Gram matrix, which all lanes and classes
share. One more product applies them all. The iterates are those of row after row, to rounding.
"""

from typing import Any, NamedTuple

import numpy as np

from vrdist.simd.access import prefetch
from vrdist.simd.jit import inline
from vrdist.simd.lanes import fma
from vrdist.simd.memory import Plain, empty
from vrdist.simd.products import dense_margins
from vrdist.simd.rows import Rows
from vrdist.simd.tiles import fill_gram

MOST_BATCH = 8  # from here on, a batch is a matrix product as it is


class Block(NamedTuple):
    gram: Any
    on_u: Any
    to_u: Any
    on: Any  # room for the margins with two more vectors
    to: Any  # and for the multiples that go to two more


def make_block(batch: int, outputs: int, width: int) -> Block:
    """Its size decides the rounding, so it must not depend on the width."""
    size = (16 if outputs == 1 else 32) // batch * batch
    on_u, to_u, *more = empty(6, size, outputs, width)
    return Block(np.empty(size * size).view(Plain), on_u, to_u, tuple(more[:2]), tuple(more[2:]))


@inline
def open_block(
    rows: Rows, samples: Any, first: int, count: int, table: Any, u: Any, block: Block
) -> None:
    for r in range(count):
        prefetch(table, samples[first + r])
        prefetch(rows.y, samples[first + r])
    dense_margins(rows, samples, first, count, u, block.on_u)
    fill_gram(rows, samples, first, count, block.gram)


@inline
def margin_with_u(block: Block, count: int, r: int, taken: int) -> Any:
    """That of the block's row r, once its first rows have been `taken`."""
    margin = block.on_u[r]
    for s in range(taken):
        margin = fma(block.gram[r * count + s], block.to_u[s], margin)
    return margin
