"""An iterate x that moves along a vector g at every step, where rows change both.

This is the shape of SAGA and the other methods with a table. On sparse data without l1, x is held
as a u + b g, so that the move along g changes only the scale (a, b) and a step costs O(nnz).
With l1, a coordinate instead catches up with the steps that it has missed when a row touches it.
A kernel starts from `unit_scale`, threads the scale through `advance`, and ends with `settle`.
"""

from typing import Any, NamedTuple

import numpy as np

from vrdist.arrays.packed import to_lanes
from vrdist.engines.shared.repeated_threshold import ThresholdTables, catch_up, threshold_tables
from vrdist.simd.access import is_crowded
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, fma, like, soft, where
from vrdist.simd.memory import Constant, empty, value_of
from vrdist.simd.rows import Rows, add_row, dot, entries

SMALLEST_SCALE = 1e-150


class ScaledIterate(NamedTuple):
    x: Any
    g: Any
    period: int
    lazy: Constant
    behind: Any  # None, or for l1 what a coordinate needs to catch up


class Behind(NamedTuple):
    tables: ThresholdTables
    rate: Any
    done: Any  # the steps that each coordinate has had
    clock: Any  # and that have been taken


def fold_period(rows: Rows, batch: int) -> int:
    """Steps between O(d) foldings of a scale: rare enough to cost little, and so bound rounding."""
    per_step = batch * max(len(rows.values) / len(rows.y), 1)
    return max(512, int(16 * rows.d / per_step))


def scaled_iterate(rows: Rows, x: Any, g: Any, lazy: bool) -> ScaledIterate:
    """Copy x and g side by side, unless an earlier call left them so."""
    x, g = to_lanes(x), to_lanes(g)
    if x.strides[0] != 2 * x[0].nbytes or g.ctypes.data != x.ctypes.data + x[0].nbytes:
        block = empty(x.shape[0], 2, *x.shape[1:])
        block[:, 0], block[:, 1] = x, g
        x, g = block[:, 0], block[:, 1]
    period = 1 << (fold_period(rows, 1) - 1).bit_length()
    return ScaledIterate(x, g, period, Constant(lazy), None)


def with_threshold(state: ScaledIterate, move: tuple[np.ndarray, ...]) -> ScaledIterate:
    """Let a state that is not `lazy` fall behind, for the one `move` that `advance` will get."""
    keep, rate, cut = move
    counts = np.zeros(len(state.x), np.int32), np.zeros(1, np.int64)
    return state._replace(
        behind=Behind(threshold_tables(keep, cut, state.period, None), rate, *counts)
    )


@inline
def _catch_up(x: Any, g: Any, behind: Any, j: int) -> None:
    missed = behind.clock[0] - behind.done[j]
    if missed > 0:
        x[j] = catch_up(behind.tables, x[j], -behind.rate * g[j], missed, 0)[0]
        behind.done[j] = behind.clock[0]


@inline
def _catch_up_row(rows: Rows, i: int, x: Any, g: Any, behind: Any) -> None:
    if behind is not None:  # numba drops a branch on an argument's being None
        for j, _ in entries(rows, i):
            _catch_up(x, g, behind, j)


@inline
def _tick(x: Any, g: Any, behind: Any, steps: int, period: int) -> bool:
    """If coordinates may fall behind, count steps, and let all catch up after so many."""
    if behind is not None:
        behind.clock[0] += steps
        if behind.clock[0] >= period:
            for j in range(len(x)):
                _catch_up(x, g, behind, j)
                behind.done[j] = 0
            behind.clock[0] = 0
    return behind is not None


@inline
def unit_scale(lanes: Any) -> tuple[Any, Any]:
    return like(lanes, 1.0), like(lanes, 0.0)


@inline
def margins(rows: Rows, i: int, state: ScaledIterate, scale: Any) -> tuple[Any, Any]:
    """a_i.x and a_i.g"""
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
def push_x(rows: Rows, i: int, state: ScaledIterate, scale: Any, to_x: Any) -> None:
    """x += to_x a_i"""
    if value_of(state.lazy):
        to_x = to_x * (1 / scale[0])
    add_row(rows, i, to_x, state.x)


@inline
def push(rows: Rows, i: int, state: ScaledIterate, scale: Any, to_x: Any, to_g: Any) -> None:
    """x += to_x a_i and g += to_g a_i"""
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
def advance(state: ScaledIterate, scale: Any, t: int, keep: Any, rate: Any, cut: Any) -> Any:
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
def settle(state: ScaledIterate, scale: Any) -> None:
    """Leave x itself in `state.x`."""
    _tick(state.x, state.g, state.behind, 0, 0)
    if value_of(state.lazy):
        for j in range(len(state.x)):
            state.x[j] = fma(scale[0], state.x[j], scale[1] * state.g[j])
