"""Constraints and regularisers: their proxes, their optima, and the methods that take them."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, minimize

import vrdist
from tests.problems.examples import needs_checkout, written
from tests.problems.test_losses import FORMULAS, posed
from vrdist.cli import main
from vrdist.contract.regularizer import only_calls_prox
from vrdist.plugin import Method, PlainMethod
from vrdist.problems import checks
from vrdist.problems.instance import Instance
from vrdist.problems.objective import objective
from vrdist.problems.optimum import augmented_lagrangian, curvature, find_optimum, search
from vrdist.problems.optimum.newton import Effort
from vrdist.problems.regularizers import find_regularizer
from vrdist.runtime.packs import Budget, Pack
from vrdist.runtime.registry import BUILT_IN, find_method, load_method
from vrdist.runtime.runner import run_pack, run_together
from vrdist.runtime.settings import resolve

GROUPS = {"name": "group_l1", "size": 4, "weight": 0.08}
TERMS = {
    "ball": {"constraint": {"ball": 0.4}},
    "box": {"constraint": {"box": [-0.1, 0.2]}},
    "simplex": {"constraint": {"simplex": 0.7}},
    "groups": {"regularizer": GROUPS},
    "groups in a ball": {"constraint": {"ball": 0.4}, "regularizer": GROUPS},
}
every_term = pytest.mark.parametrize("term", TERMS)


def found_term(keys):
    return find_regularizer(keys.get("constraint"), keys.get("regularizer"))


def problem(loss, keys, **options):
    plain = posed(loss, **options)
    return Instance(plain.X, plain.y, loss, regularizer=found_term(keys))


def twin_prox(term, v, t):
    if term == "box":
        return np.clip(v, -0.1, 0.2)
    if term == "simplex":
        level = brentq(lambda a: np.maximum(v - a, 0).sum() - 0.7, v.min() - 1, v.max(), xtol=1e-17)
        return np.maximum(v - level, 0)
    if "groups" in term:
        parts = np.split(v, range(4, len(v), 4))
        v = np.concatenate([p * max(1 - 0.08 * t / (np.linalg.norm(p) or 1), 0) for p in parts])
    return v * min(1, 0.4 / (np.linalg.norm(v) or 1)) if "ball" in term else v


def slsqp(instance, term, l1, l2):
    """Minimise over the positive and negative parts of x, and slacks for the hinge."""
    shape, size = (instance.d, instance.outputs), instance.d * instance.outputs
    slacks = instance.n * (instance.loss == "hinge")

    def x_of(w):
        return (w[:size] - w[size : 2 * size]).reshape(shape)

    def value(w, blur):
        x = x_of(w)
        losses = w[2 * size :] if slacks else FORMULAS[instance.loss](instance.X @ x, instance.y)
        groups = sum(np.sqrt(np.sum(p * p) + blur) for p in np.split(x, [4])) * ("groups" in term)
        return losses.mean() + l1 * w[: 2 * size].sum() + l2 / 2 * np.sum(x * x) + 0.08 * groups

    limits = {
        "ball": lambda w: 0.16 - np.sum(x_of(w) ** 2),
        "box": lambda w: np.r_[x_of(w).ravel() + 0.1, 0.2 - x_of(w).ravel()],
        "simplex": lambda w: x_of(w).ravel(),
        "hinge": lambda w: w[2 * size :] - 1 + instance.y * (instance.X @ x_of(w))[:, 0],
    }
    words = [*term.split(), instance.loss]
    constraints = [{"type": "ineq", "fun": limits[word]} for word in words if word in limits]
    constraints += [{"type": "eq", "fun": lambda w: x_of(w).sum() - 0.7}] * (term == "simplex")
    start = np.r_[np.full(size, 0.01), np.zeros(size), np.full(slacks, 2.0)]
    options = {"ftol": 1e-15, "maxiter": 300}
    bounds = [(0, None)] * len(start)
    for blur in (1e-4, 1e-8, 1e-12, 1e-16) if "groups" in term else (0,):  # of a group's kink
        settings = {"bounds": bounds, "constraints": constraints, "options": options}
        start = minimize(value, start, (blur,), "SLSQP", **settings).x
    return twin_prox(term, x_of(start), 0.0)


@pytest.mark.parametrize("term", [*TERMS, "none"])
@pytest.mark.parametrize(
    ("loss", "l1", "l2"),
    [
        ("logistic", 0.0, 0.0),
        ("squared", 0.02, 0.0),
        ("huber", 0.0, 0.01),
        ("squared_hinge", 0.02, 0.01),
        ("hinge", 0.02, 0.0),
        ("softmax", 0.02, 0.0),
        ("multinomial", 0.0, 0.01),
    ],
)
def test_the_certified_optimum_against_slsqp(loss, l1, l2, term):
    instance = problem(loss, TERMS.get(term, {}), shape=(40, 6))
    found = find_optimum(instance, l1, l2)
    assert found.certified == bool(l1 or l2 or term != "none")
    assert found.bound < 1e-11
    assert found.value == pytest.approx(objective(instance, found.x, l1, l2), rel=1e-14)
    peer = objective(instance, slsqp(instance, term, l1, l2), l1, l2)
    assert -found.bound - 1e-15 <= peer - found.value < 1e-7


@every_term
@pytest.mark.parametrize(("loss", "l2"), [("logistic", 0.0), ("squared", 1e-3), ("hinge", 1e-3)])
def test_a_search_cut_short_still_brackets_the_optimum(term, loss, l2, monkeypatch):
    instance = problem(loss, TERMS[term], shape=(40, 6))
    true = find_optimum(instance, 0.0, l2).value
    monkeypatch.setattr(augmented_lagrangian, "ROUNDS", 2)
    for steps in 0, 1, 2:
        monkeypatch.setattr(search, "PENALISED", Effort(steps, products=10))
        found = find_optimum(instance, 0.0, l2)
        assert found.value - found.bound <= true


@every_term
def test_a_hessian_that_is_not_formed_gives_the_same(term, monkeypatch):
    instance = problem("logistic", TERMS[term], layout=sparse.csr_array)
    expected = find_optimum(instance, 0.01, 0.0)
    monkeypatch.setattr(curvature, "ALWAYS_FORMED", 0)
    monkeypatch.setattr(curvature, "LARGEST_FORMED", 0)
    found = find_optimum(instance, 0.01, 0.0)
    assert found.value == pytest.approx(expected.value, rel=1e-14)
    assert found.bound < 1e-12


@every_term
@pytest.mark.parametrize("shape", [(10,), (10, 3)])
def test_built_in_terms_pass_the_checks_of_a_users(term, shape):
    found = pickle.loads(pickle.dumps(found_term(TERMS[term])))
    assert found.key == found_term(TERMS[term]).key
    for check in checks.of_regularizer(found, shape).values():
        check()


@pytest.mark.parametrize(
    ("term", "loss"),
    [
        ("simplex", "logistic"),
        ("groups in a ball", "softmax"),
        ("box", "logistic"),
        pytest.param("simplex", "softmax", marks=pytest.mark.slow),
    ],
)
def test_svrg_follows_its_twin_and_has_the_same_bits_in_a_pack(term, loss):
    instance, l1, l2 = problem(loss, TERMS[term], layout=sparse.csr_array), 0.01, 0.1
    ref, A, y, n = find_method("svrg"), instance.X.toarray(), instance.y, instance.n
    runs = [resolve(ref, instance, l1, l2, {"step": step, "m": n}) for step in (0.05, 0.02)]
    samples = np.random.default_rng(0).integers(n, size=2 * n).astype(np.int32)
    pack = Pack(ref, 0, Budget(epochs=2), tuple(runs))
    together = run_together(instance, pack, None, samples)[0]
    (alone,) = run_pack(instance, Pack(ref, 0, pack.budget, (runs[0],)), samples=samples)
    np.testing.assert_array_equal(together.trace["objective"], alone.trace["objective"])
    assert not alone.notes  # the step was compiled

    def gradient(x, rows):
        return A[rows].T @ instance.loss.terms(A[rows] @ x, y[rows]).slopes / len(rows)

    snapshot = twin_prox(term, np.zeros((instance.d, instance.outputs)), 0.0)
    for epoch in samples.reshape(2, n):
        x, full, visited = snapshot, gradient(snapshot, np.arange(n)), []
        for i in epoch:
            v = x - 0.05 * (gradient(x, [i]) - gradient(snapshot, [i]) + full)
            v = v if term == "simplex" else np.sign(v) * np.maximum(np.abs(v) - 0.05 * l1, 0)
            x = twin_prox(term, v / (1 + 0.05 * l2), 0.05 / (1 + 0.05 * l2))
            visited.append(x)
        snapshot = np.mean(visited, axis=0)
    np.testing.assert_allclose(alone.x.reshape(snapshot.shape), snapshot, atol=1e-13)
    assert alone.trace["objective"][-1] == pytest.approx(
        objective(instance, snapshot, l1, l2), 1e-13
    )


QUICK = "svr_ada", "varag", "catalyst_svrg", "fgm"
TAKERS = [name for name in BUILT_IN if only_calls_prox(load_method(find_method(name)))]


def test_what_the_base_classes_read_counts_for_no_method():
    assert set(QUICK) <= set(TAKERS)
    assert not only_calls_prox(Method)
    assert not only_calls_prox(PlainMethod)


@pytest.mark.parametrize(
    "method", [m if m in QUICK else pytest.param(m, marks=pytest.mark.slow) for m in TAKERS]
)
def test_every_method_that_takes_a_term_converges_with_it(method):
    keys = TERMS["groups in a ball"]
    instance = problem("logistic", keys)
    fit = vrdist.solve(instance.X, instance.y, method, l1=0.01, l2=0.1, passes=600, **keys)
    gaps = fit.trace["objective"].to_numpy() - find_optimum(instance, 0.01, 0.1).value
    is_noisy = method in ("sgd", "varag_stochastic")
    assert -1e-14 < gaps.min() < (0.05 * gaps[0] if is_noisy else 1e-8)
    assert np.isfinite(gaps).all()


@pytest.mark.parametrize(("method", "reason"), [("sdca", "cannot take ball"), ("sag", "smooth")])
def test_other_methods_are_skipped_with_the_reason(method, reason):
    with pytest.warns(UserWarning, match=reason):
        assert vrdist.solve(np.eye(2), [0, 1], method, l2=1, **TERMS["ball"]).status == "skipped"


METHOD = """
from vrdist.plugin import PlainMethod, soft

class Mine(PlainMethod):
    name = "mine"

    def epoch(self):
        self.x0 = {}
        return self.x0
"""


@pytest.mark.filterwarnings("ignore:the run of mine was skipped")
@pytest.mark.parametrize(
    ("update", "status"),
    [
        ("self.prox(self.x0 - self.gradient(self.x0), 1.0)", "finished"),
        ("soft(self.x0 - self.gradient(self.x0), self.l1)", "skipped"),
        ("self.x0 - self.gradient(self.x0)", "skipped"),
    ],
)
def test_a_users_method_gets_a_term_only_if_it_leaves_the_penalty_to_prox(tmp_path, update, status):
    (tmp_path / "mine.py").write_text(METHOD.format(update))
    instance = problem("logistic", TERMS["ball"])
    fit = vrdist.solve(instance.X, instance.y, tmp_path / "mine.py", **TERMS["ball"])
    assert fit.status == status
    if status == "finished":
        np.testing.assert_allclose(fit.x, find_optimum(instance, 0, 0).x, atol=1e-8)


def test_a_step_for_each_weight_needs_a_separable_term(tmp_path):
    step = "(1 + self.instance.X[0] ** 2 / 4)"
    update = f"self.prox(self.x0 - {step} * self.gradient(self.x0), {step})"
    (tmp_path / "mine.py").write_text(METHOD.format(update))
    instance = problem("logistic", TERMS["box"])
    fit = vrdist.solve(instance.X, instance.y, tmp_path / "mine.py", l1=0.01, **TERMS["box"])
    np.testing.assert_allclose(fit.x, find_optimum(instance, 0.01, 0).x, atol=1e-8)
    with pytest.raises(ValueError, match="takes one step for all weights"):
        vrdist.solve(instance.X, instance.y, tmp_path / "mine.py", **TERMS["ball"])


@needs_checkout
@pytest.mark.filterwarnings("ignore:.*The steps run in Python")
@pytest.mark.parametrize("name", ["norm", "largest"])
def test_a_users_regulariser_compiled_or_not(tmp_path, name, capsys):
    keys = {"regularizer": written(tmp_path, name)}
    assert main(["check", keys["regularizer"]]) == 0
    assert ("largest.py, line 13" in capsys.readouterr().out) == (name == "largest")
    instance = problem("logistic", keys, shape=(20, 4))
    fit = vrdist.solve(instance.X, instance.y, l2=0.5, passes=90, step=0.1, **keys)
    found = find_optimum(instance, 0.0, 0.5)
    assert found.certified
    assert found.bound < 1e-13
    assert fit.trace["objective"][-1].as_py() == pytest.approx(found.value, abs=1e-10)


@needs_checkout
@pytest.mark.parametrize(
    ("name", "changes", "others", "message"),
    [
        ("largest", (), {"l1": 0.1}, "l1=0.1 cannot be combined with largest"),
        ("largest", (), {"constraint": {"ball": 1}}, "cannot be combined"),
        ("norm", (), {"constraint": {"box": [0, 1]}}, "cannot be combined"),
        ("norm", ("t * self.weight", "1.1 * t * self.weight"), {}, "another point has"),
        ("norm", ("value / self.weight", "value"), {}, "beyond its `reach`"),
        ("norm", ("return v *", "return v[1:] *"), {}, "shaped like v"),
        ("norm", ("is_norm =", "separable ="), {}, "norm.py"),
        ("norm", ("cut = t", "cut = tt"), {}, "norm.py, line 17: NameError"),
    ],
)
def test_an_inexact_prox_is_refused(tmp_path, name, changes, others, message):
    with pytest.raises(vrdist.VrdistError, match=message):
        vrdist.solve(
            np.eye(4), [0, 1, 0, 1], regularizer=written(tmp_path, name, *changes), **others
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraint": "ball"}, "takes one of"),
        ({"constraint": {"ball": 1, "box": [0, 1]}}, "takes one of"),
        ({"constraint": {"bal": 1}}, "ball"),
        ({"constraint": {"ball": -1}}, "must be positive"),
        ({"constraint": {"box": 1}}, "takes low and high"),
        ({"constraint": {"box": [1, 0]}}, "low < high"),
        ({"constraint": {"simplex": float("nan")}}, "must be a number"),
        ({"regularizer": "group_l1"}, "needs a `size`"),
        ({"regularizer": GROUPS | {"size": 2.5}}, "whole number"),
        ({"regularizer": GROUPS, "constraint": {"simplex": 1}}, "cannot be combined"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(vrdist.VrdistError, match=message):
        vrdist.solve(np.eye(2), [0, 1], **keys)
