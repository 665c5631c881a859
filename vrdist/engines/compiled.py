"""Running inner steps as kernels: tracing them, cutting them into stretches, and counting them."""

import math
import sys
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from vrdist.arrays.packed import live
from vrdist.compiler.formula import Untraceable
from vrdist.compiler.steps.chance import draw_ahead
from vrdist.compiler.steps.tracer import FAILED, PAIRED, PASSES, StepContext, at_line
from vrdist.compiler.tracing import TracedStep
from vrdist.engines.choice import run_stretch
from vrdist.engines.estimator import Estimator, part_of
from vrdist.engines.interface import Engine, Stepped, Stretch
from vrdist.engines.reported import iterate_attribute
from vrdist.engines.write_back import write_back
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.memory import aligned

if TYPE_CHECKING:
    from vrdist.contract.method import Array, BaseMethod, Number, Step
    from vrdist.engines.stepping import Stepper

_MOST_DRAWN = 2**21  # random numbers that are held in memory together
_MOST_UNSTEADY = 8  # steps in a row that each need a formula of their own
_NEVER_STEADY = (
    "each step does something else, as where a counter picks from a list or two arrays swap and "
    "change in place; index an array by the counter, and assign new arrays"
)


def traced_step(
    stepper: "Stepper", method: "BaseMethod", step: "Step", last: "Number | None"
) -> TracedStep:
    """Trace a step, or raise Untraceable with the line at fault."""
    instance = stepper.oracle.instance
    has_row_prox = instance.loss.implicit_solver is not None
    try:
        context = StepContext(stepper.layout, method.batch, instance.n, has_row_prox)
        traced = stepper.traces.trace(step, context)
        if last is not None and traced.formula.averaged is not None and not traced.returned:
            raise Untraceable("with `last`, a compiled step must return a vector that it sets")
        return traced
    except Untraceable as error:
        raise _within(step, error) from None
    except Exception as error:  # If the method itself is at fault, Python raises this again.
        unknown = Untraceable(
            f"a compiled step cannot do this ({error}); the manual lists what is compiled"
        )
        raise _within(step, unknown.with_traceback(error.__traceback__)) from error


def take_compiled(
    stepper: "Stepper",
    method: "BaseMethod",
    step: "Step",
    traced: TracedStep,
    count: int,
    omega: "Number",
    last: "Number | None",
    own: Sequence[Engine],
) -> "Number | None":
    """Do what `Algorithm.steps` says. Untraceable means that the run must start again."""
    oracle, fade, formula = stepper.oracle, 1 / stepper.oracle.lanes(omega), traced.formula
    if has_snapshot := formula.uses_snapshot and not formula.snapshots:
        v = method._estimator_(count)
    else:
        oracle.ledger.require(count * method.batch * (formula.fixed_cost or 0))
        v = stepper.without_snapshot(count, method.batch)

    result, unsteady, first = None, 0, traced
    cost = method.batch * (formula.fixed_cost or 1)

    def iterate() -> "Array":
        return method._iterate_(iterate_attribute(type(method), first.vectors, first.returned))

    for done, end in stepper.stretches(count, cost, iterate):
        while done < end:
            if done:  # The steps so far have changed the formula's inputs.
                oracle.ledger.require(0)
                traced = traced_step(stepper, method, step, last)
            if traced.formula.snapshots:
                v, has_snapshot = Estimator(v.draws, *_own_snapshot(stepper, method)), True
            elif traced.formula.uses_snapshot and not has_snapshot:
                v, has_snapshot = Estimator(v.draws, *method._snapshot_state_()), True
            if (unsteady := 0 if traced.is_steady else unsteady + 1) > _MOST_UNSTEADY:
                raise _within(step, traced.obstacle or Untraceable(_NEVER_STEADY))
            steps = min(end - done, _most_steps(traced, done))
            stretch = Stretch(
                oracle.rows, part_of(v, done, steps), _with_draws(traced, steps), done + 1, fade
            )
            new = _run(stepper, stretch, own if steps == count and not stepper.interval else ())
            stepper.has_locked |= write_back(method, stepper.layout, traced, new.written, steps)
            result, done = _joined(result, new, fade), done + steps

    if result is None or result.mean is None:
        return None
    mean = result.mean
    if last is not None and traced.returned:
        extra, final = oracle.lanes(last) - 1, result.written[traced.returned]
        mean = mean + extra / (result.weight + extra) * (final - mean)
    return stepper.layout.vector(mean if mean.flags.c_contiguous else aligned(mean))


def _own_snapshot(stepper: "Stepper", method: "BaseMethod") -> tuple[Column, Column]:
    """Make the snapshot part of the method's state, so that each run's steps may move it."""
    if not isinstance(method._snapshot_, tuple):
        if method._snapshot_ is None:
            n, shape = stepper.oracle.instance.n, stepper.oracle.shape
            table, gradient = np.full((n, *shape[1:]), np.nan), np.full(shape, np.nan)
        else:
            table, gradient = method._snapshot_state_()
        table, gradient = (stepper.layout.vector(aligned(x)) for x in (table, gradient))
        method._snapshot_ = table, gradient
    return method._snapshot_state_()


def _run(stepper: "Stepper", stretch: Stretch, own: Sequence[Engine]) -> Stepped:
    """Run a stretch, and count its evaluations by its formula, whichever engines ran it."""
    ledger, formula = stepper.oracle.ledger, stretch.step.formula
    with ledger.uncounted():
        result = run_stretch(stretch, stepper.oracle.instance, own)
    if FAILED in result.written and (
        check := result.written[FAILED][live(len(stretch.fade))].max()
    ):
        raise stretch.step.checks[int(check) - 1]
    rows = stretch.steps * stretch.batch
    paired = rows * (formula.uses_snapshot and not formula.refreshed)
    if PAIRED in result.written:  # Only some branches use the snapshot.
        paired = 0
        ledger.count(extra_paired=stretch.batch * result.written[PAIRED].astype(np.int64))
    if result.cost is None:
        ledger.count(rows * (formula.fixed_cost or 0), paired)
    else:
        ledger.count(rows, paired, extra=stretch.batch * result.cost.astype(np.int64) - rows)
    if PASSES in result.written:
        ledger.count(extra=stepper.oracle.instance.n * result.written[PASSES].astype(np.int64))
    return result


def _within(step: "Step", error: Untraceable) -> Untraceable:
    """Give an error the step's first line, unless it has passed through the step or has a line."""
    code = getattr(step, "__code__", None)
    frames = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
    if code is None or code in frames or hasattr(error, "lineno"):
        return error
    return at_line(str(error), code.co_filename, code.co_firstlineno)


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
