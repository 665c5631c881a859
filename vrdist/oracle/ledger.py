"""The count of a pack's gradient evaluations, and the budget that it is held to."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from vrdist.arrays.packed import live
from vrdist.simd.aliases import Indices


class OutOfBudget(Exception):
    """The epoch under way would exceed the budget."""


class Ledger:
    """One evaluation is the derivative of one row's loss at one point.

    Kernels add their evaluations to `counter` themselves, and all other code calls `count`.
    Steps that an engine runs are the exception: their formula's cost replaces the kernels' count.
    """

    def __init__(self, counter: Indices, width: int) -> None:
        self._counter = counter
        self.limit = math.inf  # the evaluations that each run may make
        self.epochs: int | None = None  # set instead, if the budget is a number of epochs
        self.ending: tuple[str, str] | None = None  # the status and reason of an early end
        # Runs differ in cost if a step branches or loops. This is each one's excess over `spent`.
        self.extra = np.zeros(width, np.int64)
        self.is_uneven = False  # whether any excess has been counted
        # An evaluation is paired if it is set against a slope that a snapshot stored. Papers that
        # store no slopes count it twice, and so does the column `passes_two_evals`.
        self.paired = 0
        self.extra_paired = np.zeros(width, np.int64)  # each run's excess over that

    @property
    def spent(self) -> int:
        """The evaluations that all the runs have in common."""
        return self._counter.item(0)

    @property
    def spent_by_lane(self) -> Indices:
        return self.spent + self.extra

    @property
    def least_spent(self) -> int:
        """The fewest evaluations of any run that is still going."""
        return self.spent + (int(self.extra[live(len(self.extra))].min()) if self.is_uneven else 0)

    def require(self, evaluations: int) -> None:
        """Raise OutOfBudget unless some run can afford so many more evaluations."""
        if self.least_spent + evaluations > self.limit:
            raise OutOfBudget

    def count(
        self,
        evaluations: int = 0,
        paired: int = 0,
        extra: Indices | None = None,
        extra_paired: Indices | None = None,
    ) -> None:
        if evaluations:
            self._counter[0] += evaluations
        self.paired += paired
        if extra is not None:
            self.extra += extra
        if extra_paired is not None:
            self.extra_paired += extra_paired
        self.is_uneven |= extra is not None or extra_paired is not None

    def charge(self, evaluations: int, paired: int = 0) -> None:
        """Count evaluations, provided that the budget allows them."""
        self.require(evaluations)
        self.count(evaluations, paired)

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Let kernels evaluate for a while at no charge, and whatever is left of the budget."""
        spent, limit, self.limit = self.spent, self.limit, math.inf
        try:
            yield
        finally:
            self._counter[0], self.limit = spent, limit
