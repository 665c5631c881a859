"""A real kill by the kernel, in a control group of the test's own. It needs root."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.lab import MOODY, NO_MLFLOW, until

LIMIT = 2 << 30
GREEDY = """
import numpy as np
from vrdist.plugin import Parameter, PlainMethod

class Greedy(PlainMethod):
    name = "greedy"
    parameters = (Parameter("gigabytes", 0.0, at_least=0),)

    def start(self):
        self.x, self.hoard = self.x0, np.ones(int(self.gigabytes * 1e9), np.uint8)

    def cost(self):
        return self.n

    def epoch(self):
        self.x = self.x - self.gradient(self.x)
        return self.x
"""


@pytest.fixture
def group(lab):
    """A group below this process's own in version 1, and beside it in version 2."""
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().split())
    if "memory" in own:
        parent = Path(f"/sys/fs/cgroup/memory{own['memory']}")
        limits = {"memory.limit_in_bytes": LIMIT, "memory.swappiness": 0}
    else:
        parent = Path(f"/sys/fs/cgroup{own['']}").parent
        limits = {"memory.max": LIMIT, "memory.swap.max": 0}
    folder = parent / f"vrdist-test-{os.getpid()}"
    folder.mkdir()
    try:
        for name, value in limits.items():
            (folder / name).write_text(str(value))
        yield folder
    finally:
        lab.close()
        until(lambda: not (folder / "cgroup.procs").read_text())
        folder.rmdir()


def test_the_limit_is_planned_for_and_only_the_run_that_passes_it_fails(lab, group):
    enter = "sh", "-c", f'echo $$ > {group}/cgroup.procs && exec "$@"', "sh"
    program = *enter, sys.executable, "-m", "vrdist.sweep"
    large = "datasets={name:data.svm,features:50000000}"
    output = lab.start(*MOODY, NO_MLFLOW, large, program=program).finish(2)
    assert "the largest node offers 1.72 GB" in output  # 80% of the limit

    (lab.folder / "greedy.py").write_text(GREEDY)
    grid = [*MOODY, NO_MLFLOW, "methods=greedy.py", "grid.gigabytes=[0,3,0.01]", "workers=1"]
    lab.start(*grid, program=program).finish(1)
    ends = {run["gigabytes"]: run for run in lab.runs()}
    assert [ends[size]["status"] for size in (0, 0.01, 3)] == ["finished", "finished", "failed"]
    assert "memory" in ends[3]["reason"]
    events = next(
        f for name in ("oom_control", "events") if (f := group / f"memory.{name}").exists()
    )
    assert int(dict(map(str.split, events.read_text().splitlines()))["oom_kill"]) >= 1
