"""Turning a step's vectors into columns, and back. Both take O(d), and change only some lanes.

Where inner products are needed, the dense columns are made orthogonal. Large parts of a vector then
cancel in its coefficients before anything is squared, so that a gradient near the optimum, or the
distance between two close points, keeps its norm. A moving vector that is never measured needs no
dense column, and starts out in its column of D.
"""

import math

import numpy as np

from vrdist.compiler.span import Span
from vrdist.engines.derived.gram.columns import Columns, current, forget_moves
from vrdist.engines.derived.gram.slots import FIRST, START, GramState
from vrdist.simd.aliases import Column, Indices, Lanes, Mask
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import fma, like, total, where
from vrdist.simd.memory import value_of, zeros
from vrdist.simd.short_vectors import add_multiple, inner, read_vector, write_vector


@kernel
def _copy_in(columns: Columns, vectors: tuple[Column, ...], homes: Indices, lanes: Lanes) -> None:
    """Set each cell of a coordinate from the vector whose home it is, or to 0 if that is -1."""
    stride = value_of(columns.stride)
    for j in range(len(columns.records)):
        for p in range(stride):
            old = columns.cells[j * stride + p]
            if homes[p] < 0:
                columns.cells[j * stride + p] = where(lanes > 0, 0.0, old)
            else:
                columns.cells[j * stride + p] = where(lanes > 0, vectors[homes[p]][j], old)


@kernel
def _orthogonalise(
    columns: Columns, lanes: Lanes, shares: Column, gram: Column, room: Column
) -> None:
    """Apply modified Gram-Schmidt to W, without normalising. It takes a pass for each column.

    The old column q is then the new one plus the sum of shares[p + 1, q] times each new column p.
    The lower triangle of `gram` gets the new columns' products, so they need not be exactly 0.
    """
    cells, dense, stride = columns.cells, value_of(columns.dense), value_of(columns.stride)
    for p in range(dense):
        removed = read_vector(shares, p * dense, columns.dense)
        sums = read_vector(room, 0, columns.dense)
        for j in range(len(columns.records)):
            W = read_vector(cells, j * stride, columns.dense)
            if p > 0:
                W = add_multiple(-cells[j * stride + p - 1], removed, W)
                write_vector(cells, j * stride, W)
            sums = add_multiple(cells[j * stride + p], W, sums)
        write_vector(room, dense, sums)
        for q in range(dense):
            gram[p * dense + q] = total(room[dense + q])
        for q in range(p + 1, dense):
            share = gram[p * dense + q] / gram[p * dense + p]
            shares[(p + 1) * dense + q] = where((lanes > 0) & (abs(share) < math.inf), share, 0.0)


def rebase(work: GramState, span: Span, vectors: tuple[Column, ...], lanes: Mask) -> None:
    """Start these lanes afresh from the values of `span.vectors`."""
    columns, moving, width = work.columns, len(span.moving), len(lanes)
    dense, count = columns.dense.value, columns.size.value
    in_W = [*range(span.measured), *range(moving, len(vectors))]
    in_D = [-1 if k < span.measured else k for k in range(moving)]
    _copy_in(columns, vectors, np.array([*in_W, *in_D, -1]), lanes * 1.0)
    forget_moves(columns, lanes, work.clock[FIRST] - work.clock[START])

    shares, products = zeros(dense + 1, dense, width), zeros(dense, dense, width)
    if span.sums and dense:
        room = zeros(2 * dense, *columns.cells.shape[1:])
        matrices = shares.reshape(-1, 1, width), products.reshape(-1, 1, width)
        _orthogonalise(columns, lanes * 1.0, *matrices, room)
    inputs = np.zeros((len(vectors), count, width))
    gram, error = np.zeros((2, count, count, width))
    for q, k in enumerate(in_W):
        inputs[k, :q], inputs[k, q] = shares[1 : q + 1, q], 1
        gram[q, : q + 1] = gram[: q + 1, q] = products[q, : q + 1]
        error[q, q] = math.sqrt(len(columns.records)) * products[q, q]  # for a sum of d terms
    inputs[range(moving), range(dense, count)] = 1
    for old, new in (work.inputs, inputs), (work.gram, gram), (work.error, error):
        np.copyto(old, new.reshape(old.shape), where=lanes)


@kernel
def _copy_out(
    columns: Columns,
    inputs: Column,
    now: int,
    vectors: tuple[Column, ...],
    lanes: Lanes,
    check: Column,
) -> None:
    """Write the vectors, and set `check` to 0 if all their entries are finite, or else to NaN."""
    count, nothing = value_of(columns.size), like(columns.cells[0], 0.0)
    for j in range(len(columns.records)):
        W = read_vector(columns.cells, j * value_of(columns.stride), columns.dense)
        both = W + current(columns, j, now)
        for k in range(len(vectors)):
            value = inner(read_vector(inputs, k * count, columns.size), both)
            vectors[k][j] = where(lanes > 0, value, vectors[k][j])
            nothing = fma(0.0, value, nothing)
    check[0] = total(nothing)


def write_out(work: GramState, moving: tuple[Column, ...], lanes: Mask) -> Mask:
    """Write the moving vectors in these lanes, and return those in which not all is finite."""
    check, now = zeros(1, 1, len(lanes)), int(work.clock[FIRST] - work.clock[START])
    _copy_out(work.columns, work.inputs, now, moving, lanes * 1.0, check)
    return lanes & (check[0, 0] != 0)
