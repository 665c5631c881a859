"""Steps in plain Python: their formulas against the definitions, their counts against compiled."""

import dataclasses

import numpy as np
import pytest

from tests.support.own_algorithm import write_method
from tests.support.solving import make_pack, problem
from vrdist.problems.instance import Instance
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack

SAMPLES = np.array([1, 2, 2, 5, 7, 9] * 20)


def in_python(path, instance, point=None, epochs=1):
    pack = make_pack(path, instance, [point or {}], epochs=epochs)
    (outcome,) = run_pack(instance, dataclasses.replace(pack, compiled=False), samples=SAMPLES)
    return outcome


def small(loss, dense=True):
    kind = {"softmax": "multinomial", "huber": "squared"}.get(loss, loss)
    kind = kind if kind in ("multinomial", "squared") else "logistic"
    posed = problem(kind, n=30, d=5, density=0.7, dense=dense, holes=False)
    return Instance(posed.X, posed.y, loss)


def answer(tmp_path, instance, question, base="Algorithm", **point):
    """Return the answer to a question at x, and the evaluations that it took."""
    start = "self.x = self.x0 + np.sin(np.arange(self.x0.size)).reshape(self.x0.shape)"
    inner = f"x = self.x\nself.x = self.x0 + {question}"
    path = write_method(tmp_path, start, "self.steps(self.inner, 1)", inner, base)
    outcome = in_python(path, instance, point)
    return outcome.x, round(outcome.trace["passes"][-1] * instance.n)


def the_point(instance):
    return np.sin(np.arange(instance.d * instance.outputs)).reshape(instance.weight_shape)


def batch_terms(instance, x, batch, sampling):
    """Return the batch's mean loss and gradient, by the formulas that the optimum uses."""
    rows, norms = SAMPLES[:batch], instance.squared_norms
    A = (instance.X.toarray() if instance.is_sparse else instance.X)[rows]
    w = (norms.mean() / norms[rows] if sampling == "importance" else np.ones(batch)) / batch
    terms = instance.loss.terms(A @ x.reshape(instance.d, -1), instance.y[rows])
    return w @ terms.values, (A.T @ (w[:, None] * terms.slopes)).reshape(x.shape)


@pytest.mark.parametrize(
    ("loss", "dense", "batch", "sampling", "base"),
    [
        ("logistic", True, 1, "uniform", "Algorithm"),
        ("logistic", False, 3, "importance", "Algorithm"),
        ("squared", False, 1, "importance", "Method"),
        ("multinomial", False, 1, "importance", "Algorithm"),
        ("multinomial", True, 3, "importance", "Method"),
    ],
)
def test_what_a_batch_answers(tmp_path, loss, dense, batch, sampling, base):
    instance = small(loss, dense)
    x = the_point(instance)
    value, gradient = batch_terms(instance, x, batch, sampling)
    ahead, behind = (batch_terms(instance, x * t, batch, sampling)[1] for t in (1 + 1e-5, 1 - 1e-5))
    for question, expected, tolerance in [
        ("v.gradient(x) * v.loss(x)", gradient * value, 1e-14),
        ("v.combine(v.slopes(x)) * v.rows.sum()", gradient * SAMPLES[:batch].sum(), 1e-14),
        ("v.hessian(x, x)", (ahead - behind) / 2e-5, 1e-9),
    ]:
        found, cost = answer(tmp_path, instance, question, base, batch=batch, sampling=sampling)
        np.testing.assert_allclose(found, expected, 0, tolerance)
        assert cost == batch


@pytest.mark.parametrize("t", [0.3, 1e4])
@pytest.mark.parametrize("loss", ["logistic", "squared", "sigmoid", "multinomial"])
def test_the_prox_of_a_row_is_an_implicit_step(tmp_path, loss, t):
    instance = small(loss)
    x, cost = answer(tmp_path, instance, f"v.prox(x, {t})", sampling="importance")
    gradient = batch_terms(instance, x, 1, "importance")[1]
    np.testing.assert_allclose(x + t * gradient, the_point(instance), 0, 1e-13 * (1 + t))
    assert cost == 1


def test_the_prox_of_a_larger_batch_is_refused(tmp_path):
    with pytest.raises(ValueError, match="needs batch = 1, not 3"):
        answer(tmp_path, small("logistic"), "v.prox(x, 1.0)", batch=3)


@pytest.mark.parametrize(
    ("question", "points"),
    [
        ("v.gradient(x) + v.gradient( x )", 1),
        ("v.gradient(x) * v.loss(self.x)", 1),
        ("v.gradient(x) + v.gradient(self.x)", 1),
        ("v.gradient(self.x) + (setattr(self, 'x', 1 * x) or v.gradient(self.x))", 2),
        ("v.gradient(2 * x) + v.gradient(2 * x)", 1),
        ("v.gradient(x) - v.gradient(1 * x)", 2),
        ("v.gradient(x) * v.loss(x) - v.gradient(1 * x) * v.loss(1 * x)", 2),
        ("(f := lambda point: v.gradient(point))(x) - f(1 * x)", 2),
        ("v.gradient(x) + v.hessian(x, x)", 2),
    ],
)
def test_each_expression_of_a_point_is_paid_for_once(tmp_path, question, points):
    assert answer(tmp_path, small("logistic"), question, batch=3)[1] == 3 * points


def test_the_mean_of_the_steps_and_a_call_with_none(tmp_path):
    epoch = "assert self.steps(self.inner, 0) is None\nself.x = self.steps(self.inner, 3, 2.0, 5.0)"
    path = write_method(tmp_path, "", epoch, "return 0 * v.gradient(self.x) + self.k")
    mean = np.average([1, 2, 3], weights=[2, 4, 8 * 5])
    np.testing.assert_allclose(in_python(path, small("logistic")).x, mean, 1e-15)


@pytest.mark.parametrize(
    ("name", "point"),
    [("svrg", {}), ("sarah", {}), ("sls", {}), ("varag_stochastic", {"sigma": 0.3, "eps": 1e-2})],
)
def test_a_built_in_method_has_the_trace_of_its_compiled_steps(name, point):
    instance = problem()
    pack = make_pack(name, instance, [{"l2": 1e-2} | point], epochs=3)
    pack = dataclasses.replace(pack, recording=Recording(every=None if name == "sls" else 0.4))
    (compiled,) = run_pack(instance, pack)
    (plain,) = run_pack(instance, dataclasses.replace(pack, compiled=False))
    for column in "passes", "passes_two_evals":
        np.testing.assert_array_equal(plain.trace[column], compiled.trace[column])
    np.testing.assert_allclose(plain.trace["objective"], compiled.trace["objective"], 1e-11)
