"""The Gram engine gives what NumPy gives, keeps its norms accurate, and knows when it cannot."""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from tests.support.own_algorithm import write_method
from tests.support.solving import make_pack, problem
from vrdist.arrays.layout import Layout
from vrdist.compiler.span import find_span
from vrdist.compiler.steps.tracer import StepContext
from vrdist.compiler.tracing import trace
from vrdist.engines import choice
from vrdist.engines.derived import eager
from vrdist.engines.derived.gram import engine
from vrdist.problems.instance import Instance
from vrdist.runtime.miniature import Miniature
from vrdist.runtime.runner import run_together

D = 1500
WIDE = {"n": 120, "d": D, "density": 0.005}


@pytest.fixture
def seen(monkeypatch):
    """Count each engine's stretches, and the re-bases of only some lanes."""
    counts = Counter()

    def watch(owner, name, key, how_many=lambda *_: 1):
        original = getattr(owner, name)

        def watched(*arguments):
            counts[key] += how_many(*arguments)
            return original(*arguments)

        monkeypatch.setattr(owner, name, watched)

    watch(eager, "run", "eager")
    watch(engine._GramRun, "run", "gram")
    watch(engine, "rebase", "rebases", lambda work, *_: int(work.clock[0] > work.clock[2]))
    return counts


@pytest.fixture
def short_periods(monkeypatch):
    monkeypatch.setattr(engine, "fold_period", lambda *_: 25)


def outcomes(method, instance, points, epochs=3, compiled=True):
    """Run a pack without the trial, which would hide a fault by running the method in Python."""
    pack = make_pack(method, instance, points, epochs=epochs)
    return run_together(instance, dataclasses.replace(pack, compiled=compiled), None, None)


def check_against_numpy(method, instance, points, epochs=3, records=(), rtol=1e-11):
    results = outcomes(method, instance, points, epochs)
    for ours, point in zip(results, points, strict=True):
        with np.errstate(all="ignore"):
            (right,) = outcomes(method, instance, [point], epochs, compiled=False)
        assert right.x.any() and ours.lanes == len(points)
        np.testing.assert_allclose(ours.x, right.x, 0, 1e-11 * np.abs(right.x).max())
        np.testing.assert_array_equal(ours.trace["passes"], right.trace["passes"])
        for name in "objective", *records:
            np.testing.assert_allclose(ours.trace[name], right.trace[name], rtol, 1e-15)
    return results


def check_same_bits_alone(method, instance, points, packed, epochs=3, records=()):
    for together, point in zip(packed, points, strict=True):
        (alone,) = outcomes(method, instance, [point], epochs)
        np.testing.assert_array_equal(alone.x, together.x)
        for name in "passes", *records:
            np.testing.assert_array_equal(alone.trace[name], together.trace[name])


def with_l2(**point):
    return [point | {"l2": l2} for l2 in (0, 1e-4, 1e-2, 1)]


@pytest.mark.parametrize(
    ("name", "loss", "point"),
    [
        ("adasvrg", "logistic", {}),
        ("sgd", "logistic", {"momentum": 0.5}),
        ("sls", "multinomial", {"batch": 3, "sampling": "importance", "m": 70}),
    ],
)
def test_built_in_methods(name, loss, point, seen, short_periods):
    check_against_numpy(name, problem(loss, **WIDE), with_l2(**point))
    assert seen["gram"] == 3 and not seen["eager"]


def test_lanes_that_stop_at_different_steps_have_their_own_bits(seen, short_periods):
    instance = problem(**WIDE)
    points = [{"l2": 1e-2, "stop_ratio": ratio} for ratio in (0.9, 0.5, 0.2, 1e-9)]
    packed = check_against_numpy("sarah", instance, points)
    assert len({each.trace["passes"][-1] for each in packed}) == 4
    check_same_bits_alone("sarah", instance, points, packed)
    assert not seen["eager"]


def test_a_table_of_slopes_a_mean_and_a_lane_with_l1(tmp_path, seen, short_periods):
    start = "self.mean, self.table, self.squares = self.zeros(), np.zeros(self.n), 1.0"
    inner = """\
slopes = v.slopes(self.x)
change = v.combine(slopes - self.table[v.rows])
self.table[v.rows] = slopes
self.squares += np.sum(2 * change**2 - change * self.mean + self.mean**2)
step = self.step / np.sqrt(self.squares) * self.rng.uniform(0.5, 1)
self.x = self.prox(self.x - step * (change + self.mean), step)
self.mean += change / self.n
return self.x"""
    epoch = "self.x = self.steps(self.inner, self.n, omega=1.02)"
    method, points = write_method(tmp_path, start, epoch, inner), with_l2()
    points[1]["l1"] = 1e-3
    check_against_numpy(method, problem(**WIDE), points)
    assert seen["gram"] == seen["eager"] == 3


@pytest.mark.parametrize("decades", [0, 6])
def test_adasvrg_keeps_the_dense_engines_norms_down_to_the_optimum(decades, seen, monkeypatch):
    """The columns' scales span so many decades. Each epoch is run on both engines."""
    plain, scales = problem(**WIDE), np.logspace(-decades, 0, D)
    instance = Instance(sparse.csr_matrix(plain.X.multiply(scales)), plain.y, "logistic")
    on_gram, sizes = engine._GramRun.run, []

    def on_both(run):
        ours, right = on_gram(run), eager.run(run.stretch).written
        x, norm = right["x"], np.sqrt(right["S"])
        assert not ours.failed.any()
        assert (abs(ours.written["x"] - x).max(axis=0) <= 1e-13 * abs(x).max(axis=0)).all()
        # The engines round x differently, and each of the n estimates moves by up to L times that.
        apart = (
            np.linalg.norm(ours.written["x"] - x, axis=0)[0] + 1e-16 * np.linalg.norm(x, axis=0)[0]
        )
        moved = np.sqrt(instance.n) * (instance.c * instance.squared_norms.max() + 0.03) * apart
        assert (abs(np.sqrt(ours.written["S"]) - norm) <= 1e-10 * norm + moved).all()
        sizes.append(norm.min())
        return ours

    monkeypatch.setattr(engine._GramRun, "run", on_both)
    outcomes("adasvrg", instance, [{"l2": l2} for l2 in (1e-7, 1e-3, 1e-2, 3e-2)], epochs=120)
    assert sizes[0] > 1e-2 and sizes[-1] < 1e-14


def approaching(tmp_path, instance):
    """Write SGD with a record that is sensitive to every distance from the solution, however small.

    It also keeps the gradient's direction, which is NaN for an empty row unless `least` is not 0.
    """
    np.save(tmp_path / "target.npy", np.linalg.lstsq(instance.X.toarray(), instance.y)[0])
    start = f"self.target, self.logs = np.load({str(tmp_path / 'target.npy')!r}), 0.0"
    inner = """\
g = v.gradient(self.x)
self.x = self.x - self.step * g
self.logs += np.log(np.sum((self.x - self.target) ** 2))
self.direction = g / (np.linalg.norm(g) + self.least)"""
    parameters = 'Parameter("m", 400, kind=int), Parameter("least", 1.0, at_least=0)'
    options = {"parameters": parameters, "members": 'records = ("logs",)'}
    return write_method(tmp_path, start, "self.steps(self.inner, self.m)", inner, **options)


def consistent_system(rows):
    """Least squares on these rows of `problem`, scaled to unit norm, with a residual of 0."""
    X = problem("squared", **WIDE).X[rows].toarray()
    X /= np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1e-9)
    return Instance(sparse.csr_matrix(X), X @ np.cos(np.arange(D)), "squared")


def test_a_distance_that_shrinks_by_many_decades_is_kept_by_rebasing(tmp_path, seen):
    instance = consistent_system(range(1, 9))
    method = approaching(tmp_path, instance)
    points = [{"step": step} for step in (0.01, 0.15, 0.25, 0.3)]
    options = {"epochs": 1, "records": ["logs"]}
    packed = check_against_numpy(method, instance, points, rtol=1e-9, **options)
    assert packed[-1].trace["objective"][-1] < 1e-12
    assert seen["rebases"] >= 4
    check_same_bits_alone(method, instance, points, packed, **options)
    assert not seen["eager"]


def test_a_repeated_row_that_nearly_cancels_is_left_to_the_eager_engine(
    tmp_path, seen, monkeypatch
):
    """The last lane's one step misses the solution by a relative 1e-5."""
    instance = consistent_system([1, 1, 1])
    method = approaching(tmp_path, instance)
    points = [{"step": step, "m": 1} for step in (0.1, 0.5, 0.9, 1 - 1e-5)]
    monkeypatch.setattr(
        choice, "DERIVED", (engine.ENGINE._replace(nonzero_cost=None), eager.ENGINE)
    )
    check_against_numpy(method, instance, points[:3] + points[:1], 1, ["logs"])
    assert seen["gram"] and not seen["eager"]
    check_against_numpy(method, instance, points, 1, ["logs"])
    assert seen["eager"] == 1


def test_a_nan_in_a_vector_that_is_never_read_spreads_to_no_other(tmp_path, seen):
    instance = consistent_system(range(8))  # The first row is empty.
    points = [{"step": 0.02, "least": least} for least in (1, 0, 2, 3)]
    check_against_numpy(approaching(tmp_path, instance), instance, points, 1, ["logs"])
    assert seen["gram"] == seen["eager"] == 1


def test_a_run_that_diverges_sends_its_pack_to_the_eager_engine_only_once(tmp_path, seen):
    instance = consistent_system(range(1, 9))
    points = [{"step": step} for step in (0.01, 0.02, 0.03, 1e9)]
    results = outcomes(approaching(tmp_path, instance), instance, points)
    assert [each.status for each in results] == 3 * ["finished"] + ["diverged"]
    assert seen["gram"] == 3 and seen["eager"] == 1


def test_the_product_of_disjoint_rows_is_exactly_zero(tmp_path):
    """This is Kesten's rule. The norm makes x a dense column, against which `last` is reduced."""
    inner = """\
g = v.gradient(self.x)
self.turns += g @ self.last < 0
self.x, self.last = self.x - self.step / (self.turns + np.linalg.norm(self.x)) * g, g"""
    start = "self.last, self.turns = self.zeros(), 1"
    epoch = "for _ in range(8):\n    self.steps(self.inner, 40)"
    method = write_method(tmp_path, start, epoch, inner, members='records = ("turns",)')
    check_against_numpy(method, problem(**WIDE), [{}], records=["turns"])


def test_growth_that_the_gradient_holds_back_loses_no_digits(tmp_path, seen):
    """The rows have one column, where x stays near 1 while its dense part grows by 1.05^1000.

    One early step forgets x, which must not hide the growth that follows.
    """
    X = sparse.csr_matrix((np.ones(9), (range(9), 9 * [0])), (9, D))
    start = "self.pull = np.eye(1, self.d)[0] / 10"
    inner = "self.x = 1.05 * (self.k != 9) * self.x - self.step * v.gradient(self.x) + self.pull"
    method = write_method(tmp_path, start, "self.steps(self.inner, 1000)", inner)
    check_against_numpy(method, Instance(X, np.linspace(1, 2, 9), "squared"), [{}], epochs=1)
    assert seen["rebases"] >= 6 and not seen["eager"]


def test_a_vector_of_whole_numbers_stays_exact(tmp_path, seen):
    start = "self.count, self.rise = np.arange(self.d) % 7, np.arange(self.d) % 3"
    inner = """\
self.count = self.count + self.rise
self.x = self.x - v.gradient(self.x) / (self.count @ self.count) ** 0.1"""
    epoch = "self.steps(self.inner, 50)\nself.x = self.x + self.count % 2 / 100"
    check_against_numpy(write_method(tmp_path, start, epoch, inner), problem(**WIDE), [{}])
    assert not seen["gram"]


def test_the_trial_runs_this_engine_if_the_real_run_will(seen):
    instance = problem(n=200, d=6000, density=0.015)
    Miniature(instance, make_pack("adasvrg", instance, with_l2(), epochs=1)).together()
    assert seen["gram"] and not seen["eager"]


@pytest.mark.parametrize(
    "new_x",
    [
        lambda x, g: x - g / np.sqrt(1 + g * g),
        lambda x, g: x - g * x,
        lambda x, g: x * x,
        lambda x, g: x - g + 1e-3,
        lambda x, g: x - np.sign(g),
        lambda x, g: np.where(g > 0, x, g),
        lambda x, g: x - g / np.sum(np.abs(g)),
        lambda x, g: x - g / np.sum(g),
        lambda x, g: x - g / np.max(g * g),
        lambda x, g: x - g / np.sum(g * g + x),
        lambda x, g: x - g / np.sum(g * g + 1),
        lambda x, g: x - g / np.sum(g * g * x),
        lambda x, g: x - g * x[0],
        lambda x, g: x[::-1] - g,
    ],
)
def test_a_step_that_looks_at_single_weights_has_no_span(new_x):
    class Step:
        x, rule = np.zeros(5), staticmethod(new_x)

        def inner(self, v):
            self.x = self.rule(self.x, v.gradient(self.x))

    class Linear(Step):
        rule = staticmethod(lambda x, g: x - g / np.sum(g * g + x * g))

    def span_of(kind):
        return find_span(trace(kind().inner, StepContext(Layout((5,)))).formula, False)

    assert span_of(Step) is None and span_of(Linear).measured == 1
