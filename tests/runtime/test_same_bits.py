"""A run's numbers depend on nothing but the run: not its pack, its neighbours or a pause."""

import dataclasses
import pickle

import numpy as np
import pytest

from tests.support.solving import FIRST_ORDER, accepts, make_pack, problem, run, takes
from vrdist.compat.versions import FIRST_RELEASED
from vrdist.engines import choice
from vrdist.engines.derived import lazy_linear
from vrdist.runtime import epochs
from vrdist.runtime.packing import pack_key
from vrdist.runtime.runner import run_pack, run_together
from vrdist.simd.rows import make_rows


def same(one, other):
    assert one.status == other.status
    for column in "epoch", "passes", "objective", "nonzeros":
        np.testing.assert_array_equal(one.trace[column], other.trace[column])
    np.testing.assert_array_equal(one.x, other.x)


def company(name, l1=0.0):
    """Grid points from gentle to overflowing, whose scales fold at different times or never."""
    l2s = [1e-2, 1e-6, 100, 0.5] + [0] * bool(accepts(name, "logistic", l1, 0))
    points = [{"l1": l1, "l2": l2} for l2 in l2s]
    if takes(name, "L"):
        points += [{"l1": l1, "l2": 1e-3, "L": L} for L in (0.3, 1e-3, 1e-300)]
    extra = {"varag_restart": {"m": 40, "cycle": 5}, "ssnm": {"tau": 0.3}}.get(name, {})
    if name in ("sps", "sls", "adam"):
        points += [{"l2": 1e-3, "step": step} for step in (1e-3, 30.0)]
    if name.startswith("dasvr"):
        points += [{"l1": l1, "l2": 0.1, "restart": rule, "step": 0.02} for rule in (2, "gradient")]
    return [point | extra for point in points]


def check_pack(name, instance, points, epochs=9):
    pack = make_pack(name, instance, points, epochs=epochs)
    assert len({pack_key(pack.method, instance, each) for each in pack.runs}) == 1
    together = run_together(instance, pack)
    for point, outcome in zip(points, together, strict=True):
        same(outcome, run(name, instance, [point], epochs=epochs)[0])
    return together


@pytest.mark.parametrize("name", FIRST_ORDER)
def test_alone_in_a_pack_and_after_a_pause(name):
    instance, points = problem(), (company(name) * 3)[:11]
    together = check_pack(name, instance, points)

    pack = make_pack(name, instance, points, epochs=9)
    paused = run_pack(instance, dataclasses.replace(pack, pause_at=5))
    waiting = [k for k, outcome in enumerate(paused) if outcome.status == "paused"]
    # An epoch whose cost is not known beforehand may end past the pause.
    last = -1 if name in FIRST_RELEASED else -2
    assert waiting and all(paused[k].trace["passes"][last] <= 5 for k in waiting)
    for survivors in (waiting[::-1] * 2)[:9], waiting[:1]:
        runs = tuple(pack.runs[k] for k in survivors)
        resume = pickle.loads(pickle.dumps(tuple(paused[k].checkpoint for k in survivors)))
        resumed = run_pack(instance, dataclasses.replace(pack, runs=runs, resume=resume))
        for k, outcome in zip(survivors, resumed, strict=True):
            same(outcome, together[k])
            assert outcome.lanes == 11  # its seconds are still partly a share of the first pack's


@pytest.mark.parametrize("lanes", [2, 4, 8, 18, 32])
@pytest.mark.parametrize("name", ["katyusha", "saga"])
@pytest.mark.slow
def test_every_width(name, lanes):
    check_pack(name, problem(), (company(name) * 4)[-lanes:], epochs=3)


@pytest.mark.parametrize(
    ("name", "options", "extra"),
    [
        ("svr_ada", {}, {}),
        ("dasvrda", {}, {}),
        ("saga", {}, {}),
        ("mig", {"dense": True}, {}),
        ("svrg", {"loss": "multinomial"}, {}),
        ("catalyst_acc_svrg", {}, {"batch": 5}),
    ],
)
def test_with_l1(name, options, extra):
    points = [point | extra for point in company(name, l1=2e-3) * 3][:18]
    check_pack(name, problem(**options), points, epochs=4)


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("svrg", {"m": 1100}),
        ("svrg", {"snapshot": "last"}),
        ("katyusha", {"batch": 5}),
        ("mig", {"batch": 70, "m": 9}),
    ],
)
@pytest.mark.slow
def test_many_classes_are_staged_in_a_pack_and_not_alone(name, extra, monkeypatch):
    staged, steps = set(), lazy_linear._sparse_steps

    def watched(rows, v, rates, work, *rest):
        staged.add(work.staged.value)
        steps(rows, v, rates, work, *rest)

    monkeypatch.setattr(lazy_linear, "_sparse_steps", watched)
    monkeypatch.setattr(choice, "worth_lazy", lambda *_: True)
    points = [point | extra for point in company(name) * 3][:18]
    check_pack(name, problem("multinomial"), points, epochs=3)
    assert staged == {True, False}


@pytest.mark.parametrize("name", ["svrg", "svr_ada", "saga"])
def test_a_state_that_is_fetched_ahead_in_a_pack_and_not_alone(name):
    instance = problem(d=9000, density=0.002)
    rows = (make_rows(instance.X, instance.y, instance.loss.compiled, width) for width in (1, 8))
    assert [each.scattered.value for each in rows] == [False, True]
    check_pack(name, instance, company(name), epochs=3)


def test_an_overflowing_lane_is_diverged_and_kept():
    points = [{"l2": 1e-3, "step": step} for step in (0.01, 50.0, 0.02)]
    calm, wild, _ = check_pack("svrg", problem("squared"), points * 3, epochs=30)[:3]
    assert (calm.status, wild.status) == ("finished", "diverged")
    assert wild.trace["objective"][-1] == np.inf
    assert np.isfinite(wild.trace["objective"][:-1]).all()
    assert len(calm.trace["epoch"]) == 31 > len(wild.trace["epoch"])


@pytest.mark.parametrize("name", ["svrg", "saga"])
def test_a_pack_narrows_when_most_of_its_runs_have_ended(name, monkeypatch):
    points = [{"step": step} for step in [50.0, 0.01, *[1e200] * 13, 0.02]]
    whole = run(name, problem("squared"), points, passes=40)
    widths, begin = [], epochs.EpochLoop.run
    monkeypatch.setattr(epochs, "LEAST_SAVING", (0.2, 0))
    monkeypatch.setattr(
        epochs.EpochLoop, "run", lambda self: widths.append(len(self.lanes)) or begin(self)
    )
    for one, other in zip(whole, run(name, problem("squared"), points, passes=40), strict=True):
        same(one, other)
        assert other.lanes == 16
    assert widths[0] == 16 and widths[-1] <= 4


@pytest.mark.parametrize("width", [12, 20, 28])
@pytest.mark.slow
def test_widths_that_end_in_part_of_a_register(width):
    check_pack("saga", problem(), (company("saga") * 4)[-width:], epochs=2)


def test_runs_with_different_schedules_cannot_share_a_pack():
    with pytest.raises(ValueError, match="one schedule"):
        run("svrg", problem(), [{"m": 10}, {"m": 20}], epochs=1)
