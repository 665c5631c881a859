"""How whole sweep commands scale.

    python -m tests.benchmarks.scale [PART ...] [--size FRACTION]

grid     Section F of Murata and Suzuki, 64,350 points: planning it, and running it on small data
growth   time and the driver's memory from 6,400 to 64,000 runs
workers  two workers against one, on a sweep of a minute or more
driver   the driver's cost for one pack, and from it the cores that one driver could feed

`--size` shrinks the work, to try the benchmark itself. Parts that need covtype look for it in
$VRDIST_DATA_DIR. Run it on an idle Linux machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow.compute as pc

from tests.benchmarks.common import machine, row, table
from tests.support.lab import write_data
from vrdist import load_results

DRIVER = """
import gc, json, resource, sys, time
from vrdist.sweep import run
status = run(sys.argv[1:])
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time(), peak]))
gc.freeze()
sys.exit(status)
"""
SMALL = "datasets=small.svm"
COVTYPE = "+experiment=covtype"
SWEEP_COLUMNS = "Sweep", "Time", "The driver's peak memory", "Files"


@dataclass
class Measured:
    out: Path
    seconds: float
    driver_cpu: float
    driver_bytes: int
    all_bytes: int  # the peak over all its processes, with shared pages counted once

    @property
    def kernel_seconds(self):
        return pc.sum(load_results(self.out).runs["seconds"]).as_py()

    def cells(self):
        """Its time, the driver's peak memory, and its files, less those attached in MLflow."""
        paths = self.out.rglob("*")
        files = sum(path.is_file() and "mlartifacts" not in path.parts for path in paths)
        return f"{self.seconds:.1f} s", f"{self.driver_bytes / 1e6:.0f} MB", files


def sweep(*overrides, watch_memory=False, **environment):
    out, peak, began = Path(tempfile.mkdtemp(dir=".")), 0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        line = [sys.executable, "-c", DRIVER, *overrides, f"out={out}"]
        process = subprocess.Popen(line, stdout=log, stderr=log, env=os.environ | environment)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                root = psutil.Process(process.pid)
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.5)
        status, seconds = process.wait(), time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(output)
    return Measured(out, seconds, *json.loads(output.splitlines()[-1]), peak)


def svrg_runs(count):
    return "methods=svrg", "l2=1e-4", f"grid.L={{log:[0.1,10,{max(2, round(count))}]}}"


def grid(size):
    table(*SWEEP_COLUMNS)
    planned = sweep("+experiment=section_f", SMALL, "dry_run=true")
    row("`section_f`, planned only (`dry_run=true`)", *planned.cells())
    fewer = ["grid.step=1", "penalties=[[0,1e-6]]"] if size < 1 else []
    whole = sweep("+experiment=section_f", SMALL, *fewer)
    row(f"`section_f`, {len(load_results(whole.out).runs):,} runs", *whole.cells())


def growth(size):
    sweep(SMALL, *svrg_runs(16))  # compiles
    table(*SWEEP_COLUMNS)
    for count in 6_400 * size, 64_000 * size:
        row(f"{count:,.0f} runs of svrg", *sweep(SMALL, *svrg_runs(count)).cells())


def workers(size):
    seeds = f"seeds={list(range(max(1, round(4 * size))))}".replace(" ", "")
    sweep(COVTYPE, "passes=6")
    seconds, solving = Counter(), Counter()
    for count in (1, 2, 2, 1) * 2:  # an order in which a drift in the machine's speed cancels
        timed = sweep(COVTYPE, seeds, f"passes={100 * size}", f"workers={count}")
        seconds[count] += timed.seconds
        solving[count] += timed.kernel_seconds
    table("One worker", "Two workers", "Speed-up", "A pack's time with two, over that with one")
    ratios = seconds[1] / seconds[2], solving[2] / solving[1]
    row(*(f"{seconds[count] / 4:.0f} s" for count in (1, 2)), *(f"{each:.2f}x" for each in ratios))


def driver(size):
    """Everything that the driver does counts, from planning to the report, in all its threads."""
    packs = [max(1, round(count * size)) for count in (400, 4_000)]
    sweep(SMALL, *svrg_runs(16), "lanes=16")
    few, many = (sweep(SMALL, *svrg_runs(16 * count), "lanes=16") for count in packs)
    cost = (many.driver_cpu - few.driver_cpu) / (packs[1] - packs[0])
    one = ("datasets=covtype", "normalize=rows", *svrg_runs(16), "lanes=16", "workers=1")
    pack = sweep(*one, f"passes={100 * size}").kernel_seconds / size
    table("c, for a pack of 16", "t, for 100 passes over covtype", "Cores, estimated")
    row(f"{1e3 * cost:.1f} ms", f"{pack:.1f} s", f"{pack / cost:,.0f}")


def main():
    parts = {part.__name__: part for part in (grid, growth, workers, driver)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--size", type=float, default=1.0)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_data("small.svm", n=1000)
        for name in options.parts or parts:
            parts[name](options.size)


if __name__ == "__main__":
    main()
