"""`tol` stops a run that has converged, and none that has only stalled."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

import vrdist
from tests.support.solving import problem, run

X, Y = map(scale, load_diabetes(return_X_y=True))
LASSO = {"loss": "squared", "l1": 0.03, "l2": 1e-4}


@pytest.mark.parametrize("name", ["sdca", "apcg"])
def test_a_dual_method_goes_on_while_its_primal_point_stands_still(name):
    fit = vrdist.solve(X, Y, name, **LASSO, tol=1e-12, passes=20_000)
    objective = fit.trace["objective"].to_numpy()
    assert objective[0] == objective[1]
    assert (fit.status, objective[-1]) == ("converged", pytest.approx(0.2775835, abs=1e-7))
    coarse = vrdist.solve(X, Y, name, **LASSO, tol=0.9, passes=20_000)
    assert coarse.x.any()


def test_noise_that_meets_its_last_value_by_chance_is_not_convergence():
    options = {**LASSO, "step": 0.05, "passes": 30}
    objective = vrdist.solve(X, Y, "sgd", **options).trace["objective"].to_numpy()
    tol = 1.01 * np.min(np.abs(np.diff(objective)) / objective[1:])
    assert objective.min() > 0.2775835 * (1 + 5 * tol)
    assert vrdist.solve(X, Y, "sgd", **options, tol=tol).status == "finished"


def test_nor_is_a_step_too_short_to_move_and_the_check_disturbs_no_lane():
    points = [{"l2": 1e-2, "step": step} for step in (1e-12, 0.1, 0.3, 1e-30)]
    stopped = run("svrg", problem(), points, passes=150, tol=1e-8)
    assert [each.status for each in stopped] == ["finished", "converged", "converged", "finished"]
    for own, whole in zip(stopped, run("svrg", problem(), points, passes=150), strict=True):
        for name in "passes", "objective":
            assert own.trace[name].tolist() == whole.trace[name][: len(own.trace[name])].tolist()
        assert (np.diff(own.trace["seconds"]) > 0).all()
