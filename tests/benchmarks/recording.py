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
from pathlib import Path

from tests.benchmarks.common import instance_of, machine, row, table
from tests.releases.commits import unpack
from tests.support.solving import make_pack
from vrdist.base.paths import PACKAGE
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack

RECORDINGS = {
    "nothing": Recording(),
    "grad_norm": Recording(("grad_norm",)),
    "grad_norm, every 0.25 passes": Recording(("grad_norm",), 0.25),
}


def least_times(jobs, repeats):
    """Take the jobs in turn, after a round that compiles."""
    times = {name: [] for name in jobs}
    for _ in range(repeats + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: min(own[1:]) for name, own in times.items()}


def packs(data, passes, repeats):
    instance = instance_of(data)
    table("Lanes", "Recorded", "Seconds", "Over nothing")
    for lanes in 1, 16:
        points = [{"l2": 1e-6 * (1 + k)} for k in range(lanes)]
        pack = make_pack("svrg", instance, points, passes=passes)
        jobs = {
            name: lambda own=replace(pack, recording=recording): run_pack(instance, own)  # noqa: B008
            for name, recording in RECORDINGS.items()
        }
        times = least_times(jobs, repeats)
        for name, seconds in times.items():
            row(lanes, name, f"{seconds:.3f}", f"{seconds / times['nothing']:.3f}x")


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
    parser.add_argument("--passes", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-sweeps", action="store_true")
    options = parser.parse_args()
    print(machine())
    packs(options.data, options.passes, options.repeats)
    if not options.no_sweeps:
        sweeps(options.data, options.passes, options.repeats)


if __name__ == "__main__":
    main()
