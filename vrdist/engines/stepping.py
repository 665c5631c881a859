"""Taking a method's inner steps, each run by the engine that suits it.

A lane's engine depends on its own run and on the data, never on its neighbours: where they differ,
both engines run and each lane keeps its own engine's result.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from vrdist.arrays.packed import Unpackable, from_lanes
from vrdist.compiler.formula import Untraceable
from vrdist.compiler.tracing import TracedStep, trace
from vrdist.engines.derived import eager, lazy_l1, lazy_linear, lazy_sgd, modes
from vrdist.engines.estimator import Estimator, part_of
from vrdist.engines.interface import Stepped
from vrdist.engines.interpreter import interpret
from vrdist.engines.shared import blocks, repeated_threshold
from vrdist.oracle.oracle import Oracle
from vrdist.problems.instance import Instance


def worth_lazy(instance: Instance, steps: int, batch: int, dearer: float = 2) -> bool:
    """Whether O(nnz) steps are the faster, if a nonzero costs them `dearer` times a coordinate."""
    if instance.regularizer is not None:  # they know only the prox of l1 and l2
        return False
    saved = instance.d - dearer * batch * instance.nnz / instance.n
    return instance.is_sparse and steps * saved > 10 * instance.d + 10_000


def worth_blocks(instance: Instance, steps: int, batch: int) -> bool:
    """Whether steps on dense rows are the faster a block at a time."""
    is_large = instance.d >= 64 and instance.d * instance.outputs >= 400 and steps * batch >= 64
    is_linear = instance.regularizer is None
    return not instance.is_sparse and is_large and is_linear and batch < blocks.MOST_BATCH


def take_steps(method: Any, step: Any, count: int, omega: Any, last: Any) -> Any:
    oracle: Oracle = method._oracle
    if count < 1:
        raise ValueError("the number of inner steps must be at least 1")
    fade = 1 / oracle.numbers(omega)
    traced = _traced(oracle, step)
    if traced is None:
        return interpret(method, step, count, omega, last)
    if traced.formula.uses_snapshot:
        v = method._estimator_(count)
    else:
        oracle.require(count * method.batch * (traced.formula.fixed_cost or 0))
        v = Estimator(oracle.draws(count, method.batch), oracle.rows.y, oracle.rows.y)

    result: Stepped | None = None
    current = _iterate(method, traced)
    for done, end in oracle.stretches(
        count, method.batch * (traced.formula.fixed_cost or 1), current
    ):
        while done < end:
            traced = traced or trace(step, oracle.shape)
            if v.table is oracle.rows.y and traced.formula.uses_snapshot:
                v = Estimator(v.draws, *method._snapshot_state_())
            steps = end - done if traced.is_steady else 1
            new = _stretch(oracle, part_of(v, done, steps), traced, done + 1, fade)
            for name, value in zip(traced.names, new.written, strict=True):
                setattr(method, name, from_lanes(value))
            result, done = _joined(result, new, fade), done + steps
            formula, traced = traced.formula, None

    assert result is not None
    if result.mean is None:
        return None
    if last is None:
        return from_lanes(result.mean)
    final = [
        x
        for x, (_, new) in zip(result.written, formula.writes, strict=True)
        if new == formula.averaged
    ]
    if not final:
        raise ValueError("with `last`, the step must return a vector that it has assigned")
    extra = oracle.numbers(last) - 1
    return from_lanes(result.mean + extra / (result.weight + extra) * (final[0] - result.mean))


def _traced(oracle: Oracle, step: Any) -> TracedStep | None:
    """The step's formula, or None if it has to run in Python."""
    try:
        traced = trace(step, oracle.shape)
        if step.__func__ not in oracle.vetted:
            again = trace(step, oracle.shape)
            same = map(np.array_equal, *([x.tobytes() for x in t.inputs] for t in (traced, again)))
            if again.formula != traced.formula or not all(same):
                raise Untraceable("a compiled step can have no chance or state outside `self`")
            oracle.vetted.add(step.__func__)
        return traced
    except Exception as error:  # if it is the method's own fault, it recurs in Python
        if not isinstance(error, Untraceable):
            error = Untraceable("a compiled step cannot do this").with_traceback(
                error.__traceback__
            )
        if oracle.shape[2] > 1:
            raise Unpackable(str(error)) from error
        oracle.slow_step = error
        return None


def _iterate(method: Any, traced: TracedStep) -> Callable[[], Any]:
    """Where the method stands between two steps."""
    return lambda: method._iterate_(traced.iterate)


def _stretch(oracle: Oracle, v: Estimator, traced: TracedStep, first: int, fade: Any) -> Stepped:
    """Run the steps, and count what the formula says that they cost."""
    spent, rows = oracle.spent, len(v.draws.samples)
    result = _by_engine(oracle, v, traced, first, fade)
    oracle.spent = spent + rows * (traced.formula.fixed_cost or 0)
    if result.cost is not None:
        oracle.spent += rows
        oracle.extra += len(v.draws.changes) * result.cost.astype(np.int64) - rows
    oracle.paired += rows * (traced.formula.uses_snapshot and not traced.formula.refreshed)
    return result


def _by_engine(oracle: Oracle, v: Estimator, traced: TracedStep, first: int, fade: Any) -> Stepped:
    result, taken = None, np.zeros(len(fade), bool)
    for fit, run in _engines(oracle, v, traced, first, fade):
        if (fit & ~taken).any():
            result, taken = run() if result is None else _merge(taken, result, run()), taken | fit
        if taken.all():
            break
    assert result is not None
    return result


def _engines(
    oracle: Oracle, v: Estimator, traced: TracedStep, first: int, fade: Any
) -> Iterator[tuple[np.ndarray, Callable[[], Stepped]]]:
    """Each engine that is worth using, the best first, with the lanes that it can run."""
    instance, rows, batch, width = oracle.instance, oracle.rows, len(v.draws.changes), len(fade)
    work, every = (instance, len(v.draws.samples) // batch, batch), np.ones(width, bool)
    if lazy_sgd.fits(traced.formula) and (
        worth_lazy(*work, lazy_sgd.NONZERO_COST) or worth_blocks(*work)
    ):
        fit = every if instance.is_sparse else ~lazy_sgd.may_cut(traced, width)
        yield fit, partial(lazy_sgd.run, rows, v.draws, traced, first)
    if (worth_lazy(*work) or worth_blocks(*work)) and (split := modes.split(traced, width)):
        yield split.fit, partial(lazy_linear.run, rows, v, traced, split, fade)
    if worth_lazy(*work, repeated_threshold.NONZERO_COST) and (
        found := lazy_l1.split(traced, width)
    ):
        yield found[0], partial(lazy_l1.run, rows, v, traced, *found, fade)
    yield every, partial(eager.run, rows, v, traced, first, fade)


def _merge(fit: np.ndarray, first: Stepped, second: Stepped) -> Stepped:
    written = [np.where(fit, *pair) for pair in zip(first.written, second.written, strict=True)]
    mean = None
    if first.mean is not None and second.mean is not None:
        mean = np.where(fit, first.mean, second.mean)
    return Stepped(written, mean, np.where(fit, first.weight, second.weight))


def _joined(old: Stepped | None, new: Stepped, fade: np.ndarray) -> Stepped:
    """Two stretches of steps as one."""
    if old is None or old.mean is None or new.mean is None:
        return new
    kept = old.weight * (1 - (1 - fade) * new.weight)  # that factor is fade^steps
    weight = kept + new.weight
    return new._replace(mean=new.mean + kept / weight * (old.mean - new.mean), weight=weight)
