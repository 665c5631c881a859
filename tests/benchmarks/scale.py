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

    def __str__(self):
        files = [path for path in self.out.rglob("*") if path.is_file()]
        attached = sum("mlartifacts" in path.parts for path in files)
        return (
            f"{self.seconds:.1f} s, driver {self.driver_bytes / 1e6:.0f} MB, "
            f"{len(files) - attached} files and {attached} of MLflow's"
        )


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
    print(f"planning: {sweep('+experiment=section_f', SMALL, 'dry_run=true')}")
    fewer = ["grid.step=1", "penalties=[[0,1e-6]]"] if size < 1 else []
    whole = sweep("+experiment=section_f", SMALL, *fewer)
    print(f"running {len(load_results(whole.out).runs):,} runs on 1,000 rows: {whole}")


def growth(size):
    sweep(SMALL, *svrg_runs(16))  # compiles
    small, large = (sweep(SMALL, *svrg_runs(count * size)) for count in (6_400, 64_000))
    print(f"{6_400 * size:,.0f} runs: {small}\n{64_000 * size:,.0f} runs: {large}")
    print(
        f"ten times the runs: {large.seconds / small.seconds:.1f}x the time, "
        f"{large.driver_bytes / small.driver_bytes:.1f}x the driver's memory"
    )


def workers(size):
    seeds = f"seeds={list(range(max(1, round(4 * size))))}".replace(" ", "")
    sweep(COVTYPE, "passes=6")
    seconds, solving = Counter(), Counter()
    for count in (1, 2, 2, 1) * 2:  # an order in which a drift in the machine's speed cancels
        timed = sweep(COVTYPE, seeds, f"passes={100 * size}", f"workers={count}")
        seconds[count] += timed.seconds
        solving[count] += timed.kernel_seconds
        print(f"workers={count}: {timed.seconds:.1f} s; in solvers {timed.kernel_seconds:.1f} s")
    print(f"speed-up: {seconds[1] / seconds[2]:.2f}x")
    print(f"with both cores busy, the same packs take {solving[2] / solving[1]:.2f}x as long")


def driver(size):
    """Everything that the driver does counts, from planning to the report, in all its threads."""
    packs = [max(1, round(count * size)) for count in (400, 4_000)]
    sweep(SMALL, *svrg_runs(16), "lanes=16")
    few, many = (sweep(SMALL, *svrg_runs(16 * count), "lanes=16") for count in packs)
    cost = (many.driver_cpu - few.driver_cpu) / (packs[1] - packs[0])
    one = ("datasets=covtype", "normalize=rows", *svrg_runs(16), "lanes=16", "workers=1")
    pack = sweep(*one, f"passes={100 * size}").kernel_seconds / size
    print(f"the driver's CPU time for a pack of 16: {1e3 * cost:.2f} ms")
    print(f"a worker's time for such a pack on covtype: {pack:.2f} s")
    print(f"cores that one driver could feed, estimated: {pack / cost:,.0f}")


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
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_data("small.svm", n=1000)
        for name in options.parts or parts:
            print(f"\n{name}", flush=True)
            parts[name](options.size)


if __name__ == "__main__":
    main()
