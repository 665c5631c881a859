"""Losses, regularisers and formulas of l1 and l2, in a sweep."""

import numpy as np
import pytest

import vrdist
from tests.problems.examples import needs_checkout, written
from tests.support.lab import NO_MLFLOW, plan_of
from vrdist import VrdistError, load_results

BASE = ["datasets=data.svm", "methods=svrg"]
MIXED = [
    "datasets=["
    "{name:data.svm,title:robust,loss:{name:student_t.py,nu:2}},"
    "{name:data.svm,title:robust,loss:logistic,regularizer:norm.py,constraint:{ball:2}}]",
    "methods=[svrg,sag]",
    "l2=10/n",
    "grid.step=[0.001,0.3]",
    "passes=90",
    "workers=1",
]


@needs_checkout
def test_users_files_reach_the_workers_and_every_view_says_what_was_posed(lab):
    written(lab.folder, "student_t"), written(lab.folder, "norm")
    output = lab.run(*MIXED)
    results = load_results(lab.out)
    best = {(row["loss"], row["method"]): row for row in results.best.to_pylist()}

    bounded = best["logistic", "svrg"]
    assert (bounded["l2"], bounded["l2_formula"]) == (10 / 400, "10/n")
    assert bounded["certified"]
    assert bounded["gap"] < 1e-13
    assert "smooth problem" in best["logistic", "sag"]["reason"]
    assert "robust, l2=10/n norm ball(radius=2), logistic" in output

    robust, data = best["student_t(nu=2)", "svrg"], vrdist.load_dataset("data.svm")
    x = results.weights[robust["run_id"]]
    by_hand = np.log1p((data.X @ x - data.y) ** 2 / 2).mean() + 10 / 400 / 2 * x @ x
    assert robust["objective"] == pytest.approx(by_hand, rel=1e-13)
    assert robust["step"] == 0.3
    assert [robust[name] for name in ("gap", "optimum", "floor", "certified")] == [None] * 4
    assert "not convex has no gap: its last objective picks the winner" in output
    page = (lab.out / "report.html").read_text("utf-8")
    assert "not convex: no gap" in page
    assert "l2=10/n" in page
    assert lab.ids_in_parquet() == lab.ids_in_mlflow()

    written(lab.folder, "student_t", "import numpy", "# a comment\nimport numpy")
    lab.run_without_ray(*MIXED, NO_MLFLOW)


@pytest.mark.slow
def test_halving_needs_no_optimum(lab):
    grid = ["grid.step={log:[1e-3,10,9]}", "tuning=halving", "passes=60", "select=grad_norm"]
    output = lab.run(*BASE, "loss=sigmoid", "l2=1e-2", *grid, "workers=1", NO_MLFLOW)
    [best] = load_results(lab.out).best.to_pylist()
    assert best["selected_value"] < 1e-8
    assert "its last grad_norm picks the winner" in output


@pytest.mark.parametrize("key", ["stop_gap=1e-6", "select={gap:1e-6}", "record=distance"])
def test_what_needs_a_gap_is_refused_without_convexity(lab, key):
    with pytest.raises(VrdistError, match="not convex"):
        plan_of(*BASE, "loss=sigmoid", key)


def test_a_formula_is_the_problem_that_its_value_is(lab):
    def ids(*keys):
        return set(plan_of(*BASE, *keys).runs)

    assert ids("l2=1/n") == ids("l2=0.0025") == ids("penalties=[0,1/n]")
    data = vrdist.load_dataset("data.svm")
    [problem] = plan_of(*BASE, "l1=0.1*l1_max", "l2=L/1000").problems.values()
    assert problem.l1 == pytest.approx(0.1 * np.abs(data.X.T @ data.y).max() / 800, rel=1e-9)
    assert problem.l2 == pytest.approx(data.X.multiply(data.X).sum(1).max() / 4000)
    assert str(problem).endswith("l1=0.1*l1_max, l2=L/1000")
    for l1, is_zero in ("l1_max", True), ("0.999*l1_max", False):
        assert vrdist.solve(data.X, data.y, "fgm", l1=l1, passes=3).x.any() != is_zero

    methods = "methods=[{name:svrg,when:{l2:1/n}},{name:saga,when:{l2:positive}}]"
    plan = plan_of("datasets=data.svm", methods, "l2=[0,1/n,1e-3]")
    assert sorted(label for _, label in plan.contests) == ["saga", "saga", "svrg"]


def test_every_part_of_a_problem_is_part_of_its_id(lab):
    variants = [
        "loss=huber",
        "loss={name:huber,delta:2}",
        "constraint={ball:1}",
        "constraint={ball:2}",
        "constraint={box:[0,inf]}",
        "regularizer={name:group_l1,size:2,weight:1e-3}",
        "regularizer={name:group_l1,size:3,weight:1e-3}",
        "constraint=null",
    ]
    plans = [plan_of(*BASE, variant) for variant in variants]
    assert len({key for plan in plans for key in [*plan.runs, *plan.problems]}) == 2 * len(plans)
    assert plan_of(*BASE, "loss={name:huber,delta:1}").runs.keys() == plans[0].runs.keys()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("l2=1/m", "may use n, d, L, l1_max"),
        ("l2=1-n", "is -399 here"),
        ("l1='1/(d-12)'", "has no value"),
        ("datasets=[{name:data.svm,constraint:{ball:0}}]", r"datasets\[0\].constraint"),
    ],
)
def test_bad_keys_name_their_place(lab, key, message):
    with pytest.raises(VrdistError, match=message):
        plan_of(*BASE, key)
