"""With l1, a thresholded vector and a linear filter of it run in O(nnz), and nothing else does."""

import dataclasses

import numpy as np
import pytest

import vrdist
from tests.runtime.test_same_bits import check_pack
from tests.support.solving import make_pack, problem
from tests.twins import run_twin
from vrdist.arrays.layout import Layout
from vrdist.compiler.primitives import soft
from vrdist.compiler.steps.tracer import StepContext
from vrdist.compiler.tracing import trace
from vrdist.engines import choice
from vrdist.engines.derived import lazy_l1
from vrdist.engines.derived.thresholded import thresholded_step
from vrdist.methods.accelerated.katyusha import Katyusha
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack

WIDE = {"d": 700, "density": 0.015}
PENALTIES = (1e-5, 0), (1e-3, 0), (1e-3, 1e-12), (5e-4, 1e-2), (1e-4, 3), (10, 1)


@pytest.fixture
def lazy(monkeypatch):
    """The lanes that the engine has taken with a filter, for each stretch."""
    taken, original = [], lazy_l1._run

    def spy(stretch, step):
        if step.follower:
            taken.append(step.fit.tolist())
        return original(stretch, step)

    monkeypatch.setattr(lazy_l1, "_run", spy)
    return taken


def assert_same_run(ours, x, objectives):
    np.testing.assert_allclose(ours.x, x, 0, 1e-11 * np.abs(x).max())
    np.testing.assert_array_equal(ours.x == 0, x == 0)
    np.testing.assert_allclose(ours.trace["objective"], objectives, rtol=1e-12)


def against_twin(name, instance, **options):
    samples = np.random.default_rng(1).choice(np.flatnonzero(instance.squared_norms), 20_000)
    options |= {"loss": instance.loss, "samples": samples}
    twin = run_twin(name, instance.X, instance.y, **options)
    fit = vrdist.solve(instance.X, instance.y, name, **options)
    assert_same_run(fit, twin.iterates[-1].reshape(fit.x.shape), twin.objectives)


def against_eager(pack, instance, monkeypatch):
    (fast,) = run_pack(instance, pack)
    with monkeypatch.context() as patch:
        patch.setattr(choice, "worth_lazy", lambda *_: False)
        (plain,) = run_pack(instance, pack)
    assert_same_run(fast, plain.x, plain.trace["objective"])
    return fast


@pytest.mark.parametrize(("l1", "l2"), PENALTIES)
@pytest.mark.parametrize(
    ("name", "options", "stretches"),
    [("katyusha", {"option": 2, "m": 1500, "epochs": 3}, 3), ("varag", {"epochs": 14}, 9)],
)
def test_it_equals_the_twin(name, options, stretches, l1, l2, lazy):
    against_twin(name, problem(**WIDE), l1=l1, l2=l2, **options)
    assert lazy == [[True]] * stretches  # Varag's first five epochs are too short


def test_classes_batches_and_importance_sampling(lazy):
    options = {"l1": 3e-4, "l2": 1e-4, "batch": 3, "sampling": "importance"}
    against_twin("katyusha", problem("multinomial", **WIDE), option=2, m=600, epochs=3, **options)
    assert lazy == [[True]] * 3


@pytest.mark.parametrize(
    ("name", "options", "stretches"),
    [
        ("varag_restart", {"l2": 0, "mubar": 0.01}, 6),
        # With mu other than l2, x depends on y, except in the epochs that have alpha = 1/2.
        ("varag_restart", {"l2": 1e-2}, 4),
        ("varag", {"l2": 1e-3, "mu": 1e-3 + 1e-15, "epochs": 11}, 3),
        ("varag", {"l2": 1e-3, "theorem": 1, "epochs": 11}, 3),
        ("katyusha", {"l2": 1e-3, "option": 1}, 0),
        ("katyusha", {"l2": 1e-3, "option": 2, "tau1": 0.5}, 6),
        ("katyusha", {"l2": 1e-3, "option": 2, "tau1": 0.5 - 1e-16}, 6),
        ("katyusha", {"l2": 0, "option": 2, "tau1": 1e-7}, 6),
        ("katyusha", {"l2": 9, "option": 2, "tau1": 0.25, "L": 4}, 0),  # rate = fade = 1/4
        ("katyusha", {"l2": 8.9, "option": 2, "tau1": 0.25, "L": 4}, 6),
        ("katyusha", {"l2": 1e9, "option": 2, "tau1": 0.25}, 6),
    ],
)
def test_it_takes_only_what_it_can_do_accurately(name, options, stretches, lazy):
    against_twin(name, problem(**WIDE), **{"l1": 1e-3, "epochs": 6} | options)
    assert len(lazy) == stretches


@pytest.mark.parametrize(("name", "extra"), [("katyusha", {"option": 2}), ("varag", {})])
def test_it_equals_the_eager_engine_down_to_the_optimum(name, extra, lazy, monkeypatch):
    instance = problem(**WIDE)
    pack = make_pack(name, instance, [{"l1": 1e-3, "l2": 1e-3} | extra], epochs=200)
    objectives = against_eager(pack, instance, monkeypatch).trace["objective"]
    assert np.ptp(objectives[-5:]) < 1e-15 and len(lazy) >= 195


@pytest.mark.parametrize(("name", "extra"), [("katyusha", {"option": 2}), ("varag", {})])
def test_rows_recorded_within_an_epoch(name, extra, lazy, monkeypatch):
    instance = problem(**WIDE)
    pack = make_pack(name, instance, [{"l1": 1e-3, "l2": 1e-3} | extra], epochs=12)
    against_eager(dataclasses.replace(pack, recording=Recording(every=0.25)), instance, monkeypatch)
    assert len(lazy) > 10


def test_each_lane_chooses_its_engine_and_has_the_bits_that_it_has_alone(lazy, monkeypatch):
    def inner(self, v):  # This is option 2 if t1 <= 0.3, and otherwise y has a lag.
        x = self.t1 * self.z + self.xt / 2 + (1 / 2 - self.t1) * self.y
        z = self.prox(self.z - self.alpha * v(x), self.alpha)
        self.y, self.z = x + np.minimum(self.t1, 0.3) * (z - self.z), z
        return self.y

    monkeypatch.setattr(Katyusha, "inner", inner)
    points = [
        {"l1": 1e-3, "l2": 0, "tau1": 0.2},
        {"l1": 1e-3, "l2": 9, "tau1": 0.25, "L": 4},
        {"l1": 1e-4, "l2": 1e-2, "tau1": 0.4},
        {"l1": 1e-3, "l2": 0, "L": 1e-308},
    ]
    outcomes = check_pack("katyusha", problem(**WIDE), points, epochs=3)
    assert lazy[0] == [True, False, True, True]
    assert [each.status for each in outcomes] == ["finished"] * 3 + ["diverged"]


def general_step(rate, lag, returns):
    """A step with every term that the engine allows, which sets the filter first."""

    def inner(self, v):
        g = v(0.3 * self.z + 0.5 * self.y + 0.2 * self.xt)
        z = self.prox(0.99 * self.z + 0.01 * self.xt - 0.2 * g, 0.2)
        self.y = rate * self.y + (0.9 - rate - lag) * z + lag * self.z + 0.1 * self.xt
        self.z = z
        return getattr(self, returns) if returns else None

    return inner


def against_python(inner, monkeypatch, omega=1.01):
    def epoch(self):
        self.take_snapshot(self.xt)
        mean = self.steps(self.inner, 1300, omega, last=7.0)
        self.xt = (self.y + self.z) / 2 if mean is None else (mean + self.y + self.z) / 3
        return self.xt

    monkeypatch.setattr(Katyusha, "inner", inner)
    monkeypatch.setattr(Katyusha, "epoch", epoch)
    instance = problem(**WIDE)
    pack = make_pack("katyusha", instance, [{"l1": 5e-4, "l2": 1e-3, "m": 1300}], epochs=3)
    (fast,) = run_pack(instance, pack)
    (plain,) = run_pack(instance, dataclasses.replace(pack, compiled=False))
    assert plain.x.any() and not fast.notes
    assert_same_run(fast, plain.x, plain.trace["objective"])


@pytest.mark.parametrize(
    ("rate", "lag", "returns", "omega"),
    [
        (0.0, -0.4, "y", 1.01),
        (0.6, 0.2, "y", 1.0),
        (-0.5, 0.2, "y", 1.0002),
        (0.99 / 1.0002, 0.01, "y", 1.0),  # the rate equals keep
        (0.5, 0.2, "z", 2.0),  # it equals the fade, which matters only to the mean of y
        (0.6, 0.2, "", 1.0),
    ],
)
def test_any_step_of_that_shape_gets_it(rate, lag, returns, omega, lazy, monkeypatch):
    against_python(general_step(rate, lag, returns), monkeypatch, omega)
    assert lazy == [[True]] * 3


@pytest.mark.parametrize(
    ("feedback", "new_y", "fits"),
    [
        pytest.param(0.0, lambda y, z, g: y / 2 + z, True, id="a filter"),
        pytest.param(0.1, lambda y, z, g: y / 2 + z, False, id="z depends on it"),
        pytest.param(0.0, lambda y, z, g: y + z, False, id="it never forgets"),
        pytest.param(0.0, lambda y, z, g: y / 2 + z - g, False, id="it takes the estimate"),
        pytest.param(0.0, lambda y, z, g: soft(y / 2 + z, 0.1), False, id="it is thresholded"),
        pytest.param(0.0, lambda y, z, g: y / 2 + soft(z, 0.1), False, id="a term of it is"),
    ],
)
def test_a_step_of_another_shape_does_not(feedback, new_y, fits):
    class TwoVectors:
        y, z = np.ones(5), np.ones(5)

        def inner(self, v):
            g = v(self.y + self.z)
            self.z = soft(self.z + feedback * self.y - g, 0.1)
            self.y = new_y(self.y, self.z, g)

    step = thresholded_step(trace(TwoVectors().inner, StepContext(Layout((5,)))), np.ones(1))
    assert (step is not None and step.fit.all()) == fits


def test_a_vector_that_is_only_written_may_start_as_nan(lazy, monkeypatch):
    def start(self):
        self.z = self.xt = self.x0
        self.y = self.x0 * np.nan

    def inner(self, v):
        z = self.prox(self.z - 0.2 * v(0.5 * self.z + 0.5 * self.xt), 0.2)
        self.z, self.y = z, 1.5 * z - 0.5 * self.z
        return self.y

    monkeypatch.setattr(Katyusha, "start", start)
    against_python(inner, monkeypatch)
    assert lazy == [[True]] * 3
