"""SSNM: SAGA with sampled negative momentum.

The paper's table of points phi_i is needed only through the margins F_i = a_i.phi_i.
"""

from math import sqrt

from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array
from vrdist.contract.parameters import ORDER, Parameter, Settings, smoothness
from vrdist.engines.shared.scaled_iterate import (
    ScaledIterate,
    margins,
    push_and_advance,
    push_g,
    settle,
    unit_scale,
)
from vrdist.methods.table.saga import Move, TableMethod
from vrdist.simd.access import prefetch
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.jit import kernel
from vrdist.simd.rows import Rows, dot, prefetch_for_next, sampled, slope
from vrdist.simd.sampling import WITHOUT_REPLACEMENT


@kernel
def _fill_margins(rows: Rows, x: Column, F: Column) -> None:
    for i in range(len(F)):
        F[i] = dot(rows, i, x)


@kernel
def _ssnm_steps(
    rows: Rows,
    samples: Indices,
    state: ScaledIterate,
    table: Column,
    F: Column,
    step: Lanes,
    tau: Lanes,
    move: Move,
) -> None:
    scale, share = unit_scale(step), 1 / len(table)
    for t in range(len(samples) // 2):
        i, j = sampled(rows, samples, 2 * t, table), sampled(rows, samples, 2 * t + 1, table)
        for ahead in range(2 * t + 8, min(2 * t + 10, len(samples))):
            prefetch(F, samples[ahead])

        y = tau * margins(rows, i, state, scale)[0] + (1 - tau) * F[i]
        prefetch_for_next(rows, samples, 2 * t, state.x)
        to_x = -step * (slope(rows, i, y) - table[i])
        scale = push_and_advance(rows, i, state, scale, to_x, None, t, move)

        F[j] = tau * margins(rows, j, state, scale)[0] + (1 - tau) * F[j]
        prefetch_for_next(rows, samples, 2 * t + 1, state.x)
        new = slope(rows, j, F[j])
        push_g(rows, j, state, scale, share * (new - table[j]))
        table[j] = new
    settle(state, scale)


def _step(p: Settings) -> float:
    well_conditioned = p.n * p.l2 / p.L > 3 / 4
    return 1 / (2 * p.l2 * p.n) if well_conditioned else sqrt(1 / (3 * p.l2 * p.n * p.L))


class Ssnm(TableMethod):
    """Directly accelerated SAGA. Its objective may first rise far above the start."""

    name = "ssnm"
    source = "Zhou et al. 2019; Zhou 2019"
    needs_l2 = True
    parameters = (
        added_later(ORDER),
        smoothness("step"),
        Parameter("step", _step, "sqrt(1/(3 l2 n L)) if n l2/L <= 3/4, else 1/(2 l2 n)"),
        Parameter(
            "tau",
            lambda p: p.n * p.step * p.l2 / (1 + p.step * p.l2),
            "n step l2/(1 + step l2)",
        ),
    )
    sampling: str
    tau: Array
    footprint = 8, 2

    def start(self) -> None:
        super().start()
        self.g, self.F = self.gradient(self.x0, self.table), self.zeros(self.n)
        _fill_margins(self.rows, self.x0, self.F)

    def cost(self) -> float:
        return self.n * (3 if self.s == 1 else 2)

    def epoch(self) -> Array:
        samples = self.draw(2 * self.n)
        if self.sampling in WITHOUT_REPLACEMENT:  # The steps get one pass, and the table another.
            samples = samples.reshape(2, -1).T.ravel()
        return self.run(_ssnm_steps, samples, 2, self.F, self.step, self.tau, self.proximal_move())
