"""What NumPy lacks for writing a step or a prox. Each works on arrays, and in a compiled step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vrdist.arrays.packed import Packed, by_lane
from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.steps.tracer import TRACING
from vrdist.compiler.steps.values import Value, compute, converted, enter
from vrdist.simd.formula_support import soft_in_kernels


@soft_in_kernels
def soft(v: Any, cut: Any) -> Any:
    """Return sign(v) max(|v| - cut, 0). It works in kernels too."""
    for operand in v, cut:
        if isinstance(operand, Value):
            return compute(operand.tracer, Op.SOFT, v, cut, in_numpy=True)
    return v - np.minimum(np.maximum(v, -cut), cut)


def group_sums(v: Any, size: Any) -> Any:
    """Give each weight the sum over its group: `size` neighbouring columns, in every class."""
    if isinstance(v, Value):
        tracer, entries = v.tracer, v.tracer.number(v)
        return Value(
            tracer.record(entries.form, Op.GROUPS, entries, tracer.constant(size)), v.shape
        )
    if isinstance(v, Packed):
        return by_lane(group_sums, v, size)
    rows = np.asarray(v).reshape(len(v), -1)
    sums = np.add.reduceat(rows.sum(axis=1), np.arange(0, len(v), size))
    return np.zeros_like(v) + np.repeat(sums, size)[: len(v)].reshape(-1, *[1] * (v.ndim - 1))


def fixed_point(update: Callable[[Any], Any], start: Any, most: int) -> Any:
    """Repeat t = update(t) for a number t, until it stays as it is or `most` rounds are done.

    In a step this is compiled, and each run stops and pays by itself.
    """
    tracer = TRACING.get()
    if tracer is None:
        for _ in range(most):
            start, old = update(start), start
            if not abs(start - old) > 0:
                break
        return start
    start = converted(enter(tracer, start), np.float64)
    tracer.loop_count += 1  # so that each loop has a variable of its own
    variable = tracer.record(NUMBER, Op.VARIABLE, value=tracer.loop_count)
    tracer.open_loops += 1
    new = enter(tracer, update(Value(variable, start.shape)))
    tracer.open_loops -= 1
    if not (start.form.is_number and new.form.is_number):
        raise Untraceable("a compiled fixed_point changes one number")
    loop = tracer.record(NUMBER, Op.LOOP, variable, start, tracer.number(new), enter(tracer, most))
    if paid := {node for node in tracer.paid if variable.node in tracer.loop_variables(node)}:
        if tracer.loop_variables(loop.node):
            raise Untraceable("a compiled step cannot use the batch within two loops")
        tracer.paid -= paid
        trips = tracer.record(NUMBER, Op.TRIPS, loop)
        tracer.loop_costs.append(tracer.apply(Op.MULTIPLY, len(paid), trips))
    return Value(loop, new.shape)
