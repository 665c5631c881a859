"""A method's `records`, and the flag that tells its iterates from the points that it reports."""

import linecache
import sys
from dataclasses import replace

import numpy as np
import pytest

import vrdist
from tests.support.lab import NO_MLFLOW
from tests.support.solving import make_pack, problem
from vrdist.base.metrics import TAKEN_NAMES
from vrdist.plugin import Algorithm, Method, Parameter
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack
from vrdist.store.columns import TRACES
from vrdist.usercode.class_file import class_file

X, Y = problem().X, problem().y


class Counting:
    parameters = (Parameter("rate", 0.5), Parameter("mean", False, kind=bool))
    records = ("total", "size", "late", "is_odd")

    def start(self):
        self.x, self.total, self.is_odd = self.x0, 0.0, False

    def epoch(self):
        mean = self.steps(self.inner, self.n)
        self.x = mean if self.mean else self.x
        self.size, self.is_odd = np.sum(abs(self.x)), not self.is_odd
        if self.s > 1:
            self.late = self.s
        return self.x

    def inner(self, v):
        self.total = self.total + self.rate
        self.x = self.x - self.rate * v.gradient(self.x)
        return self.x


class CountingMethod(Counting, Method):
    name = "counting"


class CountingAlgorithm(Counting, Algorithm):
    name = "counting"


either_base = pytest.mark.parametrize("method", [CountingMethod, CountingAlgorithm])
either_way = pytest.mark.parametrize("compiled", [True, False])


def holding(value, names=("held",)):
    class Holding(Method):
        name, records = "holding", names

        def epoch(self):
            self.charge(1)
            self.held = value
            return self.x0

    return Holding


@either_base
@either_way
def test_every_row_has_the_numbers_of_its_moment(method, compiled):
    fit = vrdist.solve(X, Y, method, epochs=2, record_every=0.5, compiled=compiled)
    assert fit.trace["total"][0].as_py() == 0  # as `start` left it
    trace = {name: fit.trace[name].to_numpy()[1:] for name in Counting.records}
    np.testing.assert_array_equal(trace["total"], [60.0, 120, 180, 240], strict=True)
    np.testing.assert_array_equal(trace["late"], [np.nan, np.nan, np.nan, 2])
    np.testing.assert_array_equal(trace["is_odd"], [0.0, 1, 1, 0], strict=True)
    assert trace["size"][-1] == pytest.approx(abs(fit.x).sum(), rel=1e-14)


@pytest.mark.parametrize(("mean", "flags"), [(False, [1, 1, 1, 1, 1]), (True, [1, 0, 1, 0, 1])])
@either_way
def test_iterates_are_flagged_if_the_epoch_reports_another_point(mean, flags, compiled):
    options = {"mean": mean, "compiled": compiled}
    fit = vrdist.solve(X, Y, CountingAlgorithm, epochs=2, record_every=0.7, **options)
    assert fit.trace["reported"].to_pylist() == flags


@either_base
def test_neither_a_pack_nor_a_pause_changes_them(method):
    points = [{"rate": rate, "mean": True} for rate in (0.25, 0.5)]
    pack = make_pack(class_file(method), problem(), points, passes=3)
    pack = replace(pack, recording=Recording((), 0.5))
    paused = run_pack(problem(), replace(pack, pause_at=1))
    resumed = run_pack(problem(), replace(pack, resume=tuple(o.checkpoint for o in paused)))
    for run, outcome in zip(pack.runs, resumed, strict=True):
        (alone,) = run_pack(problem(), replace(pack, runs=(run,)))
        assert (outcome.lanes, outcome.notes) == (2, ())
        for name in *Counting.records, "reported":
            np.testing.assert_array_equal(outcome.trace[name], alone.trace[name], strict=True)


@pytest.mark.parametrize("value", [1, True, np.float32(1), np.True_, np.ones(1), np.array(1)])
def test_any_kind_of_number_is_stored_as_a_float(value):
    held = vrdist.solve(X, Y, holding(value), epochs=1).trace["held"].to_numpy()
    np.testing.assert_array_equal(held, [np.nan, 1.0], strict=True)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (holding("1"), "self.held is of type str"),
        (holding([1.0]), "self.held is of type list"),
        (holding(1j), "self.held is of type complex"),
        (holding(np.ones(3)), r"self.held is an array of shape \(3,\)"),
        (holding(1, ["held", "gap"]), "cannot hold 'gap': the traces have a column"),
        (holding(1, ["self.held"]), "it takes names of attributes"),
    ],
)
def test_refusals(method, words):
    with pytest.raises(vrdist.VrdistError, match=words):
        vrdist.solve(X, Y, method, epochs=1)


@pytest.mark.parametrize(
    ("names", "words"), [(("hold",), "without setting self.hold"), ("held", "needs a comma")]
)
def test_a_slip_gets_a_note(names, words):
    with pytest.warns(UserWarning, match=words):
        vrdist.solve(X, Y, holding(1, names), epochs=1)


def test_no_column_of_the_traces_can_be_recorded():
    assert set(TRACES.names) <= TAKEN_NAMES


def test_a_class_with_its_own_use_for_the_name_keeps_it():
    class Reading(holding(1, ("objective", "held"))):
        name = "reading"

        @property
        def count(self):
            return len(self.records)

    usual = vrdist.solve(X, Y, holding(1, ()), epochs=1).trace.column_names
    for method in Reading, holding(1, {"held": 1}), holding(1, [1, 2]):
        assert vrdist.solve(X, Y, method, epochs=1).trace.column_names == usual


class Looking(Algorithm):
    """Its parameters are called like the numbers of the epoch and the step, and stay its own."""

    name, parameters = "looking", (Parameter("s", 0.5), Parameter("k", 3, kind=int))
    records = ("has_source", "s", "k", "forgotten")

    def start(self):
        self.x = self.x0

    def epoch(self):
        frame = sys._getframe()
        self.has_source = "linecache" in linecache.getline(frame.f_code.co_filename, frame.f_lineno)
        self.x = self.x - self.s * self.gradient(self.x)
        return self.x


def test_a_sweep_stores_them_and_gives_each_note_once(lab):
    methods = f"methods=[gd,{{name:{class_file(Looking)},grid:{{s:[0.01,0.1,0.5,1,2],k:7}}}}]"
    sweep = ["datasets=data.svm", methods, "l2=1e-3", "passes=30", "seeds=[0,1]", "workers=1"]
    output = lab.run(*sweep, "tuning=halving", NO_MLFLOW)
    assert output.count("without setting self.forgotten") == 1
    runs = {run["run_id"]: run for run in lab.runs()}
    assert {"finished", "pruned"} == {run["status"] for run in runs.values()}
    for row in vrdist.load_results(lab.out).traces.to_pylist():
        run = runs[row["run_id"]]
        if row["epoch"]:
            expected = (None,) * 3 if run["method"] == "gd" else (1, run["s"], 7)
            assert (row["has_source"], row["s"], row["k"]) == expected
