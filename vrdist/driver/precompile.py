"""Compiling a sweep's first kernels in the driver, for as long as it waits for a local Ray."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress

from vrdist.base.limits import usable_cpus
from vrdist.cluster.connection import Connection
from vrdist.config.schema import Config
from vrdist.planning.jobs import Node, PackJob, make_jobs
from vrdist.planning.plan import PlannedRun
from vrdist.runtime.packs import Budget
from vrdist.runtime.runner import warm_up

_MOST_TASKS = 2000  # a larger sweep is not worth packing twice


def compile_ahead(
    tasks: Sequence[PlannedRun], budget: Budget, config: Config, connection: Connection
) -> threading.Thread:
    """The workers find the results in this machine's cache, or wait for the one under way."""

    def work() -> None:
        if not connection.is_local or len(tasks) > _MOST_TASKS:
            return
        nodes = [Node(usable_cpus(), math.inf)]
        with suppress(Exception):  # a worker will meet the same fault, and report it
            for job in make_jobs(tasks, [], budget, nodes, config.workers, config.lanes):
                if connection.is_settled:
                    return
                assert isinstance(job, PackJob)
                point = job.tasks[0].point
                if point.method.source is None:  # a user's code might hang or crash the driver
                    warm_up(job.source.instance, point.method, point.run, len(job.tasks))

    thread = threading.Thread(target=work, name="compile", daemon=True)
    thread.start()
    return thread
