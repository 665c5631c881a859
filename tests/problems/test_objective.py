"""The objective and the certificate's error bounds, against 60-digit arithmetic."""

import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse

from tests.problems.cases import LOSSES, PENALTIES, decimals, dense, make, precise
from vrdist.problems import data_matrix
from vrdist.problems.accurate_sums import total
from vrdist.problems.instance import Instance
from vrdist.problems.objective import Objective, objective
from vrdist.problems.optimum import find_optimum
from vrdist.problems.optimum.certificate import certify

every_loss = pytest.mark.parametrize("loss", LOSSES)
every_layout = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])


def certificate(instance, x, l1, l2):
    x = x.reshape(instance.d, -1)
    return certify(Objective.of(instance, l1, l2), x)


@every_loss
@every_layout
@pytest.mark.parametrize("size", [0.0, 1.0, 1000.0])
def test_objective(loss, layout, size):
    instance = make("empty", loss, layout)
    x = size * np.random.default_rng(1).normal(size=instance.weight_shape)
    expected = float(precise(instance, x, 0.3, 1e-4)[0])
    assert objective(instance, x, 0.3, 1e-4) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(("loss", "y"), [("logistic", [1, -1]), ("multinomial", [0, 1])])
def test_huge_margins_and_tiny_losses(loss, y):
    instance = Instance(np.array([[1.0], [-1.0]]), np.array(y, float), loss)
    assert objective(instance, np.array([-1000.0]), 0, 0) == 1000
    assert objective(instance, np.array([1000.0]), 0, 0) == 0
    assert objective(instance, np.array([100.0]), 0, 0) / math.exp(-100) == pytest.approx(1, 1e-15)


@every_loss
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_runaway_point_has_no_finite_objective(loss, bad):
    instance = make("plain", loss)
    assert not np.isfinite(objective(instance, np.full(instance.weight_shape, bad), 0, 1e-3))


@pytest.mark.parametrize("spread", [0, 5, 40])
def test_sums_lose_no_digit(spread):
    values = 0.1 * np.exp(spread * np.random.default_rng(0).normal(size=300_001))
    assert abs(total(values) - math.fsum(values)) <= math.ulp(math.fsum(values))


@every_loss
@every_layout
@pytest.mark.parametrize("kind", ["plain", "scaled", "outliers", "empty", "cancelling"])
def test_rounding_stays_within_its_bounds(kind, loss, layout, monkeypatch):
    monkeypatch.setattr(data_matrix, "BLOCK_ROWS", 17)
    instance = make(kind, loss, layout)
    x = find_optimum(instance, 0.0, 1e-3).x
    if kind == "cancelling":  # plain products would lose five digits of every margin
        instance = Instance(layout(np.tile(dense(instance), 2)), instance.y, loss)
        x = np.concatenate([x + 1e5, np.full_like(x, -1e5)])
    proof = certificate(instance, x, 1e-12, 1e-20)
    value, gradient = precise(instance, x, 1e-12, 1e-20)
    assert abs(Decimal(proof.value) - value) <= proof.rounding <= 1e-13 * proof.value
    if kind == "plain":  # elsewhere the margins' own rounding, which is bounded apart, is larger
        assert np.all(abs(decimals(proof.gradient) - gradient) <= proof.gradient_error)


@every_loss
@pytest.mark.parametrize(("l1", "l2"), PENALTIES)
@pytest.mark.parametrize("kind", ["plain", "separable", "rank_deficient", "outliers"])
def test_the_bound_holds_at_any_distance_from_the_optimum(kind, loss, l1, l2):
    instance, rng = make(kind, loss), np.random.default_rng(2)
    best = find_optimum(instance, l1, l2).x
    ceiling = precise(instance, best, l1, l2)[0]  # no lower than the optimum
    for distance in 0, 1e-12, 1e-8, 1e-5, 1e-2, 1:
        for x in best + distance * rng.normal(size=best.shape), best * (1 - distance):
            proof = certificate(instance, x, l1, l2)
            assert Decimal(proof.value) - Decimal(proof.bound) <= ceiling


@every_loss
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 0.1), (0.05, 0.0), (0.05, 10.0)])
def test_the_gap_is_primal_minus_dual(loss, l1, l2):
    """Written the textbook way, which is accurate enough away from the optimum."""
    instance = make("plain", loss)
    A, y, x = instance.X, instance.y, 0.9 * find_optimum(instance, l1, l2).x.reshape(6, -1)
    if loss == "squared":
        u = A @ x - y[:, None]
    else:
        own = np.eye(x.shape[1] + 1)[(y if loss == "multinomial" else y < 0).astype(int)]
        odds = np.exp(np.c_[A @ x, np.zeros(len(y))])
        u = odds / odds.sum(axis=1, keepdims=True) - own
    v = A.T @ u[:, : x.shape[1]] / len(y)
    if l2:
        charge = np.sum(np.maximum(np.abs(v) - l1, 0) ** 2) / (2 * l2)
    else:
        charge, u = 0, u * l1 / np.abs(v).max()
    conjugate = u**2 / 2 + u * y[:, None] if loss == "squared" else (u + own) * np.log(u + own)
    gap = objective(instance, x, l1, l2) + conjugate.sum() / len(y) + charge
    found = certificate(instance, x, l1, l2).gap
    if l2 or loss == "squared":
        assert found == pytest.approx(gap, rel=1e-8)
    else:  # the divergence is bounded from above
        assert gap <= found <= 3 * gap
