"""The O(nnz) forms equal the O(d) ones, and are the ones that run."""

import numpy as np
import pytest

from tests.support.solving import problem, run, takes
from vrdist.engines.derived import eager


def both(name, point, monkeypatch, epochs=12):
    (dense,) = run(name, problem(dense=True), [point], epochs=epochs)
    steps = []  # taken in O(d)
    original = eager.run
    monkeypatch.setattr(
        eager,
        "run",
        lambda stretch: steps.append(len(stretch.v.draws.samples)) or original(stretch),
    )
    (lazy,) = run(name, problem(), [point], epochs=epochs)
    assert max(steps, default=0) < 100  # Varag's first epochs are too short to gain anything
    np.testing.assert_allclose(lazy.x, dense.x, 0, 1e-10 * np.abs(dense.x).max())
    np.testing.assert_allclose(lazy.trace["objective"], dense.trace["objective"], rtol=1e-12)
    return lazy, dense


@pytest.mark.parametrize("l2", [0, 1e-10, 1e-4, 1, 100])
@pytest.mark.parametrize("name", ["svrg", "saga", "svr_ada", "katyusha", "mig", "varag", "ssnm"])
def test_l2(name, l2, monkeypatch):
    point = {"l2": l2} | ({"m": 3000} if takes(name, "m") else {})
    if name == "ssnm":  # it needs l2, and its default step at a tiny one amplifies rounding
        point = {"l2": l2, "dummy_l2": 1e-12, "step": 0.2, "tau": 0.4}
    both(name, point, monkeypatch)


@pytest.mark.parametrize("l2", [0, 1e-3, 100])
@pytest.mark.parametrize("l1", [0, 1e-3, 1e-2, 10])
@pytest.mark.parametrize("name", ["dasvrda", "dasvrg"])
def test_the_elastic_net(name, l1, l2, monkeypatch):
    l2 = min(l2, 2) if name == "dasvrg" else l2  # its scale grows by 1e100 in a stage even so
    lazy, dense = both(name, {"l1": l1, "l2": l2, "m": 1500}, monkeypatch, epochs=5)
    np.testing.assert_array_equal(lazy.x == 0, dense.x == 0)


@pytest.mark.parametrize("name", ["svrg", "saga"])
def test_a_scale_that_would_underflow_within_ten_steps(name, monkeypatch):
    both(name, {"l2": 1e40, "step": 0.5}, monkeypatch, epochs=3)
