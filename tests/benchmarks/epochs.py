"""An epoch of vrdist against an epoch of each peer, for one run, on one core.

An epoch is n steps and, but for SAGA, one snapshot (Cyanure takes one on average). vrdist's time
includes its set-up, sampling and recording the objective at every epoch. The peers' does not.
"""

import functools
import json
import os
import subprocess
import sys

from tests.benchmarks.common import instance_of, row, table, time_pack
from tests.methods.common import make_pack
from vrdist.methods.packing import best_width
from vrdist.problems.optimum import find_optimum

PEERS = {"saga": "scikit-learn SAGA", "svrg": "Cyanure SVRG", "acc-svrg": "Cyanure acc. SVRG"}
EPOCHS = {"covtype": 12, "a9a": 60, "news20_binary": 30, "mnist": 6}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
L2, L1 = 1e-7, 1e-5
PAIRS = {"svrg": "svrg", "svr_ada": "svrg", "mig": "svrg", "katyusha": "acc-svrg", "saga": "saga"}


@functools.cache
def peer_fit(peer, layout, name, l1, l2, epochs):
    arguments = json.dumps([peer, layout, name, l1, l2, epochs])
    environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS")}
    command = [sys.executable, "-m", "tests.benchmarks.peer_fit", arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        print(
            f"({PEERS[peer]} failed on {layout} {name}: status {done.returncode})", file=sys.stderr
        )
        return None
    return json.loads(done.stdout.splitlines()[-1])


def fastest(peers, name, l1):
    """Return (seconds an epoch, peer, layout) for the quickest of these peers in either layout."""
    layouts = ["sparse"] if name == "news20_binary" else ["sparse", "dense"]
    fits = {(p, at): peer_fit(p, at, name, l1, L2, EPOCHS[name]) for p in peers for at in layouts}
    return min((fit["seconds"], *which) for which, fit in fits.items() if fit)


def ours(name, method, l1, most):
    """A pack is no wider than a sweep would make it, which is 8 lanes for a large state."""
    instance, epochs = instance_of(name), EPOCHS[name]
    point = {"l1": l1, "l2": L2} | ({} if method == "saga" else {"m": "n"})
    pack = make_pack(method, instance, [point])
    lanes = min(most, best_width(pack.method, instance, pack.runs[0]))
    idle = method == "svr_ada"  # its first epoch takes no steps, and is charged to the others
    return time_pack(instance, method, point, lanes, epochs=epochs + idle)[0] / epochs, lanes


def comparisons():
    """(title, data, l1, lanes, our method, peers, must reach, aim)"""
    for method, peer in PAIRS.items():
        yield (
            "covtype, l2",
            "covtype",
            0,
            16,
            method,
            [peer],
            *((30, 100) if peer == "saga" else (15, 30)),
        )
    for method, peer in PAIRS.items():
        yield "a9a, l2", "a9a", 0, 16, method, [peer], 10, 30
    others = [
        ("covtype, elastic net", "covtype", L1, 16, 10, 20),
        ("two-class news20", "news20_binary", 0, 16, 5, 12),
        ("mnist, multinomial", "mnist", 0, 16, 5, 12),
        ("covtype, one run", "covtype", 0, 1, 2, 4),
        ("a9a, one run", "a9a", 0, 1, 2, 4),
    ]
    for title, name, l1, lanes, must, aim in others:
        for method in "svrg", "saga":
            yield title, name, l1, lanes, method, list(PEERS), must, aim


def _ours_throughout(only):
    chosen = [each for each in comparisons() if not only or each[1] in only]
    return [ours(name, method, l1, lanes) for _, name, l1, lanes, method, *_ in chosen]


def speeds(only=None):
    """vrdist is also timed in a process whose kernels are compiled for AVX2, as on most laptops."""
    program = f"import json, {__name__} as e; print(json.dumps(e._ours_throughout({only!r})))"
    narrow = subprocess.check_output([sys.executable, "-c", program], env=os.environ | AVX2)
    chosen = [each for each in comparisons() if not only or each[1] in only]
    table("Work", "vrdist", "Lanes", "ns", "Peer", "ns", "Ratio", "AVX2", "Must reach", "Aim")
    for case, (slower, _) in zip(chosen, json.loads(narrow), strict=True):
        title, name, l1, lanes, method, peers, must, aim = case
        theirs, peer, layout = fastest(peers, name, l1)
        (own, width), per_row = ours(name, method, l1, lanes), 1e9 / instance_of(name).n
        times = f"{own * per_row:.1f}", f"{PEERS[peer]}, {layout}", f"{theirs * per_row:.0f}"
        ratios = (f"{theirs / t:.1f}x{' (missed)' * (theirs < must * t)}" for t in (own, slower))
        row(title, method, width, *times, *ratios, f"{must}x", f"{aim}x")


def optima():
    """Both sides on a well-conditioned problem, as gaps to the certified optimum."""
    table("Problem", "vrdist svrg", "vrdist saga", *PEERS.values())
    for name, l1 in ("covtype", 0), ("covtype", L1), ("a9a", 0), ("news20_binary", 0):
        instance, l2 = instance_of(name), 1e-4
        point, best = {"l1": l1, "l2": l2, "step": 0.5}, find_optimum(instance, l1, l2).value
        own = [time_pack(instance, each, point, 1, 1, epochs=30)[1] for each in ("svrg", "saga")]
        values = [outcome.trace["objective"][-1] for outcome in own]
        values += [peer_fit(peer, "sparse", name, l1, l2, 25)["objective"] for peer in PEERS]
        row(f"{name}, l1 = {l1:g}, l2 = {l2:g}", *(f"{value - best:.0e}" for value in values))
        assert max(abs(value - best) for value in values) < 1e-6, "the two sides disagree"


def multinomial_optimum():
    """The peers keep a weight vector for every class, so their penalised problem is another one.

    Each side is therefore judged on its own problem: ours by its certified optimum, and the peers
    by each other.
    """
    instance, l2 = instance_of("mnist"), 1e-3
    best = find_optimum(instance, 0, l2).value
    outcome = time_pack(instance, "saga", {"l2": l2}, 1, 1, epochs=25)[1]
    layouts = {"saga": "sparse", "svrg": "dense"}  # Cyanure crashes on sparse multinomial data
    values = [peer_fit(*pair, "mnist", 0, l2, 20)["objective"] for pair in layouts.items()]
    gaps = outcome.trace["objective"][-1] - best, abs(values[0] - values[1])
    print(f"\nmnist, l2 = {l2:g}: saga's gap is {gaps[0]:.0e}; the peers differ by {gaps[1]:.0e}.")
    assert max(gaps) < 1e-6, "a side has not converged"
