"""Every first-order method against its naive twin, iterate by iterate, on the same samples."""

import numpy as np
import pytest

import vrdist
from tests.support.solving import FIRST_ORDER, PENALTIES, accepts, problem, takes
from tests.twins import run_twin
from vrdist.compat.versions import FIRST_RELEASED
from vrdist.runtime.recorder import Recorder
from vrdist.runtime.registry import find_method
from vrdist.runtime.settings import declared

STORAGE = pytest.mark.parametrize("dense", [False, True], ids=["sparse", "dense"])


@pytest.fixture
def compare(monkeypatch):
    """Run both sides, and compare every reported point, objective and count of evaluations."""
    iterates, report = [], Recorder.report

    def spy(self, x, *rest):
        iterates.append(x.copy())
        report(self, x, *rest)

    monkeypatch.setattr(Recorder, "report", spy)

    def check(name, instance, l1, l2, **options):
        iterates.clear()
        if "passes" not in options:
            options.setdefault("epochs", 11 if name.startswith("varag") else 4)
        samples = np.random.default_rng(1).integers(instance.n, size=60_000)
        if options.get("sampling") == "importance":
            samples = samples[instance.squared_norms[samples] > 0]
        shared = dict(loss=instance.loss, l1=l1, l2=l2, samples=samples, **options)
        fit = vrdist.solve(instance.X, instance.y, name, seed=5, **shared)
        if name == "varag_stochastic":
            shared.setdefault("sigma", 0.0)
            shared.setdefault("eps", 1e-3)
            shared["noise"] = np.random.default_rng(5).standard_normal(100_000)
        twin = run_twin(name, instance.X, instance.y, **shared)
        assert len(iterates) == len(twin.iterates) > 2
        for ours, theirs in zip(iterates, twin.iterates, strict=True):
            size = np.abs(theirs).max()
            np.testing.assert_allclose(ours.reshape(theirs.shape), theirs, 0, 1e-10 * size)
        np.testing.assert_array_equal(fit.x, iterates[-1].reshape(fit.x.shape))
        np.testing.assert_allclose(fit.trace["objective"], twin.objectives, rtol=1e-11)
        # The twin counts each derivative that it really takes.
        passes = np.array(twin.evaluations) / instance.n
        np.testing.assert_array_equal(fit.trace["passes"], passes)
        return fit

    return check


CASES = [
    (name, loss, dense)
    for name in FIRST_ORDER
    for loss, dense in [("logistic", 0), ("logistic", 1), ("squared", 0), ("multinomial", 0)]
    if accepts(name, loss, 0, 1) and (loss != "squared" or name in FIRST_RELEASED)
] + [("svrg", "multinomial", 1), ("saga", "multinomial", 1), ("svrg", "squared", 1)]


@pytest.mark.parametrize(("name", "loss", "dense"), CASES)
def test_defaults(compare, name, loss, dense):
    instance = problem(loss, dense=bool(dense))
    for l1, l2 in PENALTIES.values():
        if accepts(name, loss, l1, l2) and (l2 or name != "newton"):  # else no minimiser is near
            # With empty columns, the twin's default for mubar is not a valid constant.
            extra = {"mubar": l2 or 0.01} if loss == "squared" and takes(name, "mubar") else {}
            compare(name, instance, l1, l2, **extra)


@pytest.mark.parametrize("name", [name for name in FIRST_ORDER if takes(name, "batch")])
def test_batches_and_importance_sampling(compare, name):
    sampling = declared(find_method(name)).get("sampling")
    extra = {"sampling": "importance"} if sampling and "importance" in sampling.choices else {}
    instance = problem(n=600, d=400, density=0.01)  # sparse enough for the O(nnz) form
    for l1 in 0, 1e-3:
        if accepts(name, "logistic", l1, 1e-2):
            compare(name, instance, l1, 1e-2, batch=3, **extra)


@STORAGE
@pytest.mark.parametrize("name", ["svrg", "katyusha", "mig", "svr_ada", "saga", "varag", "ssnm"])
def test_long_runs_with_a_large_step_times_l2(compare, name, dense):
    """Each step shrinks x so much that a naive scale would underflow within an epoch."""
    instance = problem(dense=dense)
    options = {"m": 2500} if takes(name, "m") else {}
    options |= {"step": 0.3} if takes(name, "step") else {"L": 0.5}
    if name == "ssnm":
        options["tau"] = 0.5
    for l2 in 0.5, 100:
        compare(name, instance, 0, l2, **options)


@pytest.mark.parametrize(
    ("name", "l2", "options"),
    [
        ("svrg", 1e-2, {"snapshot": "last", "step": 0.7, "m": 333}),
        ("svrg", 0, {"L": 0.1, "dummy_l2": 0.05}),
        ("svrg_pp", 1e-2, {"passes": 20.5}),
        ("sgd", 1e-2, {"step": 2.0, "m": 100}),
        ("sgd", 1e-2, {"decay": "constant"}),
        ("sgd", 1e-2, {"decay": "pegasos", "step": 50.0}),
        ("sgd", 1e-2, {"decay": "epoch"}),
        ("sgd", 1e-2, {"decay": "exponential", "passes": 4.5}),
        ("sgd", 1e-1, {"decay": "capped", "batch": 3}),
        ("sgd", 0, {"momentum": 0.9, "step": 0.1}),
        ("sgd", 1e-2, {"momentum": 0.9, "nesterov": True, "decay": "constant", "step": 0.1}),
        ("sarah", 1e-1, {"stop_ratio": 0.1}),
        ("adagrad", 1e-2, {"diagonal": False, "step": 2.0}),
        ("adasvrg", 1e-2, {"step": 0.5}),
        ("lbfgs", 1e-3, {"memory": 2, "L": 1e-5, "epochs": 20}),
        ("sls", 1e-2, {"step": 300.0, "shrink": 0.5}),
        ("katyusha", 1e-4, {"option": 2, "L": 0.3}),
        ("katyusha", 0, {"tau1": 0.05}),
        ("mig", 1e-4, {"theta": 0.1, "step": 1.5}),
        ("mig2", 1e-1, {"epochs": 14}),
        ("mig2", 0, {"mu": 1e-3, "epochs": 14}),
        ("svr_ada", 1e-8, {"L": 0.1, "passes": 30}),
        ("varag", 1e-2, {"theorem": 1, "epochs": 14}),
        ("varag", 1e-3, {"mu": 5e-3, "epochs": 14}),
        ("varag", 10, {"theorem": 1, "epochs": 14}),
        ("varag_restart", 2e-2, {"epochs": 20}),
        ("varag_stochastic", 1e-2, {"sigma": 0.3, "eps": 1e-2}),
        ("dasvrda", 1e-2, {"restart": 3, "epochs": 8}),
        ("dasvrda", 1e-1, {"restart": "gradient", "step": 0.02, "epochs": 12}),
        ("dasvrda", 1, {"restart": "auto", "epochs": 12}),
        ("dasvrda", 0, {"warm_start": True, "epochs": 8}),
        ("dasvrg", 1e-2, {"warm_start": True, "restart": 2, "gamma": 4, "epochs": 9}),
        ("acc_prox_svrg", 1e-2, {"beta": 0.5}),
        ("acc_prox_svrg", 1e-2, {"beta": 0.9, "step": 0.02}),
        ("catalyst_acc_svrg", 1e-4, {"kappa": 1e-2, "q": 0.1, "beta": 0.3}),
        ("catalyst_acc_svrg", 1e-4, {"form": "last", "beta": 0.3}),
        ("catalyst_svrg", 0, {"form": "accuracy", "m": 100, "kappa": 1e-2, "epochs": 25}),
        ("catalyst_svrg", 1e-3, {"form": "accuracy", "m": 100, "kappa": 1e-3, "epochs": 25}),
        ("dasvrda", 0, {"warm_start": True, "m0": 40}),
        ("apcg", 1e-3, {"batch": 50}),
        ("fgm", 0.1, {"epochs": 12}),
        ("sdca", 0, {"dummy_l2": 1e-6}),
        ("apcg", 1e-4, {"L": 2.0, "mud": 1e-3}),
        ("point_saga", 1e-6, {}),
        ("sparse_mig", 1e-1, {"option": 1, "m": 700}),
    ],
)
def test_parameters(compare, name, l2, options):
    compare(name, problem(), 0, l2, **options)


@pytest.mark.parametrize("name", [name for name in FIRST_ORDER if name not in ("sdca", "apcg")])
def test_a_start_other_than_zero(compare, name):
    instance = problem()
    compare(name, instance, 0, 1e-2, x0=np.random.default_rng(2).normal(size=instance.d))


@pytest.mark.parametrize("name", ["varag", "varag_restart", "mig2", "fgm"])
def test_the_lasso_takes_its_convexity_from_the_data(compare, name):
    instance = problem("squared", n=200, d=8, density=0.7, dense=True, holes=False)
    fit = compare(name, instance, 1e-3, 0, epochs=20)
    least = np.linalg.svd(instance.X, compute_uv=False)[-1] ** 2 / instance.n
    assert fit.params.get("mu", fit.params.get("mubar")) == pytest.approx(least)
