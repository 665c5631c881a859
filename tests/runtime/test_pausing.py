"""The clock may pause a long pack after any epoch, and no number may show it."""

import dataclasses
import pickle

import pytest

from tests.runtime.test_same_bits import company, same
from tests.support.solving import FIRST_ORDER, make_pack, problem
from vrdist.runtime.registry import BUILT_IN
from vrdist.runtime.runner import run_pack


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.slow
def test_a_pause_after_every_epoch(name):
    instance = problem()
    points = (company(name) * 3)[:11] if name in FIRST_ORDER else [{"l2": 1e-2}]
    budget = {"passes": 14.5} if name in FIRST_ORDER else {"epochs": 4}
    pack = make_pack(name, instance, points, **budget)
    whole = run_pack(instance, pack)
    left, resume, pauses = list(range(len(points))), None, -1
    while left:
        runs = tuple(pack.runs[k] for k in left)
        part = dataclasses.replace(pack, runs=runs, resume=resume, pause_by=0)
        outcomes = dict(zip(left, run_pack(instance, part), strict=True))
        left, pauses = [k for k in left if outcomes[k].checkpoint], pauses + 1
        resume = pickle.loads(pickle.dumps(tuple(outcomes[k].checkpoint for k in left)))
        for k in outcomes.keys() - left:
            same(outcomes[k], whole[k])
    assert pauses >= max(outcome.trace["epoch"][-1] for outcome in whole) - 1 > 0
