"""Every method reaches the optimum that SciPy finds, and SVR-ADA keeps to its theorem."""

import functools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

import vrdist
from tests.support.solving import FIRST_ORDER, PENALTIES, accepts, problem, run
from vrdist.compat.versions import FIRST_RELEASED


def tall(loss):
    return problem(loss, n=300, d=12, density=0.4, holes=False)


@functools.cache
def reference(loss, l1, l2):
    """L-BFGS-B on x = u - w with u, w >= 0, which makes the l1 term smooth."""
    instance = tall(loss)
    A, y, shape = instance.X.toarray(), instance.y, instance.weight_shape

    def function(parts):
        x = np.subtract(*parts.reshape(2, *shape))
        s = A @ x
        if loss == "logistic":
            value, slopes = np.logaddexp(0, -y * s), -y * expit(-y * s)
        elif loss == "squared":
            value, slopes = (s - y) ** 2 / 2, s - y
        else:
            s, chosen = np.column_stack([s, 0 * y]), np.eye(3)[y.astype(int)]
            value = logsumexp(s, axis=1) - (s * chosen).sum(axis=1)
            slopes = (softmax(s, axis=1) - chosen)[:, :-1]
        gradient = (A.T @ slopes / len(y) + l2 * x).ravel()
        total = value.mean() + l1 * parts.sum() + l2 / 2 * (x * x).sum()
        return total, np.concatenate([l1 + gradient, l1 - gradient])

    size, options = 2 * int(np.prod(shape)), {"ftol": 0, "gtol": 1e-13}
    found = minimize(function, np.zeros(size), jac=True, bounds=[(0, None)] * size, options=options)
    return found.fun, np.subtract(*found.x.reshape(2, *shape))


def tolerance(name, l2):
    if name in ("sgd", "adam", "adagrad"):
        return 1e-2
    # Schedules whose gap falls only like 1/s^2.
    slow = {"dasvrda", "dasvrg", "varag_stochastic", "fgm"}
    slow |= set() if l2 else {"katyusha", "mig", "svr_ada", "varag"}
    return 1e-5 if name in slow else 1e-10


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        (name, loss)
        for name in FIRST_ORDER
        for loss in ("logistic", "squared", "multinomial")
        if accepts(name, loss, 0, 1) and (loss == "logistic" or name in FIRST_RELEASED)
        if name not in ("sps", "sls")  # they converge only where every row can be fitted
    ],
)
@pytest.mark.slow
def test_reaches_the_optimum(name, loss):
    for l1, l2 in PENALTIES.values():
        if accepts(name, loss, l1, l2):
            (outcome,) = run(name, tall(loss), [{"l1": l1, "l2": l2}], passes=1500, tol=1e-15)
            gap = outcome.trace["objective"][-1] - reference(loss, l1, l2)[0]
            assert -1e-12 < gap < tolerance(name, l2), (l1, l2)


@pytest.mark.parametrize("name", ["sps", "sls"])
def test_steps_from_the_batch_fit_every_row_where_that_can_be_done(name):
    instance = tall("squared")
    solution = np.arange(instance.d, dtype=float)
    fit = vrdist.solve(instance.X, instance.X @ solution, name, loss="squared", passes=30)
    np.testing.assert_allclose(fit.x, solution, atol=1e-6)


@pytest.mark.parametrize(("l1", "l2"), PENALTIES.values())
def test_svr_ada_meets_theorem_1(l1, l2):
    """E P(xt) - P* <= |x0 - x*|^2 / (2 A_s), with A_s from the paper's own recursion."""
    instance = tall("logistic")
    best, solution = reference("logistic", l1, l2)
    points, epochs = [{"l1": l1, "l2": l2}], 9 if l2 else 30
    traces = [run("svr_ada", instance, points, seed, epochs=epochs) for seed in range(12)]
    gaps = np.mean([outcome.trace["objective"][1:] for (outcome,) in traces], axis=0) - best
    L, m = instance.L_max, 2 * instance.n
    A = [1 / L]
    for _ in range(epochs - 1):
        A.append(A[-1] + np.sqrt(m * A[-1] * (1 + l2 * A[-1]) / (2 * L)))
    bound = solution @ solution / (2 * np.array(A))
    assert (gaps <= bound).all()
    assert bound[-1] < 0.01 * gaps[0]  # so the bound has something to say


def test_a_rise_on_the_way_is_not_divergence():
    (outcome,) = run("ssnm", tall("logistic"), [{"l2": 1e-7}], passes=4000)
    objectives = outcome.trace["objective"]
    assert objectives.max() > objectives[0] > objectives[-1]
    assert outcome.status == "finished"


def test_ending_above_the_start_is():
    (outcome,) = run("svrg", tall("logistic"), [{"step": 300.0}], passes=30)
    assert np.isfinite(outcome.trace["objective"]).all()
    assert outcome.status == "diverged"
    assert "above its start" in outcome.reason
