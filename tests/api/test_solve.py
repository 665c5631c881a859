"""`vrdist.solve`: budgets, labels, and what it refuses."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import vrdist
from tests.support.solving import FIRST_ORDER, problem
from vrdist.plugin import Loss, Method, Parameter, Regularizer
from vrdist.runtime.registry import BUILT_IN, describe_methods

X, Y = problem().X, problem().y


def objectives(fit):
    return fit.trace["objective"].to_numpy()


def test_it_finds_scikit_learns_weights():
    fit = vrdist.solve(X, Y, method="svr_ada", l2=1e-2, passes=90)
    peer = LogisticRegression(C=100 / len(Y), fit_intercept=False, tol=1e-13, solver="newton-cg")
    np.testing.assert_allclose(fit.x, peer.fit(X, Y).coef_[0], atol=1e-8)
    assert fit.trace["nonzeros"][-1].as_py() == np.count_nonzero(fit.x)
    assert (np.diff(fit.trace["seconds"]) > 0).all()


def test_labels_are_only_names():
    traces = [
        objectives(vrdist.solve(X, np.where(Y > 0, high, low), "saga", l2=1e-3, passes=4))
        for low, high in [(-1, 1), (0, 1), (1, 2)]
    ]
    np.testing.assert_array_equal(traces[0], traces[1])
    np.testing.assert_array_equal(traces[0], traces[2])


def test_the_seed_decides_the_samples():
    first, again, other = (vrdist.solve(X, Y, passes=3, seed=seed).x for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", FIRST_ORDER)
def test_a_run_stops_before_the_epoch_that_would_exceed_its_budget(name):
    passes = vrdist.solve(X, Y, name, l2=1e-2, passes=17.5).trace["passes"].to_pylist()
    longer = vrdist.solve(X, Y, name, l2=1e-2, epochs=len(passes)).trace["passes"].to_pylist()
    assert passes[0] == 0 < passes[-1] <= 17.5 < longer[-1]


def test_svrg_pp_shortens_its_last_epoch():
    assert vrdist.solve(X, Y, "svrg_pp", passes=17.5).trace["passes"][-1].as_py() == 17.5


def test_a_tolerance_stops_a_run():
    fit = vrdist.solve(X, Y, "saga", l2=1e-2, passes=500, tol=1e-6)
    changes = np.abs(np.diff(objectives(fit))) / objectives(fit)[1:]
    assert fit.status == "converged"
    assert changes[-1] <= 1e-6 < changes[:-1].min()
    np.testing.assert_array_equal(fit.x, vrdist.solve(X, Y, "saga", l2=1e-2, epochs=len(changes)).x)


def test_starting_at_the_optimum_is_not_divergence():
    x = vrdist.solve(X, Y, "katyusha", l2=1e-2, passes=300).x
    for seed in range(10):
        assert vrdist.solve(X, Y, "saga", l2=1e-2, passes=5, x0=x, seed=seed).status == "finished"


def test_nor_is_it_when_the_optimum_is_zero():
    x = np.random.default_rng(0).normal(size=X.shape[1])
    fit = vrdist.solve(X, X @ x, "katyusha", loss="squared", x0=x, epochs=5)
    assert objectives(fit)[0] < objectives(fit)[-1] < 1e-25
    assert fit.status == "finished"


@pytest.mark.parametrize("name", ["svrg", "varag_stochastic"])
def test_a_boundless_budget_with_a_tolerance(name):
    assert vrdist.solve(X, Y, name, l2=1e-2, passes=1e308, tol=1e-4).status == "converged"


def test_values_relative_to_the_data():
    fit = vrdist.solve(X, Y, "svrg", epochs=0, batch="sqrt(n)", m="2n/b", step="1e-1/L")
    assert (fit.params["batch"], fit.params["m"]) == (16, 30)
    assert fit.params["step"] == 0.1 / problem().L_max
    assert "L" not in fit.params


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("svrg", {"passes": 2.9}, "first epoch would exceed 2.9 passes"),
        ("ssnm", {}, "needs l2 > 0"),
        ("sag", {"l1": 1e-3}, "l1 = 0"),
        ("sdca", {"l2": 1, "loss": "multinomial"}, "not multinomial"),
        ("sag", {"batch": 2}, "no mini-batch form"),
        ("svrg", {"L": 1, "step": 1}, "would ignore L"),
        ("mig", {"L": 1, "step": 1}, "would ignore L"),
        ("mig2", {}, "strongly convex"),
        ("varag", {"theorem": 1, "mu": 0.1}, "would ignore mu"),
        ("varag_stochastic", {"eps": 0.1}, "would ignore eps"),
        ("varag_restart", {}, "quadratic growth"),
        ("dasvrda", {"restart": "auto"}, "needs l2 > 0"),
        ("apcg", {"l2": 1, "mud": 1e-3}, "mud >= 1/B"),
    ],
)
def test_what_does_not_apply_is_skipped_with_its_reason(name, options, reason):
    with pytest.warns(UserWarning, match="skipped"):
        fit = vrdist.solve(X, Y, name, **options)
    assert (fit.status, fit.x, fit.trace.num_rows) == ("skipped", None, 0)
    assert reason in fit.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "katusha"}, "Did you mean 'katyusha'"),
        ({"method": "absent.py"}, "cannot read the method file absent.py"),
        ({"loss": "logistc"}, "Did you mean 'logistic'"),
        ({"l2": -1}, "l2 must be"),
        ({"l1": float("nan")}, "l1 must be"),
        ({"seed": 0.5}, "seed must be a whole"),
        ({"passes": 3, "epochs": 1}, "not both"),
        ({"stpe": 1}, "Did you mean 'step'"),
        ({"method": "katyusha", "step": 1}, "no parameter 'step'"),
        ({"step": 0}, "above 0"),
        ({"step": True}, "must be a number"),
        ({"m": 10**13, "epochs": 1}, "at most 4,294,967,296 rows"),
        ({"m": 2.5}, "whole number"),
        ({"m": "n/4b"}, "two ways"),
        ({"m": "__import__('os')"}, "a formula may use"),
        ({"m": "n/(d-d)"}, "division by zero"),
        ({"snapshot": "first"}, "choose from average, last"),
        ({"method": "dasvrda", "restart": 0}, "a number of epochs"),
        ({"x0": np.zeros(3)}, r"shape \(150,\)"),
        ({"method": "sdca", "l2": 1, "x0": np.ones(150)}, "cannot take an x0"),
        ({"samples": [0, 240]}, r"0\.\.239"),
        ({"samples": [0.5]}, "whole row numbers"),
        ({"samples": [0, 1], "epochs": 1}, "needs at least 480"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(vrdist.VrdistError, match=message):
        vrdist.solve(X, Y, **options)


def test_the_listing_has_every_method_with_its_source_and_needs():
    blocks = {block.partition(":")[0]: block for block in describe_methods().split("\n\n")}
    assert len(BUILT_IN) == 45
    assert blocks.keys() >= set(BUILT_IN)
    assert all(word in blocks["ssnm"] for word in ("Zhou", "l2 > 0", "tau"))


class Descent(Method):
    name, parameters = "descent", (Parameter("compiled", 0.5),)

    def start(self):
        self.x = self.x0

    def epoch(self):
        self.x = self.prox(self.x - self.compiled * self.gradient(self.x), self.compiled)
        return self.x


class Square(Loss):
    name, smoothness = "square", 1.0

    def value(self, z, y):
        return (z - y) ** 2 / 2

    def derivative(self, z, y):
        return z - y

    def second_derivative(self, z, y):
        return 1 + 0 * z


class Ridge(Regularizer):
    name, options = "ridge", {"weight": 1.0}

    def value(self, x):
        return self.weight / 2 * np.sum(x * x)

    def prox(self, v, t):
        return v / (1 + t * self.weight)


def test_a_method_a_loss_and_a_regulariser_may_be_classes():
    ridge = {"name": Ridge, "weight": 3.0}
    for given, step in ({}, 0.5), ({"compiled": 0.25}, 0.25):  # the method's own `compiled`
        fit = vrdist.solve(X, Y, Descent, loss=Square, regularizer=ridge, epochs=1, **given)
        np.testing.assert_allclose(fit.x, step * X.T @ Y / len(Y) / (1 + 3 * step), atol=1e-15)


def test_compiled_is_passed_on(monkeypatch):
    def run_pack(instance, pack, **options):
        raise LookupError(pack.compiled)

    monkeypatch.setattr("vrdist.api.solve.run_pack", run_pack)
    for given, expected in ({}, "True"), ({"compiled": False}, "False"):
        with pytest.raises(LookupError, match=expected):
            vrdist.solve(X, Y, **given)
    with pytest.raises(vrdist.VrdistError, match="compiled must be True or False"):
        vrdist.solve(X, Y, compiled="no")
