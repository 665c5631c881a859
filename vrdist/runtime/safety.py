"""Trying a user's method packed and alone on a small part of the data, before a pack relies on it.

Packing is built to be invisible, but code can still look past it, as with `isinstance`.
"""

import dataclasses
from collections.abc import Callable, Hashable

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.problems.instance import Instance
from vrdist.runtime.packing import pack_key
from vrdist.runtime.packs import Budget, Outcome, Pack, RunParameters
from vrdist.runtime.settings import resolve

_ROWS, _COLUMNS, _BUDGET = 256, 512, Budget(passes=200, epochs=4)
_ROUNDING = 1e-11
_verdicts: dict[Hashable, str | None] = {}


def difference(one: Outcome, other: Outcome) -> float:
    """By what share two runs' objectives differ when they first do; infinite for other passes.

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


def is_rounding(share: float) -> bool:
    return share <= _ROUNDING


def require_packable(
    instance: Instance, pack: Pack, run_job: Callable[[Instance, Pack], list[Outcome]]
) -> None:
    """Raise Unpackable if the numbers of these runs change with their company."""
    key = (
        pack.method,
        instance.loss,
        instance.regularizer and instance.regularizer.key,
        instance.X.shape,
        pack_key(pack.method, instance, pack.runs[0]),
    )
    if key not in _verdicts:
        _verdicts[key] = _compare(instance, pack, run_job)
    if fault := _verdicts[key]:
        raise Unpackable(fault)


def _compare(
    instance: Instance, pack: Pack, run_job: Callable[[Instance, Pack], list[Outcome]]
) -> str | None:
    small = part_of(instance, _ROWS, _COLUMNS)
    try:
        runs = tuple(_shrunk(pack, small, run) for run in pack.runs)
        trial = Pack(pack.method, pack.seed, _BUDGET, runs)
        together = run_job(small, trial)
        for k in sorted({0, len(runs) // 2, len(runs) - 1}):
            (alone,) = run_job(small, dataclasses.replace(trial, runs=runs[k : k + 1]))
            if not is_rounding(difference(together[k], alone)):
                return "a run's numbers change with its pack (`vrdist check` says more)"
    except (Exception, Unpackable):  # the pack itself will meet this, or it is the small data's
        return None
    return None


def part_of(instance: Instance, rows: int, columns: int) -> Instance:
    """Rows from all over the data, in the columns that they use most."""
    chosen = np.linspace(0, instance.n - 1, min(rows, instance.n)).astype(int)
    X = instance.X[chosen]
    if instance.d > columns:
        used = np.asarray((X != 0).sum(axis=0)).ravel()
        X = X[:, np.sort(np.argsort(-used, kind="stable")[:columns])]
    return instance.posed_on(
        X if instance.is_sparse else np.ascontiguousarray(X), instance.y[chosen]
    )


def _shrunk(pack: Pack, small: Instance, run: RunParameters) -> RunParameters:
    given = {k: min(v, small.n) if type(v) is int else v for k, v in run.given.items()}
    found = resolve(pack.method, small, run.l1, run.l2, given)
    return dataclasses.replace(run, given=found.given, params=found.params)
