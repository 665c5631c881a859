"""An epoch of vrdist against an epoch of each peer, for one run, on one core.

An epoch is n steps and, but for SAGA, one snapshot (Cyanure takes one on average). vrdist's time
includes its set-up, sampling and recording the objective at every epoch. The peers' does not.
"""

import json
import math
import os
import subprocess
import sys
from collections import defaultdict

from tests.benchmarks.common import instance_of, ratio, row, table, time_pack
from vrdist.problems.optimum import find_optimum

PEERS = {"saga": "scikit-learn SAGA", "svrg": "Cyanure SVRG", "acc-svrg": "Cyanure acc. SVRG"}
EPOCHS = {"covtype": 12, "a9a": 60, "news20_binary": 30, "mnist": 6}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
L2, L1 = 1e-7, 1e-5
ROUNDS = 3
TITLES = {"covtype": "covtype", "mnist": "mnist, ten classes", "news20_binary": "two-class news20"}
RACES = {  # for each data set: lanes, our method, and the peers of which the quickest counts
    "covtype": [
        (16, "svrg", ["svrg"]),
        (16, "saga", ["saga"]),
        (1, "svrg", PEERS),
        (1, "saga", PEERS),
    ],
    "mnist": [(8, "svrg", PEERS), (8, "saga", PEERS)],
    "news20_binary": [(8, "svrg", PEERS), (8, "saga", PEERS)],
}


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


def layouts(peer, name):
    if name == "news20_binary":
        return ["sparse"]
    crashes_on_sparse = name == "mnist" and peer != "saga"
    return ["dense"] if crashes_on_sparse else ["sparse", "dense"]


def peer_epoch(peer, layout, name, l1=0, l2=L2):
    """Seconds for a peer's epoch, or infinity if it fails.

    Cyanure takes its snapshots at random, so it needs more epochs than scikit-learn for a mean.
    """
    epochs = max(EPOCHS[name] // 3, 4) if peer == "saga" else EPOCHS[name]
    fit = peer_fit(peer, layout, name, l1, l2, epochs)
    return fit["seconds"] if fit else math.inf


def ours(name, method, lanes, l1=0, l2=L2):
    """Seconds for an epoch of one run, in a pack of so many."""
    point = {"l1": l1, "l2": l2} | ({} if method == "saga" else {"m": "n"})
    idle = method == "svr_ada"  # its first epoch takes no steps, and is charged to the others
    epochs = EPOCHS[name]
    return time_pack(instance_of(name), method, point, lanes, 1, epochs=epochs + idle)[0] / epochs


def ours_with_avx2(runs):
    """The same in a process whose kernels are compiled for AVX2, as on most laptops."""
    program = f"import {__name__} as e; print([e.ours(*run) for run in {runs!r}])"
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | AVX2)
    return json.loads(output)


def race(name, cases):
    """Time the peers and our runs in turn, and print each case from each side's best round."""
    runs = [(name, method, lanes) for lanes, method, _ in cases]
    entrants = [(peer, layout) for peer in PEERS for layout in layouts(peer, name)]
    best = defaultdict(lambda: math.inf)

    def quickest(peers):
        return min((each for each in entrants if each[0] in peers), key=best.get)

    for _ in range(ROUNDS):
        times = {each: peer_epoch(*each, name) for each in entrants}
        times |= {(run, "own"): ours(*run) for run in runs}
        times |= {(run, "avx2"): t for run, t in zip(runs, ours_with_avx2(runs), strict=True)}
        best |= {each: min(best[each], seconds) for each, seconds in times.items()}
        entrants = [  # one that is well behind in every case that it enters is not tried again
            each
            for each in entrants
            if any(
                each[0] in peers and best[each] <= 1.2 * best[quickest(peers)]
                for *_, peers in cases
            )
        ]
    for run, (lanes, method, peers) in zip(runs, cases, strict=True):
        peer = quickest(peers)
        leads = (ratio(best[peer] / best[run, kernels]) for kernels in ("own", "avx2"))
        own = f"{1e9 * best[run, 'own'] / instance_of(name).n:.0f}"
        row(TITLES[name], lanes, method, own, PEERS[peer[0]], *leads)


def speeds():
    table("Data", "Lanes", "Method", "ns", "Peer", "Lead", "With AVX2")
    for name, cases in RACES.items():
        race(name, cases)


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
