"""Two lock-free threads against one, both with atomic additions and with plain ones."""

import contextlib
from collections import defaultdict
from statistics import median
from unittest.mock import patch

from tests.benchmarks.common import instance_of, machine, ratio, row, table
from tests.support.solving import make_pack
from vrdist.methods import asynchronous
from vrdist.runtime.runner import run_pack

DATA = {  # title and l2
    "news20_binary": ("two-class news20", 1e-5),
    "generated_rcv1_shape": ("generated, of rcv1's shape", 1e-7),
}
METHODS = "sparse_mig", "kromagnon", "asaga"


def main(rounds=5, rows=500_000):
    """The seconds of some epochs, each way in turn, and the objective that they leave."""
    print(machine())
    head = "Plain, s", "Atomic, s", "Two threads, s"
    table("Data", "Method", *head, "Objective with one", "With two")
    speed_ups = defaultdict(list)
    for name, (title, l2) in DATA.items():
        instance = instance_of(name)
        epochs = max(rows // instance.n, 1)
        for method in METHODS:
            ways = {(1, False): [], (1, True): [], (2, False): []}
            for (threads, forced), traces in list(ways.items()) * rounds:
                pack = make_pack(method, instance, [{"l2": l2, "threads": threads}], epochs=epochs)
                always = patch.object(asynchronous, "ATOMIC_FROM", 1)
                with always if forced else contextlib.nullcontext():
                    traces.append(run_pack(instance, pack)[0].trace)
            plain, atomic, two = (median(t["seconds"][-1] for t in each) for each in ways.values())
            ends = (f"{ways[k, False][-1]['objective'][-1]:.5f}" for k in (1, 2))
            times = (f"{each:.3f}" for each in (plain, atomic, two))
            row(name, method, *times, *ends)
            speed_ups[title, "atomic additions"].append(ratio(atomic / two))
            speed_ups[title, "plain additions"].append(ratio(plain / two))
    table("Data", "Over one thread with", *(f"`{method}`" for method in METHODS))
    for case, cells in speed_ups.items():
        row(*case, *cells)


if __name__ == "__main__":
    main()
