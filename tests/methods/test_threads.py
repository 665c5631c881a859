"""The asynchronous methods on real threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.solving import make_pack, problem, run
from vrdist.methods.asynchronous import Asaga
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.runner import run_pack
from vrdist.simd.access import add_to
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import any_lane
from vrdist.simd.memory import Shared, zeros


@pytest.mark.parametrize("name", ["sparse_mig", "kromagnon", "asaga"])
def test_two_threads_reach_the_optimum(name):
    instance = problem(n=20_000, d=500, density=0.01)
    (outcome,) = run(name, instance, [{"l2": 1e-3, "threads": 2}], passes=150)
    gap = outcome.trace["objective"][-1] - find_optimum(instance, 0, 1e-3).value
    assert abs(gap) < 1e-12
    assert not outcome.reproducible
    assert run(name, instance, [{"l2": 1e-3}], epochs=1)[0].reproducible


@kernel
def hammer(cell, times):
    for _ in range(times):
        add_to(cell, 0, 1.0)


def test_no_addition_is_lost_under_contention():
    cell, barrier = zeros(1, 1, 1).view(Shared), threading.Barrier(4)
    hammer(cell, 0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: (barrier.wait(), hammer(cell, 3_000_000)), range(4)))
    assert cell[0, 0, 0] == 12_000_000


@kernel
def wait_for(flag):
    add_to(flag, 1, 1.0)
    patience = 2_000_000_000
    while patience and any_lane(flag[0] < 1):
        patience -= 1
    return patience > 0


def test_a_kernel_lets_python_run_beside_it():
    """The kernel ends early only if this thread can set the flag while it spins."""
    flag = zeros(2, 1, 1).view(Shared)
    with ThreadPoolExecutor(1) as pool:
        saw_flag = pool.submit(wait_for, flag)
        while not flag[1, 0, 0] and not saw_flag.done():
            pass
        flag[0] = 1
        assert saw_flag.result()


def test_asaga_keeps_g_the_mean_of_its_table_when_every_step_collides(monkeypatch):
    instance, errors, epoch = problem(n=50_000, d=3, density=1, holes=False), [], Asaga.epoch

    def audited(self):
        x = epoch(self)
        errors.append(np.abs(instance.X.T @ self.table[:, 0, 0] / self.n - self.g[:, 0, 0]).max())
        return x

    monkeypatch.setattr(Asaga, "epoch", audited)
    run_pack(instance, make_pack("asaga", instance, [{"l2": 1e-3, "threads": 4}], epochs=5))
    assert len(errors) == 5
    assert max(errors) < 1e-13  # one lost addition would be about 1e-6
