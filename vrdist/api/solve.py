"""`vrdist.solve`: one run in this process, with no Ray and no MLflow."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from vrdist.base.checks import is_real
from vrdist.base.errors import ConfigError
from vrdist.base.metrics import TWO_EVALS
from vrdist.config.penalties import Weight, read_weight, weights_on
from vrdist.data import prepare_arrays, prepare_test
from vrdist.problems.instance import Instance, best_stored
from vrdist.problems.losses import Loss, find_loss
from vrdist.problems.optimum import doubt_about_weights, find_optimum
from vrdist.problems.regularizers import find_regularizer
from vrdist.runtime.own_numbers import declared_records
from vrdist.runtime.packs import Budget, Goal, MethodRef, Outcome, Pack
from vrdist.runtime.recording import Recording, read_recording
from vrdist.runtime.registry import find_method, load_method, parameter_types
from vrdist.runtime.runner import run_pack
from vrdist.runtime.settings import NotApplicable, resolve
from vrdist.runtime.start import read_start
from vrdist.usercode.class_file import class_file

_COLUMNS = {"epoch": "i8", "passes": "f8", "objective": "f8", "seconds": "f8", "nonzeros": "i8"}


class _Unset(int):
    """The default of `batch`. It shows as 1, but leaves a method its own default batch size."""


_OWN_BATCH = _Unset(1)


@dataclass(frozen=True)
class Fit:
    """The result of `solve`. A skipped run has no `x`, an empty trace and a `reason`."""

    x: np.ndarray | None = field(repr=False)
    status: str
    reason: str
    trace: pa.Table = field(repr=False)
    params: dict[str, object]  # the values that the run used, defaults included


def solve(
    X: object,
    y: object,
    method: str | os.PathLike[str] | type = "svrg",
    *,
    loss: str | os.PathLike[str] | type | Mapping[str, object] = "logistic",
    l1: float | str = 0.0,
    l2: float | str = 0.0,
    constraint: Mapping[str, object] | None = None,
    regularizer: str | os.PathLike[str] | type | Mapping[str, object] | None = None,
    passes: float | None = None,
    epochs: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    x0: ArrayLike | os.PathLike[str] | Mapping[str, object] | None = None,
    batch: int | str = _OWN_BATCH,
    samples: ArrayLike | None = None,
    record: str | Sequence[str] | None = None,
    record_every: float | None = None,
    test: tuple[object, object] | None = None,
    compiled: bool | None = None,
    **params: object,
) -> Fit:
    """Minimise mean loss + l1 |x|_1 + (l2/2) |x|^2 + any regulariser, with one method.

    `method` is a built-in name, a class or the path of its file, and `params` are its parameters.
    A loss or a regulariser of your own is a class or a path too.
    The budget is `passes` (100 by default) or `epochs`. `samples` holds row numbers to use, in
    order, in place of the seeded ones. `x0` is an array, or what a sweep's `start` takes. `record`
    and `record_every` add columns and rows to the trace; `test` is the pair (X, y) for those that
    need one. With `compiled=False` the method's steps run in plain Python. Bad arguments raise
    `VrdistError`; a method that does not apply gives the status `skipped` and a warning.
    """
    ref = find_method(class_file(method) if isinstance(method, type) else method)
    loss, seed = find_loss(_with_files(loss)), _count("seed", seed)
    penalty = _weight("l1", l1), _weight("l2", l2)
    taken = parameter_types(ref)  # if the method has a parameter called like a key, it gets it
    keys: dict[str, object] = {"constraint": constraint, "regularizer": regularizer}
    keys |= {"record": record, "record_every": record_every, "test": test, "compiled": compiled}
    params |= {name: keys.pop(name) for name in list(keys) if name in taken}
    term = find_regularizer(keys.get("constraint"), _with_files(keys.get("regularizer")))
    is_compiled = _is_compiled(keys.get("compiled"))
    budget = _budget(passes, epochs, tol)
    recording = read_recording(keys.get("record"), keys.get("record_every"), budget.passes)
    held_out = _test(X, y, keys.get("test"), loss, recording)
    X, y = prepare_arrays(X, y, loss)
    instance = Instance(best_stored(X), y, loss, regularizer=term, test=held_out)
    recording = recording.on(instance, "this data")
    l1, l2 = weights_on(instance, penalty)
    start, order = _start(x0, instance, seed), _samples(samples, instance.n)
    given = {name: value for name, value in params.items() if value is not None}
    try:
        if batch != 1 and "batch" not in taken:
            raise NotApplicable(f"{ref.name} has no mini-batch form")
        if batch is not _OWN_BATCH and "batch" in taken:
            given["batch"] = batch
        parameters = resolve(ref, instance, l1, l2, given)
    except NotApplicable as error:
        return _fit(ref, Outcome("skipped", str(error), {}, None, 1), given, recording)
    if recording.needing("optimum"):
        optimum = find_optimum(instance, l1, l2)
        if doubt := doubt_about_weights(instance, l1, l2, optimum):
            warnings.warn(f"distance is NaN on this problem: {doubt}", stacklevel=2)
        parameters = replace(parameters, goal=Goal(optimum.value, None if doubt else optimum.x))
    pack = Pack(ref, seed, budget, (parameters,), recording=recording, compiled=is_compiled)
    (outcome,) = run_pack(instance, pack, x0=start, samples=order)
    return _fit(ref, outcome, parameters.params, recording)


def _with_files(given: object) -> object:
    """Replace a class, alone or in a mapping with its options, by the path of its file."""
    if isinstance(given, Mapping):
        return {key: _with_files(value) for key, value in given.items()}
    return str(class_file(given)) if isinstance(given, type) else given


def _is_compiled(given: object) -> bool:
    if not isinstance(given, bool | np.bool_ | None):
        raise ConfigError(f"compiled must be True or False, not {given!r}")
    return given is None or bool(given)


def _fit(
    ref: MethodRef, outcome: Outcome, params: Mapping[str, object], recording: Recording
) -> Fit:
    if outcome.status == "skipped":
        warnings.warn(f"the run of {ref.name} was skipped: {outcome.reason}", stacklevel=3)
    for note in outcome.notes:
        warnings.warn(note, stacklevel=3)
    kinds = _COLUMNS | dict.fromkeys((*recording.names, *declared_records(load_method(ref))), "f8")
    columns = outcome.trace or {column: np.zeros(0, kind) for column, kind in kinds.items()}
    if TWO_EVALS not in recording.names:
        columns.pop(TWO_EVALS, None)
    run_id = pa.array([ref.name] * len(columns["epoch"]), pa.string())
    trace = pa.table({"run_id": run_id, **columns})
    return Fit(outcome.x, outcome.status, outcome.reason, trace, dict(params))


def _number(name: str, value: object) -> float:
    if is_real(value) and 0 <= value < math.inf:
        return float(value)
    raise ConfigError(f"{name} must be a finite number, 0 or more, not {value!r}")


def _count(name: str, value: object) -> int:
    if is_real(value) and isinstance(value, Integral) and 0 <= value < 2**63:
        return int(value)
    raise ConfigError(f"{name} must be a whole number, 0 or more, not {value!r}")


def _weight(name: str, value: object) -> Weight:
    return read_weight(name, value if isinstance(value, str) else _number(name, value))


def _budget(passes: float | None, epochs: int | None, tol: float | None) -> Budget:
    if passes is not None and epochs is not None:
        raise ConfigError("give passes or epochs, not both")
    tol = None if tol is None else _number("tol", tol)
    if epochs is not None:
        return Budget(epochs=_count("epochs", epochs), tol=tol)
    return Budget(passes=100.0 if passes is None else _number("passes", passes), tol=tol)


def _test(X: object, y: object, test: object, loss: Loss, recording: Recording) -> Instance | None:
    wanted = recording.needing("test")
    if test is None and wanted:
        raise ConfigError(f"{wanted[0]} needs test rows: give test=(X, y)")
    if test is not None and not wanted:
        raise ConfigError("test has no effect unless record has test_loss or test_accuracy")
    return Instance(*prepare_test(X, y, test, loss), loss) if wanted else None


def _start(x0: object, instance: Instance, seed: int) -> np.ndarray | None:
    if x0 is None or isinstance(x0, str | os.PathLike | Mapping):
        if (rule := read_start("x0", x0)) is None:
            return None
        rule.check(instance.weight_shape, "x0")
        return rule.draw(instance.weight_shape, seed)
    try:
        start = np.array(x0, dtype=float)
    except (TypeError, ValueError):
        raise ConfigError("x0 must be an array of numbers") from None
    if start.shape != instance.weight_shape:
        raise ConfigError(f"x0 must have shape {instance.weight_shape}, not {start.shape}")
    if not np.isfinite(start).all():
        raise ConfigError("x0 holds NaN or infinity")
    return start


def _samples(samples: object, n: int) -> np.ndarray | None:
    if samples is None:
        return None
    order = np.asarray(samples)
    if order.ndim != 1 or (order.dtype.kind not in "iu" and len(order)):
        raise ConfigError("samples must be a flat array of whole row numbers")
    if len(order) and not 0 <= order.min() <= order.max() < n:
        raise ConfigError(f"samples must lie in 0..{n - 1}, not {order.min()}..{order.max()}")
    return order.astype(np.int32)
