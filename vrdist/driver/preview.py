"""What a sweep is about to do, in words."""

import math
from collections import Counter, defaultdict

from vrdist.base.limits import usable_cpus, usable_memory
from vrdist.base.plurals import counted
from vrdist.config.schema import Config
from vrdist.driver.reuse import OUTDATED, StoredRuns
from vrdist.planning.jobs import MEMORY_SHARE, Node, PackJob, gigabytes, make_jobs
from vrdist.planning.plan import Plan


def describe_plan(plan: Plan) -> str:
    """Return a line for the sweep, one for each data set, and one for each reason to skip runs."""
    labels = {contest.label for contest in plan.contests.values()}
    seeds = f"seed {plan.seeds[0]}" if len(plan.seeds) == 1 else counted(len(plan.seeds), "seed")
    if plan.fresh_seeds:
        seeds += f", and then each winner on {counted(len(plan.fresh_seeds), 'fresh seed')}"
    lines = [
        f"{counted(len(plan.runs), 'run')} of {counted(plan.budget.passes or 0, 'pass')}: "
        f"{counted(len(labels), 'method')}, {counted(len(plan.problems), 'problem')}, "
        f"{seeds}"
    ]
    lines += [
        f"  {data.name}: the {data.instance.loss} loss, with L = {data.instance.L_max:.4g}"
        for data in plan.instances
    ]
    points = (run.point for run in plan.runs.values())
    reasons = Counter((point.method.name, point.skipped) for point in points if point.skipped)
    for (method, reason), count in reasons.most_common(10):
        lines.append(f"  skipped, {counted(count, 'run')} of {method}: {reason}")
    if len(reasons) > 10:
        lines.append(f"  and {len(reasons) - 10} more reasons, which the `runs` table gives")
    return "\n".join(lines)


def describe_work(plan: Plan, config: Config, is_local: bool) -> str:
    """Return the text of `dry_run`. Ray is not started, so packs are sized for this machine."""
    status, reasons = StoredRuns(plan, str(config.out), config.rerun).review()
    again = (OUTDATED,) if config.tuning == "halving" else (OUTDATED, "pruned")
    done = {key for key in status if status[key] not in again}
    runs = [run for run in plan.runs.values() if not run.point.skipped and run.id not in done]
    cpus = usable_cpus()
    memory = (config.memory_gb or 0) * 1e9 or MEMORY_SHARE * usable_memory()
    workers = min(config.workers or cpus, cpus) if is_local else config.workers or cpus
    nodes = [Node(cpus, memory)]
    if not is_local:  # its nodes are unknown, so nothing can be refused yet
        nodes = [Node(1 << 16, float("inf"))]
    problems = list(dict.fromkeys(run.point.problem for run in runs))
    jobs = make_jobs(runs, problems, plan.budget, nodes, workers, config.lanes)
    packs = [job for job in jobs if isinstance(job, PackJob)]

    by_method = defaultdict(list)
    for pack in packs:
        by_method[pack.data.name, pack.runs[0].point.method.name].append(pack)
    rows: list[tuple[str, ...]] = [("data", "method", "tuned", "runs", "packs", "widest", "memory")]
    for (dataset, method), own in sorted(by_method.items()):
        points = (run.point for pack in own for run in pack.runs)
        tuned = sorted({name for point in points for name in point.parameters.given})
        sizes = [len(pack.runs) for pack in own]
        counts = (f"{count:,}" for count in (sum(sizes), len(own), max(sizes)))
        largest = gigabytes(max(pack.bytes for pack in own))
        rows.append((dataset, method, ",".join(tuned) or "-", *counts, largest))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if packs else []

    lines += reasons
    lines.append(
        f"To compute: {counted(len(runs), 'run')} in {counted(len(packs), 'pack')}; "
        f"{len(done):,} already stored in {config.out}"
    )
    if jobs:
        data_bytes = max(job.data.instance.nbytes for job in jobs)
        lines.append(
            f"Memory: {gigabytes(data_bytes)} of data a node, and up to "
            f"{gigabytes(max(job.bytes for job in jobs))} for each of {counted(workers, 'worker')}"
        )
        seconds = math.ceil(sum(job.cost for job in jobs))
        lines.append(f"Time: roughly {counted(seconds, 'core-second')}, if no run ends early")
        lines.append("A run whose first epoch exceeds its budget counts here, but will be skipped.")
    return "\n".join(lines)
