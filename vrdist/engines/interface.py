"""What every engine is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vrdist.compiler.tracing import TracedStep
from vrdist.engines.estimator import Estimator
from vrdist.simd.aliases import Column, Lanes, Mask
from vrdist.simd.rows import Rows


class Stretch(NamedTuple):
    """Consecutive inner steps, one for each batch of the rows that `v` has drawn."""

    rows: Rows
    v: Estimator
    step: TracedStep
    first: int  # the number k of the first step
    fade: Lanes  # with each step, the earlier iterates' weights in the mean shrink by this factor

    @property
    def batch(self) -> int:
        return len(self.v.draws.changes)

    @property
    def steps(self) -> int:
        return len(self.v.draws.samples) // self.batch

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a vector: (d, outputs, lanes)."""
        _, outputs, width = self.v.draws.changes.shape
        return self.rows.d, outputs, width


class Stepped(NamedTuple):
    """The result of a stretch."""

    written: dict[str, Column]  # the new value of each attribute that the steps set
    mean: Column | None = None  # of the vectors that the step returns, if it returns any
    weight: Lanes | float = 1.0  # the total weight of that mean, in which the last step counts 1
    cost: Lanes | None = None  # evaluations for each row of a batch, summed, unless they are fixed
    failed: Mask | bool = (
        False  # the lanes that the engine could not finish, and leaves to the next
    )


def merged(in_first: Mask, first: Stepped, second: Stepped) -> Stepped:
    """Return a new result, with the first one's values in these lanes and else the second's."""

    def either(one: Column | None, other: Column | None) -> Column | None:
        return None if one is None or other is None else np.where(in_first, one, other)

    written = {
        name: np.where(in_first, x, second.written[name]) for name, x in first.written.items()
    }
    weight = np.where(in_first, first.weight, second.weight)
    return Stepped(
        written, either(first.mean, second.mean), weight, either(first.cost, second.cost)
    )


class Offer(NamedTuple):
    """An engine's answer that it can run a stretch.

    Another engine may run the same stretch for other lanes, so `run` may change nothing that it is
    given. Only the eager engine does, for steps that write a table, and it comes last.
    """

    run: Callable[[], Stepped]
    lanes: Mask | bool = True  # the lanes in which the result is valid


class Engine(NamedTuple):
    """An engine says what it can run and what that costs, and `choice` does the rest.

    `offer` is called only where the engine would beat the eager one: on sparse rows by its
    costs, and on large dense rows if it `has_blocks`. Neither holds under a constraint or
    a regulariser. With a cost of None, it is always called.
    """

    offer: Callable[[Stretch], Offer | None]
    # This is its time for a nonzero of a sparse row, over the eager engine's for a coordinate.
    nonzero_cost: float | None
    has_blocks: bool = False  # whether it can take dense rows a block at a time
    step_cost: float = (
        0  # what a step costs it beside the nonzeros, in the same unit, if that matters
    )
