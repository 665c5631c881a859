"""What a sweep is about to do, in words."""

import math
from collections import Counter, defaultdict

from vrdist.base.limits import usable_cpus, usable_memory
from vrdist.base.plurals import counted
from vrdist.config.schema import Config
from vrdist.driver.reuse import OUTDATED, Stored
from vrdist.planning.jobs import MEMORY_SHARE, Node, PackJob, gigabytes, make_jobs
from vrdist.planning.plan import Plan


def describe_plan(plan: Plan) -> str:
    """A line for the whole, one for each data set, and one for each reason to skip runs."""
    labels = {contest.label for contest in plan.contests.values()}
    seeds = f"seed {plan.seeds[0]}" if len(plan.seeds) == 1 else counted(len(plan.seeds), "seed")
    if plan.fresh_seeds:
        seeds += f", and then each winner on {counted(len(plan.fresh_seeds), 'fresh seed')}"
    lines = [
        f"{counted(len(plan.tasks), 'run')} of {counted(plan.budget.passes or 0, 'pass')}: "
        f"{counted(len(labels), 'method')}, {counted(len(plan.problems), 'problem')}, "
        f"{seeds}"
    ]
    lines += [
        f"  {source.name}: the {source.instance.loss} loss, with L = {source.instance.L_max:.4g}"
        for source in plan.sources
    ]
    points = (task.point for task in plan.tasks.values())
    reasons = Counter((point.method.name, point.skipped) for point in points if point.skipped)
    for (method, reason), count in reasons.most_common(10):
        lines.append(f"  skipped, {counted(count, 'run')} of {method}: {reason}")
    if len(reasons) > 10:
        lines.append(f"  and {len(reasons) - 10} more reasons, which the `runs` table gives")
    return "\n".join(lines)


def describe_work(plan: Plan, config: Config, is_local: bool) -> str:
    """The text of `dry_run`. Without Ray, packs are sized for this machine."""
    status, reasons = Stored(plan, str(config.out), config.rerun).review()
    again = (OUTDATED,) if config.tuning == "halving" else (OUTDATED, "pruned")
    done = {key for key in status if status[key] not in again}
    tasks = [t for t in plan.tasks.values() if not t.point.skipped and t.id not in done]
    cpus = usable_cpus()
    memory = (config.memory_gb or 0) * 1e9 or MEMORY_SHARE * usable_memory()
    workers = min(config.workers or cpus, cpus) if is_local else config.workers or cpus
    nodes = [Node(cpus, memory)]
    if not is_local:  # its nodes are unknown, so nothing can be refused yet
        nodes = [Node(1 << 16, float("inf"))]
    problems = list(dict.fromkeys(task.point.problem for task in tasks))
    jobs = make_jobs(tasks, problems, plan.budget, nodes, workers, config.lanes)
    packs = [job for job in jobs if isinstance(job, PackJob)]

    by_method = defaultdict(list)
    for pack in packs:
        by_method[pack.source.name, pack.tasks[0].point.method.name].append(pack)
    rows: list[tuple[str, ...]] = [("data", "method", "tuned", "runs", "packs", "widest", "memory")]
    for (data, method), own in sorted(by_method.items()):
        tuned = sorted({name for pack in own for t in pack.tasks for name in t.point.run.given})
        sizes = [len(pack.tasks) for pack in own]
        counts = (f"{count:,}" for count in (sum(sizes), len(own), max(sizes)))
        largest = gigabytes(max(pack.bytes for pack in own))
        rows.append((data, method, ",".join(tuned) or "-", *counts, largest))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if packs else []

    lines += reasons
    lines.append(
        f"To compute: {counted(len(tasks), 'run')} in {counted(len(packs), 'pack')}; "
        f"{len(done):,} already stored in {config.out}"
    )
    if jobs:
        data_bytes = max(job.source.instance.nbytes for job in jobs)
        lines.append(
            f"Memory: {gigabytes(data_bytes)} of data a node, and up to "
            f"{gigabytes(max(job.bytes for job in jobs))} for each of {counted(workers, 'worker')}"
        )
        seconds = math.ceil(sum(job.cost for job in jobs))
        lines.append(f"Time: roughly {counted(seconds, 'core-second')}, if no run ends early")
        lines.append("A run whose first epoch exceeds its budget counts here, but will be skipped.")
    return "\n".join(lines)
