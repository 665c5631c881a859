"""Grouping runs into the jobs that workers take, sized to the cluster."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from vrdist.base.checks import is_number
from vrdist.base.errors import ConfigError
from vrdist.planning.instances import NamedInstance
from vrdist.planning.plan import PlannedRun, Problem
from vrdist.problems.optimum import optimum_bytes
from vrdist.runtime import packing
from vrdist.runtime.packs import BY_THE_CLOCK, Budget, Checkpoint, Outcome, Pack
from vrdist.simd.memory import WIDTHS

MEMORY_SHARE = 0.8  # of what is free on a node; the rest is for the processes themselves
WORTH_SPLITTING = 0.5  # seconds that a split must gain to pay for loading more kernels
CHECKPOINT_EVERY = 600.0  # seconds
WORTH_A_WORKER = 300.0  # seconds that a split must gain to be worth a CPU that came later


@dataclass(frozen=True)
class Node:
    cpus: int
    memory: float  # bytes that a sweep may use
    vector: int | None = None  # the doubles in one of its registers; None if like the driver's


class Unfit(ConfigError):
    """No node can take a job. `need` describes the smallest node that could."""

    def __init__(self, text: str, need: Node) -> None:
        super().__init__(text)
        self.need = need


@dataclass(eq=False)
class OptimumJob:
    problem: Problem
    crashes: int = 0
    cpus = 1

    @property
    def data(self) -> NamedInstance:
        return self.problem.data

    @property
    def cost(self) -> float:
        """Estimate the seconds that it takes, as those of a few hundred products with the data."""
        return 2e-7 * self.data.instance.nnz * self.data.instance.outputs

    @cached_property
    def bytes(self) -> int:
        return optimum_bytes(self.data.instance, self.problem.l1, self.problem.l2)

    def request(self) -> tuple[float, float]:
        return self.problem.l1, self.problem.l2

    def __str__(self) -> str:
        return f"the optimum of {self.problem}"


@dataclass(eq=False)
class PackJob:
    """Runs that one worker advances together, in the lanes of one pack."""

    runs: Sequence[PlannedRun]
    budget: Budget
    pause_at: float | None = None
    resume: Sequence[Checkpoint] | None = None
    crashes: int = 0
    spent: float = 0.0  # seconds of its time limit that it had used at its last checkpoint

    def __post_init__(self) -> None:
        point = self.runs[0].point
        self.data = point.problem.data
        self.cpus = packing.cpus(point.parameters)
        shape = point.method, self.data.instance, point.parameters, len(self.runs)
        passes = self.budget.passes or 1
        reached = self.resume[0].trace["passes"][-1] if self.resume else 0
        share = max(0, (self.pause_at or passes) - reached) / passes
        self.cost = packing.pack_cost(*shape, self.budget) * share
        self.bytes = packing.pack_bytes(*shape)

    def request(self) -> Pack:
        first, parameters = self.runs[0], tuple(run.point.parameters for run in self.runs)
        resume = None if self.resume is None else tuple(self.resume)
        stage, setting = (self.pause_at, resume), (self.data.start, self.data.recording)
        return Pack(first.point.method, first.seed, self.budget, parameters, *stage, *setting)

    def parts(self, sizes: Iterable[int]) -> list["PackJob"]:
        parts, start = [], 0
        for size in sizes:
            piece, start = slice(start, start + size), start + size
            resume = None if self.resume is None else self.resume[piece]
            parts.append(replace(self, runs=self.runs[piece], resume=resume, crashes=0, spent=0))
        return parts

    def continuation(self, outcomes: Sequence[Outcome]) -> "PackJob | None":
        """Return the job that goes on with the runs that the clock has paused, if any."""
        pairs = zip(self.runs, outcomes, strict=True)
        paused = {r: o.checkpoint for r, o in pairs if o.checkpoint and o.reason == BY_THE_CLOCK}
        if not paused:
            return None
        spent = self.spent + _seconds(outcomes) - _seconds(self.resume or ())
        resume = list(paused.values())
        return replace(self, runs=list(paused), resume=resume, crashes=0, spent=spent)

    def halves(self) -> list["PackJob"]:
        half = _half(len(self.runs))
        return self.parts([half, len(self.runs) - half])

    def __str__(self) -> str:
        first = self.runs[0]
        if len(self.runs) == 1:
            return f"{first.point}, seed {first.seed}"
        return f"a pack of {len(self.runs)} {first.point.method.name} runs on {self.data.name}"


Job = OptimumJob | PackJob


def _seconds(states: Iterable[Outcome | Checkpoint]) -> float:
    return float(sum(state.trace["seconds"][-1] for state in states if state.trace))


@dataclass(frozen=True)
class Stage:
    """A stretch of the budget, in passes. Runs that have a checkpoint go on from it."""

    pause_at: float | None
    checkpoints: Mapping[str, Checkpoint]


WHOLE = Stage(None, {})


def make_jobs(
    runs: Iterable[PlannedRun],
    problems: Iterable[Problem],
    budget: Budget,
    nodes: Sequence[Node],
    workers: int | None = None,
    lanes: int | None = None,
    stage: Stage = WHOLE,
) -> list[Job]:
    """Return the jobs for these runs and these problems' optima, in the order to start them.

    Data sets come one after another, so that few are held at once.
    """
    groups: dict[Hashable, list[PlannedRun]] = defaultdict(list)
    for run in runs:
        point = run.point
        data = point.problem.data
        key = packing.pack_key(point.method, data.instance, point.parameters)
        paused = stage.checkpoints.get(run.id)
        groups[data, point.method, run.seed, key, paused and paused.progress].append(run)
    jobs: list[Job] = [OptimumJob(problem) for problem in problems]
    for job in jobs:
        _refuse_if_unfit(job, nodes)
    for group in groups.values():
        jobs += _packs(group, budget, nodes, lanes, stage)
    cpus = sum(node.cpus for node in nodes)
    workers = min(workers or cpus, cpus)
    jobs = _balance(jobs, workers)
    by_data = defaultdict(list)
    for job in sorted(jobs, key=lambda job: -job.cost):
        by_data[job.data].append(job)
    return [job for own in by_data.values() for job in _in_order(own, workers)]


def _in_order(jobs: list[Job], workers: int) -> list[Job]:
    """Optima come first, since stored runs have no gap without them, and then the longest packs.

    The longest of all goes ahead of the optima if the workers would then finish sooner.
    """
    jobs = sorted(jobs, key=lambda job: -job.cost)
    plain, led = (jobs[:k] + sorted(jobs[k:], key=lambda j: isinstance(j, PackJob)) for k in (0, 1))
    return led if _makespan(led, workers) < 0.99 * _makespan(plain, workers) else plain


def spread(jobs: Sequence[Job], workers: int) -> list[Job]:
    """Split packs, from the longest down, while that gains much and there are workers for them."""
    jobs = list(jobs)
    while len(jobs) < workers:
        long = (j for j in jobs if isinstance(j, PackJob) and j.cost > WORTH_A_WORKER)
        halves: dict[Job, list[PackJob]] = {j: j.halves() for j in long if len(j.runs) > 1}
        gaining = (job for job in halves if job.cost - halves[job][0].cost > WORTH_A_WORKER)
        chosen = set(heapq.nlargest(workers - len(jobs), gaining, key=lambda job: job.cost))
        if not chosen:
            break
        jobs = [part for job in jobs for part in (halves[job] if job in chosen else [job])]
    return jobs


def need_of(job: Job) -> Node:
    """Return the smallest node that can take a job."""
    return Node(job.cpus, job.data.instance.nbytes + job.bytes)


def fits(job: Job, node: Node) -> bool:
    need = need_of(job)
    return need.cpus <= node.cpus and need.memory <= node.memory


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def _refuse_if_unfit(job: Job, nodes: Sequence[Node]) -> None:
    if any(fits(job, node) for node in nodes):
        return
    wide = [node for node in nodes if node.cpus >= job.cpus]
    if not wide:
        raise Unfit(
            f"Cannot run {job}: it needs {job.cpus} CPUs on one node, and the largest node has "
            f"{max(node.cpus for node in nodes)}. Ask for fewer threads.",
            need_of(job),
        )
    raise Unfit(
        f"Cannot fit {job}: it needs {gigabytes(job.bytes)} of memory beside "
        f"{gigabytes(job.data.instance.nbytes)} of data, and the largest node offers "
        f"{gigabytes(max(node.memory for node in wide))}. Use a larger node or a subsample, or "
        "set `memory_gb` if there is more.",
        need_of(job),
    )


def _packs(
    group: list[PlannedRun], budget: Budget, nodes: Sequence[Node], lanes: int | None, stage: Stage
) -> list[PackJob]:
    group.sort(key=_step_order)
    point = group[0].point
    instance = point.problem.data.instance
    shape = point.method, instance, point.parameters
    resume = [stage.checkpoints[r.id] for r in group] if group[0].id in stage.checkpoints else None
    first = PackJob(group[:1], budget, stage.pause_at)
    _refuse_if_unfit(first, nodes)

    vector = min((node.vector for node in nodes if node.vector), default=None)
    most = min(lanes or packing.best_width(*shape, vector), WIDTHS[-1])
    room = min((node.memory - instance.nbytes) / node.cpus for node in nodes if fits(first, node))
    while most > 1 and packing.pack_bytes(*shape, most) > room:
        most = _half(most)
    packs, start = [], 0
    for size in packing.split(len(group), 1 if first.cpus > 1 else most):
        piece, start = slice(start, start + size), start + size
        packs.append(replace(first, runs=group[piece], resume=resume and resume[piece]))
    return packs


def _step_order(run: PlannedRun) -> tuple[float, ...]:
    """Sort runs by step size, so that those which diverge share a pack, and it ends early."""
    values = (run.point.parameters.given.get(name) for name in ("step", "L"))
    return tuple(float(value or 0) if is_number(value) else 0.0 for value in values)


def _half(lanes: int) -> int:
    """Return the largest power of two below `lanes`."""
    return 1 << ((lanes - 1).bit_length() - 1)


def _balance(jobs: list[Job], workers: int) -> list[Job]:
    """Split the longest packs, as far as that brings the end of the last job forward."""
    best, shortest = jobs, _makespan(_in_order(jobs, workers), workers)
    while len(jobs) < 8 * workers:
        wide = [job for job in jobs if isinstance(job, PackJob) and len(job.runs) > 1]
        chosen = heapq.nlargest(len(jobs) // 16 + 1, wide, key=lambda job: job.cost)
        if not chosen:
            break
        gone = set(chosen)
        jobs = [job for job in jobs if job not in gone]
        for job in chosen:
            jobs += job.halves()
        length = _makespan(_in_order(jobs, workers), workers)
        if length < min(0.95 * shortest, shortest - WORTH_SPLITTING):
            best, shortest = jobs, length
    return best


def _makespan(jobs: list[Job], workers: int) -> float:
    ends = [0.0] * workers
    for job in jobs:
        heapq.heapreplace(ends, ends[0] + job.cost)
    return max(ends)
