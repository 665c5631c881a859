"""The CPUs and memory that this process may use, inside a container or a batch job too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROC = Path("/proc/self")


def usable_cpus() -> int:
    """Count the CPUs that this process may use, which taskset, SLURM or a quota may limit."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        words = _words(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit():
            cpus = min(cpus, int(words[0]) // int(words[1]))
    return max(1, cpus)


def memory_limit() -> float:
    """Return the bytes that all the processes of this container or batch job may hold together."""
    limits = [math.inf]
    for group in _groups("memory"):
        words = _words(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    # Not every site has SLURM enforce what it grants. It counts in MiB, and 0 means all.
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return min(*limits, (per_node or per_cpu * cpus or math.inf) * 2**20)


def usable_memory() -> int:
    """Return the machine's free memory in bytes, up to `memory_limit`."""
    return int(min(psutil.virtual_memory().available, memory_limit()))


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's control group (v1 or v2) and of each one above it."""
    try:
        members = [line.split(":", 2) for line in (_PROC / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (_PROC / "mountinfo").read_text().splitlines()]
    except (OSError, UnicodeError):
        return
    own = {name: PurePosixPath(path) for _, names, path in members for name in names.split(",")}
    for mount in mounts:
        root, place, kind, options = *mount[3:5], mount[-3], mount[-1].split(",")
        name = {"cgroup2": "", "cgroup": controller if controller in options else None}.get(kind)
        if name is not None and name in own and own[name].is_relative_to(root):
            below = own[name].relative_to(root)
            yield from (Path(place, part) for part in (below, *below.parents))


def _words(folder: Path, *names: str) -> list[str]:
    words = []
    for name in names:
        with suppress(OSError):
            words += (folder / name).read_text().split()
    return words
