"""Which operations are made cheaper, and which are left exact."""

import numpy as np
import pytest

from tests.support.formulas import Builder
from vrdist.compiler.formula import NUMBER, Op, evaluate, uses


def scaled_cube():
    f = Builder(3)
    x, size = f.input(np.ones((3, 1, 1))), f.input(np.ones(1))
    return f, x, f.apply(Op.DIVIDE, f.apply(Op.POWER, x, 3), size)


def test_a_division_and_a_short_power_become_products():
    f, x, y = scaled_cube()
    f.write(x=(x, y))
    formula = f.formula()
    vectors = [
        node.op for node, shape in zip(formula.nodes, formula.shapes, strict=True) if shape.axis
    ]
    assert vectors == [Op.INPUT, Op.MULTIPLY, Op.MULTIPLY, Op.MULTIPLY]
    assert formula.exact == ()


def test_the_lazy_engines_can_evaluate_exact_operations():
    assert evaluate(Op.EXACT_LOG2, np.array([8.0, 0.25])).tolist() == [3, -2]
    assert evaluate(Op.WHOLE_POWER, np.array([5.0]), np.array([3.0])).tolist() == [125]
    assert evaluate(Op.BITWISE_AND, np.array([-4.0]), np.array([7.0])).tolist() == [4]


@pytest.mark.parametrize(
    ("use", "is_exact"),
    [
        (lambda f, x, y: f.apply(Op.FLOOR, f.apply(Op.ADD, y, 1)), True),
        (lambda f, x, y: f.apply(Op.SIGN, x), True),
        (lambda f, x, y: f.take(x, y), True),
        (lambda f, x, y: f.apply(Op.WHERE, f.record(NUMBER, Op.MAX, y), x, y), True),
        (lambda f, x, y: f.apply(Op.WHERE, f.record(NUMBER, Op.SUM, y), x, y), False),
        (lambda f, x, y: f.apply(Op.MAXIMUM, y, 0), False),
    ],
    ids=["a floor", "the next step's sign", "an index", "a maximum", "a sum", "no jump"],
)
def test_what_feeds_a_jump_is_not_rewritten(use, is_exact):
    f, x, y = scaled_cube()
    f.write(x=(x, y), other=use(f, x, y))
    formula = f.formula()
    new = formula.writes[0][1]
    assert formula.nodes[new].op is (Op.DIVIDE if is_exact else Op.MULTIPLY)
    assert (new in formula.exact, Op.WHOLE_POWER in uses(formula)) == (is_exact, is_exact)
