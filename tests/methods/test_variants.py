"""The forms in which Murata and Suzuki ran their methods."""

import math

import numpy as np
import pytest

import vrdist
from tests.methods.test_convergence import reference, tall
from tests.support.solving import problem, run

NET = {"l1": 3e-3, "l2": 1e-2}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("catalyst_svrg", {"form": "last"}),
        ("catalyst_svrg", {"form": "accuracy"}),
        ("apcg", {"batch": 17}),
        ("apcg", {"batch": 1000}),  # more than there are rows
    ],
)
def test_reaches_the_optimum(name, options):
    (outcome,) = run(name, tall("logistic"), [NET | options], passes=400)
    assert abs(outcome.trace["objective"][-1] - reference("logistic", *NET.values())[0]) < 1e-11


@pytest.mark.parametrize(
    ("name", "shared", "key", "values"),
    [
        ("catalyst_svrg", {"form": "accuracy", "m": 100}, "kappa", [1e-4, 1e-3, 1e-2, 1]),
        ("dasvrg", {"m": 1500}, "step", [1e-5, 1e-4, 1e-3, 0.2]),  # the last takes plain steps
        ("apcg", {"batch": 9}, "L", [0.5, 1, 2, 4]),
    ],
)
def test_a_pack_changes_no_bit(name, shared, key, values):
    points = [NET | shared | {key: value} for value in values]
    for point, packed in zip(points, run(name, problem(), points, epochs=12), strict=True):
        (alone,) = run(name, problem(), [point], epochs=12)
        assert packed.lanes == len(points)
        np.testing.assert_array_equal(packed.x, alone.x)


def test_dasvrg_takes_plain_steps_where_its_scale_would_overflow():
    point = {"l1": 1e-4, "l2": 100, "m": 1500}
    sparse, dense = (run("dasvrg", problem(dense=d), [point], epochs=3)[0] for d in (False, True))
    np.testing.assert_allclose(sparse.x, dense.x, 0, 1e-10 * np.abs(dense.x).max())


def test_the_first_warm_start_length_is_that_of_theorem_c_1():
    instance, (best, x) = tall("logistic"), reference("logistic", *NET.values())
    options = NET | {"warm_start": True, "exact_m0": True, "batch": 3, "m": 1000, "epochs": 1}
    p = vrdist.solve(instance.X, instance.y, "dasvrda", **options).params
    ratio = instance.L_max * (x @ x) / (math.log(2) - best)
    assert p["m0"] == math.ceil(math.sqrt((1 + p["gamma"] * 1001 / 3) * ratio)) < 1000
    with pytest.raises(vrdist.VrdistError, match="Give m0 itself"):
        vrdist.solve(instance.X, instance.y, "dasvrda", x0=x, **options)


@pytest.mark.parametrize("options", [{"m0": 5}, {"warm_start": True, "m0": 9, "m": 8}])
def test_a_first_length_that_cannot_be_used_is_not_ignored(options):
    with pytest.warns(UserWarning, match="m0"):
        assert vrdist.solve(np.eye(2), [0, 1], "dasvrda", **options).status == "skipped"
