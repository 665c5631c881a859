"""Steps that take norms, carry momentum or threshold, against svrg's on two-class news20."""

import functools

from tests.benchmarks.common import instance_of, least_in_turn, one_core, ratio, row, table
from tests.benchmarks.own_methods import DistanceOverGradients, step_time
from vrdist.usercode.class_file import class_file

L1 = {"l1": 1e-5}


def against_svrg():
    """The peer is svrg with l2 alone, and for the methods with l1 also svrg with that l1."""
    instance = instance_of("news20_binary")
    methods = {
        "`adasvrg`": ("adasvrg", {}),
        "a user's DoG": (class_file(DistanceOverGradients), {}),
        "`sarah`": ("sarah", {}),
        "`sgd` with momentum": ("sgd", {"momentum": 0.9}),
        "`sps`": ("sps", {}),
        "`sls`": ("sls", {}),
        "`katyusha`, option 2, with l1": ("katyusha", L1 | {"option": 2}),
        "`varag`, with l1": ("varag", L1),
    }

    def nanoseconds(method, point, lanes):
        epochs = 19 if method == "varag" else 6  # Its epochs have their full length from the 14th.
        return step_time(instance, method, lanes, point, epochs)[0]

    table("Method", "Alone", "In a pack of 8", "ns", "Over `svrg` with l1, in a pack")
    for label, (method, point) in methods.items():
        sides = {"own": (method, point), "l2": ("svrg", {})} | (
            {"l1": ("svrg", L1)} if "l1" in point else {}
        )
        jobs = {
            (side, lanes): functools.partial(nanoseconds, *sides[side], lanes)
            for lanes in (1, 8)
            for side in sides
        }
        with one_core():
            times = least_in_turn(jobs)
        ratios = [ratio(times["own", lanes] / times["l2", lanes]) for lanes in (1, 8)]
        with_l1 = ratio(times["own", 8] / times["l1", 8]) if "l1" in sides else ""
        row(label, *ratios, f"{times['own', 8]:.0f}", with_l1)
