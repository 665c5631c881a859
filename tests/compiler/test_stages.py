"""Small steps, followed through each stage of the compiler."""

import os
import subprocess
import sys

import numpy as np
import pytest

from vrdist.arrays.layout import Layout
from vrdist.base.paths import PACKAGE
from vrdist.compiler import schedule
from vrdist.compiler.formula import NUMBER, WEIGHTS_AXIS, Kind, Op, Shape, Untraceable
from vrdist.compiler.kernel_text import write_kernel
from vrdist.compiler.linear import BATCH, NotLinear, fixed_step
from vrdist.compiler.primitives import soft
from vrdist.compiler.steps.tracer import StepContext
from vrdist.compiler.tracing import trace

VECTOR = Shape(Kind.VECTOR, WEIGHTS_AXIS)


class Steps:
    def __init__(self, d=5, rate=0.5):
        self.x, self.rate = np.ones(d), rate

    def proximal(self, v):
        self.x = soft(self.x - self.rate * v(self.x), 0.25)
        return self.x

    def normalised(self, v):
        g = np.tanh(np.exp(v.gradient(self.x)) - 1)
        self.x = g / (g.sum() + np.max(g - self.x.sum()))

    def summed(self, v):
        self.x = np.cumsum(self.x)


def formula_of(name, d=5, rate=0.5):
    return trace(getattr(Steps(d, rate), name), StepContext(Layout((d,)))).formula


def nodes_of(formula, op):
    return [k for k, node in enumerate(formula.nodes) if node.op is op]


def test_tracing_gives_a_node_for_each_operation():
    formula = formula_of("proximal")
    ops = [Op.INPUT, Op.INPUT, Op.MARGINS, Op.ESTIMATE, Op.MULTIPLY, Op.SUBTRACT, Op.NUMBER]
    assert [node.op for node in formula.nodes[:8]] == [*ops, Op.SOFT]
    assert formula.shapes[:4] == (VECTOR, NUMBER, NUMBER, VECTOR)
    assert (formula.writes, formula.averaged, formula.fixed_cost) == (((0, 7),), 7, 1)
    with pytest.raises(Untraceable, match=r"cannot use numpy\.cumsum"):
        formula_of("summed")


def test_a_formula_depends_on_neither_the_inputs_nor_the_process():
    assert formula_of("proximal") == formula_of("proximal", d=9, rate=0.1)
    program = f"from {__name__} import formula_of; print(formula_of('normalised'))"
    env = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": str(PACKAGE.parent)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    assert printed.strip() == repr(formula_of("normalised"))


def test_a_linear_step_has_coefficients_in_each_lane():
    point, ((terms, cut),), _ = fixed_step(formula_of("proximal"), np.array([[0.5, 2.0]]))
    np.testing.assert_equal(point, {0: [1, 1]})
    np.testing.assert_equal(terms, {0: [1, 1], BATCH: [-0.5, -2]})
    np.testing.assert_equal(cut, [0.25, 0.25])
    with pytest.raises(NotLinear):
        fixed_step(formula_of("normalised"), np.empty((0, 2)))


def test_sums_share_a_loop_unless_one_waits_for_another():
    formula = formula_of("normalised")
    sums, (gradient,) = nodes_of(formula, Op.SUM), nodes_of(formula, Op.GRADIENT)
    assert schedule.sharing_a_loop(formula, sums[1], ready={0}) == sums[1:]
    assert schedule.sharing_a_loop(formula, sums[1], ready={0, gradient}) == sums


def test_a_costly_vector_is_computed_once():
    kernel = write_kernel(formula_of("normalised"), True, False, False)
    assert [buffer.shape for buffer in kernel.buffers] == [VECTOR]
    assert kernel.text.count("tanh(") == 1


def test_the_kernel_fuses_a_product_with_its_subtraction():
    text = write_kernel(formula_of("proximal"), True, False, False).text
    lines = [line.strip() for line in text.splitlines()]
    first = lines.index("e5 = fma(-n1, e3, e0)")
    assert lines[first + 1 : first + 4] == [
        "e7 = soft(e5, n6)",
        "mean[j] = fma(fade, mean[j], e7)",
        "x0[j] = e7",
    ]
