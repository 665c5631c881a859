"""The blocked form and the lazy one with l1 equal the O(d) steps, and are what runs."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import vrdist
from tests.runtime.test_same_bits import check_pack
from tests.support.solving import problem, run, takes
from vrdist.engines import choice
from vrdist.engines.derived import eager
from vrdist.engines.shared.repeated_threshold import (
    filter_tables,
    steps_before_stop,
    threshold_tables,
    with_stops,
    without_stops,
)
from vrdist.oracle import oracle
from vrdist.simd import products
from vrdist.simd.jit import kernel
from vrdist.simd.memory import empty

DENSE = {"d": 405, "density": 0.9, "dense": True, "holes": False}
WIDE = {"d": 700, "density": 0.015}


def against_plain_steps(name, instance, point, monkeypatch, epochs=4):
    with monkeypatch.context() as patch:
        patch.setattr(eager, "run", None)
        (fast,) = run(name, instance, [point], epochs=epochs)
    with monkeypatch.context() as patch:
        patch.setattr(choice, "worth_lazy", lambda *_: False)
        patch.setattr(choice, "worth_blocks", lambda *_: False)
        (plain,) = run(name, instance, [point], epochs=epochs)
    np.testing.assert_allclose(fast.x, plain.x, 0, 1e-11 * np.abs(plain.x).max())
    np.testing.assert_allclose(fast.trace["objective"], plain.trace["objective"], rtol=1e-12)
    np.testing.assert_array_equal(fast.trace["passes"], plain.trace["passes"])
    assert (fast.x != plain.x).any() or not plain.x.any(), "the same engine ran twice"
    return fast, plain


@pytest.mark.parametrize(
    ("name", "loss", "extra"),
    [
        ("svrg", "multinomial", {"m": 1100}),
        ("katyusha", "logistic", {"m": 1100}),
        ("katyusha", "logistic", {"batch": 3}),
        ("svr_ada", "logistic", {"batch": 3}),
        ("sgd", "logistic", {"batch": 3, "decay": "constant", "m": 400}),
    ],
)
def test_blocks(name, loss, extra, monkeypatch):
    for l2 in 0, 1e-2, 100:
        point = {"l2": l2} | extra | ({"step": 0.3} if takes(name, "step") else {})
        against_plain_steps(name, problem(loss, **DENSE), point, monkeypatch)


@pytest.mark.parametrize(
    ("name", "loss", "extra"),
    [
        ("svrg", "multinomial", {"m": 2500, "step": 1.0}),
        ("svrg", "logistic", {"snapshot": "last", "step": 1.0}),
        ("mig", "logistic", {"m": 2500, "batch": 2}),
        ("svr_ada", "logistic", {}),
        ("sgd", "logistic", {"m": 2500}),
        ("saga", "logistic", {}),
        ("saga", "logistic", {"batch": 3}),
        ("ssnm", "logistic", {"dummy_l2": 1e-9, "step": 0.2, "tau": 0.4}),
    ],
)
def test_l1(name, loss, extra, monkeypatch):
    for l1, l2 in (1e-5, 0), (1e-3, 0), (1e-3, 1e-12), (5e-4, 1e-2), (1e-4, 100), (10, 1):
        point = {"l1": l1, "l2": l2} | extra
        fast, plain = against_plain_steps(name, problem(loss, **WIDE), point, monkeypatch)
        np.testing.assert_array_equal(abs(fast.x) < 1e-15, abs(plain.x) < 1e-15)


@kernel
def _catch_up(tables, filtering, x, c, steps, total, w):
    for j in range(len(x)):
        start = x[j]
        x[j], total[j], filtered, is_wrong = without_stops(tables, filtering, start, c[j], steps, 3)
        w[j] = filtering.R[steps] * w[j] + filtering.lag * filtering.R[steps - 1] * start + filtered
        if is_wrong:
            t = steps_before_stop(tables, start, c[j], steps)
            x[j], part, filtered = with_stops(tables, filtering, start, c[j], steps, 3, t)
            total[j] += part
            w[j] += filtered


@pytest.mark.parametrize(
    "rate",
    [[0, 0, 0, 0], [1e-50, 1e-17, 0.5, -0.9], [1, 1 - 1e-13, 0.9, 1e-9], [0.999, 0.99, 0.3, 1]],
    ids=["no memory", "tiny or negative", "equal to keep", "near the fade"],
)
@pytest.mark.parametrize("steps", [1, 2, 7, 60])
def test_catching_up_equals_step_after_step_wherever_a_weight_meets_zero(steps, rate):
    rng = np.random.default_rng(steps)
    keep, fade, cut = (
        np.array([1, 1 - 1e-13, 0.9, 1e-9]),
        np.array([1, 0.99, 0.9, 1]),
        np.full(4, 1.0),
    )
    x, c = rng.normal(size=(2, 3000, 1, 4)) * np.array([20, 1.5])[:, None, None, None]
    x[::3], c[::5] = np.round(x[::3] / 9), np.round(c[::5])  # exact zeros and ties
    w, rate, (share, lag) = rng.normal(size=x.shape), np.array(rate, float), rng.normal(size=(2, 4))
    expected, summed, filtered, total = x.copy(), 0, w.copy(), empty(*x.shape)
    for _ in range(steps):
        filtered = rate * filtered + lag * expected
        moved = keep * expected + c
        expected = np.sign(moved) * np.maximum(abs(moved) - cut, 0)
        summed, filtered = fade * summed + expected, filtered + share * expected
    assert (x * expected < 0).any() and (x * expected > 0).any() and x[expected == 0].any()
    with np.errstate(divide="ignore"):
        tables = threshold_tables(keep, cut, 63, fade)
    _catch_up(tables, filter_tables(tables, rate, share, lag), x, c, steps, total, w)
    np.testing.assert_allclose(x, expected, 1e-12, 1e-12)
    np.testing.assert_allclose(total, fade**3 * summed, 1e-12, 1e-11)
    np.testing.assert_allclose(w, filtered, 1e-12, 1e-11)


@pytest.mark.parametrize(
    ("name", "options", "l1", "extra"),
    [
        ("svrg", DENSE | {"loss": "multinomial"}, 0, {}),
        ("svrg", WIDE, 1e-3, {}),
        ("saga", WIDE, 1e-3, {}),
    ],
)
def test_the_same_bits_in_a_pack(name, options, l1, extra):
    points = [
        {"l1": l1, "l2": l2, "step": step} | extra for l2 in (0, 1e-2, 100) for step in (0.3, 3.0)
    ]
    check_pack(name, problem(**options), points, epochs=3)


@pytest.mark.parametrize("batch", [1, 7])
def test_saga_within_a_ball_that_it_never_meets_is_saga(batch):
    X, y, options = problem().X, problem().y, {"l2": 1e-2, "epochs": 3, "batch": batch}
    free, held = (vrdist.solve(X, y, "saga", constraint=c, **options) for c in (None, {"ball": 99}))
    np.testing.assert_allclose(held.x, free.x, 0, 1e-13)
    assert held.trace["passes"] == free.trace["passes"]


def test_a_sparse_matrix_that_is_dense_in_fact_runs_as_dense():
    instance = problem(**DENSE)
    fits = [
        vrdist.solve(X, instance.y, l2=1e-2, epochs=2) for X in (instance.X, csr_matrix(instance.X))
    ]
    np.testing.assert_array_equal(fits[0].x, fits[1].x)


def test_tiles_give_the_bits_of_row_after_row(monkeypatch):
    instance, points = problem("multinomial", **DENSE), [{"l2": 1e-2, "batch": 70}] * 2
    tiled = run("svrg", instance, points, epochs=2)[0]
    for module in oracle, products:
        monkeypatch.setattr(module, "is_tiled", lambda rows: False)
    plain = run("svrg", instance, points, epochs=2)[0]
    np.testing.assert_array_equal(tiled.x, plain.x)
    np.testing.assert_array_equal(tiled.trace["objective"], plain.trace["objective"])
