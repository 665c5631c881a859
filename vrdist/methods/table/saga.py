"""SAGA and SAG, which keep a table of every row's last slope, and its mean gradient g."""

from math import hypot

from vrdist.arrays.packed import from_lanes, to_lanes
from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array, Estimate, Method
from vrdist.contract.parameters import BATCH, ORDER, Parameter, Settings, smoothness
from vrdist.engines.choice import table_iterate
from vrdist.engines.shared.scaled_iterate import (
    ScaledIterate,
    advance,
    margins,
    push,
    push_and_advance,
    settle,
    unit_scale,
)
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import Kernel, kernel
from vrdist.simd.rows import Rows, prefetch_for_next, sampled, slope

Move = tuple[Lanes, Lanes, Lanes]  # (keep, rate, cut), for x = soft(keep x - rate g, cut)


class TableMethod(Method):
    """An epoch is n steps. The table starts at zero, unless a subclass pays a pass to fill it."""

    footprint = 8, 1
    step: Array

    def start(self) -> None:
        self.x, self.g, self.table = self.x0, self.zeros(), self.zeros(self.n)

    def cost(self) -> float:
        return self.n

    def proximal_move(self) -> Move:
        """Return the move that takes x to prox(x - step g, step)."""
        step, l1, l2 = map(to_lanes, (self.step, self.l1, self.l2))
        keep = 1 / (1 + step * l2)
        return keep, keep * step, keep * step * l1

    def run(self, steps: Kernel, samples: Indices, rows_a_step: int, *arguments: object) -> Array:
        count = len(samples) // rows_a_step
        move, rows, table = (
            self.proximal_move() if self.l1 else None,
            self.rows,
            to_lanes(self.table),
        )
        state = table_iterate(self.instance, rows, self.x, self.g, move, count, rows_a_step)
        self.x, self.g = from_lanes(state.x), from_lanes(state.g)
        for first, end in self._stretches_(count, rows_a_step, lambda: self.x):
            own = samples[rows_a_step * first : rows_a_step * end]
            steps(rows, own, state, table, *arguments)
        return self.x


@kernel
def _row_steps(
    rows: Rows, samples: Indices, state: ScaledIterate, table: Column, kick: Lanes, move: Move
) -> None:
    """The table is updated first, so g holds 1/n of the step's change and `kick` the rest."""
    scale, share = unit_scale(kick), 1 / len(table)
    for t in range(len(samples)):
        i = sampled(rows, samples, t, table)
        new = slope(rows, i, margins(rows, i, state, scale)[0])
        prefetch_for_next(rows, samples, t, state.x)
        change = new - table[i]
        table[i] = new
        scale = push_and_advance(rows, i, state, scale, kick * change, share * change, t, move)
    settle(state, scale)


@kernel
def _batch_steps(
    rows: Rows,
    samples: Indices,
    state: ScaledIterate,
    table: Column,
    new: Column,
    old: Column,
    step: Lanes,
    move: Move,
) -> None:
    """A row that a batch repeats counts each time in the step, and once in the table."""
    scale, share, batch = unit_scale(step), 1 / len(table), len(new)
    for k in range(len(samples) // batch):
        for r in range(batch):
            i = sampled(rows, samples, k * batch + r, table)
            new[r], old[r] = slope(rows, i, margins(rows, i, state, scale)[0]), table[i]
            prefetch_for_next(rows, samples, k * batch + r, state.x)
        for r in range(batch):
            i = samples[k * batch + r]
            to_g = share * (new[r] - table[i])
            table[i] = new[r]
            push(rows, i, state, scale, step * (to_g - (new[r] - old[r]) * (1 / batch)), to_g)
        scale = advance(state, scale, k, *move)
    settle(state, scale)


def _step(p: Settings) -> float:
    if p.batch > 1:
        inverse = p.n * p.l2 / (4 * p.batch * p.L)
        return 1 / (2 * p.L * (inverse + 1 + hypot(inverse, 1)))
    return 1 / (2 * (p.l2 * p.n + p.L)) if p.l2 > 0 else 1 / (3 * p.L)


class Saga(TableMethod):
    """x = prox(x - step (the batch's mean of (new slope - stored slope) a_i, + g))."""

    name = "saga"
    source = "Defazio, Bach and Lacoste-Julien 2014"
    parameters = (
        added_later(BATCH),
        added_later(ORDER),
        smoothness("step"),
        Parameter(
            "step",
            _step,
            "1/(2 (l2 n + L)); with l2 = 0, 1/(3 L); with batches, "
            "K/(2 L (1 + K + sqrt(1 + K^2))) for K = 4 b L/(n l2) [sourced]",
        ),
    )
    any_prox = True

    def start(self) -> None:
        super().start()
        self.g = self.gradient(self.x0, self.table)

    def length(self) -> int:
        """Return the number of rows in an epoch, which is n rounded up to whole batches."""
        return -(-self.n // self.batch) * self.batch

    def cost(self) -> float:
        return self.length() + self.n * (self.s == 1)

    def epoch(self) -> Array:
        if self.instance.regularizer is not None:  # the kernels know only the prox of l1 and l2
            self.steps(self.inner, self.length() // self.batch)
            return self.x
        samples, move = self.draw(self.length()), self.proximal_move()
        if self.batch == 1:
            return self.run(_row_steps, samples, 1, to_lanes(self.step) * (1 / self.n - 1), move)
        room = self.zeros(self.batch), self.zeros(self.batch)
        return self.run(_batch_steps, samples, self.batch, *room, self.step, move)

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.step * v._refreshing_(self.x), self.step)

    def _snapshot_state_(self) -> tuple[Column, Column]:
        return to_lanes(self.table), to_lanes(self.g)


class Sag(TableMethod):
    """x -= step (g + l2 x), after the table has been updated."""

    name = "sag"
    source = "Le Roux, Schmidt and Bach 2012 [recalled]"
    smooth_only = True
    parameters = (
        added_later(ORDER),
        smoothness("step"),
        Parameter("step", lambda p: 1 / (p.L + p.l2), "1/(L + l2), 16 times the proved step"),
    )

    def epoch(self) -> Array:
        none = 0 * self.step
        move = 1 - self.step * self.l2, self.step, none
        return self.run(_row_steps, self.draw(self.n), 1, none, move)
