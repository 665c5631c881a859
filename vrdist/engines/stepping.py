"""Taking a method's inner steps: tracing them, cutting them into stretches, and counting them."""

import math
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Unpackable, live
from vrdist.compiler.formula import NeedsPython, Untraceable
from vrdist.compiler.steps.chance import draw_ahead
from vrdist.compiler.steps.tracer import FAILED, PASSES, StepContext, at_line
from vrdist.compiler.tracing import TracedStep, trace
from vrdist.engines.choice import run_stretch
from vrdist.engines.estimator import Draws, Estimator, part_of
from vrdist.engines.interface import Engine, Stepped, Stretch
from vrdist.engines.reference import take_steps
from vrdist.engines.reported import reported_attribute
from vrdist.engines.write_back import write_back
from vrdist.oracle.oracle import Oracle
from vrdist.oracle.samples import SampleStream
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.memory import Constant, FlatFloats, aligned, empty

if TYPE_CHECKING:
    from vrdist.contract.method import Array, BaseMethod, Number, Step

_MOST_DRAWN = 2**21  # random numbers that are held in memory together
_MOST_UNSTEADY = 8  # steps in a row that each need a formula of their own
_NEVER_STEADY = (
    "each step does something else, as where a counter picks from a list or two arrays swap and "
    "change in place; index an array by the counter, and assign new arrays"
)


class Stepper:
    """Takes the inner steps of one pack."""

    def __init__(self, oracle: Oracle, samples: SampleStream, layout: Layout, compiled: bool):
        self.oracle, self.samples, self.layout, self.compiled = oracle, samples, layout, compiled
        self.epoch = 1  # the method's `s`
        self.step_number: int | None = None  # the method's `k`, while steps run in Python
        self.has_locked = False  # whether a compiled step has made an array read-only
        # Under `record_every`, `record` is given the iterate after each stretch, and told whether
        # a row is due, as one is after every `interval` evaluations.
        self.interval: float | None = None
        self.record: Callable[[Column, bool], None] | None = None
        self.untraceable: Exception | None = None  # the reason, if a step has run in Python
        self._before: dict[str, np.ndarray] = {}  # the method's vectors, before steps in Python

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
            if self.interval and self.record:
                self.record(self.oracle.column(iterate()), end <= steps)

    def iterate_name(self, method: "BaseMethod", returned: object) -> str:
        """Return the attribute that is recorded within an epoch, if its steps run in Python."""
        now = self._vectors(method)
        moved = [name for name in now if not np.array_equal(now[name], self._before.get(name, 0))]
        holds_it = (name for name in moved if vars(method)[name] is returned)
        return _iterate_name(method, moved or [*now.keys() & {"x"}], next(holds_it, None))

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
        """Do what `Method.steps` says.

        `own` are engines that were written for this very step. They take all the steps at once, so
        they are passed over when the iterate has to be recorded on the way.
        """
        if count < 0:
            raise ValueError(f"the number of inner steps cannot be negative, as {count} is")
        if count == 0:
            return None
        try:
            traced = self._traced(method, step, last) if self.compiled else None
        except Untraceable as error:
            if self.layout.width > 1:
                raise Unpackable(str(error)) from error
            traced, self.untraceable = None, error
        if traced is None:
            self._before = self._vectors(method) if self.interval else {}
            return take_steps(self, method, step, count, omega, last)
        try:
            return self._take_compiled(method, step, traced, count, omega, last, own)
        except Untraceable as error:  # Some steps have been taken, so the run must start again.
            raise (Unpackable if self.layout.width > 1 else NeedsPython)(str(error)) from error

    def _traced(self, method: "BaseMethod", step: "Step", last: "Number | None") -> TracedStep:
        instance = self.oracle.instance
        has_row_prox = instance.loss.implicit_solver is not None
        try:
            traced = trace(step, StepContext(self.layout, method.batch, instance.n, has_row_prox))
            if last is not None and traced.formula.averaged is not None and not traced.returned:
                raise Untraceable("with `last`, a compiled step must return a vector that it sets")
            return traced
        except Untraceable as error:
            raise _within(step, error) from None
        except Exception as error:  # If the method itself is at fault, Python raises this again.
            unknown = Untraceable("a compiled step cannot do this; keep to NumPy on whole arrays")
            raise _within(step, unknown.with_traceback(error.__traceback__)) from error

    def _take_compiled(
        self,
        method: "BaseMethod",
        step: "Step",
        traced: TracedStep,
        count: int,
        omega: "Number",
        last: "Number | None",
        own: Sequence[Engine],
    ) -> "Number | None":
        oracle, fade, formula = self.oracle, 1 / self.oracle.lanes(omega), traced.formula
        if has_snapshot := formula.uses_snapshot and not formula.snapshots:
            v = method._estimator_(count)
        else:
            oracle.ledger.require(count * method.batch * (formula.fixed_cost or 0))
            v = self.without_snapshot(count, method.batch)

        result, unsteady, first = None, 0, traced
        cost = method.batch * (formula.fixed_cost or 1)

        def iterate() -> "Array":
            return method._iterate_(_iterate_name(method, first.vectors, first.returned))

        for done, end in self.stretches(count, cost, iterate):
            while done < end:
                if done:  # The steps so far have changed the formula's inputs.
                    oracle.ledger.require(0)
                    traced = self._traced(method, step, last)
                if traced.formula.snapshots:
                    v, has_snapshot = Estimator(v.draws, *self._own_snapshot(method)), True
                elif traced.formula.uses_snapshot and not has_snapshot:
                    v, has_snapshot = Estimator(v.draws, *method._snapshot_state_()), True
                if (unsteady := 0 if traced.is_steady else unsteady + 1) > _MOST_UNSTEADY:
                    raise _within(step, Untraceable(_NEVER_STEADY))
                steps = min(end - done, _most_steps(traced, done))
                stretch = Stretch(
                    oracle.rows, part_of(v, done, steps), _with_draws(traced, steps), done + 1, fade
                )
                new = self._run(stretch, own if steps == count and not self.interval else ())
                self.has_locked |= write_back(method, self.layout, traced, new.written, steps)
                result, done = _joined(result, new, fade), done + steps

        if result is None or result.mean is None:
            return None
        mean = result.mean
        if last is not None and traced.returned:
            extra, final = oracle.lanes(last) - 1, result.written[traced.returned]
            mean = mean + extra / (result.weight + extra) * (final - mean)
        return self.layout.vector(mean if mean.flags.c_contiguous else aligned(mean))

    def _own_snapshot(self, method: "BaseMethod") -> tuple[Column, Column]:
        """Make the snapshot part of the method's state, so that each run's steps may move it."""
        if not isinstance(method._snapshot_, tuple):
            if method._snapshot_ is None:
                n, shape = self.oracle.instance.n, self.oracle.shape
                table, gradient = np.full((n, *shape[1:]), np.nan), np.full(shape, np.nan)
            else:
                table, gradient = method._snapshot_state_()
            table, gradient = (self.layout.vector(aligned(x)) for x in (table, gradient))
            method._snapshot_ = table, gradient
        return method._snapshot_state_()

    def _run(self, stretch: Stretch, own: Sequence[Engine]) -> Stepped:
        """Run a stretch, and count its evaluations by its formula, whichever engines ran it."""
        ledger, formula = self.oracle.ledger, stretch.step.formula
        with ledger.uncounted():
            result = run_stretch(stretch, self.oracle.instance, own)
        if FAILED in result.written and (
            check := result.written[FAILED][live(len(stretch.fade))].max()
        ):
            raise stretch.step.checks[int(check) - 1]
        rows = stretch.steps * stretch.batch
        paired = rows * (formula.uses_snapshot and not formula.refreshed)
        if result.cost is None:
            ledger.count(rows * (formula.fixed_cost or 0), paired)
        else:
            ledger.count(rows, paired, extra=stretch.batch * result.cost.astype(np.int64) - rows)
        if PASSES in result.written:
            ledger.count(extra=self.oracle.instance.n * result.written[PASSES].astype(np.int64))
        return result


def _within(step: "Step", error: Untraceable) -> Untraceable:
    """Give an error the step's first line, unless it has passed through the step or has a line."""
    code = getattr(step, "__code__", None)
    frames = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
    if code is None or code in frames or hasattr(error, "lineno"):
        return error
    return at_line(str(error), code.co_filename, code.co_firstlineno)


def _iterate_name(method: "BaseMethod", moved: Sequence[str], returned: str | None) -> str:
    """Choose the attribute to record within an epoch, among the vectors that the steps move."""
    likely = reported_attribute(type(method)), "x", returned, *moved
    return next((name for name in likely if name in moved), None) or "x0"


def _most_steps(traced: TracedStep, done: int) -> int:
    """Return how many steps may share a stretch. This never depends on the lanes."""
    if not traced.is_steady:
        return 1
    # Full passes can spend a budget many times over, so it is looked at now and then.
    most = max(3 * done, 1024) if PASSES in traced.names else sys.maxsize
    drawn = sum(math.prod(draw.shape) for draw in traced.draws.values())
    return min(most, max(_MOST_DRAWN // drawn, 1)) if drawn else most


def _with_draws(traced: TracedStep, steps: int) -> TracedStep:
    if not traced.draws:
        return traced
    drawn = dict(zip(traced.draws, draw_ahead(list(traced.draws.values()), steps), strict=True))
    return traced._replace(inputs=[drawn.get(k, x) for k, x in enumerate(traced.inputs)])


def _joined(old: Stepped | None, new: Stepped, fade: Lanes) -> Stepped:
    """Return the result of two consecutive stretches, as if they had been one."""
    if old is None or old.mean is None or new.mean is None:
        return new
    kept = old.weight * (1 - (1 - fade) * new.weight)  # That factor is fade^steps.
    weight = kept + new.weight
    return new._replace(mean=new.mean + kept / weight * (old.mean - new.mean), weight=weight)
