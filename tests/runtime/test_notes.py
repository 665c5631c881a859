"""Katyusha's option 2 is suggested just where it would be much faster."""

import dataclasses

import pytest

import vrdist
from tests.support.solving import make_pack, problem, run
from vrdist.runtime.notes import TRY_OPTION_2, faster_option
from vrdist.runtime.recording import Recording

WIDE = {"d": 2000, "density": 0.004}


def test_it_is_suggested_for_the_runs_that_have_l1():
    outcomes = [run("katyusha", problem(**WIDE), [{"l1": l1}], epochs=1)[0] for l1 in (1e-3, 0)]
    assert [each.notes for each in outcomes] == [(TRY_OPTION_2,), ()]


def test_solve_warns_once():
    instance = problem(**WIDE)
    with pytest.warns(UserWarning, match="option=2.*different update rule") as caught:
        vrdist.solve(instance.X, instance.y, "katyusha", l1=1e-3, epochs=3)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "data", "point", "changes"),
    [
        ("katyusha", WIDE, {"option": 2}, {}),
        ("katyusha", WIDE, {"batch": 4}, {}),
        ("katyusha", WIDE, {"m": 100}, {}),
        ("katyusha", WIDE, {}, {"recording": Recording(every=0.2)}),
        ("katyusha", WIDE, {}, {"compiled": False}),
        ("katyusha", WIDE | {"dense": True}, {}, {}),
        ("katyusha", {"d": 700, "density": 0.02}, {}, {}),
        ("varag", WIDE, {}, {}),
    ],
)
def test_it_is_not_suggested_where_it_would_gain_little(name, data, point, changes):
    instance = problem(**data)
    pack = make_pack(name, instance, [{"l1": 1e-3} | point], epochs=1)
    assert not faster_option(instance, dataclasses.replace(pack, **changes), pack.runs[0])
