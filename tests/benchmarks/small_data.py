"""Large grids on small data, where an epoch's fixed cost counts, in turn with an earlier release.

    python -m tests.benchmarks.small_data [PART ...] [--release 0.1.1] [--slice OVERRIDE ...]

packs      3,200 runs of 600 passes on wdbc in one process, method by method
command    the same runs as a whole sweep, from start-up to the report
section_f  a slice of that experiment, which needs a9a. With a bare `--slice`, all of it
edits      editing a method's step and running a small sweep again, in one process

It needs git and the history. Run it on an idle machine.
"""

import argparse
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.common import machine, row, table
from tests.releases.commits import unpack

METHODS = "svrg", "saga", "katyusha", "mig", "varag", "svr_ada", "dasvrda", "ssnm"
L2, SMOOTHNESS = np.geomspace(1e-6, 1e-3, 16).tolist(), np.geomspace(0.1, 2, 25).tolist()
PASSES, LANES, WORKERS = 600, 32, 2
SLICE = "penalties=[[1e-4,1e-6]]", "grid.step=1"  # a thirtieth of the runs, of the full length

# Releases up to 0.2.0 have no `Algorithm`.
OWN = """
from vrdist import plugin

class Own(getattr(plugin, "Algorithm", plugin.Method)):
    name = "own"
    parameters = (*plugin.SAMPLED, plugin.smoothness())

    def start(self):
        self.x = self.y = self.x0

    def epoch(self):
        self.step = 1 / (5 * self.L)
        self.take_snapshot(self.y)
        self.y = self.steps(self.inner, self.n)
        return self.y

    def inner(self, v):
        point = SHARE * self.x + (1 - SHARE) * self.y
        self.x = self.prox(self.x - self.step * v(point), self.step)
        return self.x
"""

# Each of these programs answers a line with the seconds that its work took.
PACKS = f"""
import sys, time
import vrdist
from vrdist.problems.instance import Instance
try:
    from vrdist.runtime import packs, registry, runner, settings
except ImportError:
    from vrdist.methods import records as packs, registry, runner, settings

data = vrdist.load_dataset("wdbc", normalize="rows")
instance = Instance(data.X, data.targets("logistic"), "logistic")
for line in sys.stdin:
    name, first, passes = line.split()
    method = registry.find_method(name)
    points = [(l2, L) for l2 in {L2} for L in {SMOOTHNESS}][int(first) :][:{LANES}]
    runs = tuple(settings.resolve(method, instance, 0.0, l2, dict(L=L)) for l2, L in points)
    began = time.process_time()
    runner.run_pack(instance, packs.Pack(method, 0, packs.Budget(passes=float(passes)), runs))
    print(time.process_time() - began, flush=True)
"""
EDITS = f"""
import contextlib, pathlib, sys, time
import vrdist

for line in sys.stdin:
    pathlib.Path("own.py").write_text({OWN!r}.replace("SHARE", line.strip()))
    began = time.perf_counter()
    with contextlib.redirect_stdout(sys.stderr):
        results = vrdist.run(
            datasets="wdbc", normalize="rows", l2=1e-4, methods=["svrg", "own.py"], passes=30,
            grid=dict(L=[0.1, 0.25, 0.5, 1]), workers={WORKERS},
        )
    assert set(results.runs["status"].to_pylist()) == {{"finished"}}
    print(time.perf_counter() - began, flush=True)
"""


class Checkout:
    """Runs Python on one version of the code, in a folder of its own."""

    def __init__(self, code, folder, stack):
        self.folder, self.stack = folder, stack
        self.options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(code)}, "text": True}

    def sweep(self, *overrides):
        line = [sys.executable, "-m", "vrdist.sweep", *overrides, f"workers={WORKERS}", "out=out"]
        began = time.perf_counter()
        done = subprocess.run(line, capture_output=True, **self.options)
        seconds = time.perf_counter() - began
        assert done.returncode == 0, done.stdout + done.stderr
        shutil.rmtree(self.folder / "out")
        return seconds

    def serve(self, program):
        """Start a program, and return a function that asks it for one timing."""
        log = self.folder / "log"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        pipes["stderr"] = self.stack.enter_context(log.open("w"))
        process = subprocess.Popen([sys.executable, "-c", program], **pipes, **self.options)
        self.stack.enter_context(process)

        def ask(*words):
            print(*words, file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit(log.read_text()))

        return ask


@contextlib.contextmanager
def checkouts(release):
    """Yield the present code, and that of a release."""
    with tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as stack:
        old, *folders = (Path(tempfile.mkdtemp(dir=home)) for _ in range(3))
        unpack(release, old)
        pairs = zip((Path(__file__).parents[2], old), folders, strict=True)
        yield [Checkout(code, folder, stack) for code, folder in pairs]


def _compare(title, ours, theirs):
    row(title, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}")


def _in_turn(sides, rounds, *overrides):
    """Return each side's shortest time for a sweep."""
    return np.min([[side.sweep(*overrides) for side in sides] for _ in range(rounds)], axis=0)


def packs(release="0.1.1"):
    table("400 runs on wdbc, in one process", "Now", release, "Ratio")
    with checkouts(release) as sides:
        for side in sides:
            (side.folder / "own.py").write_text(OWN.replace("SHARE", "0.75"))
        servers, firsts = [side.serve(PACKS) for side in sides], range(0, 400, LANES)

        def seconds(method):
            for ask in servers:  # compiles both widths
                ask(method, firsts[0], 10), ask(method, firsts[-1], 10)
            times = np.sum([[ask(method, k, PASSES) for ask in servers] for k in firsts], axis=0)
            _compare(method, *times)
            return times

        _compare("all 3,200", *sum(map(seconds, METHODS)))
        seconds("own.py")


def command(release="0.1.1"):
    line = "datasets=wdbc", "normalize=rows", f"methods=[{','.join(METHODS)}]", f"lanes={LANES}"
    line += f"l2={L2}", f"grid.L={SMOOTHNESS}"
    table("Whole command", "Now", release, "Ratio")
    with checkouts(release) as sides:
        _in_turn(sides, 1, *line, "passes=10")  # compiles
        _compare("3,200 runs on wdbc", *_in_turn(sides, 2, *line, f"passes={PASSES}"))


def section_f(release="0.1.1", overrides=SLICE):
    """With no overrides this runs the whole experiment, which takes many minutes on each side."""
    table("Whole command", "Now", release, "Ratio")
    with checkouts(release) as sides:
        _in_turn(sides, 1, "+experiment=section_f", *overrides, "passes=10")  # compiles
        times = _in_turn(sides, 1, "+experiment=section_f", *overrides)
        _compare(" ".join(["section_f", *overrides]), *times)


def edits(release="0.2.0"):
    table("Editing a step and running again", "Now", release, "Ratio")
    with checkouts(release) as sides:
        servers = [side.serve(EDITS) for side in sides]
        # A constant is part of the formula, so no cache has the kernel of a random one.
        shares = np.random.default_rng().uniform(0.5, 0.9, 6)
        _, *times = [[ask(share) for ask in servers] for share in shares]
        _compare("the median of 5 edits", *map(statistics.median, zip(*times, strict=True)))


def main():
    parts = {part.__name__: part for part in (packs, command, section_f, edits)}
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--release", help="default: 0.1.1, and for edits 0.2.0")
    parser.add_argument("--slice", nargs="*", default=SLICE, metavar="OVERRIDE")
    options = parser.parse_args()
    print(machine())
    for name in options.parts or parts:
        given = {"release": options.release} if options.release else {}
        parts[name](**given, **({"overrides": options.slice} if name == "section_f" else {}))


if __name__ == "__main__":
    main()
