"""An engine that a method names for itself is chosen, merged and counted like any other."""

import numpy as np
import pytest

from tests.support.solving import problem, run
from vrdist.engines.derived import eager
from vrdist.engines.interface import Engine, Offer
from vrdist.methods.snapshot.svrg import Svrg

POINTS = [{"l2": 1e-2, "step": step, "snapshot": "last"} for step in (0.1, 0.2)]


def with_engine(engine, monkeypatch, instance):
    def steps(self, step, count):
        return self._steps_with_([engine], step, count)

    with monkeypatch.context() as patch:
        patch.setattr(Svrg, "steps", steps)
        return run("svrg", instance, POINTS, epochs=2)


def halving(lanes):
    """An engine whose result can be told apart, and which evaluates every row twice."""

    def run_twice(stretch):
        eager.run(stretch)
        result = eager.run(stretch)
        return result._replace(written={"x": result.written["x"] / 2})

    return Engine(lambda stretch: Offer(lambda: run_twice(stretch), lanes), nonzero_cost=1)


def test_it_runs_the_lanes_that_it_offers_to_and_the_formula_decides_the_cost(monkeypatch):
    usual = run("svrg", problem(), POINTS, epochs=2)
    taken, left = with_engine(halving(np.array([True, False])), monkeypatch, problem())
    assert np.linalg.norm(taken.x) < 0.8 * np.linalg.norm(usual[0].x)
    np.testing.assert_array_equal(left.x, usual[1].x)
    for outcome in taken, left:
        assert outcome.trace["passes"].tolist() == [0, 3, 6]
        assert outcome.trace["passes_two_evals"].tolist() == [0, 5, 10]


@pytest.mark.parametrize(
    ("engine", "dense"),
    [
        (Engine(lambda stretch: None, nonzero_cost=1), False),
        (halving(True)._replace(nonzero_cost=1000), False),
        (halving(True), True),
    ],
    ids=["it declines", "its nonzeros cost too much", "the rows are dense"],
)
def test_it_is_passed_over(engine, dense, monkeypatch):
    instance = problem(dense=dense)
    usual = run("svrg", instance, POINTS, epochs=2)
    for outcome, expected in zip(with_engine(engine, monkeypatch, instance), usual, strict=True):
        np.testing.assert_array_equal(outcome.x, expected.x)
