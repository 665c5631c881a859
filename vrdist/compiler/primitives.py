"""What NumPy lacks for writing a step or a prox. Each works on arrays, and in a compiled step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from vrdist.arrays.packed import Packed, by_lane
from vrdist.compiler.formula import Shape, Untraceable
from vrdist.compiler.symbols import Symbol
from vrdist.compiler.tracing import TRACING
from vrdist.simd import lanes


def soft(v: Any, cut: Any) -> Any:
    """sign(v) max(|v| - cut, 0). It works in kernels too."""
    for operand in v, cut:
        if isinstance(operand, Symbol):
            return operand.trace.apply("soft", v, cut)
    return v - np.minimum(np.maximum(v, -cut), cut)


@overload(soft)
def _soft_in_kernels(v, cut):  # type: ignore[no-untyped-def]  # numba matches the two signatures
    return lambda v, cut: lanes.soft(v, cut)


def group_sums(v: Any, size: Any) -> Any:
    """Give each weight the sum over its group: `size` neighbouring columns, in every class."""
    if isinstance(v, Symbol):
        v = v.trace.number(v)
        size = v.trace.add(Shape(), "number", float(size))
        return Symbol(v.trace, v.trace.add(v.form, "groups", v.node, size))
    if isinstance(v, Packed):
        return by_lane(group_sums, v, size)
    rows = np.asarray(v).reshape(len(v), -1)
    sums = np.add.reduceat(rows.sum(axis=1), np.arange(0, len(v), size))
    return np.zeros_like(v) + np.repeat(sums, size)[: len(v)].reshape(-1, *[1] * (v.ndim - 1))


def fixed_point(update: Callable[[Any], Any], start: Any, most: int) -> Any:
    """Repeat t = update(t) for a number t, until it stays as it is or `most` rounds are done.

    In a step this is compiled, and each run stops and pays by itself.
    """
    trace = TRACING.get()
    if trace is None:
        for _ in range(most):
            start, old = update(start), start
            if not abs(start - old) > 0:
                break
        return start
    variable = Symbol(trace, trace.add(Shape(), "variable", len(trace.looped)))
    trace.looped.append(trace.symbol(0.0))
    start, new = trace.number(start), trace.number(update(variable))
    if start.form.length or new.form.length:
        raise Untraceable("a compiled fixed_point changes one number")
    loop = trace.record(Shape(), "loop", variable, start, new, trace.number(most))
    if paid := {node for node in trace.paid if variable.node in trace.loops[node]}:
        if trace.loops[loop.node]:
            raise Untraceable("a compiled step cannot use the batch within two loops")
        trace.paid -= paid
        trace.looped.append(len(paid) * trace.record(Shape(), "trips", loop))
    return loop
