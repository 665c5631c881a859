"""Taking a method's inner steps: tracing them, cutting them into stretches, and counting them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Unpackable, from_lanes
from vrdist.compiler.formula import Untraceable
from vrdist.compiler.tracing import TracedStep, trace
from vrdist.engines.choice import run_stretch
from vrdist.engines.estimator import Draws, Estimator, part_of
from vrdist.engines.interface import Engine, Stepped, Stretch
from vrdist.engines.reference import take_steps
from vrdist.oracle.oracle import Oracle
from vrdist.oracle.samples import SampleStream
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.memory import Constant, FlatFloats, empty

if TYPE_CHECKING:
    from vrdist.contract.method import Array, BaseMethod, Number, Step


class Stepper:
    """Takes the inner steps of one pack."""

    def __init__(self, oracle: Oracle, samples: SampleStream, layout: Layout, compiled: bool):
        self.oracle, self.samples, self.layout, self.compiled = oracle, samples, layout, compiled
        self.epoch = 1  # the method's `s`
        self.step_number: int | None = None  # the method's `k`, while steps run in Python
        self.has_locked = False  # whether a compiled step has made an array read-only
        # Under `record_every`, `record` is given the iterate after every `interval` evaluations.
        self.interval: float | None = None
        self.record: Callable[[Column], None] | None = None
        self.untraceable: Exception | None = None  # the reason, if a step has run in Python
        self._repeatable: set[object] = set()  # the steps that gave one formula twice

    def draws(self, steps: int, batch: int) -> Draws:
        """Draw the rows for so many steps."""
        _, outputs, width = self.oracle.shape
        return Draws(
            samples=self.samples.draw(steps * batch),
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
            ledger.count(paired=(done - first) * cost * paired)
            if end <= steps and self.record:
                self.record(self.oracle.column(iterate()))

    def iterate_name(self, method: "BaseMethod") -> str:
        """Return the attribute that is recorded within an epoch, if its steps run in Python."""
        return "x" if hasattr(method, "x") else "x0"

    def take(
        self,
        method: "BaseMethod",
        step: "Step",
        count: int,
        omega: "Number" = 1.0,
        last: "Number | None" = None,
        own: Sequence[Engine] = (),
    ) -> "Number | None":
        """Do what `Method.steps` says.

        `own` are engines that were written for this very step. They take all the steps at once, so
        they are passed over when the iterate has to be recorded on the way.
        """
        if count < 0:
            raise ValueError(f"the number of inner steps cannot be negative, as {count} is")
        if count == 0:
            return None
        if not (self.compiled and self.layout.is_released):
            if self.layout.width > 1:
                raise Unpackable("its steps run in Python")
            return take_steps(self, method, step, count, omega, last)
        oracle, fade = self.oracle, 1 / self.oracle.lanes(omega)
        traced = self._traced(step)
        if traced is None:
            return take_steps(self, method, step, count, omega, last)
        if has_snapshot := traced.formula.uses_snapshot:
            v = method._estimator_(count)
        else:
            oracle.ledger.require(count * method.batch * (traced.formula.fixed_cost or 0))
            v = self.without_snapshot(count, method.batch)

        result, iterate = None, traced.iterate
        cost = method.batch * (traced.formula.fixed_cost or 1)
        for done, end in self.stretches(count, cost, lambda: method._iterate_(iterate)):
            while done < end:
                if done:  # The steps so far have changed the formula's inputs.
                    traced = trace(step, oracle.shape)
                if traced.formula.uses_snapshot and not has_snapshot:
                    v, has_snapshot = Estimator(v.draws, *method._snapshot_state_()), True
                steps = end - done if traced.is_steady else 1
                stretch = Stretch(oracle.rows, part_of(v, done, steps), traced, done + 1, fade)
                new = self._run(stretch, own if steps == count and not self.interval else ())
                for name, value in new.written.items():
                    setattr(method, name, from_lanes(value))
                result, done = _joined(result, new, fade), done + steps

        if result is None or result.mean is None:
            return None
        if last is None:
            return from_lanes(result.mean)
        if traced.returned is None:
            raise ValueError("with `last`, the step must return a vector that it has assigned")
        extra, final = oracle.lanes(last) - 1, result.written[traced.returned]
        return from_lanes(result.mean + extra / (result.weight + extra) * (final - result.mean))

    def _traced(self, step: "Step") -> TracedStep | None:
        """Return the traced step, or None if it has to run in Python."""
        try:
            traced = trace(step, self.oracle.shape)
            if (function := getattr(step, "__func__", step)) not in self._repeatable:
                again = trace(step, self.oracle.shape)
                inputs = [[x.tobytes() for x in each.inputs] for each in (traced, again)]
                if again.formula != traced.formula or inputs[0] != inputs[1]:
                    raise Untraceable("a compiled step can have no chance or state outside `self`")
                self._repeatable.add(function)
            return traced
        except Exception as error:  # If the method itself is at fault, Python raises this again.
            if not isinstance(error, Untraceable):
                unknown = Untraceable("a compiled step cannot do this")
                error = unknown.with_traceback(error.__traceback__)
            if self.oracle.shape[2] > 1:
                raise Unpackable(str(error)) from error
            self.untraceable = error
            return None

    def _run(self, stretch: Stretch, own: Sequence[Engine]) -> Stepped:
        """Run a stretch, and count its evaluations by its formula, whichever engines ran it."""
        ledger, formula = self.oracle.ledger, stretch.step.formula
        with ledger.uncounted():
            result = run_stretch(stretch, self.oracle.instance, own)
        rows = stretch.steps * stretch.batch
        paired = rows * (formula.uses_snapshot and not formula.refreshed)
        if result.cost is None:
            ledger.count(rows * (formula.fixed_cost or 0), paired)
        else:
            ledger.count(rows, paired, extra=stretch.batch * result.cost.astype(np.int64) - rows)
        return result


def _joined(old: Stepped | None, new: Stepped, fade: Lanes) -> Stepped:
    """Return the result of two consecutive stretches, as if they had been one."""
    if old is None or old.mean is None or new.mean is None:
        return new
    kept = old.weight * (1 - (1 - fade) * new.weight)  # That factor is fade^steps.
    weight = kept + new.weight
    return new._replace(mean=new.mean + kept / weight * (old.mean - new.mean), weight=weight)
