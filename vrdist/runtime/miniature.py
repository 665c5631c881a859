"""A small copy of a pack's problem, short runs on it, and telling their faults from rounding.

The copy keeps whatever selects a kernel: the loss, the storage, the type of the indices, the kind
of batch and, as far as its size allows, the engine. So it compiles what the real runs need anyway.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.base.errors import VrdistError
from vrdist.compiler.formula import NeedsPython
from vrdist.engines.choice import DERIVED, is_worth_using
from vrdist.engines.interface import Engine
from vrdist.problems.instance import Instance
from vrdist.runtime.epochs import EpochLoop
from vrdist.runtime.isolation import isolated
from vrdist.runtime.packs import Budget, Pack, RunParameters
from vrdist.runtime.settings import resolve, sampling_of
from vrdist.simd.jit import clock
from vrdist.simd.rows import make_rows

if TYPE_CHECKING:
    from vrdist.runtime.watching import Watcher

_ROW_COUNTS, _MOST_COLUMNS = (64, 128, 256, 512, 1024), 1024
_MOST_NONZEROS = 12  # in a row that has lost columns, so that wide data stays sparse
_BUDGET = Budget(passes=200, epochs=3)
_SECONDS = 1.0  # A short run starts no further epoch after so long. Compiling does not count.

_ROUNDING = 1e-10  # A relative difference up to this needs no explanation.
# A larger one is put down to rounding if the reference itself moves by a hundredth as much, in one
# of three runs whose data is nudged by a relative 1e-13.
_MARGIN, _NUDGED_RUNS, _NUDGE = 100, 3, 1e-13
_SPARE_BATCHES = 4  # by which counts may differ in an epoch, as when a line search ties


class Report(NamedTuple):
    """What a run has reached at the end of an epoch."""

    x: np.ndarray
    evaluations: int


@dataclass
class ShortRun:
    """The reports of one run from its start on, and the error that ended it, if one did."""

    reports: list[Report] = field(default_factory=list)
    error: BaseException | None = None
    steps: list[object] = field(default_factory=list)  # the functions that it gave to `steps`
    in_python: bool = False  # whether one of them could not be traced


class _TimeIsUp(BaseException):
    """A short run has had its time."""


class _ShortLoop(EpochLoop):
    """Keeps the point of every epoch, and cuts long calls of `steps` short."""

    def follow(self, runs: Sequence[ShortRun], nudge: float) -> None:
        take, report, deadline = self.stepper.take, self.recorder.report, clock() + _SECONDS
        most = 2 * self.oracle.instance.n

        def take_fewer(method: Any, step: Any, count: int, *rest: Any, **named: Any) -> Any:
            if (function := getattr(step, "__func__", step)) not in runs[0].steps:
                runs[0].steps.append(function)
            # A number that the data never touches can amplify rounding too.
            for name, value in vars(method).items() if nudge else ():
                if isinstance(value, float) and not value.is_integer():
                    vars(method)[name] = value * (1 + nudge)
            try:
                return take(method, step, min(count, most), *rest, **named)
            finally:
                runs[0].in_python = self.stepper.untraceable is not None

        def keep(x: np.ndarray, *rest: Any, **named: Any) -> None:
            report(x, *rest, **named)
            for lane, run in enumerate(runs):
                if lane not in self.recorder.ended:
                    spent = int(self.ledger.spent_by_lane[lane])
                    run.reports.append(Report(np.array(x[..., lane]), spent))
            if clock() > deadline and self.recorder.epochs:
                raise _TimeIsUp

        vars(self.stepper)["take"], vars(self.recorder)["report"] = take_fewer, keep
        self.run()

    def _audit(self, promised: float | None, by_lane: np.ndarray, x: np.ndarray) -> None:
        """An epoch whose steps were cut short does not cost what `cost` says."""


class Miniature:
    """The runs of a pack, on a few rows of its data."""

    def __init__(self, instance: Instance, pack: Pack, x0: np.ndarray | None = None) -> None:
        self._real = instance
        _, batch = sampling_of(pack.method, pack.runs[0])
        steps = int(pack.runs[0].params.get("m", instance.n // batch))
        for rows in _ROW_COUNTS:
            self.instance, columns = _small_part(instance, rows)
            small_batch = min(batch, max(rows // 8, 16))
            engines = _engines_asked(self.instance, rows // small_batch, small_batch)
            if rows >= instance.n or engines >= _engines_asked(instance, steps, batch):
                break
        self._batch = small_batch
        if x0 is None and pack.start:
            x0 = pack.start.draw(instance.weight_shape, pack.seed)
        self._x0 = None if x0 is None else x0[columns]
        with isolated(pack.method.source):
            runs = tuple(self._shrunk(pack, run) for run in pack.runs)
        self.pack = Pack(pack.method, pack.seed, _BUDGET, runs)
        self._references: dict[tuple[int, int], ShortRun] = {}

    def _shrunk(self, pack: Pack, run: RunParameters) -> RunParameters:
        """Work out a run's parameters for the small data, with no count far above its rows."""

        def capped(values: dict[str, Any]) -> dict[str, Any]:
            return {
                name: min(value, self._batch if name == "batch" else 2 * self.instance.n)
                if type(value) is int
                else value
                for name, value in values.items()
            }

        try:
            found = resolve(pack.method, self.instance, run.l1, run.l2, capped(run.given))
        except (VrdistError, ValueError):  # The method refuses so small a problem or count.
            found = run
        params = found.params
        if type(params.get("batch")) is int:
            params = params | capped({"batch": params["batch"]})
        return RunParameters(run.l1, run.l2, found.given, params)

    def together(self) -> list[ShortRun]:
        """Run the whole pack, compiled."""
        return self._run(self.pack, self.instance)

    def alone(
        self,
        lane: int,
        *,
        compiled: bool = True,
        as_algorithm: bool = False,
        instance: Instance | None = None,
        watcher: "Watcher | None" = None,
        nudge: float = 0.0,
    ) -> ShortRun:
        """Run one of the pack's runs, on the small data unless another copy of that is given."""
        pack = dataclasses.replace(
            self.pack, runs=(self.pack.runs[lane],), compiled=compiled, as_algorithm=as_algorithm
        )
        return self._run(pack, instance or self.instance, watcher, nudge)[0]

    def reference(self, lane: int, nudged: int = 0) -> ShortRun:
        """Return a run in plain Python. A positive `nudged` seeds a tiny change of its data."""
        if (lane, nudged) not in self._references:
            rng = np.random.default_rng(nudged)
            data = _scaled(self.instance, lambda size: 1 + _NUDGE * rng.normal(size=size))
            self._references[lane, nudged] = self.alone(
                lane, compiled=False, instance=data if nudged else None, nudge=_NUDGE * nudged
            )
        return self._references[lane, nudged]

    def _run(
        self, pack: Pack, instance: Instance, watcher: "Watcher | None" = None, nudge: float = 0.0
    ) -> list[ShortRun]:
        runs, real = [ShortRun() for _ in pack.runs], self._real
        with isolated(pack.method.source), np.errstate(all="ignore"):
            try:
                loop = _ShortLoop(instance, pack, self._x0, None)
                # Kernels for wide data prefetch the weights. The small data gets those kernels too.
                numbers = real.outputs * len(loop.lanes)
                scattered = make_rows(real.X, real.y, real.loss.compiled, numbers).scattered
                loop.oracle.rows = loop.oracle.rows._replace(scattered=scattered)
                with watcher.watching(loop.method) if watcher else contextlib.nullcontext():
                    loop.follow(runs, nudge)
            except _TimeIsUp:
                pass
            except (Exception, SystemExit, Unpackable, NeedsPython) as error:
                for run in runs:
                    run.error = error
        return runs

    def difference(self, run: ShortRun, lane: int) -> str | None:
        """Say how a run's reports differ from its reference's, unless rounding explains that."""
        reference, size = self.reference(lane).reports, 0.0
        for epoch, (ours, right) in enumerate(zip(run.reports, reference, strict=False)):
            if not (size := max(np.abs(right.x).max(), size)) < 1e100:
                break  # The reference itself is diverging.
            distance, surplus = _apart(ours, right)
            most, spare = _ROUNDING * size, _SPARE_BATCHES * self._batch * epoch
            for nudged in range(1, _NUDGED_RUNS + 1):
                if distance <= most and surplus <= spare:
                    break
                if epoch >= len(other := self.reference(lane, nudged).reports):
                    return None
                moved, recounted = _apart(other[epoch], right)
                if _MARGIN * moved > size:
                    return None  # From here on, rounding decides everything.
                most, spare = max(most, _MARGIN * moved), spare + 2 * recounted
            if distance > most:
                share = distance / size if size else np.inf
                return f"the points differ by a relative {share:.0e} after epoch {epoch}"
            if surplus > spare:
                counts = f"{ours.evaluations} and {right.evaluations}"
                return f"the counts of evaluations are {counts} after epoch {epoch}"
        return None


def _apart(one: Report, other: Report) -> tuple[float, int]:
    """Return the largest difference between two reports' weights, and that of their counts."""
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(one.x - other.x).max(), nan=np.inf, posinf=np.inf)
    return float(distance), abs(one.evaluations - other.evaluations)


def _engines_asked(instance: Instance, steps: int, batch: int) -> set[Engine]:
    return {engine for engine in DERIVED if is_worth_using(engine, instance, steps, batch)}


def _small_part(instance: Instance, rows: int) -> tuple[Instance, np.ndarray | slice]:
    """Take rows from all over the data. Return them, and the columns that they keep.

    Each value is scaled a little, so that no tie decides a sort or an argmax.
    """
    chosen = np.linspace(0, instance.n - 1, min(rows, instance.n)).astype(int)
    X = instance.X[chosen]
    columns: np.ndarray | slice = slice(None)
    if instance.d > _MOST_COLUMNS and instance.regularizer is None:  # which may depend on d
        used = np.asarray((X != 0).sum(axis=0)).ravel()
        columns = np.sort(np.argsort(-used, kind="stable")[:_MOST_COLUMNS])
        X = X[:, columns]
        if not isinstance(X, np.ndarray):
            place_in_row = np.arange(X.nnz) - np.repeat(X.indptr[:-1], np.diff(X.indptr))
            X.data[place_in_row >= _MOST_NONZEROS] = 0
            X.eliminate_zeros()
    rng = np.random.default_rng(0)
    small = instance.posed_on(X, instance.y[chosen])
    return _scaled(small, lambda size: rng.uniform(0.8, 1, size), like=instance), columns


def _scaled(
    instance: Instance, factors: Callable[[int], np.ndarray], like: Instance | None = None
) -> Instance:
    """Multiply each stored value by a factor. The copy has the types of indices of `like`."""
    X, model = instance.X, (like or instance).X
    if isinstance(X, np.ndarray) or isinstance(model, np.ndarray):
        return instance.posed_on(
            np.ascontiguousarray(X * factors(X.size).reshape(X.shape)), instance.y
        )
    X = X.sorted_indices()
    X.data = X.data * factors(X.size)
    X.indices, X.indptr = X.indices.astype(model.indices.dtype), X.indptr.astype(model.indptr.dtype)
    return instance.posed_on(X, instance.y)
