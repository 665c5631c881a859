"""Telling in which lanes a step's soft thresholds do nothing, because the problem has no l1."""

import numpy as np

from vrdist.compiler.formula import WEIGHTS_AXIS, Op
from vrdist.compiler.tracing import TracedStep
from vrdist.simd.aliases import Mask


def thresholded_lanes(traced: TracedStep, width: int) -> Mask:
    """Flag every lane but those in which all thresholds on the weights are 0 at all steps.

    That is known only of a multiple of an input which is 0, and which the step leaves as it is.
    """
    formula, changing = traced.formula, dict(traced.formula.writes)

    def is_zero(node: int) -> Mask | bool:
        op, operands, value = formula.nodes[node]
        if op is Op.MULTIPLY:
            return is_zero(operands[0]) | is_zero(operands[1])
        if op is Op.INPUT and node not in changing:
            return traced.input(node).reshape(-1) == 0
        return op is Op.NUMBER and value == 0

    result = np.ones(width, bool)
    for node in formula.needed:
        if formula.nodes[node].op is Op.SOFT and formula.shapes[node].axis == WEIGHTS_AXIS:
            result &= is_zero(formula.nodes[node].operands[1])
    return ~result
