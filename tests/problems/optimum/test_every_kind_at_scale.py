"""The optimum under every loss, constraint and regulariser, against independent solvers."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.svm import SVC

import vrdist
from tests.problems.optimum import conic
from tests.problems.optimum.conic import Problem, at_random_scales, independent_optimum, value_at
from tests.releases.ids import FILES
from vrdist.base.choices import LOSSES
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.optimum import curvature, find_optimum, interior_point
from vrdist.problems.optimum.result import is_tight
from vrdist.problems.regularizers import CONSTRAINTS, REGULARIZERS


def assert_as_good(problem, reachable):
    """The value is that of a feasible point, and neither it nor its bound misses a known one."""
    found = find_optimum(problem.instance(), problem.l1, problem.l2)
    tiny = 1e-18 * value_at(problem._replace(box=None, total=None), np.zeros(problem.shape))
    assert found.value == pytest.approx(value_at(problem, found.x), rel=1e-9, abs=tiny)
    assert found.value <= reachable * (1 + 1e-9) + tiny
    assert found.value - found.bound <= reachable * (1 + 1e-14) + tiny
    return found


def test_the_generator_covers_every_convex_kind():
    assert set(conic.LOSSES) == {name for name in LOSSES if find_loss(name).convex}
    assert set(conic.TERMS) >= {*CONSTRAINTS, *REGULARIZERS}


@pytest.mark.parametrize("term", conic.TERMS)
@pytest.mark.parametrize("loss", conic.LOSSES)
def test_it_is_as_low_as_clarabels_at_every_scale(loss, term):
    for seed in range(4):  # with no penalty, with l1, with l2 and with both
        problem = at_random_scales(seed, loss, term)
        assert_as_good(problem, independent_optimum(problem))


@pytest.mark.parametrize("term", conic.TERMS)
@pytest.mark.parametrize("loss", conic.LOSSES)
def test_the_bound_is_tight_at_ordinary_scales(loss, term):
    for seed in range(4):
        problem = at_random_scales(seed, loss, term, digits=2)
        instance = problem.instance()
        found = find_optimum(instance, problem.l1, problem.l2)
        assert is_tight(instance, found.value, found.bound), seed


def house_prices():
    rng = np.random.default_rng(1)
    area, rooms = rng.uniform(500, 4000, 300), rng.integers(1, 6, 300)
    year = rng.integers(1950, 2020, 300)
    price = 150 * area + 1e4 * rooms + 2e3 * (year - 1950) + 4e4 * rng.standard_t(3, 300)
    return Problem(np.c_[area, rooms, year, np.ones(300)], price, "huber")


def reweighted_least_squares(problem):
    A, y, weights = problem.A, problem.y, np.ones(len(problem.y))
    for _ in range(2000):
        x = np.linalg.lstsq(A * weights[:, None], y * weights, rcond=None)[0]
        weights = np.maximum(np.abs(A @ x - y), 1) ** -0.5
    return x


@pytest.mark.parametrize("is_large", [False, True])
def test_huber_on_house_prices(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(curvature, "largest_factored", lambda nnz: 0)
    problem = house_prices()
    assert_as_good(problem, value_at(problem, reweighted_least_squares(problem)))


def test_a_users_robust_loss_on_house_prices():
    problem = house_prices()
    miss = problem.A @ reweighted_least_squares(problem) - problem.y
    instance = Instance(problem.A, problem.y, FILES / "pseudo_huber.py")
    found = find_optimum(instance, 0.0, 0.0)
    assert found.value <= np.mean(np.hypot(1, miss) - 1)
    assert is_tight(instance, found.value, found.bound)


def test_groups_of_columns_of_mixed_scales():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(120, 6))
    y = A.sum(axis=1) + 0.1 * rng.normal(size=120)
    problem = Problem(A * 10.0 ** np.arange(-4, 8, 2), y, "squared", weight=1e-6)
    found = assert_as_good(problem, independent_optimum(problem))
    assert found.bound < 1e-10 * found.value


def test_separable_classes_under_the_hinge_loss():
    A = np.random.default_rng(1).normal(size=(120, 6))
    y = np.sign(A.sum(axis=1))
    x = SVC(kernel="linear", C=1e6, tol=1e-9).fit(np.r_[A, -A], np.r_[y, -y]).coef_[0]
    x = x / (y * (A @ x)).min()
    found = assert_as_good(Problem(A, y, "hinge", l2=1e-10), 1e-10 / 2 * x @ x)
    assert found.bound < 1e-10 * found.value


@pytest.mark.parametrize("keys", [{"radius": 1.0}, {"box": (-1, 1)}, {"total": 1.0}], ids=str)
@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_real_data_as_it_comes(loss, keys):
    data = vrdist.load_dataset("wdbc")
    problem = Problem(data.X, data.targets(loss), loss, **keys)
    assert assert_as_good(problem, independent_optimum(problem)).bound < 1e-10


def test_a_linear_program_goes_to_highs_and_agrees_with_its_dual():
    data = vrdist.load_dataset("wdbc", constant=True)
    signed, (n, d) = data.X * data.targets("hinge")[:, None], data.X.shape
    # The dual is the most of mean(a) - |A^T (y a) / n|_1 over a in [0, 1].
    rows = np.block([[signed.T / n, -np.eye(d)], [-signed.T / n, -np.eye(d)]])
    limits = [(0, 1)] * n + [(0, None)] * d
    dual = linprog(np.r_[-np.ones(n) / n, np.ones(d)], rows, np.zeros(2 * d), bounds=limits)
    found = find_optimum(Problem(data.X, data.y * 2 - 1, "hinge", box=(-1, 1)).instance(), 0, 0)
    assert (found.solver, found.value) == ("HiGHS", pytest.approx(-dual.fun, rel=1e-9))


def distances(X, y, **keys):
    return (
        vrdist.solve(X, y, "gd", epochs=1, record="distance", **keys).trace["distance"].to_numpy()
    )


def test_the_distance_is_measured_from_the_true_minimiser():
    problem = house_prices()
    x = reweighted_least_squares(problem)
    assert distances(problem.A, problem.y, loss="huber", x0=x)[0] < 1e-8 * np.linalg.norm(x)


def test_no_distance_is_measured_from_a_doubtful_point(monkeypatch):
    with pytest.warns(UserWarning, match="distance is NaN .* has no minimiser"):
        assert np.isnan(distances([[1.0], [-2.0]], [1, 0])).all()
    monkeypatch.setattr(interior_point, "MOST_WORK", 0)
    problem = house_prices()
    with pytest.warns(UserWarning, match="distance is NaN .* may be far off"):
        nonnegative = {"box": [0, math.inf]}
        assert np.isnan(distances(problem.A, problem.y, loss="huber", constraint=nonnegative)).all()
