"""What an `Algorithm` is given, whose names are whose, and what a pause keeps."""

import dataclasses
import pickle

import numpy as np
import pytest

import vrdist
from tests.runtime.test_same_bits import same
from tests.support.own_algorithm import write_method
from tests.support.solving import make_pack, problem, run
from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import NeedsPython
from vrdist.runtime.epochs import EpochLoop
from vrdist.runtime.packing import pack_key

DESCENT = "self.x = self.x - self.step * self.gradient(self.x)"
STEPS = [{"step": step} for step in (0.1, 0.5, 1.0, 2.0)]
BOTH = pytest.mark.parametrize("base", ["Algorithm", "Method"])


def finished(path, point=None, **changes):
    """Return a lone run's method after two epochs."""
    pack = make_pack(path, problem(), [point or {}], epochs=2)
    loop = EpochLoop(problem(), dataclasses.replace(pack, **changes), None, None)
    loop.run()
    return loop.method


def test_an_algorithm_has_plain_arrays_and_numbers_and_a_fresh_start(tmp_path):
    parameters = "Parameter('cap', None), Parameter('count', 2, kind=int, shared=False)"
    method = finished(write_method(tmp_path, "self.x += 1", DESCENT, parameters=parameters))
    assert [type(x) for x in (method.step, method.l2, method.count)] == [float, float, int]
    assert method.cap is None
    assert (type(method.x), method.x.shape) == (np.ndarray, (problem().d,))
    assert not method.x0.any()


def test_a_method_can_be_given_plain_arrays_and_keeps_nan_for_what_is_absent(tmp_path):
    path = write_method(tmp_path, "", DESCENT, base="Method", parameters="Parameter('cap', None)")
    method = finished(path, as_algorithm=True)
    assert (type(method.x), method.x.shape) == (np.ndarray, (problem().d,))
    assert np.isnan(method.cap) and method.x0 is not method.x0


def test_runs_that_lack_a_parameter_do_not_share_a_pack_with_runs_that_have_it(tmp_path):
    path = write_method(tmp_path, "", DESCENT, parameters="Parameter('cap', None)")
    pack = make_pack(path, problem(), [{}, {"cap": 1}, {"cap": 2}], epochs=1)
    absent, one, two = (pack_key(pack.method, problem(), run) for run in pack.runs)
    assert absent != one == two


@BOTH
def test_the_names_that_a_method_sets_are_its_own(tmp_path, base):
    names = "s", "k", "n", "d", "counts", "rows", "instance", "_snapshot"
    members = "def __init__(self):\n        " + "".join(f"self.{x} = " for x in names) + "0.5"
    epoch = "self.take_snapshot(self.x)\nself.objective(self.x)\nself.steps(self.inner, 3)"
    path = write_method(tmp_path, "", epoch, "self.x -= self.k * v(self.x)", base, members=members)
    method = finished(path, compiled=False)
    assert [getattr(method, name) for name in names] == [0.5] * len(names)


@BOTH
def test_parameters_may_be_called_k_and_s(tmp_path, base):
    parameters = "Parameter('k', 7, kind=int), Parameter('s', 9, kind=int)"
    inner = "self.seen = self.k, self.s\nv.gradient(self.x)"
    path = write_method(tmp_path, "", "self.steps(self.inner, 2)", inner, base, parameters)
    assert finished(path, compiled=False).seen == (7, 9)


VIEWS = """\
self.z = self.zeros(2 * self.d)
self.x, self.v = self.z[: self.d], self.z[self.d :]
self.same, self.weights = self.v, np.ones(3)
self.first, self.empty, self.backwards = self.weights[:1], np.zeros(0), self.z[::-1]"""
MOMENTUM = """\
self.v -= self.step * self.gradient(self.x) * self.first[0]
self.x += self.same
self.z[self.d :] *= 0.5
self.backwards[:3] *= 0.1 + self.empty.sum()
self.weights *= 0.9"""
NUMBERS = """\
self.rate, self.count = self.rate * 0.9 + self.step / 10, self.count + (self.step > 0.7)
self.past.append(np.linalg.norm(self.x))
self.x = self.x - self.rate / (1 + self.count + self.past[-1]) * self.row_gradient(3, self.x)"""


@pytest.mark.parametrize(
    ("base", "start", "epoch"),
    [
        ("Algorithm", VIEWS, MOMENTUM),
        ("Method", VIEWS, MOMENTUM),
        ("Algorithm", "self.rate, self.count, self.past = 1.0, 0, []", NUMBERS),
    ],
    ids=["views", "views of a Method", "numbers"],
)
def test_runs_that_paused_in_any_company_resume_in_any_other(tmp_path, base, start, epoch):
    pack = make_pack(write_method(tmp_path, start, epoch, base=base), problem(), STEPS, epochs=4)

    def go(lanes, resume=None, **changes):
        resume = resume and pickle.loads(pickle.dumps(tuple(resume[k].checkpoint for k in lanes)))
        part = dataclasses.replace(pack, runs=tuple(pack.runs[k] for k in lanes), resume=resume)
        loop = EpochLoop(problem(), dataclasses.replace(part, **changes), None, None)
        return loop.run(), {name: type(value) for name, value in vars(loop.method).items()}

    whole = [go([k]) for k in range(4)]
    for groups in [[0], [1], [2], [3]], [[0, 1, 2, 3]], [[0], [1, 2], [3]]:
        paused = [outcome for lanes in groups for outcome in go(lanes, pause_by=0)[0]]
        for k, outcome in enumerate(go(range(4), paused)[0]):
            (alone,), types = go([k], paused)
            same(outcome, whole[k][0][0])
            same(alone, outcome)
            assert types == whole[k][1]


@pytest.mark.parametrize(("runs", "error"), [(1, NeedsPython), (2, Unpackable)])
def test_an_array_that_was_locked_stays_so_across_a_pause(tmp_path, runs, error):
    start = "self.w = np.ones(3)\nself.w.flags.writeable = False\nself._stepper_.has_locked = True"
    path = write_method(tmp_path, start, f"{DESCENT}\nif self.s == 2:\n    self.w += 1")
    pack = make_pack(path, problem(), STEPS[:runs], epochs=2)
    paused = EpochLoop(problem(), dataclasses.replace(pack, pause_by=0), None, None).run()
    rest = dataclasses.replace(pack, resume=tuple(outcome.checkpoint for outcome in paused))
    with pytest.raises(error, match="another attribute may share"):
        EpochLoop(problem(), rest, None, None).run()


def test_runs_that_hold_different_lists_twice_do_not_resume_together(tmp_path):
    start = "a, b = [1.0], [2.0]\nself.lists = (a, a, b) if self.step < 0.3 else (a, b, b)"
    pack = make_pack(write_method(tmp_path, start, DESCENT), problem(), STEPS[:2], epochs=2)
    alone = (dataclasses.replace(pack, runs=(run,), pause_by=0) for run in pack.runs)
    resume = tuple(EpochLoop(problem(), each, None, None).run()[0].checkpoint for each in alone)
    with pytest.raises(Unpackable, match="different ways"):
        EpochLoop(problem(), dataclasses.replace(pack, resume=resume), None, None).run()


def test_a_flat_point_gets_a_flat_gradient(tmp_path):
    instance = problem("multinomial", n=40, d=6, density=0.7, dense=True, holes=False)
    fits = []
    for point in "self.x", "self.x.ravel()":
        moves = f"g = self.gradient({point}) + self.row_gradient(3, {point})"
        epoch = f"{moves}\nassert g.shape == {point}.shape\nself.x -= g.reshape(self.x.shape)"
        path = write_method(tmp_path, "", epoch)
        fits.append(vrdist.solve(instance.X, instance.y, path, loss="multinomial", epochs=2).x)
    assert np.abs(fits[0]).max() > 0
    np.testing.assert_array_equal(*fits)


def test_a_change_to_x0_that_would_be_lost_is_warned_of(tmp_path):
    path = write_method(tmp_path, "self.x0[:] = 1", "self.x = self.x - self.gradient(self.x)")
    with pytest.warns(UserWarning, match="line 11: each read of self.x0 gives a fresh array"):
        vrdist.solve(problem().X, problem().y, path, epochs=1)


def test_a_loop_over_rows_in_python_is_not_packed(tmp_path):
    epoch = "for i in self.draw(5):\n    self.x = self.x - self.step * self.row_gradient(i, self.x)"
    outcomes = run(write_method(tmp_path, "", epoch), problem(), [{}, {"step": 1}], epochs=1)
    assert [(each.lanes, each.notes) for each in outcomes] == [(1, ())] * 2
