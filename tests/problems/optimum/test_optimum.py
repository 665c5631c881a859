"""The optimum, against other solvers, published values and awkward data."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from sklearn.linear_model import ElasticNet

import vrdist
from tests.problems.cases import KINDS, LOSSES, PENALTIES, dense, make
from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.instance import Instance
from vrdist.problems.objective import objective
from vrdist.problems.optimum import curvature, find_optimum, least_squares, optimum_bytes, search
from vrdist.problems.optimum.newton import Effort
from vrdist.problems.regularizers import find_regularizer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_loss = pytest.mark.parametrize("loss", LOSSES)
every_layout = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
every_penalty = pytest.mark.parametrize(("l1", "l2"), [(0.0, 0.0), *PENALTIES])


def lbfgs(instance, l1, l2):
    """Minimise over the positive and negative parts of x."""
    A, y, shape = dense(instance), instance.y, instance.weight_shape

    def value_and_gradient(parts):
        x = np.subtract(*parts.reshape(2, *shape))
        s = A @ x
        if instance.loss == "logistic":
            values, slopes = np.logaddexp(0, -y * s), -y * expit(-y * s)
        elif instance.loss == "squared":
            values, slopes = (s - y) ** 2 / 2, s - y
        else:
            s, own = np.c_[s, np.zeros(len(y))], np.eye(shape[1] + 1)[y.astype(int)]
            values, slopes = logsumexp(s, 1) - (s * own).sum(1), (softmax(s, 1) - own)[:, :-1]
        g = (A.T @ slopes / len(y) + l2 * x).ravel()
        return values.mean() + l1 * parts.sum() + l2 / 2 * np.sum(x * x), np.r_[l1 + g, l1 - g]

    start, options = np.zeros(2 * np.prod(shape)), {"ftol": 0, "gtol": 0}
    bounds = [(0, None)] * len(start)
    for _ in range(4):  # it can stop early on a flat valley
        result = minimize(value_and_gradient, start, jac=True, bounds=bounds, options=options)
        start = result.x
    return result.fun


@every_loss
@every_layout
@every_penalty
@pytest.mark.parametrize("kind", ["plain", "rank_deficient", "empty"])
def test_agrees_with_lbfgs(kind, loss, layout, l1, l2):
    instance = make(kind, loss, layout)
    found = find_optimum(instance, l1, l2)
    assert found.value == pytest.approx(lbfgs(instance, l1, l2), rel=0, abs=1e-12)
    assert found.value == pytest.approx(objective(instance, found.x, l1, l2), rel=1e-14)
    assert found.x.shape == instance.weight_shape
    assert found.certified == (l1 + l2 > 0)


@every_loss
@every_layout
@every_penalty
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_data_gets_a_tight_bound(kind, loss, layout, l1, l2):
    found = find_optimum(make(kind, loss, layout), l1, l2)
    assert 0 <= found.bound <= 1e-12 * max(found.value, 1)


@every_loss
@every_penalty
@pytest.mark.parametrize("formed", [0, 8])
def test_conjugate_gradients_agree_with_factoring(loss, l1, l2, formed, monkeypatch):
    """At 8, the multinomial loss has a preconditioner of blocks; at 0, only a diagonal one."""
    instance = make("plain", loss, sparse.csr_array, shape=(300, 8 if loss == "multinomial" else 9))
    monkeypatch.setattr(least_squares, "is_affordable", lambda data: False)
    monkeypatch.setattr(least_squares, "newton_sees_all", lambda data: True)
    expected = find_optimum(instance, l1, l2)
    monkeypatch.setattr(curvature, "ALWAYS_FORMED", formed)
    monkeypatch.setattr(curvature, "LARGEST_FORMED", formed)
    found = find_optimum(instance, l1, l2)
    assert found.solver == expected.solver + "-CG"
    assert found.value == pytest.approx(expected.value, rel=1e-14)
    assert found.bound < 1e-12


@pytest.mark.parametrize("l2", [0.0, 0.01])
def test_a_wide_lasso_has_the_weights_of_scikit_learn(l2):
    instance = make("wide", "squared")
    peer = ElasticNet(0.1 + l2, l1_ratio=0.1 / (0.1 + l2), fit_intercept=False, tol=1e-15)
    expected = peer.set_params(max_iter=10**6).fit(instance.X, instance.y).coef_
    found = find_optimum(instance, 0.1, l2)
    reach = np.sqrt(2 * found.bound / l2) if l2 else 1e-9  # by strong convexity
    assert np.linalg.norm(found.x - expected) <= reach < 1e-6
    np.testing.assert_array_equal(found.x != 0, expected != 0)


@every_loss
def test_a_large_l1_gives_zero(loss):
    assert not find_optimum(make("plain", loss), 100.0, 0.0).x.any()


@every_loss
def test_without_a_penalty_the_scale_of_columns_is_immaterial(loss):
    plain, scaled = (find_optimum(make(kind, loss), 0, 0).value for kind in ("plain", "scaled"))
    assert scaled == pytest.approx(plain, rel=1e-14)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_separable_data_has_the_infimum_zero(loss):
    found = find_optimum(make("separable", loss), 0, 0)
    assert 0 <= found.value < 1e-18
    assert not found.certified


@every_loss
@every_penalty
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_data_whose_squares_leave_the_range_of_floats_gets_no_false_bound(loss, l1, l2, scale):
    plain = make("plain", loss)
    found = find_optimum(Instance(plain.X * scale, plain.y, loss), l1, l2)
    x = find_optimum(plain, 0, 0).x / scale
    assert np.isfinite(found.value)
    assert found.value - found.bound <= objective(
        Instance(plain.X * scale, plain.y, loss), x, l1, l2
    )


def test_partly_separable_data_has_the_infimum_of_the_rest():
    rest = make("plain", "logistic")
    A = np.block([[rest.X, np.zeros((80, 1))], [rest.X[:20], np.ones((20, 1))]])
    found = find_optimum(Instance(A, np.r_[rest.y, np.ones(20)], "logistic"), 0, 0)
    assert found.value == pytest.approx(0.8 * lbfgs(rest, 0, 0), rel=0, abs=1e-14)


@every_layout
@pytest.mark.parametrize("kind", ["plain", "rank_deficient", "wide"])
def test_planted_least_squares_has_the_optimum_zero(kind, layout):
    X = make(kind, "squared", layout).X
    y = X @ np.random.default_rng(3).normal(size=X.shape[1])
    assert 0 <= find_optimum(Instance(X, y, "squared"), 0, 0).value < 1e-28


@every_loss
@pytest.mark.parametrize(("l1", "l2"), PENALTIES)
def test_a_search_cut_short_still_brackets_the_optimum(loss, l1, l2, monkeypatch):
    instance = make("wide", loss)
    true = find_optimum(instance, l1, l2).value
    monkeypatch.setattr(search, "PENALISED", Effort(steps=1, products=10))
    monkeypatch.setattr(search, "BRIEF", Effort(steps=0, products=0))
    monkeypatch.setattr(least_squares, "is_affordable", lambda data: False)
    found = find_optimum(instance, l1, l2)
    assert found.value - found.bound <= true < found.value


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_a_start_from_a_sample_changes_nothing(loss):
    """Repeating every row leaves the objective as it is."""
    few = make("plain", loss)
    many = Instance(np.tile(few.X, (900, 1)), np.tile(few.y, 900), loss)
    found = find_optimum(many, 1e-3, 0)
    assert found.value == pytest.approx(find_optimum(few, 1e-3, 0).value, rel=1e-15)
    assert found.bound < 1e-13


@every_layout
@pytest.mark.parametrize("density", [0.01, 0.5])
@pytest.mark.parametrize("rows_in_use", [0.0, 0.2, 1.0])
def test_weighted_gram_matrices(layout, density, rows_in_use):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(4000, 300)) * (rng.random((4000, 300)) < density)
    weights, chosen = -rng.random(4000) * (rng.random(4000) < rows_in_use), np.arange(50, 300)
    expected = (A.T * weights) @ A / 4000
    np.testing.assert_allclose(DataMatrix(layout(A)).gram(weights), expected, atol=1e-14)
    np.testing.assert_allclose(
        DataMatrix(layout(A)).gram(weights, chosen), expected[50:, 50:], atol=1e-14
    )


def generated(n, d, per_row, loss):
    rng = np.random.default_rng(0)
    rows, columns = np.repeat(np.arange(n), per_row), d * rng.random(n * per_row) ** 3
    X = sparse.csr_array((rng.random(len(rows)), (rows, columns.astype(int))), shape=(n, d))
    scores = X @ rng.normal(size=(d, 3)) + rng.normal(size=(n, 3))
    y = scores.argmax(axis=1).astype(float) if loss == "multinomial" else np.sign(scores[:, 0])
    return Instance(X, y, loss)


@every_loss
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 1e-4), (1e-3, 0.0), (3e-4, 1e-4)])
@pytest.mark.parametrize(("n", "d"), [(1500, 62_000), (70_000, 20)])
def test_large_problems_within_the_memory_promised(n, d, loss, l1, l2):
    instance = generated(n, d, 10, loss)
    tracemalloc.start()
    try:
        found = find_optimum(instance, l1, l2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.bound < 1e-12
    assert peak <= optimum_bytes(instance, l1, l2) < 150e6


@pytest.mark.parametrize(
    ("loss", "l2", "keys", "shape"),
    [
        ("squared", 0.0, (None, None), (3000, 600)),
        ("squared", 0.0, (None, None), (200, 20_000)),
        ("logistic", 1e-3, ({"ball": 1}, None), (3000, 600)),
        ("logistic", 1e-3, ({"simplex": 1}, None), (500, 200_000)),
        ("hinge", 1e-2, (None, None), (70_000, 20)),
        ("hinge", 1e-2, ({"ball": 1}, None), (20_000, 20)),
    ],
)
@pytest.mark.slow
def test_the_other_solvers_keep_within_the_memory_promised(loss, l2, keys, shape):
    plain = generated(*shape, 10, "logistic")
    instance = Instance(plain.X, plain.y, loss, regularizer=find_regularizer(*keys))
    tracemalloc.start()
    try:
        find_optimum(instance, 0.0, l2)
        assert tracemalloc.get_traced_memory()[1] <= optimum_bytes(instance, 0.0, l2)
    finally:
        tracemalloc.stop()


def real(path, loss="logistic", **options):
    data = vrdist.load_dataset(path, normalize="rows", **options)
    return Instance(data.X, data.targets(loss), loss)


@pytest.mark.parametrize(
    ("file", "l1", "l2", "expected"),
    [
        ("a9a", 0, 1e-4, 0.3361787035767108),
        ("a9a", 0, 1e-8, 0.3226269090179318),
        ("a9a", 0, 0, 0.32261607874179),
        ("a9a", 1e-4, 1e-6, 0.334128689745),
        ("covtype.libsvm.binary.scale.bz2", 0, 1e-4, 0.5479122298253578),
        ("covtype.libsvm.binary.scale.bz2", 0, 1e-8, 0.5148873050221207),
        ("covtype.libsvm.binary.scale.bz2", 0, 0, 0.5148722949409),
        ("mnist.bz2", 0, 1e-3, 1.106550611087968),
    ],
)
@pytest.mark.slow
def test_reference_values(real_file, file, l1, l2, expected):
    loss = "multinomial" if file == "mnist.bz2" else "logistic"
    found = find_optimum(real(real_file(file), loss), l1, l2)
    assert found.value == pytest.approx(expected, rel=0, abs=1e-12)
    assert found.bound < 1e-14


@pytest.mark.parametrize(("l1", "l2"), [(0, 1e-5), (1e-4, 0), (1e-5, 1e-6)])
@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.slow
def test_two_class_news20(real_file, loss, l1, l2):
    instance = real(real_file("news20.bz2"), loss, positive=list(range(11, 21)))
    assert find_optimum(instance, l1, l2).bound < 1e-13
