"""A loss is traced as a step is, but keeps its own rounding and sees only one row."""

import operator

import numpy as np
import pytest

from vrdist.base.errors import VrdistError
from vrdist.compiler.formula import Op
from vrdist.compiler.losses import trace_loss


def test_a_fourth_power_is_three_products():
    nodes = trace_loss(lambda z: z**4, 1).tracer.nodes
    assert [node[:2] for node in nodes[1:]] == [(Op.MULTIPLY, (0, k)) for k in range(3)]


def test_the_two_zeros_stay_apart():
    result = trace_loss(lambda z: np.where(z > 0, 0.0, -0.0), 1)
    assert len(set(result.tracer.nodes[result.node].operands)) == 3


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (operator.isub, "subtract in place"),
        (lambda z, y: z - np.mean(y), "np.mean cannot"),
        (lambda z, y: np.asarray(z), "a conversion to an array"),
    ],
)
def test_what_reaches_beyond_one_row_is_refused(function, message):
    with pytest.raises(VrdistError, match=message):
        trace_loss(function, 2)
