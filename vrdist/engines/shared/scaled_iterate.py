"""An iterate x that moves along a vector g at every step, where rows change both.

This is the shape of SAGA and the other methods with a table. On sparse data without l1, x is held
as a u + b g, so that the move along g changes only the scale (a, b) and a step costs O(nnz).
With l1, a coordinate instead catches up with the steps that it has missed when a row touches it.
A kernel starts from `unit_scale`, threads the scale through `advance`, and ends with `settle`.
"""

from typing import NamedTuple

import numpy as np

from vrdist.arrays.packed import to_lanes
from vrdist.engines.shared.repeated_threshold import ThresholdTables, catch_up, threshold_tables
from vrdist.simd.access import is_crowded
from vrdist.simd.aliases import Column, Indices, Lanes, LanesOrFloat
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, fma, like, soft, where
from vrdist.simd.memory import Constant, empty, start_of, value_of
from vrdist.simd.rows import Rows, add_row, dot, entries

SMALLEST_SCALE = 1e-150  # a smaller `a` is folded into u, long before 1/a could overflow

Scale = tuple[Lanes, Lanes]  # (a, b)


class Behind(NamedTuple):
    """What a coordinate needs under l1 to catch up with the steps that it has missed."""

    tables: ThresholdTables
    rate: Lanes
    done: Indices  # done[j] is the number of steps that coordinate j has had
    clock: Indices  # clock[0] is the number of steps taken


class ScaledIterate(NamedTuple):
    x: Column  # if `lazy`, this holds u until `settle`
    g: Column
    period: int  # the scale is folded into x after this many steps, which is a power of two
    lazy: Constant[bool]
    behind: Behind | None


def fold_period(rows: Rows, batch: int) -> int:
    """Return the steps between O(d) foldings of a scale, which bound rounding at little cost."""
    per_step = batch * max(len(rows.values) / len(rows.y), 1)
    return max(512, int(16 * rows.d / per_step))


def scaled_iterate(rows: Rows, x: Column, g: Column, lazy: bool) -> ScaledIterate:
    """Copy x and g side by side, unless an earlier call left them so."""
    x, g = to_lanes(x), to_lanes(g)
    if x.strides[0] != 2 * x[0].nbytes or start_of(g[0]) != start_of(x[0]) + x[0].nbytes:
        block = empty(x.shape[0], 2, *x.shape[1:])
        block[:, 0], block[:, 1] = x, g
        x, g = block[:, 0], block[:, 1]
    period = 1 << (fold_period(rows, 1) - 1).bit_length()
    return ScaledIterate(x, g, period, Constant(lazy), None)


def with_threshold(state: ScaledIterate, move: tuple[np.ndarray, ...]) -> ScaledIterate:
    """Let a state that is not `lazy` fall behind. `advance` must always get this same `move`."""
    keep, rate, cut = move
    counts = np.zeros(len(state.x), np.int32), np.zeros(1, np.int64)
    return state._replace(
        behind=Behind(threshold_tables(keep, cut, state.period, None), rate, *counts)
    )


@inline
def _catch_up(x: Column, g: Column, behind: Behind, j: int) -> None:
    missed = behind.clock[0] - behind.done[j]
    if missed > 0:
        x[j] = catch_up(behind.tables, x[j], -behind.rate * g[j], missed)
        behind.done[j] = behind.clock[0]


@inline
def _catch_up_row(rows: Rows, i: int, x: Column, g: Column, behind: Behind | None) -> None:
    if behind is not None:  # numba compiles this test away, since `behind` is an argument
        for j, _ in entries(rows, i):
            _catch_up(x, g, behind, j)


@inline
def _tick(x: Column, g: Column, behind: Behind | None, steps: int, period: int) -> bool:
    """Return whether coordinates may fall behind. If so, count steps, and catch up each period."""
    if behind is not None:
        behind.clock[0] += steps
        if behind.clock[0] >= period:
            for j in range(len(x)):
                _catch_up(x, g, behind, j)
                behind.done[j] = 0
            behind.clock[0] = 0
    return behind is not None


@inline
def unit_scale(lanes: Lanes) -> Scale:
    return like(lanes, 1.0), like(lanes, 0.0)


@inline
def margins(rows: Rows, i: int, state: ScaledIterate, scale: Scale) -> tuple[Lanes, Lanes]:
    """Return the inner products of row i with x and with g."""
    _catch_up_row(rows, i, state.x, state.g, state.behind)
    on_x = on_g = like(state.x[0], 0.0)
    if is_crowded(state.x):
        on_x, on_g = dot(rows, i, state.x), dot(rows, i, state.g)
    else:
        for j, value in entries(rows, i):
            on_x, on_g = fma(value, state.x[j], on_x), fma(value, state.g[j], on_g)
    if value_of(state.lazy):
        on_x = fma(scale[0], on_x, scale[1] * on_g)
    return on_x, on_g


@inline
def push_x(rows: Rows, i: int, state: ScaledIterate, scale: Scale, to_x: Lanes) -> None:
    """Add `to_x` times row i to x."""
    if value_of(state.lazy):
        to_x = to_x * (1 / scale[0])
    add_row(rows, i, to_x, state.x)


@inline
def push(
    rows: Rows, i: int, state: ScaledIterate, scale: Scale, to_x: LanesOrFloat, to_g: Lanes
) -> None:
    """Add `to_x` times row i to x, and `to_g` times row i to g."""
    if value_of(state.lazy):
        to_x = fma(-scale[1], to_g, to_x) * (1 / scale[0])
    if is_crowded(state.x):
        add_row(rows, i, to_g, state.g)
        add_row(rows, i, to_x, state.x)
    else:
        for j, value in entries(rows, i):
            state.x[j] = fma(value, to_x, state.x[j])
            state.g[j] = fma(value, to_g, state.g[j])


@inline
def push_g(rows: Rows, i: int, state: ScaledIterate, scale: Scale, to_g: Lanes) -> None:
    """Add `to_g` times row i to g."""
    if value_of(state.lazy):
        push(rows, i, state, scale, 0.0, to_g)
    else:
        add_row(rows, i, to_g, state.g)


@inline
def advance(
    state: ScaledIterate, scale: Scale, t: int, keep: Lanes, rate: Lanes, cut: Lanes
) -> Scale:
    """End step t with x = soft(keep x - rate g, cut), and return the new scale."""
    x, g = state.x, state.g
    if _tick(x, g, state.behind, 1, state.period):
        return scale
    if not value_of(state.lazy):
        for j in range(len(x)):
            x[j] = soft(fma(-rate, g[j], keep * x[j]), cut)
        return scale
    a, b = keep * scale[0], fma(keep, scale[1], -rate)
    due = (t + 1) & (state.period - 1) == 0
    if due or any_lane(abs(a) < SMALLEST_SCALE):
        fold = where(due, 0.0, abs(a)) < SMALLEST_SCALE
        for j in range(len(x)):
            x[j] = where(fold, fma(a, x[j], b * g[j]), x[j])
        a, b = where(fold, 1.0, a), where(fold, 0.0, b)
    return a, b


@inline
def push_and_advance(
    rows: Rows,
    i: int,
    state: ScaledIterate,
    scale: Scale,
    to_x: Lanes,
    to_g: Lanes | None,
    t: int,
    move: tuple[Lanes, Lanes, Lanes],
) -> Scale:
    """Do `push`, or without `to_g` `push_x`, and then `advance`. A dense row takes one loop."""
    if value_of(rows.dense) and not is_crowded(state.x):
        keep, rate, cut = move
        for j, value in entries(rows, i):
            g = state.g[j]
            if to_g is not None:
                state.g[j] = g = fma(value, to_g, g)
            state.x[j] = soft(fma(-rate, g, keep * fma(value, to_x, state.x[j])), cut)
        return scale
    if to_g is None:
        push_x(rows, i, state, scale, to_x)
    else:
        push(rows, i, state, scale, to_x, to_g)
    return advance(state, scale, t, *move)


@inline
def settle(state: ScaledIterate, scale: Scale) -> None:
    """Apply the scale or the missed steps, so that `state.x` holds x itself."""
    _tick(state.x, state.g, state.behind, 0, 0)
    if value_of(state.lazy):
        for j in range(len(state.x)):
            state.x[j] = fma(scale[0], state.x[j], scale[1] * state.g[j])
