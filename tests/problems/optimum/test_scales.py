"""The optimum's bound at every scale and on ill-conditioned data, against 80-digit arithmetic."""

import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import sparse

from tests.problems.cases import decimals, make, precise
from vrdist.compat.optima import is_outdated
from vrdist.problems.instance import Instance
from vrdist.problems.optimum import Optimum, find_optimum, least_squares, search
from vrdist.problems.optimum.newton import Effort


def solved(H, b):
    """Gauss-Jordan elimination, for a positive definite matrix. None if it is singular."""
    rows = np.column_stack([H, b])
    for j in range(len(b)):
        if rows[j, j] <= H[j, j] * Decimal("1e-60"):
            return None
        rows[j] = rows[j] / rows[j, j]
        others = np.arange(len(b)) != j
        rows[others] -= np.outer(rows[others, j], rows[j])
    return rows[:, -1]


def lasso(H, b, l1):
    """Minimise x.H x / 2 - b.x + l1 |x|_1 by trying every pattern of signs."""
    points = [0 * b]
    for signs in itertools.product((-1, 0, 1) if l1 else (1,), repeat=len(b)):
        on, x = np.flatnonzero(signs), 0 * b
        part = solved(H[np.ix_(on, on)], b[on] - l1 * np.array(signs, object)[on])
        if part is not None:
            x[on] = part
            points.append(x)
    return min(points, key=lambda x: x @ H @ x / 2 - b @ x + l1 * np.abs(x).sum())


def true_optimum(instance, l1, l2, start):
    """Exact for the squared loss. Else Newton's method from `start`, which can only be too high."""
    with localcontext(prec=80):
        A, y, x = decimals(instance.X), decimals(instance.y), decimals(start)
        l1, l2, n, values = Decimal(l1), Decimal(l2), instance.n, []
        for _ in range(2 if instance.loss == "squared" else 5):
            z = A @ x
            if instance.loss == "squared":
                losses, slopes, weights = (z - y) ** 2 / 2, z - y, 1 + 0 * y
            else:
                odds = np.exp(np.minimum(-y * z, Decimal(10**5)))
                losses = np.array([(1 + each).ln() for each in odds])
                slopes, weights = -y * odds / (1 + odds), odds / (1 + odds) ** 2
            values.append(losses.sum() / n + l1 * np.abs(x).sum() + l2 / 2 * (x @ x))
            H = (A.T * weights) @ A / n
            x = lasso(H + l2 * np.eye(len(x), dtype=int), H @ x - A.T @ slopes / n, l1)
        return min(values)


def contains_the_optimum(instance, l1, l2):
    found = find_optimum(instance, l1, l2)
    true = true_optimum(instance, l1, l2, found.x)
    if math.isfinite(found.bound):
        assert abs(Decimal(found.value) - true) <= Decimal(found.bound) + Decimal("1e-40") * true
    return found


def scaled(seed, loss, shape):
    rng = np.random.default_rng(seed)
    A, size = rng.normal(size=shape), lambda *count: 10 ** rng.uniform(-8, 8, *count)
    y = A @ rng.normal(size=shape[1]) + 3 * rng.normal(size=shape[0])
    y = y * size() if loss == "squared" else np.sign(y)
    l1, l2 = [(size(), 0.0), (0.0, size()), (size(), size()), (0.0, 0.0)][seed % 4]
    return Instance(A * size(shape[1]), y, loss), l1, l2


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_bound_is_tight_and_holds_at_every_scale(loss):
    for seed in range(200 if loss == "squared" else 40):
        found = contains_the_optimum(*scaled(seed, loss, (24, 3)))
        assert found.bound <= 1e-10 * found.value, seed


def test_the_bound_holds_with_more_columns_than_rows():
    for seed in range(100):
        instance, l1, l2 = scaled(seed, "squared", (2, 3))
        if l1 or l2:
            contains_the_optimum(instance, l1, l2)


def test_the_bound_holds_for_nearly_dependent_columns():
    for seed in range(120):
        instance, l1, l2 = scaled(seed, "squared", (12, 3))
        A = instance.X.copy()
        A[:, 2] = A[:, 2] * 10.0 ** -(seed % 13) + A[:, 0] * np.std(A[:, 2]) / np.std(A[:, 0])
        contains_the_optimum(Instance(A, instance.y, "squared"), l1, l2)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_bound_holds_when_the_search_is_cut_short(loss, monkeypatch):
    """The proofs by curvature and by a dual step then work far from the optimum."""
    monkeypatch.setattr(search, "BRIEF", Effort(steps=0, products=0))
    for seed in range(45):
        instance, l1, l2 = scaled(4 * seed + seed % 3, loss, (24, 3))
        monkeypatch.setattr(search, "PENALISED", Effort(steps=300, products=10))
        best = find_optimum(instance, l1, l2).x
        monkeypatch.setattr(search, "PENALISED", Effort(steps=1 + seed % 4, products=10))
        found = find_optimum(instance, l1, l2)
        assert Decimal(found.value) - Decimal(found.bound) <= precise(instance, best, l1, l2)[0]


@pytest.mark.parametrize("loss", ["squared", "huber", "multinomial", "squared_hinge"])
@pytest.mark.parametrize("l1", [1e-3, 1e-8])
def test_a_small_l1_on_large_numbers_has_a_tight_bound(loss, l1):
    plain = make("plain", {"huber": "squared", "squared_hinge": "logistic"}.get(loss, loss))
    y = plain.y * (1e8 if plain.loss == "squared" else 1)
    given = {"name": loss, "delta": 1e8} if loss == "huber" else loss
    found = find_optimum(Instance(plain.X * 1e7, y, given), l1, 0.0)
    assert found.certified
    assert found.bound < 1e-12 * found.value


def test_a_lasso_that_all_but_fits_has_a_tight_bound():
    found = find_optimum(make("wide", "squared"), 1e-8, 0.0)
    assert found.bound < 1e-12 * found.value


def years(degree, loss="squared", layout=np.asarray):
    t = np.arange(1950.0, 2021)
    trend, noise = np.sin(t / 9), np.random.default_rng(0).normal(size=len(t))
    y = trend + 0.05 * noise if loss == "squared" else np.sign(trend + noise)
    return Instance(layout(np.vander(t, degree + 1)), y, loss)


@pytest.mark.parametrize("l2", [0.0, 1e-12])
def test_a_polynomial_in_raw_years(l2):
    found = contains_the_optimum(years(5), 0.0, l2)
    assert found.bound < 1e-6 * found.value
    assert find_optimum(years(5, layout=sparse.csr_array), 0.0, l2).value == pytest.approx(
        found.value
    )


def test_no_floor_is_stated_that_the_solver_cannot_back(monkeypatch):
    assert find_optimum(years(9), 0.0, 0.0).bound == math.inf  # beyond even QR
    assert find_optimum(years(5, "logistic"), 0.0, 0.0).bound == math.inf
    monkeypatch.setattr(search, "_capped", lambda _: Effort(steps=1, products=10))
    assert find_optimum(make("plain", "logistic"), 0.0, 0.0).bound == math.inf
    monkeypatch.undo()
    monkeypatch.setattr(least_squares, "MOST_WORK", 0)
    assert find_optimum(years(5), 0.0, 0.0).bound == math.inf


def test_only_wrong_or_loose_optima_of_earlier_releases_are_outdated():
    def stored(instance, l1, value, bound, solver="Newton"):
        found = Optimum(value, bound, l1 > 0, None, solver, 0.0, release=None)
        return is_outdated(instance, l1, 0.0, found)

    plain, dependent = make("plain", "squared"), make("rank_deficient", "logistic")
    assert stored(years(5), 0.0, 0.025867, 1e-17)
    assert stored(plain, 1e-3, 5.0e15, 4.7e15, "proximal Newton")
    assert not stored(plain, 1e-3, 2.0, 1e-15, "proximal Newton")
    assert not stored(plain, 0.0, 2.0, 1e-15)
    assert stored(plain, 0.0, 60648.0, math.inf, "damped Newton")
    assert not stored(years(5), 0.0, 0.00246, 1e-14, "QR")
    assert not stored(dependent, 0.0, 0.5, 1e-15)
    assert not stored(make("separable", "logistic"), 0.0, 1e-21, 1e-21)
    for instance in years(9), years(5, "logistic"):  # as good as this release can do
        assert not is_outdated(instance, 0.0, 0.0, find_optimum(instance, 0.0, 0.0))
