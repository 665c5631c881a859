"""What NumPy lacks for writing a step or a prox. Each works on arrays, and in a compiled step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vrdist.arrays.packed import Packed, by_lane
from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.step_symbols import StepSymbol
from vrdist.compiler.tracing import TRACING
from vrdist.simd.formula_support import soft_in_kernels


@soft_in_kernels
def soft(v: Any, cut: Any) -> Any:
    """Return sign(v) max(|v| - cut, 0). It works in kernels too."""
    for operand in v, cut:
        if isinstance(operand, StepSymbol):
            return operand.tracer.apply(Op.SOFT, v, cut)
    return v - np.minimum(np.maximum(v, -cut), cut)


def group_sums(v: Any, size: Any) -> Any:
    """Give each weight the sum over its group: `size` neighbouring columns, in every class."""
    if isinstance(v, StepSymbol):
        tracer, v = v.tracer, v.tracer.number(v)
        return tracer.record(v.form, Op.GROUPS, v, tracer.constant(size))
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
    variable = tracer.record(NUMBER, Op.VARIABLE, value=len(tracer.loop_costs))
    tracer.loop_costs.append(tracer.symbol(0.0))  # so that a loop within gets another variable
    start, new = tracer.number(start), tracer.number(update(variable))
    if not (start.form.is_number and new.form.is_number):
        raise Untraceable("a compiled fixed_point changes one number")
    loop = tracer.record(NUMBER, Op.LOOP, variable, start, new, tracer.number(most))
    if paid := {node for node in tracer.paid if variable.node in tracer.loop_variables(node)}:
        if tracer.loop_variables(loop.node):
            raise Untraceable("a compiled step cannot use the batch within two loops")
        tracer.paid -= paid
        tracer.loop_costs.append(len(paid) * tracer.record(NUMBER, Op.TRIPS, loop))
    return loop
