"""Choosing the engine for each lane of a stretch.

A lane's engine depends on its own run and on the data, never on its neighbours. Where lanes differ,
each of their engines runs the whole stretch, and each lane keeps its own engine's result.
"""

from collections.abc import Sequence

import numpy as np

from vrdist.engines.derived import eager, lazy_l1, lazy_linear, lazy_sgd
from vrdist.engines.derived.gram import engine as gram
from vrdist.engines.interface import Engine, Stepped, Stretch, merged
from vrdist.engines.shared import blocks, repeated_threshold
from vrdist.engines.shared.scaled_iterate import ScaledIterate, scaled_iterate, with_threshold
from vrdist.problems.instance import Instance
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.rows import Rows

# The engines that any method can get, in order of preference. The eager one takes every lane that
# is left, so it must come last.
DERIVED = lazy_sgd.ENGINE, lazy_linear.ENGINE, lazy_l1.ENGINE, gram.ENGINE, eager.ENGINE


def run_stretch(stretch: Stretch, instance: Instance, own: Sequence[Engine]) -> Stepped:
    """Run each lane on the first engine that can take it and is worth using, `own` ones first."""
    result, taken = None, np.zeros(len(stretch.fade), bool)
    work = instance, stretch.steps, stretch.batch
    for engine in *own, *DERIVED:
        if engine is eager.ENGINE and result is None:
            return eager.run(stretch)
        if not is_worth_using(engine, *work) or not (offer := engine.offer(stretch)):
            continue
        if (offer.lanes & ~taken).any():
            new = offer.run()
            result = new if result is None else merged(taken, result, new)
            taken = taken | (offer.lanes & np.logical_not(new.failed))
        if result is not None and taken.all():
            return result
    raise AssertionError("the eager engine takes every lane")


def table_iterate(
    instance: Instance,
    rows: Rows,
    x: Column,
    g: Column,
    move: tuple[Lanes, Lanes, Lanes] | None,
    steps: int,
    batch: int,
) -> ScaledIterate:
    """Choose how the kernel of a method with a table holds its iterate x and mean gradient g.

    `move` is the (keep, rate, cut) of each step if the problem has l1, and else None. These
    methods do not go through `run_stretch`, since their kernels are not derived from a formula.
    """
    state = scaled_iterate(rows, x, g, lazy=instance.is_sparse and move is None)
    if move and worth_lazy(instance, steps, batch, repeated_threshold.NONZERO_COST):
        return with_threshold(state, move)
    return state


def is_worth_using(engine: Engine, instance: Instance, steps: int, batch: int) -> bool:
    """Tell whether an engine would beat the eager one, if it can run the steps at all."""
    return (
        engine.nonzero_cost is None
        or worth_lazy(instance, steps, batch, engine.nonzero_cost, engine.step_cost)
        or (engine.has_blocks and worth_blocks(instance, steps, batch))
    )


def worth_lazy(
    instance: Instance, steps: int, batch: int, nonzero_cost: float, step_cost: float = 0
) -> bool:
    """Tell whether steps in O(nnz) would save more time than it takes to set them up."""
    # Lazy updates know only the prox of l1 and l2.
    if not instance.is_sparse or instance.regularizer is not None:
        return False
    saved = instance.d - step_cost - nonzero_cost * batch * instance.nnz / instance.n
    return steps * saved > 10 * instance.d + 10_000


def worth_blocks(instance: Instance, steps: int, batch: int) -> bool:
    """Tell whether steps on dense rows would be faster a block at a time."""
    is_large = instance.d >= 64 and instance.d * instance.outputs >= 400 and steps * batch >= 64
    is_linear = instance.regularizer is None
    return not instance.is_sparse and is_large and is_linear and batch < blocks.MOST_BATCH
