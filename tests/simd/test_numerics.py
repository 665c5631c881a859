"""The vector mathematics and the sampler, against NumPy, SciPy and exact sums."""

import math
import platform

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from tests.support.solving import problem
from vrdist.oracle.oracle import Oracle
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import exp, log1p
from vrdist.simd.rows import add_row, dot, implicit_slope, make_rows
from vrdist.simd.sampling import alias_table, draw


@kernel
def functions(x, y):
    for j in range(len(x)):
        x[j], y[j] = exp(x[j]), log1p(y[j])


def test_exp_and_log1p_are_good_to_a_few_ulps():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 8000), rng.normal(size=8000)]).reshape(-1, 1, 8)
    y = np.concatenate([10 ** rng.uniform(-300, 300, 8000), rng.uniform(0, 3, 8000)])
    expected = np.exp(x), np.log1p(y)
    functions(x, y.reshape(x.shape))
    np.testing.assert_array_max_ulp(x, expected[0], 2)
    np.testing.assert_array_max_ulp(y, expected[1], 2)


def loss_and_gradient(X, y, loss, x):
    oracle = Oracle(Instance(X, np.array(y, dtype=float), loss), 1)
    point = np.array(x, dtype=float).reshape(oracle.shape)
    return oracle.loss(point)[0], oracle.gradient(point)[..., 0]


@pytest.mark.parametrize("margin", [-1000, -40, 0, 40, 1000])
def test_extreme_margins(margin):
    value, gradient = loss_and_gradient(np.ones((1, 1)), [1], "logistic", [margin])
    assert value == pytest.approx(np.logaddexp(0, -margin), rel=1e-15, abs=1e-300)
    assert gradient[0, 0] == pytest.approx(-expit(-margin), rel=1e-15, abs=1e-300)

    scores = np.array([margin, -margin / 2, 0])
    value, gradient = loss_and_gradient(np.ones((3, 1)), [0, 1, 2], "multinomial", scores[:2])
    assert value == pytest.approx(logsumexp(scores) - scores.mean(), rel=1e-15)
    np.testing.assert_allclose(gradient[0], softmax(scores)[:2] - 1 / 3, atol=1e-15)


def test_the_mean_of_a_million_losses_is_right_to_the_last_bits():
    margins = np.random.default_rng(0).normal(size=1_000_000).round(1)  # repeats bias a plain sum
    value, _ = loss_and_gradient(margins[:, None], np.ones(len(margins)), "logistic", [1])
    assert abs(value - math.fsum(np.logaddexp(0, -margins)) / len(margins)) < 3e-16


@kernel
def roots(rows, r, Q, guess, out):
    for k in range(len(r)):
        out[k] = implicit_slope(rows, k % 2, r[k], Q[k], guess[k])


def test_the_implicit_slope_against_a_bracketing_solver():
    rng, shape, y = np.random.default_rng(0), (200, 1, 4), np.array([1.0, -1.0])
    Q = 10 ** rng.uniform(-6, 12, shape) * (rng.random(shape) > 0.05)
    r = rng.normal(size=shape) * np.where(rng.random(shape) < 0.5, 10, Q)
    found = np.empty(shape)
    roots(
        make_rows(np.ones((2, 1)), y, find_loss("logistic").compiled),
        r,
        Q,
        rng.uniform(-1, 1, shape),
        found,
    )
    for at in np.ndindex(shape):
        sign, target, scale = y[at[0] % 2], r[at], Q[at]

        def residual(s, sign=sign, target=target, scale=scale):
            return s - scale * sign * expit(-sign * s) - target

        s = brentq(residual, target - scale - 1, target + scale + 1, xtol=1e-15, maxiter=500)
        assert found[at] == pytest.approx(-sign * expit(-sign * s), rel=1e-11, abs=1e-300)


def test_draws_are_uniform_unrelated_and_resumable():
    first, second = draw(0, 0, 200_000, 20), draw(1, 0, 200_000, 20)
    for pairs in 20 * first + second, 20 * first[::2] + first[1::2]:
        assert stats.chisquare(np.bincount(pairs, minlength=400)).pvalue > 1e-3
    np.testing.assert_array_equal(draw(0, 777, 100, 20), first[777:877])


@pytest.mark.parametrize("seed", range(5))
def test_an_alias_table_holds_exactly_the_wanted_chances(seed):
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, seed, 300) * (rng.random(300) > 0.1)
    alias = alias_table(weights)
    share = np.clip(alias.share, 0, 1)
    chances = share + np.bincount(alias.other, 1 - share, 300)
    np.testing.assert_allclose(chances, weights / weights.mean(), atol=1e-12)
    counts = np.bincount(draw(seed, 0, 300_000, 300, alias), minlength=300)
    assert not counts[weights == 0].any()
    assert (np.abs(counts - 1000 * chances) < 6 * np.sqrt(1000 * chances) + 3).all()


@kernel
def halve(x):
    x[0] *= 0.5


def test_subnormals_are_flushed_inside_kernels_only():
    x = np.full((1, 1, 1), 3e-308)
    halve(x)
    assert x[0, 0, 0] == (0 if platform.machine() in ("x86_64", "AMD64") else 1.5e-308)
    assert np.float64(3e-308) / 2 > 0


@kernel
def _products(rows, x, margins, gradient):
    for i in range(len(margins)):
        margins[i] = dot(rows, i, x)
        add_row(rows, i, margins[i], gradient)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(("parts", "width"), [(1, 1), (3, 24), (19, 16), (11, 32)])
def test_products_with_a_row_however_many_registers_they_need(parts, width, dense):
    instance, rng = problem(dense=dense), np.random.default_rng(0)
    A, x = problem(dense=True).X, rng.normal(size=(instance.d, parts, width))
    margins, gradient = np.zeros((instance.n, parts, width)), np.zeros_like(x)
    _products(make_rows(instance.X, instance.y, instance.loss.compiled), x, margins, gradient)
    np.testing.assert_allclose(margins, np.tensordot(A, x, 1), rtol=0, atol=1e-13)
    np.testing.assert_allclose(gradient, np.tensordot(A.T @ A, x, 1), rtol=0, atol=1e-12)
