"""The limits of containers and batch jobs, read from made-up control groups."""

import math
import os

import pytest

from vrdist.base import limits

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n".replace("@", str(tmp_path)))

    return write


def test_the_tightest_of_nested_groups_counts(machine):
    machine({"cgroup": "0::/job/step", "mountinfo": "1 0 0:1 / @/fs rw - cgroup2 none rw"})
    machine({"fs/job/step/memory.max": "max", "fs/job/step/cpu.max": "max 100000"})
    assert (limits.usable_cpus(), limits.memory_limit()) == (64, math.inf)
    machine({"fs/job/memory.max": GB, "fs/memory.max": 2 * GB, "fs/job/cpu.max": "250000 100000"})
    assert (limits.usable_cpus(), limits.memory_limit()) == (2, GB)
    assert limits.usable_memory() <= GB


def test_a_container_of_version_1_sees_its_own_group_as_the_root(machine):
    mounts = [
        "1 0 0:1 /pod @/m rw shared:2 - cgroup cgroup rw,memory",
        "2 0 0:2 /pod @/c rw - cgroup cgroup rw,cpu,cpuacct",
    ]
    machine({"cgroup": "4:memory:/pod\n3:cpu,cpuacct:/pod", "mountinfo": "\n".join(mounts)})
    machine({"m/memory.limit_in_bytes": GB, "c/cpu.cfs_quota_us": -1, "c/cpu.cfs_period_us": 1000})
    assert (limits.usable_cpus(), limits.memory_limit()) == (64, GB)
    machine({"c/cpu.cfs_quota_us": 500})
    assert limits.usable_cpus() == 1


def test_what_slurm_grants_counts_where_nothing_enforces_it(machine, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert limits.memory_limit() == math.inf
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert limits.memory_limit() == 2**31
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert limits.memory_limit() == 2**30
