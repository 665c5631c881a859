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

_MOST_RUNS = 2000  # a larger sweep is not worth packing twice


def compile_ahead(
    runs: Sequence[PlannedRun], budget: Budget, config: Config, connection: Connection
) -> threading.Thread:
    """Compile in a thread. Workers find each kernel in the cache, or wait until it is there."""

    def work() -> None:
        if not connection.is_local or len(runs) > _MOST_RUNS:
            return
        nodes = [Node(usable_cpus(), math.inf)]
        with suppress(Exception):  # a worker will meet the same fault, and report it
            for job in make_jobs(runs, [], budget, nodes, config.workers, config.lanes):
                if connection.is_settled:
                    return
                assert isinstance(job, PackJob)
                point = job.runs[0].point
                if point.method.source is None:  # a user's code might hang or crash the driver
                    warm_up(job.data.instance, point.method, point.parameters, len(job.runs))

    thread = threading.Thread(target=work, name="compile", daemon=True)
    thread.start()
    return thread
