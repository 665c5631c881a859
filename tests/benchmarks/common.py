"""What the speed benchmarks share: problems, timing a pack, and tables."""

import contextlib
import functools
import os
import platform
import time
from pathlib import Path

import numpy as np

import vrdist
from tests.support.lab import in_shared_memory
from tests.support.solving import make_pack
from vrdist.cluster.pages import on_huge_pages
from vrdist.problems.instance import Instance
from vrdist.runtime.runner import run_pack
from vrdist.simd.cpu import processor

MANY_CLASSES = "mnist", "cifar10_first4000"


@functools.cache
def instance_of(name):
    """The data as a worker has it: in shared memory, with unit-norm rows."""
    name, _, form = name.partition(" ")
    path = Path(os.environ.get("VRDIST_DATA_DIR", ""), f"{name}.npz")
    data = vrdist.load_dataset(path if path.exists() else name, normalize="rows")
    loss = "multinomial" if name in MANY_CLASSES else "logistic"
    y = data.targets(loss)
    if form == "two-class":
        y, loss = np.where(y < 5, 1.0, -1.0), "logistic"
    return Instance(data.X, y, loss).with_arrays(
        lambda array: on_huge_pages(in_shared_memory(array))
    )


def time_pack(instance, method, point, lanes, repeats=3, **budget):
    """Return the seconds for each run of a whole pack, set-up included, and one run's outcome."""
    points = [
        point | {key: point[key] * (1 + k / 100) for key in ("l1", "l2") if key in point}
        for k in range(lanes)
    ]
    run_pack(instance, make_pack(method, instance, points, epochs=2))  # compiles
    pack, times = make_pack(method, instance, points, **budget), []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = run_pack(instance, pack)[0]
        times.append(time.perf_counter() - start)
    return min(times) / lanes, outcome


def least_in_turn(jobs, rounds=3):
    """Call each job once a round, and return the least that each returned, under its key.

    A shared machine changes speed within seconds, so the two sides of a ratio must take turns.
    """
    turns = [{key: job() for key, job in jobs.items()} for _ in range(rounds)]
    return {key: min(turn[key] for turn in turns) for key in jobs}


@contextlib.contextmanager
def one_core():
    """Keep this thread on one core, with the threads and processes that it starts meanwhile."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def ratio(value):
    return f"{value:.0f}x" if value >= 9.95 else f"{value:.1f}x"


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    features = processor()[2].split(",")
    vectors = "AVX-512" if "+avx512f" in features else "AVX2" if "+avx2" in features else "other"
    name = names[0] if names else platform.processor()
    return f"{name} ({processor()[1]}), {os.cpu_count()} cores, kernels compiled for {vectors}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(*head):
    print()
    row(*head)
    print("|" + "---|" * len(head))
