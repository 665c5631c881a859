"""The O(d) engine: it applies a traced inner step to every coordinate, at every step."""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from vrdist.kernels import emit
from vrdist.kernels.emit import F64, Value, intrinsic
from vrdist.kernels.estimator import Estimator, correction
from vrdist.kernels.jit import kernel
from vrdist.kernels.lanes import fma, like, unwrap, wrap
from vrdist.kernels.memory import Constant, Plain, aligned, load, store, value_of, zeros
from vrdist.kernels.rows import Rows, add_row, dot, entries, sampled
from vrdist.kernels.tracing import Formula

_OPERATIONS: dict[str, Any] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    **{name: getattr(emit, name) for name in ("soft", "sqrt", "maximum", "minimum")},
    "div": operator.truediv,
}


class _Step(NamedTuple):
    formula: Constant
    vectors: tuple[Any, ...]
    scalars: tuple[Any, ...]
    fade: Any
    total: Any


def _evaluator(context: Any, builder: ir.IRBuilder, kinds: Any, args: Any) -> Any:
    """Return a function that emits one node, for the arguments (step, k, j) or (step, k, j, v)."""
    formula, vectors, scalars = kinds[0][0].value, kinds[0][1], kinds[0][2]

    @functools.cache
    def value(node: int) -> Value:
        operation, *operands = formula.nodes[node]
        if operation == "vector":
            column = builder.extract_value(args[0], [1, operands[0]])
            return load(builder, column, vectors[operands[0]], args[2])
        if operation == "scalar":
            lanes = builder.extract_value(args[0], [2, operands[0]])
            return unwrap(context, builder, lanes, scalars[operands[0]])
        if operation == "number":
            return Value(builder, [F64(operands[0])])
        if operation in ("k", "v"):
            position = 1 if operation == "k" else 3
            return unwrap(context, builder, args[position], kinds[position])
        if operation in ("add", "sub"):  # fused by the formula's shape, so alike at every width
            left, right = (formula.nodes[operand] for operand in operands)
            signed = operator.neg if operation == "sub" else lambda x: x
            if right[0] == "mul":
                return emit.fma(signed(value(right[1])), value(right[2]), value(operands[0]))
            if left[0] == "mul":
                return emit.fma(value(left[1]), value(left[2]), signed(value(operands[1])))
        result: Value = _OPERATIONS[operation](*map(value, operands))
        return result

    return value


@intrinsic
def _point(_: Any, step: Any, k: Any, j: Any) -> Any:
    """Coordinate j of the point at which step k estimates the gradient."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        value = _evaluator(context, builder, signature.args, args)
        return wrap(value(step[0].value.point), signature.return_type)

    return step[4].item(step, types.int64, types.int64), codegen


@intrinsic
def _update(_: Any, step: Any, k: Any, j: Any, v: Any) -> Any:
    """Carry out step k on coordinate j, where the estimate is v, and add to the running sum."""
    formula = step[0].value

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        value = _evaluator(context, builder, signature.args, args)
        new = {vector: value(node) for vector, node in formula.writes}
        for vector, result in new.items():
            store(builder.extract_value(args[0], [1, vector]), step[1][vector], args[2], result)
        if formula.averaged is not None:
            fade = unwrap(context, builder, builder.extract_value(args[0], 3), step[3])
            total = builder.extract_value(args[0], 4)
            old = load(builder, total, step[4], args[2])
            store(total, step[4], args[2], emit.fma(fade, old, new[formula.averaged]))
        return context.get_dummy_value()

    return types.void(step, types.int64, types.int64, v), codegen


@kernel
def _single_steps(rows: Rows, v: Estimator, step: _Step, row: Any, weight: Any) -> None:
    samples, weights = v.draws.samples, weight[0]
    for t in range(len(samples)):
        i = sampled(rows, samples, t, v.table)
        margin = like(v.gradient[0], 0.0)
        for j, a in entries(rows, i):
            margin = fma(a, _point(step, t + 1, j), margin)
            if not value_of(rows.dense):
                row[j] = a
        change = correction(rows, v, t, i, margin)
        for j in range(rows.d):
            value = rows.values[i * rows.d + j] if value_of(rows.dense) else row[j]
            _update(step, t + 1, j, fma(value, change, v.gradient[j]))
        if not value_of(rows.dense):
            for j, _ in entries(rows, i):
                row[j] = 0.0
        weights = fma(step.fade, weights, 1.0)
    weight[0] = weights


@kernel
def _batch_steps(rows: Rows, v: Estimator, step: _Step, work: Any, weight: Any) -> None:
    (point, estimate), (samples, batch) = work, (v.draws.samples, v.draws.batch)
    for k in range(1, len(samples) // batch + 1):
        for j in range(rows.d):
            point[j], estimate[j] = _point(step, k, j), v.gradient[j]
        # The slopes come first, all together, so that no row waits for the one before it.
        for r in range(batch):
            t = (k - 1) * batch + r
            i = sampled(rows, samples, t, v.table)
            v.draws.changes[r] = correction(rows, v, t, i, dot(rows, i, point))
        for r in range(batch):
            add_row(rows, samples[(k - 1) * batch + r], v.draws.changes[r], estimate)
        for j in range(rows.d):
            _update(step, k, j, estimate[j])
        weight[0] = fma(step.fade, weight[0], 1.0)


class Stepped(NamedTuple):
    written: dict[int, np.ndarray]  # the new value of each vector that the step assigns
    mean: np.ndarray | None
    weight: np.ndarray  # of the mean, in which the last step counts 1


def run(
    rows: Rows,
    v: Estimator,
    formula: Formula,
    vectors: list[np.ndarray],
    scalars: list[np.ndarray],
    fade: np.ndarray,
) -> Stepped:
    """Take a step for each batch of samples. Earlier steps fade from the mean by `fade` a step."""
    shape = v.gradient.shape
    copies = tuple(map(aligned, vectors))
    total, weight = zeros(*shape), zeros(1, 1, shape[2])
    step = _Step(Constant(formula), copies, tuple(scalars), fade, total)
    if isinstance(v.draws.batch, Constant):
        _single_steps(rows, v, step, np.zeros(rows.d).view(Plain), weight)
    else:
        _batch_steps(rows, v, step, (zeros(*shape), zeros(*shape)), weight)
    mean = None if formula.averaged is None else np.divide(total, weight, out=total)
    return Stepped({vector: copies[vector] for vector, _ in formula.writes}, mean, weight[0, 0])
