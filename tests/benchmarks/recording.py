"""What recording costs svrg on covtype, and a sweep that records nothing against release 0.1.1.

python -m tests.benchmarks.recording
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from tests.benchmarks.common import instance_of, least_in_turn, machine, row, table
from tests.releases.commits import unpack
from tests.support.solving import make_pack
from vrdist.base.paths import PACKAGE
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack

RECORDINGS = {
    "nothing": Recording(),
    "once an epoch": Recording(("grad_norm",)),
    "every quarter of a pass": Recording(("grad_norm",), 0.25),
}


def least_times(jobs, repeats):
    """Take the jobs in turn, after a round that compiles."""

    def seconds(job):
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    for job in jobs.values():
        job()
    return least_in_turn({name: partial(seconds, job) for name, job in jobs.items()}, repeats)


def packs(data, passes, repeats):
    instance, times = instance_of(data), []
    for lanes in 1, 16:
        points = [{"l2": 1e-6 * (1 + k)} for k in range(lanes)]
        pack = make_pack("svrg", instance, points, passes=passes)
        jobs = {
            name: partial(run_pack, instance, replace(pack, recording=recording))
            for name, recording in RECORDINGS.items()
        }
        times.append(least_times(jobs, repeats))
    table("`record=grad_norm`", "Alone", "In a pack of 16")
    for name in list(RECORDINGS)[1:]:
        row(name, *(f"{each[name] / each['nothing']:.2f}x" for each in times))


def sweeps(data, passes, repeats):
    def sweep(code):
        line = [sys.executable, "-m", "vrdist.sweep", f"+experiment={data}", f"passes={passes}"]
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"PYTHONPATH": str(code)}
            subprocess.run(line, cwd=folder, env=environment, capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as old:
        unpack("0.1.1", Path(old))
        jobs = {"0.1.1": lambda: sweep(old), "now": lambda: sweep(PACKAGE.parent)}
        times = least_times(jobs, repeats)
    table(f"+experiment={data}", "Seconds", "Over 0.1.1")
    for name, seconds in times.items():
        row(name, f"{seconds:.1f}", f"{seconds / times['0.1.1']:.3f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", default="covtype")
    parser.add_argument("--passes", type=int, default=15)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-sweeps", action="store_true")
    options = parser.parse_args()
    print(machine())
    packs(options.data, options.passes, options.repeats)
    if not options.no_sweeps:
        sweeps(options.data, options.passes, options.repeats)


if __name__ == "__main__":
    main()
