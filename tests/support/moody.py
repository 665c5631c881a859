"""A user's method that tells a test where it runs, and waits or misbehaves on request.

`support.Lab` copies this file and fills in FOLDER.
"""

import json
import os
import resource
import signal
import sys
import time
from pathlib import Path

import threadpoolctl

import vrdist
from vrdist.plugin import Parameter, PlainMethod

FOLDER = Path("@FOLDER@")
RAISE, CRASH, HANG, WAIT, STALL = 1, 2, 3, 4, 5


class Moody(PlainMethod):
    name = "moody"
    parameters = (
        Parameter("step", 1.0),
        Parameter("trick", 0.0, at_least=0),
        Parameter("nap", 0.0, at_least=0),
        Parameter("drag", 0.0, at_least=0),  # a nap in every epoch
        Parameter("stall_at", 5, kind=int),
        Parameter("threads", 1, kind=int),
    )

    def start(self):
        self.x = self.x0
        self.sign_in()
        time.sleep(self.nap)
        if (FOLDER / "behave").exists():
            return
        if self.trick == RAISE:
            raise ZeroDivisionError("no luck")
        if self.trick == CRASH:
            os.kill(os.getpid(), signal.SIGKILL)
        while self.trick == HANG or (self.trick == WAIT and not (FOLDER / "behave").exists()):
            time.sleep(0.02)

    def cost(self):
        return self.n + 1

    def epoch(self):
        time.sleep(self.drag)
        if self.trick == STALL and self.s == self.stall_at:
            self.sign_in()
            while not (FOLDER / "behave").exists():
                time.sleep(0.02)
        noise = 1e-3 * self.row_gradient(self.draw(1)[0], self.x)
        self.x = self.prox(self.x - self.step * (self.gradient(self.x) + noise), self.step)
        return self.x

    def sign_in(self):
        X, context = self.instance.X, sys.modules["ray"].get_runtime_context()
        values = X.data if self.instance.is_sparse else X
        facts = {
            "pid": os.getpid(),
            "node": context.get_node_id(),
            "cpus": context.get_assigned_resources()["CPU"],
            "blas_threads": max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()),
            "package": vrdist.__file__,
            "home": str(Path.home()),
            "nice": os.nice(0),
            "open_files": resource.getrlimit(resource.RLIMIT_NOFILE)[0],
            "data": mapping_of(values.ctypes.data),
            "writable": values.flags.writeable,
            "epoch": self.s,
            "step": self.step,
            "trick": self.trick,
            "threads": self.threads,
        }
        with open(FOLDER / "visits", "a") as file:
            file.write(json.dumps(facts) + "\n")


def mapping_of(address):
    """Return the file that is mapped at an address, and the offset into it."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, _, offset, _, _, *name = line.split()
        low, high = (int(end, 16) for end in span.split("-"))
        if low <= address < high:
            return [" ".join(name), int(offset, 16) + address - low]
