"""Derivatives against finite differences, and the residual of each subproblem."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse

from tests.twins.high_order import problem
from vrdist.methods.high_order.derivatives import Derivatives, lipschitz
from vrdist.methods.high_order.subproblems import damped_newton, regularised_newton, tensor_step
from vrdist.problems.instance import Instance


def instance_of(F, layout=np.asarray):
    return Instance(layout(F.A), F.y, F.loss)


def difference(function, x, h):
    return (function(x + 1e-5 * h) - function(x - 1e-5 * h)) / 2e-5


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_derivatives_match_finite_differences(loss, layout):
    F = problem(loss, 0.1)
    instance = instance_of(F, layout)
    for x, h in np.random.default_rng(1).normal(size=(5, 2, F.d)):
        at = Derivatives(instance, F.l2, x)
        assert_allclose(F.gradient(x) @ h, difference(F.value, x, h), atol=1e-8)
        assert_allclose(at.hessian() @ h, difference(F.gradient, x, h), atol=1e-8)
        third = difference(lambda u: Derivatives(instance, F.l2, u).hessian(), x, h)
        assert_allclose(at.third(h), third, atol=1e-8)
        assert_allclose(at.third_twice(h), third @ h, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_lipschitz_constants_hold_and_are_sharp_for_one_row(order):
    instance = Instance(np.array([[3.0, 4.0]]), np.ones(1), "logistic")
    unit, ts = np.array([0.6, 0.8]), np.linspace(-1, 1, 801)
    ats = [Derivatives(instance, 0.0, t * unit) for t in ts]
    if order == 1:
        largest = max(norm(at.hessian(), 2) for at in ats)
    elif order == 2:
        largest = max(norm(at.third(unit), 2) for at in ats)
    else:
        largest = np.abs(np.gradient([at.third_twice(unit) @ unit for at in ats], ts)).max()
    assert 0.999 <= largest / lipschitz(instance, 0.0, order) <= 1 + 1e-12


def test_huge_margins_give_finite_derivatives():
    instance = Instance(np.array([[1000.0], [-1000.0]]), np.ones(2), "logistic")
    at = Derivatives(instance, 0.5, np.ones(1))
    assert at.hessian() == 0.5
    assert at.third(np.ones(1)) == 0


@pytest.mark.parametrize("size", [1e-100, 1e-8, 1.0, 1e8])
@pytest.mark.parametrize("rank", [0, 3, 6])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_second_order_steps_have_no_residual(p, rank, size):
    rng = np.random.default_rng(rank)
    B, g = rng.normal(size=(6, rank)), size * rng.normal(size=6)
    H = B @ B.T
    for M in 1e-6, 1.0, 1e6:
        h = damped_newton(g, H, M) if p == 1 else regularised_newton(g, H, M, p)
        residual = g + H @ h + M * norm(h) ** (p - 1) * h
        assert norm(residual) <= 1e-13 * norm(g) + 1e-14 * norm(H) * norm(h)


def test_damping_below_the_rounding_of_a_singular_hessian():
    assert damped_newton(np.array([2.0, 0.0]), np.diag([1.0, -1e-17]), 1e-20).tolist() == [-2, 0]


@pytest.mark.parametrize("factor", [0.5, 2 / 3, 1.0, 100.0])
@pytest.mark.parametrize("l2", [0.0, 0.01])
def test_the_tensor_step_has_no_residual(l2, factor):
    F = problem("logistic", l2)
    M = factor * F.lipschitz(3)
    for x in np.random.default_rng(2).normal(size=(6, F.d)) * np.logspace(-1, 1.5, 6)[:, None]:
        g, (H, T) = F.gradient(x), F.higher(x)
        h = tensor_step(g, H, Derivatives(instance_of(F), l2, x), M)
        assert norm(g + H @ h + T @ h @ h / 2 + M * (h @ h) * h) <= 1.01e-12 * norm(g)


def test_no_gradient_no_step():
    F, zero = problem("logistic", 0.0), np.zeros(6)
    assert not regularised_newton(zero, np.zeros((6, 6)), 1.0, 2).any()
    assert not tensor_step(zero, np.eye(6), Derivatives(instance_of(F), 0.0, zero), 1.0).any()
