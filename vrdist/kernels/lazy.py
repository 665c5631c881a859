"""The O(nnz) engine, for inner steps that `modes` can split.

The slow mode is held as Q = a u + b C, so that a step changes two scalars and the row's own
coordinates of u. The fast mode would underflow such a scale at once; each of its coordinates
instead remembers when it was last brought up to date. A correction's whole effect on the running
sum is known when it is made, from a table, and is added then.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from vrdist.kernels import emit
from vrdist.kernels.drifting import SMALLEST_SCALE, fold_period, unit_scale
from vrdist.kernels.eager import Stepped
from vrdist.kernels.emit import I64, intrinsic
from vrdist.kernels.estimator import Estimator, correction
from vrdist.kernels.jit import inline, kernel
from vrdist.kernels.lanes import any_lane, fma, like, where
from vrdist.kernels.memory import Constant, empty, load, store, value_of, zeros
from vrdist.kernels.modes import MEMORY, Modes, Rates
from vrdist.kernels.rows import Rows, add_row, dot, entries, expect_next, sampled
from vrdist.kernels.tracing import Formula

# With more numbers than this for each coordinate, u, C and the sum crowd one another out of the
# registers and the cache. A turn of so many samples then takes them in three stages: its products
# with C, its steps, and its additions to the sum. The arithmetic is the same.
_MOST_UNSTAGED, _TURN = 32, 64


class _Work(NamedTuple):
    u: Any
    C: Any
    F: Any
    total: Any
    updated: Any  # the step at which each coordinate of F was last written
    decay: Any  # fast^k
    effect: Any  # on the sum, of a unit correction with k further steps to go
    held: Any  # a number for each sample under way
    staged: Constant
    has_fast: Constant
    has_mean: Constant


@intrinsic
def _transform(_: Any, matrix: Any, sources: Any, targets: Any, j: Any) -> Any:
    """targets[j] = matrix sources[j], for tuples of columns and a matrix stored by rows."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        old = [
            load(builder, builder.extract_value(args[1], k), kind, args[3])
            for k, kind in enumerate(sources)
        ]
        for row, kind in enumerate(targets):
            result: Any = 0.0
            for k, value in enumerate(old):
                entry = load(builder, args[0], matrix, I64(row * len(old) + k))
                result = emit.fma(entry, value, result)
            store(builder.extract_value(args[2], row), kind, args[3], result)
        return context.get_dummy_value()

    return types.void(matrix, sources, targets, types.int64), codegen


@kernel
def _change_basis(matrix: Any, sources: Any, targets: Any) -> None:
    for j in range(len(targets[0])):
        _transform(matrix, sources, targets, j)


@kernel
def _tabulate(rates: Rates, fade: Any, length: int, decay: Any, effect: Any, out: Any) -> None:
    """Fill the tables for a stretch of steps, and find what its starting state adds to the sum."""
    power = faded = like(fade, 1.0)
    for k in range(MEMORY):
        decay[k] = power
        power *= rates.fast
    slow = fast = drift = weight = like(fade, 0.0)
    for k in range(length):
        slow, fast = fma(rates.slow, slow, faded), fma(rates.fast, fast, faded)
        effect[k] = fma(rates.from_slow * rates.push, slow, rates.from_fast * rates.nudge * fast)
        drift, weight, faded = drift + slow, weight + faded, faded * fade
    out[0], out[1], out[2] = faded, weight, rates.from_slow * rates.slow * slow
    out[3], out[4] = rates.from_slow * drift, rates.from_fast * rates.fast * fast


@inline
def _fast(work: _Work, j: int, k: int) -> Any:
    """Coordinate j of the fast mode after k steps."""
    return work.F[j] * work.decay[min(k - work.updated[j], MEMORY)]


@inline
def _step(rows: Rows, v: Estimator, rates: Rates, work: _Work, at: Any, scale: Any) -> Any:
    """Take one step from the scale (a, b), and return the new scale.

    `at` holds the step's first sample, its first slot in `work.held`, its number in the stretch,
    and how many steps follow it there.
    """
    (first, slot, k, left), (a, b), batch = at, scale, value_of(v.draws.batch)
    u, C, total, samples, held = work.u, work.C, work.total, v.draws.samples, work.held
    for r in range(batch):
        i = sampled(rows, samples, first + r, v.table)
        on_u = on_F = like(u[0], 0.0)
        on_C = held[slot + r] if value_of(work.staged) else on_u
        for j, value in entries(rows, i):
            on_u = fma(value, u[j], on_u)
            if not value_of(work.staged):
                on_C = fma(value, C[j], on_C)
            if value_of(work.has_fast):
                on_F = fma(value, _fast(work, j, k), on_F)
        expect_next(rows, samples, first + r, u)
        rest = fma(rates.reach, on_F, b * on_C) if value_of(work.has_fast) else b * on_C
        held[slot + r] = correction(rows, v, first + r, i, fma(a, on_u, rest))
    a, b = a * rates.slow, fma(b, rates.slow, 1.0)
    for r in range(batch):
        change = held[slot + r]
        to_u, to_F = change * (rates.push / a), change * rates.nudge
        to_total = change * work.effect[left]
        if value_of(work.staged):
            held[slot + r] = to_total
        for j, value in entries(rows, samples[first + r]):
            u[j] = fma(value, to_u, u[j])
            if value_of(work.has_mean) and not value_of(work.staged):
                total[j] = fma(value, to_total, total[j])
            if value_of(work.has_fast):
                work.F[j] = fma(value, to_F, _fast(work, j, k + 1))
                work.updated[j] = k + 1
    small = a < SMALLEST_SCALE
    if any_lane(small):
        for j in range(rows.d):
            u[j] = where(small, fma(a, u[j], b * C[j]), u[j])
        a, b = where(small, 1.0, a), where(small, 0.0, b)
    return a, b


@kernel
def _stretches(
    rows: Rows, v: Estimator, rates: Rates, work: _Work, sums: Any, span: Any, weight: Any
) -> None:
    """Run steps first..last-1 in stretches of one length, folding the scale after each."""
    (first, last, length), batch = span, value_of(v.draws.batch)
    u, C, total, samples, staged = work.u, work.C, work.total, v.draws.samples, work.staged
    faded, weights, of_u, of_C, of_F = sums[0], sums[1], sums[2], sums[3], sums[4]
    turn = len(work.held) // batch if value_of(staged) else length
    for start in range(first, last, length):
        if value_of(work.has_mean):
            weight[0] = fma(faded, weight[0], weights)
            for j in range(rows.d):
                part = fma(of_u, u[j], fma(of_C, C[j], faded * total[j]))
                total[j] = fma(of_F, work.F[j], part) if value_of(work.has_fast) else part
        scale = unit_scale(faded)
        for head in range(0, length, turn):
            steps, t = min(turn, length - head), (start + head) * batch
            if value_of(staged):
                for r in range(steps * batch):
                    work.held[r] = dot(rows, sampled(rows, samples, t + r, v.table), C)
            for k in range(steps):
                slot = k * batch if value_of(staged) else 0
                at = t + k * batch, slot, head + k, length - 1 - head - k
                scale = _step(rows, v, rates, work, at, scale)
            if value_of(staged) and value_of(work.has_mean):
                for r in range(steps * batch):
                    add_row(rows, samples[t + r], work.held[r], total)
        for j in range(rows.d):
            u[j] = fma(scale[0], u[j], scale[1] * C[j])
            if value_of(work.has_fast):
                work.F[j] = _fast(work, j, length)
                work.updated[j] = 0


def run(
    rows: Rows,
    v: Estimator,
    formula: Formula,
    vectors: list[np.ndarray],
    modes: Modes,
    fade: np.ndarray,
) -> Stepped:
    """Do what `eager.run` does, for the lanes of `modes.fit`."""
    d, parts, width = v.gradient.shape
    batch = len(v.draws.changes)
    steps = len(v.draws.samples) // batch
    length = min(fold_period(rows, batch), steps)
    state = [vector for vector, _ in formula.writes]
    has_fast, has_mean = len(state) == 2, formula.averaged is not None

    # What is used together lies side by side. An absent column aliases u.
    staged = parts * width > _MOST_UNSTAGED and not rows.scattered.value
    columns = 2 + has_fast + has_mean
    block = empty(d, columns, parts, width)
    if staged:
        block = block.reshape(columns, d, parts, width).swapaxes(0, 1)
    u, C, F, total = (block[:, k] for k in (0, 1, 2 * has_fast, -has_mean))
    decay, effect, sums = zeros(MEMORY + 1, 1, width), empty(length, 1, width), empty(5, 1, width)
    held = empty(batch * max(staged * _TURN // batch, 1), parts, width)
    flags = map(Constant, (staged, has_fast, has_mean))
    work = _Work(u, C, F, total, np.zeros(d, dtype=np.int32), decay, effect, held, *flags)

    constants = (*(vectors[vector] for vector in modes.constants), v.gradient)
    enter = np.zeros((block.shape[1], *modes.enter.shape[1:]))
    enter[: 2 + has_fast] = modes.enter[: 2 + has_fast]
    sources = (*(vectors[vector] for vector in state), *constants)
    _change_basis(enter.reshape(-1, 1, width), sources, tuple(block.swapaxes(0, 1)))

    weight = zeros(1, 1, width)
    whole = steps - steps % length
    for span in (0, whole, length), (whole, steps, steps - whole):
        if span[2]:
            _tabulate(modes.rates, fade, span[2], decay, effect, sums)
            _stretches(rows, v, modes.rates, work, sums, span, weight)

    leave = modes.leave[: len(state) + has_mean].copy()
    leave[:, 1] *= has_fast
    if has_mean:
        leave[:, 2] /= weight[0, 0]
    results = tuple(empty(d, parts, width) for _ in leave)
    _change_basis(leave.reshape(-1, 1, width), (u, F, total, *constants), results)
    written = dict(zip(state, results, strict=False))
    return Stepped(written, results[-1] if has_mean else None, weight[0, 0])
