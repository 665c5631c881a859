"""Trying a user's method packed and alone on a small part of the data, before a pack relies on it.

Packing is built to be invisible, but code can still look past it, as with `isinstance`.
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.problems.instance import Instance
from vrdist.runtime.packing import pack_key
from vrdist.runtime.packs import Budget, Outcome, Pack, RunParameters
from vrdist.runtime.settings import resolve

RunTogether = Callable[[Instance, Pack], list[Outcome]]  # the runner, which imports this module
ROUNDING = 1e-11  # a relative difference up to this is put down to rounding
_ROWS, _COLUMNS, _BUDGET = 256, 512, Budget(passes=200, epochs=4)
_verdicts: dict[Hashable, bool] = {}


def pack_effect(
    instance: Instance, pack: Pack, packed: Mapping[int, Outcome], run_together: RunTogether
) -> float:
    """Repeat some of a pack's runs alone, and return the largest relative difference that it makes.

    `packed` holds their outcomes by lane. The search ends at a difference beyond rounding.
    """
    largest = 0.0
    for lane, outcome in packed.items():
        (alone,) = run_together(instance, dataclasses.replace(pack, runs=(pack.runs[lane],)))
        if (largest := max(largest, _first_difference(outcome, alone))) > ROUNDING:
            break
    return largest


def _first_difference(one: Outcome, other: Outcome) -> float:
    """Return the first relative difference between the objectives, or infinity if passes differ.

    Later differences do not count, since a run can amplify rounding to any size.
    """
    passes = [each.trace.get("passes", ()) for each in (one, other)]
    a, b = (each.trace.get("objective", ()) for each in (one, other))
    shares = [
        0.0 if x == y else abs(x - y) / max(abs(x), abs(y)) for x, y in zip(a, b, strict=False)
    ]
    for k, share in enumerate(shares):
        if passes[0][k] != passes[1][k]:
            return np.inf
        if share:
            return float(np.nan_to_num(share, nan=np.inf))
    return 0.0 if len(a) == len(b) else np.inf


def require_packable(instance: Instance, pack: Pack, run_together: RunTogether) -> None:
    """Raise Unpackable if the numbers of these runs change with their company."""
    key = (
        pack.method,
        instance.loss,
        instance.regularizer and instance.regularizer.key,
        instance.X.shape,
        pack_key(pack.method, instance, pack.runs[0]),
    )
    if key not in _verdicts:
        _verdicts[key] = _changes_in_a_pack(instance, pack, run_together)
    if _verdicts[key]:
        raise Unpackable("a run's numbers change with its pack (`vrdist check` says more)")


def _changes_in_a_pack(instance: Instance, pack: Pack, run_together: RunTogether) -> bool:
    small = _small_part(instance)
    try:
        runs = tuple(_shrunk(pack, small, run) for run in pack.runs)
        trial = Pack(pack.method, pack.seed, _BUDGET, runs)
        outcomes = run_together(small, trial)
        some = {lane: outcomes[lane] for lane in (0, len(runs) // 2, len(runs) - 1)}
        return pack_effect(small, trial, some, run_together) > ROUNDING
    except (Exception, Unpackable):  # the real pack will meet this too, unless the data caused it
        return False


def _small_part(instance: Instance) -> Instance:
    """Take rows from all over the data, in the columns that they use most."""
    chosen = np.linspace(0, instance.n - 1, min(_ROWS, instance.n)).astype(int)
    X = instance.X[chosen]
    if instance.d > _COLUMNS:
        used = np.asarray((X != 0).sum(axis=0)).ravel()
        X = X[:, np.sort(np.argsort(-used, kind="stable")[:_COLUMNS])]
    return instance.posed_on(
        X if instance.is_sparse else np.ascontiguousarray(X), instance.y[chosen]
    )


def _shrunk(pack: Pack, small: Instance, run: RunParameters) -> RunParameters:
    """Work out a run's parameters for the small data, with no count above its rows."""
    given = {k: min(v, small.n) if type(v) is int else v for k, v in run.given.items()}
    found = resolve(pack.method, small, run.l1, run.l2, given)
    return dataclasses.replace(run, given=found.given, params=found.params)
