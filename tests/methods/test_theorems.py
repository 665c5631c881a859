"""The papers' theorems hold on means over seeds, and each fails on a method with a planted error.

The problem is least squares with a known solution, and with curvatures over six decades, so that
the bounds are close enough to catch a method that has lost its acceleration.
"""

import math

import numpy as np
import pytest
from scipy import sparse

import vrdist
from vrdist.methods.accelerated.dasvrda import Dasvrda
from vrdist.methods.accelerated.varag import Varag

N, D, SEEDS = 64, 16, 4
L = 1.0  # the rows have unit norm


class LeastSquares:
    def __init__(self, l2=0.0, decades=6, density=1.0):
        rng = np.random.default_rng(0)
        A = rng.normal(size=(N, D)) * np.logspace(0, -decades / 2, D)
        A[:, 1:] *= rng.random((N, D - 1)) < density
        self.A, self.l2 = A / np.linalg.norm(A, axis=1, keepdims=True), l2
        self.y = self.A @ np.ones(D) + 1e-4 * rng.normal(size=N)
        self.H = self.A.T @ self.A / N + l2 * np.eye(D)
        self.solution = np.linalg.solve(self.H, self.A.T @ self.y / N)
        self.mu = np.linalg.eigvalsh(self.H)[0]
        self.distance = self.solution @ self.solution  # squared, from the start
        self.first = self.solution @ self.H @ self.solution / 2  # the gap at the start
        self.optimum = np.mean((self.A @ self.solution - self.y) ** 2) / 2 + l2 * self.distance / 2

    def fits(self, method, epochs, **given):
        X = self.A if self.A.all() else sparse.csr_matrix(self.A)
        shared = dict(loss="squared", l2=self.l2, epochs=epochs, **given)
        return [vrdist.solve(X, self.y, method, seed=seed, **shared) for seed in range(SEEDS)]

    def gaps(self, method, epochs, **given):
        """The mean gap after each epoch."""
        traces = [fit.trace["objective"].to_numpy() for fit in self.fits(method, epochs, **given)]
        return np.mean(traces, axis=0)[1:] - self.optimum


def varag_1(**error):
    """Lan et al., Theorem 1: the gap is at most D0 / (3 L W_s), with W_s the sum of weights."""
    p, s, s0 = LeastSquares(), np.arange(1, 801), N.bit_length()
    T, alpha = 2.0 ** (np.minimum(s, s0) - 1), 2 / (np.maximum(s - s0, 0) + 4)
    weights = (1 + (T - 1) * (alpha + 1 / 2)) / (3 * L * alpha**2)
    D0 = 2 * p.first + 3 * L * p.distance / 2
    return p.gaps("varag", len(s), theorem=1, **error), D0 / (3 * L * weights)


def varag_2_few_rows(**error):
    """Theorem 2, the third case of (2.9): linear once the sublinear schedule has had its turn."""
    p, s = LeastSquares(decades=4), np.arange(1, 801)
    turn = N.bit_length() + math.sqrt(12 * L / (N * p.mu)) - 4
    D0 = 2 * p.first + 3 * L * p.distance / 2
    assert 4 * N * p.mu < 3 * L
    bound = (1 + math.sqrt(p.mu / (3 * N * L))) ** (-N * (s - turn) / 2) * D0 * 4 * p.mu / (3 * L)
    return p.gaps("varag", len(s), **error)[s > turn], bound[s > turn]


def varag_2_many_rows(**error):
    """Theorem 2, the first case of (2.9): 4/5 an epoch."""
    p, s = LeastSquares(decades=0), np.arange(1, 101)
    assert 4 * N * p.mu >= 3 * L
    D0 = 2 * p.first + 3 * L * p.distance / 2
    return p.gaps("varag", len(s), **error), 0.8**s * D0


def varag_3(**error):
    """Theorem 3: 5/16 a cycle, here over 20 restarts."""
    p, cycles = LeastSquares(decades=3), np.arange(1, 22)
    S = math.ceil(4 + 4 * math.sqrt(L / (p.mu * N)))
    gaps = p.gaps("varag_restart", S * len(cycles), **error)
    return gaps[S - 1 :: S], (5 / 16) ** cycles * p.first


def dasvrda(method="dasvrda", **error):
    """Murata and Suzuki, Theorem 5.1."""
    p, s, b = LeastSquares(), np.arange(1, 501), 8
    m = N // b
    gamma = (3 + math.sqrt(9 + 8 * b / (m + 1))) / 2
    K = (1 - 1 / gamma) ** 2 * m * (m + 1) / ((1 + gamma * (m + 1) / b) * L)
    return p.gaps(method, len(s), batch=b, **error), 4 / (s + 2) ** 2 * (
        p.first + 2 * p.distance / K
    )


def dasvrg(**error):
    return dasvrda("dasvrg", **error)


def mig_ill_conditioned(**error):
    """Zhou, the proof of Theorem 2.3.3, case I."""
    p, s, m = LeastSquares(1e-4), np.arange(1, 451), 2 * N
    theta = math.sqrt(m * p.l2 / (3 * L))
    eta = 1 / (3 * theta * L)
    start = p.first + theta / (2 * eta * (1 - theta) * m) * p.distance
    return p.gaps("mig", len(s), **error), (1 + eta * p.l2) ** (-s * m) * start


def mig_well_conditioned(**error):
    """Case II."""
    p, s, m = LeastSquares(1e-2), np.arange(1, 51), 2 * N
    return p.gaps("mig", len(s), **error), (2 / 3) ** s * (1 + 3 * L / (2 * m * p.l2)) * p.first


def mig2(**error):
    """The proof of Theorem 2.3.4: a half a cycle, with convexity from the data alone."""
    p, cycles, m = LeastSquares(decades=4), np.arange(1, 21), 2 * N
    theta = math.sqrt(m * p.mu / (3 * L))
    S = math.ceil(2 * ((1 - theta) / theta + 3 * theta * L / (m * p.mu)))
    return p.gaps("mig2", S * len(cycles), **error)[S - 1 :: S], 0.5**cycles * p.first


def ssnm(l2=1e-4, epochs=(10, 100, 400), **error):
    """Theorem 2.3.6, which bounds the squared distance."""
    p = LeastSquares(l2)
    rate = math.sqrt(l2 / (3 * N * L)) if N * l2 / L <= 3 / 4 else 1 / (2 * N)
    ends = [[fit.x for fit in p.fits("ssnm", count, **error)] for count in epochs]
    bound = (1 + rate) ** (-N * np.array(epochs)) * (2 / l2 * p.first + p.distance)
    return ((ends - p.solution) ** 2).sum(axis=2).mean(axis=1), bound


def ssnm_well_conditioned(**error):
    return ssnm(2e-2, (3, 10, 50), **error)


def sparse_mig(**error):
    """The proof of Theorem A.0.1 with no delay, for option I."""
    p, s = LeastSquares(1e-2, density=0.3), np.arange(1, 41)
    rho = (2 + 4 / 15) / (4 - 4 / 15)
    return p.gaps("sparse_mig", len(s), option=1, **error), rho**s * p.first


def constant_alpha(monkeypatch):
    stage = Varag.stage
    monkeypatch.setattr(Varag, "stage", lambda self, a, **rest: stage(self, 0 * a + 0.5, **rest))


def no_outer_momentum(monkeypatch):
    monkeypatch.setattr(Dasvrda, "theta", lambda self, s: 0 * s + 1)


# Each error is planted in the method's code, or is a wrong value for one of its formulas.
ERRORS = {
    varag_1: constant_alpha,
    varag_2_few_rows: constant_alpha,
    varag_2_many_rows: {"L": N * L},  # the sum of the rows' constants for their mean
    varag_3: {"m": 1},
    dasvrda: no_outer_momentum,
    dasvrg: no_outer_momentum,
    mig_ill_conditioned: {"theta": 0.5},
    mig_well_conditioned: {"theta": 0.01},
    mig2: {"theta": 1.0, "step": 0.1},
    ssnm: {"step": 1 / (3 * L)},  # SAGA's
    ssnm_well_conditioned: {"tau": 0.01},
    sparse_mig: {"m": 2 * N},
}
THEOREMS = pytest.mark.parametrize("theorem", ERRORS, ids=lambda theorem: theorem.__name__)


@THEOREMS
@pytest.mark.slow
def test_the_bound_holds(theorem):
    found, bound = theorem()
    assert (found <= bound).all()


@THEOREMS
@pytest.mark.slow
def test_a_planted_error_breaks_it(theorem, monkeypatch):
    error = ERRORS[theorem]
    found, bound = theorem(**(error(monkeypatch) or {} if callable(error) else error))
    assert (found > 1.5 * bound).any()
