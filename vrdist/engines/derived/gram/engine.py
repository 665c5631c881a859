"""Running the Gram engine's kernel, and dealing with each lane for which it pauses.

Every lane is re-based once a period. Between those times, what happens to a lane is decided from
that lane alone and changes no other, so its bits do not depend on its pack. It is re-based when a
norm is unsure or D has grown. It is left to the eager engine, for the whole stretch, if

- a norm is unsure even just after a re-base, as when a repeated row nearly cancels a vector;
- it needs so many re-bases that the eager engine would be quicker; or
- its vectors are not finite. Here an infinity or a NaN in one vector spreads to all the others,
  which it need not do in NumPy.
"""

import math

import numpy as np

from vrdist.arrays.packed import live
from vrdist.compiler.gram_text import write_gram_kernel
from vrdist.compiler.span import MEAN, SNAPSHOT, Span, find_span
from vrdist.compiler.steps.kinds import RANKS, REAL
from vrdist.engines.derived import printed
from vrdist.engines.derived.gram import slots
from vrdist.engines.derived.gram.columns import make_columns
from vrdist.engines.derived.gram.rebasing import rebase, write_out
from vrdist.engines.derived.gram.slots import (
    END,
    FIRST,
    IDLE,
    START,
    UNSURE,
    WATCHED,
    GramState,
)
from vrdist.engines.derived.zero_thresholds import thresholded_lanes
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch, merged
from vrdist.engines.shared.scaled_iterate import fold_period
from vrdist.simd.aliases import Column, Mask
from vrdist.simd.memory import Constant, aligned, empty, zeros

_STEPS_FOR_A_REBASE = 16  # A lane that is re-based more often than this gains nothing here.
_SPARE_REBASES = 64  # It may have so many more, for a rough start.


def _make_state(stretch: Stretch, span: Span, slot_count: int, period: int) -> GramState:
    (_, parts, width), batch, moving = stretch.shape, stretch.batch, len(span.moving)
    columns = make_columns(stretch, span.measured + len(span.fixed), moving, period)
    count, stride = columns.size.value, columns.stride.value
    return GramState(
        columns,
        inputs=zeros(len(span.vectors) * count, 1, width),
        gram=zeros(count * count, 1, width),
        error=zeros(count * count, 1, width),
        staged=zeros(2 * moving * count, 1, width),
        coefficients=zeros(slot_count * count, 1, width),
        weights=zeros(slot_count * batch, parts, width),
        overlaps=zeros(slot_count * batch, parts, width),
        pushes=zeros(moving, parts, width),
        spare=columns.cells[stride - 1 :: stride],
        flags=zeros(3, 1, width),
        clock=np.zeros(3, np.int64),
        batch=stretch.v.draws.batch,
        measured=Constant(span.measured),
    )


def _first_value(stretch: Stretch, key: int) -> Column:
    if key == MEAN:
        return zeros(*stretch.shape)
    width = len(stretch.fade)
    value = stretch.v.gradient if key == SNAPSHOT else printed.input_of(stretch.step, key, width)
    return value if value.flags.c_contiguous else aligned(value)


class _GramRun:
    """One stretch on this engine."""

    def __init__(self, stretch: Stretch, span: Span, offered: Mask) -> None:
        (_, parts, width), steps = stretch.shape, stretch.steps
        self.stretch, self.span = stretch, span
        source, slot_count = write_gram_kernel(stretch.step.formula, parts > 1)
        periods = math.ceil(steps / (2 * fold_period(stretch.rows, stretch.batch)))
        self.period = math.ceil(steps / periods)
        self.work = _make_state(stretch, span, slot_count, self.period)
        # The eager engine may need the same inputs afterwards, so no table is changed in place.
        traced = stretch.step._replace(in_place=frozenset())
        self.call = printed.KernelCall(stretch._replace(step=traced), source, span.vectors)
        self.vectors = tuple(_first_value(stretch, key) for key in span.vectors)
        self.moving = tuple(empty(*stretch.shape) for _ in span.moving)

        # The kernel pauses only for watched lanes. Finished ones keep their final results.
        self.watched = offered & np.isin(range(width), live(width))
        self.failed, self.finished = np.zeros((2, width), bool)
        self.final = self.call.result()
        self.rebases, self.rebased_at = np.zeros((2, width), int)

    def run(self) -> Stepped:
        traced, steps = self.stretch.step, self.stretch.steps
        for start in range(0, steps, self.period):
            self.run_period(start, min(start + self.period, steps))
            if not self.watched.any():
                break
        result = merged(self.finished, self.final, self.call.result())
        vectors = dict(zip(self.span.moving, self.moving, strict=True))
        writes = zip(traced.names, traced.formula.writes, strict=True)
        written = result.written | {
            name: vectors[old] for name, (old, _) in writes if old in vectors
        }
        if (mean := vectors.get(MEAN)) is not None:
            mean /= result.weight
        return result._replace(written=written, mean=mean, failed=self.failed)

    def run_period(self, start: int, end: int) -> None:
        work, (_, parts, width) = self.work, self.stretch.shape
        work.clock[[FIRST, END, START]] = start, end, start
        work.columns.written.fill(0)
        self.rebase(np.ones(width, bool))
        self.vectors = self.moving + self.vectors[len(self.moving) :]
        while work.clock[FIRST] < end and self.watched.any():
            work.flags[WATCHED] = self.watched
            self.call.run(work, zeros(1, parts, width), slots)
            if work.clock[FIRST] < end:
                self.attend_to_pause()
        self.write_out(~self.finished)

    def attend_to_pause(self) -> None:
        step, flags = self.work.clock[FIRST], self.work.flags[:, 0] > 0
        unsure = self.watched & flags[UNSURE]
        idle = self.watched & flags[IDLE] & ~unsure
        self.write_out(unsure | idle)
        self.finish(idle)
        spare = min(self.stretch.steps / _STEPS_FOR_A_REBASE, _SPARE_REBASES)
        is_slow = self.rebases >= spare + step / _STEPS_FOR_A_REBASE
        self.give_up(unsure & (is_slow | (self.rebased_at == step)))
        if (due := unsure & self.watched).any():
            self.rebases += due
            self.rebase(due)

    def rebase(self, lanes: Mask) -> None:
        rebase(self.work, self.span, self.vectors, lanes)
        self.rebased_at[lanes] = self.work.clock[FIRST]

    def write_out(self, lanes: Mask) -> None:
        self.give_up(write_out(self.work, self.moving, lanes))

    def finish(self, lanes: Mask) -> None:
        """Keep these lanes' results as they are now, though the kernel may go on for others."""
        if lanes.any():
            self.final = merged(lanes, self.call.result(), self.final)
            self.finished, self.watched = self.finished | lanes, self.watched & ~lanes

    def give_up(self, lanes: Mask) -> None:
        """Leave these lanes to the eager engine."""
        self.failed, self.watched = self.failed | (lanes & self.watched), self.watched & ~lanes


def _offer(stretch: Stretch) -> Offer | None:
    traced, (_, parts, width) = stretch.step, stretch.shape
    span = find_span(traced.formula, parts > 1)
    if span is None or 0 in traced.lengths[1:]:
        return None
    if any(RANKS[traced.written[name].kind] != REAL for name in traced.vectors):
        return None  # Whole numbers must stay exact.
    lanes = ~thresholded_lanes(traced, width)
    return Offer(lambda: _GramRun(stretch, span, lanes).run(), lanes)


ENGINE = Engine(_offer, nonzero_cost=24, step_cost=400)
