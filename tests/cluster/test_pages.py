"""Shared data on huge pages is the same data, in the same memory."""

import ctypes
import gc
import mmap
import re
import weakref
from pathlib import Path

import numpy as np
import pytest

import vrdist
from tests.support.lab import MOODY, NO_MLFLOW, WAIT, in_shared_memory, linux_only
from vrdist.base.limits import usable_cpus
from vrdist.cluster.pages import HUGE, on_huge_pages

pytestmark = linux_only


def huge_bytes(pid="self"):
    """Of shared memory, in one process."""
    text = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return 1024 * int(re.search(r"ShmemPmdMapped: *(\d+)", text)[1])


@pytest.fixture
def collapsing():
    """Skip where the kernel refuses, as one before 6.1 or a sandbox does."""
    room, libc = mmap.mmap(-1, 2 * HUGE, mmap.MAP_PRIVATE), ctypes.CDLL(None)
    base = np.frombuffer(room).ctypes.data
    shift, fixed = -base % HUGE, 0x10 | mmap.MAP_SHARED | mmap.MAP_ANONYMOUS
    libc.mmap(*map(ctypes.c_long, (base + shift, HUGE, 3, fixed, -1, 0)))
    room[shift] = 1
    try:
        room.madvise(25, shift, HUGE)
    except OSError:
        pytest.skip("this kernel does not gather shared memory into huge pages")


@pytest.mark.parametrize("offset", [0, 64, 4096, HUGE - 8, HUGE + 12_352])
@pytest.mark.parametrize("dtype", [np.float64, np.int32])
def test_the_view_shows_the_same_memory_and_holds_it(collapsing, offset, dtype):
    values = np.arange(7 * 300_001, dtype=dtype).reshape(-1, 7)
    array, before = in_shared_memory(values, offset), huge_bytes()
    view = on_huge_pages(array)
    assert huge_bytes() - before > values.nbytes - 2 * HUGE
    assert view.dtype == dtype and not view.flags.writeable
    np.testing.assert_array_equal(view, values)
    array[0, 0], array[150_000, 3], array[-1, -1] = -1, -2, -3
    assert (view[0, 0], view[150_000, 3], view[-1, -1]) == (-1, -2, -3)

    held = weakref.ref(array)
    del array
    gc.collect()
    assert held() is not None
    del view
    assert held() is None and huge_bytes() == before


def test_any_other_array_is_left_as_it_is(tmp_path):
    values = np.arange(2.0**20)
    np.save(tmp_path / "values.npy", values)
    for array in (
        values,
        in_shared_memory(values[:1000]),
        in_shared_memory(np.r_[values, values])[::2],
    ):
        assert on_huge_pages(array) is array
    on_disk = np.load(tmp_path / "values.npy", mmap_mode="r")
    np.testing.assert_array_equal(on_huge_pages(on_disk), values)


@pytest.mark.skipif(usable_cpus() < 2, reason="needs two CPUs")
@pytest.mark.slow
def test_two_workers_share_the_huge_pages_and_get_the_same_bits(collapsing, lab):
    rng = np.random.default_rng(0)
    np.savez("big.npz", X=rng.normal(size=(100_000, 12)) / 4, y=rng.choice([-1, 1], 100_000))
    grid = ["datasets=big.npz", "grid.step=[1,2]", f"grid.trick={WAIT}", "workers=2"]
    command = lab.start(*MOODY, NO_MLFLOW, *grid)
    first, second = command.until(lambda: len(visits := lab.visits()) == 2 and visits)
    assert first["pid"] != second["pid"] and first["data"] == second["data"]
    assert all(huge_bytes(visit["pid"]) >= 3 * HUGE for visit in (first, second))
    lab.behave()
    command.finish()

    data = vrdist.load_dataset("big.npz")
    lab.run(NO_MLFLOW, "datasets=big.npz", "methods=svrg", "l2=1e-3", "passes=6")
    alone = vrdist.solve(data.X, data.y, l2=1e-3, passes=6).trace["objective"].to_numpy()
    assert list(lab.bits().values()) == [alone.tobytes()]
