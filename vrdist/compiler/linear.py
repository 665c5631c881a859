"""The coefficients of a formula that is linear in its vectors, up to soft thresholding."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vrdist.compiler.formula import Formula, evaluate

BATCH = -1  # among the terms, the batch's estimate or gradient
Apply = Callable[..., Any]


class NotLinear(Exception):
    pass


class Form(NamedTuple):
    """soft(the sum of coefficient times vector, cut). The vectors are named by their nodes."""

    terms: dict[int, Any]
    cut: Any = None


class Linear(NamedTuple):
    point: dict[int, Any]  # where the batch is evaluated
    writes: list[Form]
    zero_cuts: list[Any]  # thresholds deeper in the formula, which must be 0 for this to hold


def linear_forms(formula: Formula, leaf: Callable[[int], Any], apply: Apply) -> Linear:
    """Work in any arithmetic: `leaf` gives an input's or k's value, `apply` an operation's."""
    nodes, shapes = formula.nodes, formula.shapes
    one, zero, cuts = apply("number", 1.0), apply("number", 0.0), []
    values: dict[int, Any] = {}
    point = None

    def uncut(form: Any) -> dict[int, Any]:
        if not isinstance(form, Form):
            raise NotLinear
        cuts.extend([] if form.cut is None else [form.cut])
        return form.terms

    def scaled(form: Form, factor: Any) -> Form:
        cut = None if form.cut is None else apply("multiply", form.cut, apply("absolute", factor))
        return Form({k: apply("multiply", c, factor) for k, c in form.terms.items()}, cut)

    def combined(operation: str, *operands: Any) -> Form:
        *before, x, y = operands
        x, y = uncut(x), uncut(y)
        return Form({k: apply(operation, *before, x.get(k, zero), y.get(k, zero)) for k in x | y})

    for node in formula.beneath(formula.results):
        operation = nodes[node][0]
        given = [values[operand] for operand in formula.operands(node)]
        are_vectors = [isinstance(each, Form) for each in given]
        if operation == "input" and shapes[node].length:
            if shapes[node].length != 1:
                raise NotLinear
            values[node] = Form({node: one})
        elif operation in ("input", "k"):
            values[node] = leaf(node)
        elif operation == "number":
            values[node] = apply(*nodes[node])
        elif operation == "margins" and point is None:
            point, values[node] = uncut(given[0]), Form({})
        elif operation in ("estimate", "gradient"):
            values[node] = Form({BATCH: one})
        elif not any(are_vectors) and not shapes[node].length and given and operation != "margins":
            values[node] = apply(operation, *given)
        elif operation in ("add", "subtract") or (operation == "where" and not are_vectors[0]):
            values[node] = combined(operation, *given)
        elif operation == "multiply" and sum(are_vectors) == 1:
            values[node] = scaled(*(given if are_vectors[0] else given[::-1]))
        elif operation == "negative":
            values[node] = scaled(given[0], apply("number", -1.0))
        elif operation == "soft" and are_vectors == [True, False]:
            values[node] = Form(uncut(given[0]), given[1])
        else:
            raise NotLinear
    writes = [values[new] for _, new in formula.writes]
    is_plain = formula.fixed_cost == 1 and not formula.refreshed
    if point is None or not is_plain or not all(isinstance(w, Form) for w in writes):
        raise NotLinear
    return Linear(point, writes, cuts)


def fixed_forms(formula: Formula, numbers: np.ndarray) -> Linear:
    """Coefficients that hold at every step, as lanes. `numbers` has a row for each such input."""
    nodes = [node for node in formula.inputs if not formula.shapes[node].length]

    def leaf(node: int) -> np.ndarray:
        if node not in nodes:
            raise NotLinear
        return np.asarray(numbers[nodes.index(node)])

    def apply(operation: str, *operands: Any) -> np.ndarray:
        if operation == "number":
            return np.full(numbers.shape[-1], operands[0])
        return evaluate(operation, *operands)

    return linear_forms(formula, leaf, apply)
