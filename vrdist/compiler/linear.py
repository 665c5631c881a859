"""Finding the coefficients of a formula that is linear in its vectors, up to soft thresholding."""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from vrdist.compiler.formula import ELEMENTWISE, WEIGHTS_AXIS, Formula, Op, evaluate

BATCH = -1  # Terms name a vector by its node, and the batch's estimate or gradient by this key.
T = TypeVar("T")  # the type of a coefficient


class NotLinear(Exception):
    pass


class LinearForm(NamedTuple, Generic[T]):
    """The vector soft(the sum of each coefficient times its vector, cut)."""

    terms: dict[int, T]
    cut: T | None = None


class LinearStep(NamedTuple, Generic[T]):
    point: dict[int, T]  # the terms of the point at which the batch is evaluated
    writes: list[LinearForm[T]]
    zero_cuts: list[T]  # thresholds deeper in the formula, which must be 0 for the rest to hold


def linear_step(
    formula: Formula,
    leaf: Callable[[int], T],
    constant: Callable[[float], T],
    apply: Callable[..., T],
    kept_whole: int | None = None,
) -> LinearStep[T]:
    """Compute the coefficients in any arithmetic, such as NumPy's or that of instructions.

    `leaf` gives the value of an input's node or the step's number, and `apply` that of an `Op`.
    The node `kept_whole` is a term of the vectors that are made from it, as an input is.
    """
    one, zero = constant(1.0), constant(0.0)
    numbers: dict[int, T] = {}
    forms: dict[int, LinearForm[T]] = {}
    own_form: dict[int, LinearForm[T]] = {}  # of the node that is kept whole
    cuts: list[T] = []
    point = None

    def uncut(node: int) -> dict[int, T]:
        if node not in forms:
            raise NotLinear
        terms, cut = forms[node]
        cuts.extend([] if cut is None else [cut])
        return terms

    def scaled(form: LinearForm[T], factor: T) -> LinearForm[T]:
        cut = None if form.cut is None else apply(Op.MULTIPLY, form.cut, apply(Op.ABSOLUTE, factor))
        return LinearForm({k: apply(Op.MULTIPLY, c, factor) for k, c in form.terms.items()}, cut)

    def combined(op: Op, operands: tuple[int, ...]) -> LinearForm[T]:
        mask, (x, y) = [numbers[k] for k in operands[:-2]], map(uncut, operands[-2:])
        return LinearForm({k: apply(op, *mask, x.get(k, zero), y.get(k, zero)) for k in x | y})

    for node in formula.needed:
        (op, operands, value), shape = formula.nodes[node], formula.shapes[node]
        are_vectors = [operand in forms for operand in operands]
        if op is Op.INPUT and shape.axis == WEIGHTS_AXIS:
            forms[node] = LinearForm({node: one})
        elif op in (Op.INPUT, Op.STEP_NUMBER) and shape.is_number:
            numbers[node] = leaf(node)
        elif op is Op.NUMBER:
            numbers[node] = constant(value)
        elif op is Op.MARGINS and point is None:
            point, forms[node] = uncut(operands[0]), LinearForm({})
        elif op in (Op.ESTIMATE, Op.GRADIENT):
            forms[node] = LinearForm({BATCH: one})
        elif op in ELEMENTWISE and not any(are_vectors) and shape.is_number:
            numbers[node] = apply(op, *(numbers[operand] for operand in operands))
        elif op in (Op.ADD, Op.SUBTRACT) or (op is Op.WHERE and not are_vectors[0]):
            forms[node] = combined(op, operands)
        elif op is Op.MULTIPLY and sum(are_vectors) == 1:
            vector, factor = operands if are_vectors[0] else operands[::-1]
            forms[node] = scaled(forms[vector], numbers[factor])
        elif op is Op.NEGATIVE:
            forms[node] = scaled(forms[operands[0]], constant(-1.0))
        elif op is Op.SOFT and are_vectors == [True, False]:
            forms[node] = LinearForm(uncut(operands[0]), numbers[operands[1]])
        else:
            raise NotLinear
        if node == kept_whole and node in forms:
            own_form[node], forms[node] = forms[node], LinearForm({node: one})
    is_plain = formula.fixed_cost == 1 and not formula.refreshed
    if point is None or not is_plain or any(new not in forms for _, new in formula.writes):
        raise NotLinear
    # Should several vectors be set to the node that is kept whole, the later ones copy the first.
    return LinearStep(point, [own_form.pop(new, forms[new]) for _, new in formula.writes], cuts)


def fixed_step(
    formula: Formula, numbers: np.ndarray, kept_whole: int | None = None
) -> LinearStep[np.ndarray]:
    """Compute coefficients that hold at every step. `numbers` has the lanes of `number_inputs`."""
    nodes = formula.number_inputs

    def leaf(node: int) -> np.ndarray:
        if node not in nodes:
            raise NotLinear
        return np.asarray(numbers[nodes.index(node)])

    constant = functools.partial(np.full, numbers.shape[-1])
    return linear_step(formula, leaf, constant, evaluate, kept_whole)
