"""Running a pack: together where that changes nothing, and else one run at a time."""

import dataclasses

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.problems.instance import Instance
from vrdist.runtime.epochs import TO_NARROW, EpochLoop
from vrdist.runtime.notes import own_notes, why_alone
from vrdist.runtime.packing import can_pack, pack_key
from vrdist.runtime.packs import Budget, MethodRef, Outcome, Pack, RunParameters
from vrdist.runtime.safety import require_packable


def run_pack(
    instance: Instance,
    pack: Pack,
    *,
    x0: np.ndarray | None = None,
    samples: np.ndarray | None = None,
) -> list[Outcome]:
    """Return an outcome for each run. `samples` replaces the seeded row numbers."""
    if len({pack_key(pack.method, instance, run) for run in pack.runs}) != 1:
        raise ValueError("the runs of a pack must share one schedule")
    code, notes = pack.method.source, own_notes(pack.method, instance)
    is_alone = not can_pack(pack.method, pack.runs[0])
    outcomes = None
    if len(pack.runs) > 1 and not is_alone:
        try:
            if code is not None:
                require_packable(instance, pack, run_together)
            outcomes = run_together(instance, pack, x0, samples)
        except (Unpackable, Exception) as error:  # a fault of the method's own will recur alone
            if not isinstance(error, Unpackable) and (not code or isinstance(error, MemoryError)):
                raise
            notes += [why_alone(code, error)] if code else []
    if outcomes is None:
        outcomes = []
        for k, run in enumerate(pack.runs):
            own = dataclasses.replace(pack, runs=(run,), resume=pack.resume and (pack.resume[k],))
            outcomes += run_together(instance, own, x0, samples)
    for outcome in outcomes:
        outcome.notes = outcome.notes + tuple(notes)
    return outcomes


def run_together(
    instance: Instance, pack: Pack, x0: np.ndarray | None = None, samples: np.ndarray | None = None
) -> list[Outcome]:
    """Run a pack as it is. Raises Unpackable if its runs have to go alone."""
    with np.errstate(all="ignore"):  # a diverging lane is a result
        outcomes = EpochLoop(instance, pack, x0, samples).run()
    # Once enough runs have ended, the loop pauses the rest, which go on in a narrower pack.
    going = {
        k: o.checkpoint for k, o in enumerate(outcomes) if o.checkpoint and o.reason == TO_NARROW
    }
    if going:
        runs, resume = tuple(pack.runs[k] for k in going), tuple(going.values())
        rest = run_together(
            instance, dataclasses.replace(pack, runs=runs, resume=resume), x0, samples
        )
        for k, outcome in zip(going, rest, strict=True):
            outcomes[k] = outcome
    return outcomes


def warm_up(instance: Instance, ref: MethodRef, run: RunParameters, lanes: int) -> None:
    """Compile the kernels for a pack of `lanes` such runs, by running two short epochs."""
    if not can_pack(ref, run):
        return
    rows = min(instance.n, 1000)
    few = instance.posed_on(instance.X[:rows], instance.y[:rows])
    if few.L_max > 0 and instance.d * instance.outputs <= 100_000:
        short = {"m": min(int(run.params["m"]), 2 * rows)} if "m" in run.params else {}
        small = dataclasses.replace(run, params=run.params | short)
        run_pack(few, Pack(ref, 0, Budget(epochs=2), (small,) * lanes))
