"""Taking a method's inner steps: drawing their rows, and running them compiled or in Python."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import NeedsPython, Untraceable
from vrdist.compiler.recent_traces import RecentTraces
from vrdist.engines.compiled import take_compiled, traced_step
from vrdist.engines.estimator import Draws, Estimator
from vrdist.engines.interface import Engine
from vrdist.engines.reference import take_steps
from vrdist.engines.reported import iterate_attribute
from vrdist.oracle.oracle import Oracle
from vrdist.oracle.samples import SampleStream
from vrdist.simd.aliases import Column
from vrdist.simd.memory import Constant, FlatFloats, empty

if TYPE_CHECKING:
    from vrdist.contract.method import Array, BaseMethod, Number, Step


class Stepper:
    """Takes the inner steps of one pack."""

    def __init__(self, oracle: Oracle, samples: SampleStream, layout: Layout, compiled: bool):
        self.oracle, self.samples, self.layout, self.compiled = oracle, samples, layout, compiled
        self.traces = RecentTraces()
        self.epoch = 1  # the method's `s`
        self.step_number: int | None = None  # the method's `k`, while steps run in Python
        self.has_locked = False  # whether a compiled step has made an array read-only
        # Under `record_every`, `record` is given the iterate after each stretch, and told whether
        # a row is due, as one is after every `interval` evaluations.
        self.interval: float | None = None
        self.record: Callable[[Column, bool], None] | None = None
        self.untraceable: Exception | None = None  # the reason, if a step has run in Python
        self._draws: Draws | None = None  # all that stays the same from one call to the next
        self._before: dict[str, np.ndarray] = {}  # the method's vectors, before steps in Python

    def draws(self, steps: int, batch: int) -> Draws:
        """Draw the rows for so many steps."""
        if self._draws is None or len(self._draws.changes) != batch:
            self._draws = self._without_rows(batch)
        return Draws(self.samples.draw(steps * batch), *self._draws[1:])

    def _without_rows(self, batch: int) -> Draws:
        _, outputs, width = self.oracle.shape
        return Draws(
            samples=np.zeros(0, np.int32),
            batch=Constant(1) if batch == 1 else batch,
            weights=self.samples.weights.view(FlatFloats),
            weighted=Constant(self.samples.is_weighted),
            noise=np.zeros((1, outputs, 1)),
            sigma=np.zeros(width),
            noisy=Constant(False),
            changes=empty(batch, outputs, width),
        )

    def without_snapshot(self, steps: int, batch: int) -> Estimator:
        """Draw rows for steps that read no table. The labels stand in for it, unread."""
        return Estimator(self.draws(steps, batch), self.oracle.rows.y, self.oracle.rows.y)

    def stretches(
        self, steps: int, cost: int, iterate: Callable[[], "Array"], paired: bool = False
    ) -> Iterator[tuple[int, int]]:
        """Yield ranges of steps, and record the iterate between them whenever that is due.

        Each step makes `cost` evaluations, which the caller counts. With `paired`, they are
        entered as paired too.
        """
        done, ledger = 0, self.oracle.ledger
        while done < steps:
            end = math.inf
            if self.interval:
                due = (math.floor(ledger.spent / self.interval + 1e-9) + 1) * self.interval
                end = done + max(math.ceil((due - ledger.spent) / cost - 1e-9), 1)
            first, done = done, int(min(end, steps))
            yield first, done
            if paired:
                ledger.count(paired=(done - first) * cost)
            if self.interval and self.record:
                self.record(self.oracle.column(iterate()), end <= steps)

    def iterate_name(self, method: "BaseMethod", returned: object) -> str:
        """Return the attribute that is recorded within an epoch, if its steps run in Python."""
        now = self._vectors(method)
        moved = [name for name in now if not np.array_equal(now[name], self._before.get(name, 0))]
        holds_it = (name for name in moved if vars(method)[name] is returned)
        return iterate_attribute(type(method), moved or [*now.keys() & {"x"}], next(holds_it, None))

    def _vectors(self, method: "BaseMethod") -> dict[str, np.ndarray]:
        shape = self.layout.shape_of(self.oracle.instance.d)
        arrays = {name: x for name, x in vars(method).items() if isinstance(x, np.ndarray)}
        return {name: x.copy() for name, x in arrays.items() if x.shape == shape and name[0] != "_"}

    def take(
        self,
        method: "BaseMethod",
        step: "Step",
        count: int,
        omega: "Number" = 1.0,
        last: "Number | None" = None,
        own: Sequence[Engine] = (),
    ) -> "Number | None":
        """Do what `Algorithm.steps` says.

        `own` are engines that were written for this very step. They take all the steps at once, so
        they are passed over when the iterate has to be recorded on the way.
        """
        if count < 0:
            raise ValueError(f"the number of inner steps cannot be negative, as {count} is")
        if count == 0:
            return None
        try:
            traced = traced_step(self, method, step, last) if self.compiled else None
        except Untraceable as error:
            if self.layout.width > 1:
                raise Unpackable(str(error)) from error
            traced, self.untraceable = None, error
        if traced is None:
            self._before = self._vectors(method) if self.interval else {}
            return take_steps(self, method, step, count, omega, last)
        try:
            return take_compiled(self, method, step, traced, count, omega, last, own)
        except Untraceable as error:  # Some steps have been taken, so the run must start again.
            raise (Unpackable if self.layout.width > 1 else NeedsPython)(str(error)) from error
