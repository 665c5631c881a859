"""Running a pack: compiled and together where that changes nothing, and else more plainly."""

import dataclasses

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import NeedsPython
from vrdist.problems.instance import Instance
from vrdist.runtime.epochs import TO_NARROW, EpochLoop
from vrdist.runtime.isolation import mark_generators, unload
from vrdist.runtime.notes import (
    IN_PYTHON,
    USE_ALGORITHM,
    faster_option,
    own_notes,
    why_alone,
    why_slow,
)
from vrdist.runtime.packing import can_pack, pack_key
from vrdist.runtime.packs import Budget, MethodRef, Outcome, Pack, RunParameters
from vrdist.runtime.trial import TrialVerdict, fails_only_as_method, verdict_on


def run_pack(
    instance: Instance,
    pack: Pack,
    *,
    x0: np.ndarray | None = None,
    samples: np.ndarray | None = None,
    trial: bool = True,
) -> list[Outcome]:
    """Return an outcome for each run.

    `samples` replaces the seeded row numbers. Without `trial`, a user's code is trusted untried.
    """
    if len({pack_key(pack.method, instance, run) for run in pack.runs}) != 1:
        raise ValueError("the runs of a pack must share one schedule")
    if len(pack.runs) > 1 and not can_pack(pack.method, pack.runs[0]):
        return [
            outcome
            for own in _one_by_one(pack)
            for outcome in run_pack(instance, own, x0=x0, samples=samples, trial=trial)
        ]
    code = pack.method.source
    verdict = verdict_on(instance, pack, x0) if trial else TrialVerdict()
    if verdict.in_python:
        pack = dataclasses.replace(pack, compiled=False)
    outcomes, alone = None, verdict.alone
    any_in_python = not pack.compiled or any(each.in_python for each in pack.resume or ())
    if len(pack.runs) > 1 and not alone and not any_in_python:
        rewind = mark_generators()
        try:
            outcomes = run_together(instance, pack, x0, samples)
        # A fault of the method's own will recur alone.
        except (Unpackable, NeedsPython, Exception) as error:
            is_expected = isinstance(error, Unpackable | NeedsPython)
            if not is_expected and (not code or isinstance(error, MemoryError)):
                raise
            alone = why_alone(code, error) if code else ""
            unload(code)
            rewind()
    if outcomes is None:
        outcomes = [_run_alone(instance, own, x0, samples) for own in _one_by_one(pack)]
    if any(note.endswith(IN_PYTHON) for outcome in outcomes for note in outcome.notes):
        alone = ""  # Steps in Python always go alone, so one note is enough.
    notes = *own_notes(pack.method, instance), *verdict.warnings, verdict.in_python, alone
    for run, outcome in zip(pack.runs, outcomes, strict=True):
        outcome.notes += tuple(filter(None, (*notes, faster_option(instance, pack, run))))
    return outcomes


def _one_by_one(pack: Pack) -> list[Pack]:
    return [
        dataclasses.replace(pack, runs=(run,), resume=pack.resume and (pack.resume[k],))
        for k, run in enumerate(pack.runs)
    ]


def _run_alone(
    instance: Instance, pack: Pack, x0: np.ndarray | None, samples: np.ndarray | None
) -> Outcome:
    """Run a pack of one run. If its compiled steps give up, it starts again in Python."""
    note, rewind = pack.resume[0].in_python if pack.resume else "", mark_generators()
    try:
        if not note:
            try:
                return run_together(instance, pack, x0, samples)[0]
            except NeedsPython as error:
                note = why_slow(pack.method, instance, error)
            unload(pack.method.source)
            rewind()
            # It goes back to its first epoch, so that its bits do not depend on its pauses.
            pack = dataclasses.replace(pack, resume=None)
        (outcome,) = run_together(instance, dataclasses.replace(pack, compiled=False), x0, samples)
    except Exception as error:
        if not isinstance(error, MemoryError) and fails_only_as_method(instance, pack, error):
            _append(error, USE_ALGORITHM)
        raise
    outcome.notes += (note,)
    if outcome.checkpoint:
        outcome.checkpoint = dataclasses.replace(outcome.checkpoint, in_python=note)
    return outcome


def _append(error: Exception, advice: str) -> None:
    """Add advice to an error's message, or to its traceback if it words its own message."""
    if len(error.args) == 1 and str(error) == error.args[0]:
        error.args = (f"{str(error).rstrip('. ')}. {advice}",)
    if advice not in str(error):
        error.add_note(advice)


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
        run_pack(few, Pack(ref, 0, Budget(epochs=2), (small,) * lanes), trial=False)
