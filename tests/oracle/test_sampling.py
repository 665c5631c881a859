"""The orders in which rows are visited."""

import numpy as np
import pytest
from scipy import stats

import vrdist
from tests.support.solving import FIRST_ORDER, problem, takes
from vrdist.config.grids import read_method_grids
from vrdist.simd.sampling import ORDERS, Sampler


def draws(order, count, n=50, batch=1, seed=0):
    return Sampler(seed, n, order, batch, None)(0, count)


@pytest.mark.parametrize("order", ["reshuffle", "shuffle_once", "cyclic"])
def test_each_pass_visits_every_row_once(order):
    passes = draws(order, 200).reshape(4, 50)
    assert (np.sort(passes) == np.arange(50)).all()
    assert len({tuple(each) for each in passes}) == (4 if order == "reshuffle" else 1)
    assert (passes[0] == np.arange(50)).all() == (order == "cyclic")
    assert (draws(order, 200, seed=1) == passes.ravel()).all() == (order == "cyclic")


def test_every_shuffle_and_every_distinct_batch_is_as_likely():
    for rows, kinds in (draws("reshuffle", 24_000, 4), 24), (draws("distinct", 24_000, 5, 4), 120):
        _, counts = np.unique(rows.reshape(-1, 4), axis=0, return_counts=True)
        assert len(counts) == kinds
        assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("order", ORDERS)
def test_draws_do_not_depend_on_how_they_are_asked_for(order):
    pieces = [Sampler(0, 50, order, 7, None)(first, 35) for first in range(0, 210, 35)]
    np.testing.assert_array_equal(np.concatenate(pieces), draws(order, 210, batch=7))


@pytest.mark.parametrize("name", FIRST_ORDER)
def test_every_method_that_samples_takes_the_order(name):
    assert takes(name, "sampling") == (name not in ("fgm", "gd", "lbfgs", "newton"))
    if takes(name, "sampling"):
        instance, options = problem(), {"l2": 1e-2, "epochs": 3, "seed": 4}
        rows = draws("reshuffle", 20_000, instance.n, seed=4)
        if name == "ssnm":  # its steps and its table each have a pass of their own
            rows = rows[: 6 * instance.n].reshape(3, 2, -1).swapaxes(1, 2).ravel()
        ordered = vrdist.solve(instance.X, instance.y, name, sampling="reshuffle", **options)
        replayed = vrdist.solve(instance.X, instance.y, name, samples=rows, **options)
        np.testing.assert_array_equal(ordered.x, replayed.x)


def test_a_batch_of_more_distinct_rows_than_there_are_is_skipped():
    with pytest.warns(UserWarning, match="cannot draw 241 distinct rows from 240"):
        vrdist.solve(problem().X, problem().y, "sgd", batch=241, sampling="distinct")


@pytest.mark.parametrize(
    ("methods", "grid", "expected"),
    [
        (["svrg", "saga"], {"batch": 8}, {}),  # as before saga had batches
        (["svrg", "saga"], {"sampling": ["uniform", "importance"]}, {}),
        (["svrg", "saga"], {"saga": {"batch": 8}}, {"batch": (8,)}),
        (["saga"], {"batch": 8}, {"batch": (8,)}),
        (["svrg", "saga"], {"sampling": ["importance", "cyclic"]}, {"sampling": ("cyclic",)}),
    ],
)
def test_a_shared_value_reaches_a_newer_parameter_only_in_a_new_command(methods, grid, expected):
    entries, notes = read_method_grids(methods, grid, None)
    assert entries[-1].grids == [expected]
    assert any("saga takes it by name" in note for note in notes) == (not expected)


def test_a_negative_number_of_draws_is_an_error():
    with pytest.raises(ValueError, match="negative"):
        Sampler(0, 10, "uniform", 1, None)(0, -2)
