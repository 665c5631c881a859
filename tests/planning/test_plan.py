"""From grids to runs and their ids."""

import math
from collections import Counter

import pytest

from tests.support.lab import design_of, plan_of, write_data
from vrdist.base.errors import ConfigError
from vrdist.config.values import expand
from vrdist.planning.plan import digest
from vrdist.planning.table import plan_table

DATA = "datasets=data.svm"


def given(plan, label):
    contests = (contest for contest in plan.contests.values() if contest.label == label)
    return [point.parameters.given for contest in contests for point in contest.points.values()]


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (3, [3]),
        ([1e-4, 0.0001, 1, 1.0], [1e-4, 1]),
        ({"log": [1e-6, 1e-3]}, [1e-6, 1e-5, 1e-4, 1e-3]),
        ({"log": [0.0125, 0.1, 4]}, [0.0125, 0.025, 0.05, 0.1]),
        ({"log125": [0.02, 1]}, [0.02, 0.05, 0.1, 0.2, 0.5, 1]),
        ([0, {"log": [0.1, 1], "times": 3}], [0, 0.3, 3]),
        ({"log": [0.1, 1], "times": "n/b"}, ["0.1*(n/b)", "1*(n/b)"]),
    ],
)
def test_ranges_give_the_numbers_that_one_would_type(written, values):
    assert list(expand("x", written)) == values


def test_section_f_of_murata_and_suzuki_has_64350_points(lab):
    write_data(lab.folder / "big.svm", n=2500)
    plan = plan_of("+experiment=section_f", "datasets=big.svm")
    per_problem = Counter((t.point.problem.l1, t.point.problem.l2) for t in plan.runs.values())
    assert per_problem == {(1e-4, 0): 9240, (1e-4, 1e-6): 27555, (0, 1e-6): 27555}
    assert {run.point.method.name for run in plan.runs.values() if run.point.skipped} == {"apcg"}
    assert len(plan_table(plan)) == 64350


def test_shared_l_and_step_are_tried_in_turn_where_one_replaces_the_other(lab):
    shared = [DATA, "methods=[svrg,svr_ada]", "grid.L=[1,2]", "grid.step=[3,4]"]
    plan = plan_of(*shared)
    assert given(plan, "svrg") == [{"L": 1}, {"L": 2}, {"step": 3}, {"step": 4}]
    assert given(plan, "svr_ada") == [{"L": 1}, {"L": 2}]
    assert given(plan_of(*shared, "grid.svrg.step=5"), "svrg") == [{"step": 5}]
    assert given(plan_of(*shared, "grid.svrg.L=5"), "svrg") == [{"L": 5}]
    notes = design_of(*shared, "grid.svrg.step=5").notes
    assert "L do not reach svrg " in notes[0]
    assert "step do not reach svrg, svr_ada " in notes[1]


def test_one_method_under_two_labels_shares_its_common_runs(lab):
    plan = plan_of(
        DATA,
        "methods=[svrg,{name:svrg,label:short,grid:{m:[n/2,2n]}}]",
        "grid.m=2n",
        "grid.svrg.L=1",
        "grid.short.L=[1,2]",
    )
    assert given(plan, "svrg") == [{"L": 1, "m": 800}]
    assert {(p["L"], p["m"]) for p in given(plan, "short")} == {
        (L, m) for L in (1, 2) for m in (200, 800)
    }
    assert (len(plan_table(plan)), len(plan.runs)) == (5, 4)


def test_batch_reaches_the_methods_that_take_it_and_values_follow_the_data(lab):
    rows = plan_table(plan_of(DATA, "methods=[svrg,sdca]", "l2=1", "batch=sqrt(n)", "grid.m=3n/b"))
    assert rows.select(["method", "batch", "m", "tuned"]).to_pylist() == [
        {"method": "svrg", "batch": 20, "m": 60, "tuned": "batch,m"},
        {"method": "sdca", "batch": None, "m": None, "tuned": ""},
    ]


def test_a_combination_that_does_not_apply_is_kept_with_its_reason(lab):
    plan = plan_of(DATA, "methods=sarah", "l1=[0,1]", "grid.m=n/2", "grid.step=1")
    assert [bool(run.point.skipped) for run in plan.runs.values()] == [False, True]
    assert "l1 = 0" in list(plan.runs.values())[1].point.skipped
    assert plan_table(plan).select(["m", "step"]).to_pydict() == {"m": [200, None], "step": [1, 1]}


def test_data_sets_have_penalties_losses_and_methods_of_their_own(lab):
    write_data(lab.folder / "b.svm", seed=1)
    write_data(lab.folder / "c.svm", seed=2)
    plan = plan_of(
        "datasets=[data.svm,{name:b.svm,l2:[3,4]},{name:c.svm,loss:squared,penalties:[[5,0]]}]",
        "l1=1",
        "l2=2",
        "methods=[svrg,{name:mig,when:{dataset:b.svm,l2:4}},{name:fgm,when:{l2:0,l1:positive}}]",
    )
    rows = plan_table(plan).select(["dataset", "loss", "l1", "l2", "method"]).to_pylist()
    assert [tuple(row.values()) for row in rows] == [
        ("data.svm", "logistic", 1, 2, "svrg"),
        ("b.svm", "logistic", 1, 3, "svrg"),
        ("b.svm", "logistic", 1, 4, "svrg"),
        ("b.svm", "logistic", 1, 4, "mig"),
        ("c.svm", "squared", 5, 0, "svrg"),
        ("c.svm", "squared", 5, 0, "fgm"),
    ]


def test_one_name_means_one_data_set(lab):
    (lab.folder / "b").mkdir()
    write_data(lab.folder / "b/data.svm", seed=1)
    plan = plan_of("datasets=[data.svm,b/data.svm]", "methods=svrg")
    assert [data.name for data in plan.instances] == ["data.svm", "b/data.svm"]
    with pytest.raises(ConfigError, match="title"):
        plan_of("datasets=[data.svm,{name:data.svm,normalize:rows}]", "methods=svrg")
    with pytest.raises(ConfigError, match="are the same"):
        plan_of("datasets=[data.svm,{name:data.svm,title:copy}]", "methods=svrg")


def test_ids_depend_on_what_decides_the_numbers_and_on_nothing_else(lab):
    base = [DATA, "methods=[svrg,mig]", "l2=[0,1e-4]", "grid.L=[1,2]", "grid.m=2n", "passes=10"]

    def ids(*changes):
        return set(plan_of(*base, *changes).runs)

    (lab.folder / "copy.svm").write_bytes((lab.folder / "data.svm").read_bytes())
    write_data(lab.folder / "other.svm", seed=1)
    same = "methods=[mig,{name:svrg,label:x}] l2=[0.0001,-0.0] grid.L=[2.0,1e0] grid.m=800"
    assert ids() == ids(*same.split(), "passes=10.0", "datasets=copy.svm", "lanes=1")
    assert ids() < ids("grid.L=[1,2,3]")
    for change in [
        *("datasets=other.svm", "normalize=rows", "loss=squared", "l1=1e-9", "l2=1e-5"),
        *("passes=11", "tol=1e-9", "seeds=1", "grid.L=3", "grid.m=n", "batch=2"),
    ]:
        assert ids().isdisjoint(ids(change)), change


def test_the_hash_of_ids_never_changes():
    """The value is from `printf %s "('a', 0.0001, 3)" | sha256sum`."""
    assert digest("a", 1e-4, 3) == "7bb94f9603c168d136c6"


def test_a_changed_method_file_is_another_method(lab):
    before = set(plan_of(DATA, "methods=moody.py").runs)
    path = lab.folder / "moody.py"
    path.write_text(path.read_text().replace("1e-3 *", f"{math.pi} *"))
    assert before.isdisjoint(plan_of(DATA, "methods=moody.py").runs)


def test_a_fault_in_a_users_default_names_its_line(lab):
    path = lab.folder / "moody.py"
    path.write_text(path.read_text().replace('"step", 1.0', '"step", lambda p: p.rows'))
    with pytest.raises(ConfigError, match=r"moody.py, line \d+: AttributeError"):
        plan_of(DATA, "methods=moody.py")
