"""Point-SAGA: SAGA with a proximal step on the sampled row's loss."""

from math import sqrt

from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array
from vrdist.contract.parameters import ORDER, Parameter, Settings, smoothness
from vrdist.engines.shared.scaled_iterate import (
    ScaledIterate,
    advance,
    margins,
    push,
    settle,
    unit_scale,
)
from vrdist.methods.table.saga import Move, TableMethod
from vrdist.problems.losses import LossesWith
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Floats, Indices, Lanes
from vrdist.simd.jit import kernel
from vrdist.simd.memory import FlatFloats
from vrdist.simd.rows import Rows, implicit_slope, prefetch_for_next, sampled


@kernel
def _implicit_steps(
    rows: Rows,
    samples: Indices,
    state: ScaledIterate,
    table: Column,
    norms: Floats,
    step: Lanes,
    move: Move,
) -> None:
    scale, share, rho = unit_scale(step), 1 / len(table), move[0]
    for t in range(len(samples)):
        i = sampled(rows, samples, t, table)
        prefetch(norms, samples[min(t + 8, len(samples) - 1)])
        on_x, on_g = margins(rows, i, state, scale)
        prefetch_for_next(rows, samples, t, state.x)
        on_z = rho * (on_x + step * (table[i] * norms[i] - on_g))  # z = rho (x + step (d a - g))
        new = implicit_slope(rows, i, on_z, rho * step * norms[i], table[i])
        change = new - table[i]
        table[i] = new
        push(rows, i, state, scale, -step * (1 - share) * change, share * change)
        scale = advance(state, scale, t, *move)
    settle(state, scale)


def _step(p: Settings) -> float:
    """Return (sqrt((n - 1)^2 + 4 n Lv/mu) - (n - 1))/(2 Lv n), without its cancellation."""
    return 2 / p.l2 / (sqrt((p.n - 1) ** 2 + 4 * p.n * (p.L + p.l2) / p.l2) + p.n - 1)


class PointSaga(TableMethod):
    """Accelerated SAGA, by the proximal operator of one row's loss."""

    name = "point_saga"
    source = "Defazio 2016"
    losses = LossesWith(lambda loss: loss.implicit_solver)
    smooth_only = needs_l2 = True
    parameters = (
        added_later(ORDER),
        smoothness("step"),
        Parameter("step", _step, "the paper's, with L + l2 for L"),
    )
    _effort = 2.0

    def epoch(self) -> Array:
        norms = self.instance.squared_norms.view(FlatFloats)
        move = self.proximal_move()
        return self.run(_implicit_steps, self.draw(self.n), 1, norms, self.step, move)
