"""Running the epochs of one pack, until its budget is spent or it pauses."""

import contextlib
import inspect
import math
import operator
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import ENDED, Unpackable, from_lanes, join, live
from vrdist.base.plurals import counted
from vrdist.compiler.formula import NeedsPython
from vrdist.contract.method import Array, Method, RunningCounts, Supplied
from vrdist.contract.parameters import Value
from vrdist.engines.stepping import Stepper
from vrdist.oracle.ledger import OutOfBudget
from vrdist.oracle.oracle import Oracle
from vrdist.oracle.samples import SampleStream
from vrdist.problems.instance import Instance
from vrdist.runtime import checkpoints
from vrdist.runtime.notes import why_slow
from vrdist.runtime.packing import cpus, padded, saving
from vrdist.runtime.packs import BY_THE_CLOCK, Checkpoint, Outcome, Pack
from vrdist.runtime.recorder import AllEnded, Recorder
from vrdist.runtime.registry import load_method
from vrdist.runtime.settings import declared, sampling_of
from vrdist.simd.jit import clock
from vrdist.simd.memory import aligned, zeros

TO_NARROW = "others have ended"  # why runs pause that will go on at once, in a narrower pack
# A narrower pack may need kernels of its own, so it must save this share and so many seconds.
LEAST_SAVING = 0.2, 1.0
MOST_IDLE_EPOCHS = 1000  # Without a limit, a budget in passes might never run out.
_MAY_SHARE = (
    "it changes in place an array that another attribute may share; assign a new array, or a copy"
)

Item = TypeVar("Item")


class EpochLoop:
    def __init__(
        self, instance: Instance, pack: Pack, x0: np.ndarray | None, samples: np.ndarray | None
    ) -> None:
        self.pack, self.method = pack, load_method(pack.method)()
        self.lanes = self._fill(pack.runs)
        self.oracle = Oracle(instance, len(self.lanes), threads=cpus(pack.runs[0]))
        self.ledger = self.oracle.ledger
        self.ledger.limit = self._evaluations(pack.budget.passes)
        self.ledger.epochs = pack.budget.epochs
        order, batch = sampling_of(pack.method, pack.runs[0])
        is_released = isinstance(self.method, Method) and not pack.as_algorithm
        self.layout = Layout(instance.weight_shape, len(self.lanes), is_released)
        stream = SampleStream(instance, pack.seed, order, batch, samples)
        self.stepper = Stepper(self.oracle, stream, self.layout, pack.compiled)
        self.recorder = Recorder(self.stepper, self.lanes, pack, self.method)
        self.idle = np.zeros(len(self.lanes), int)  # each lane's epochs in a row that cost nothing
        self.start = zeros(*self.oracle.shape)
        if x0 is None and pack.start:
            x0 = pack.start.draw(instance.weight_shape, pack.seed)
        if x0 is not None:
            self.start[...] = x0.reshape(instance.d, -1, 1)
        if instance.regularizer is not None:
            x0 = instance.regularizer.project(self.start[..., 0].reshape(instance.weight_shape))
            self.start[...] = x0.reshape(instance.d, -1, 1)

    def _fill(self, items: Sequence[Item]) -> list[Item]:
        """Return an item for each lane, by repeating the last run's in any spare ones."""
        return [*items, *[items[-1]] * (padded(len(items)) - len(items))]

    def _evaluations(self, passes: float | None) -> float:
        if passes is None:
            return math.inf
        return math.floor(min(passes * self.oracle.instance.n * (1 + 1e-15), 2.0**62))

    def run(self) -> list[Outcome]:
        status, reason, count = "finished", "", len(self.pack.runs)
        self.method._oracle, self.method._stepper_ = self.oracle, self.stepper
        token = ENDED.set(lambda: self.recorder.ended)
        try:
            with contextlib.suppress(AllEnded):
                with contextlib.suppress(OutOfBudget):
                    status, reason = self._epochs()
                self.recorder.settle()
            outcomes = self.recorder.close(count, status, reason)
            return [self._completed(lane, outcome) for lane, outcome in enumerate(outcomes)]
        except ValueError as error:
            if not (self.stepper.has_locked and "read-only" in str(error)):
                raise
            raise (NeedsPython if self.layout.width == 1 else Unpackable)(_MAY_SHARE) from error
        finally:
            ENDED.reset(token)
            # These references form cycles, which would keep the pack's tables in memory.
            self.oracle.observer = self.stepper.record = self.stepper.untraceable = None
            self.stepper.traces.clear()

    def _completed(self, lane: int, outcome: Outcome) -> Outcome:
        pack, oracle, ledger = self.pack, self.oracle, self.ledger
        has_run = outcome.status == "diverged" or outcome.trace["epoch"][-1] > 0
        if not has_run and pack.budget.epochs != 0:
            reason = f"its first epoch would exceed {counted(pack.budget.passes or 0, 'pass')}"
            return Outcome("skipped", reason, {}, None, len(pack.runs))
        if pack.resume:
            outcome.lanes = max(outcome.lanes, pack.resume[lane].lanes)
        if outcome.status == "paused":
            progress = self.stepper.samples.position, ledger.spent, ledger.paired
            x = np.reshape(np.asarray(outcome.x), oracle.shape[:2])
            extra = int(ledger.extra[lane]), int(ledger.extra_paired[lane])
            own = progress, extra, x, outcome.trace, outcome.lanes
            outcome.checkpoint = Checkpoint(self.states[lane], *own)
        if self.stepper.untraceable is not None:
            outcome.notes += (why_slow(pack.method, oracle.instance, self.stepper.untraceable),)
        return outcome

    def _epochs(self) -> tuple[str, str]:
        method, ledger, recorder = self.method, self.ledger, self.recorder
        pause, deadline = self._evaluations(self.pack.pause_at), self.pack.pause_by
        if self.pack.resume:
            self._restore(self._fill(self.pack.resume))
        else:
            self._set_up()
            recorder.report(self.start, 0.0, {})
        spent, least, began = ledger.spent_by_lane, ledger.least_spent, clock()
        if not self.pack.resume:
            method.start()
            recorder.record_start()
        while recorder.epochs != ledger.epochs:
            self.stepper.epoch = recorder.epochs + 1
            cost = method.cost()
            cost = None if cost is None else float(cost)
            at_least = least + (1 if cost is None else cost)
            if at_least > ledger.limit:
                break
            if at_least > pause and self.stepper.epoch > 1:
                if self._save():
                    return "paused", ""
                pause = math.inf  # The state cannot be pickled, so the runs simply go on.
            x = self._point(method.epoch())
            seconds = (clock() - began - recorder.aside) / len(self.pack.runs)
            ledger.require(0)
            before, spent = spent, ledger.spent_by_lane
            self._audit(cost, spent - before, x)
            recorder.report(x, seconds, self._counts())
            if ledger.ending:
                return ledger.ending
            if clock() > deadline:
                if self._save():
                    return "paused", BY_THE_CLOCK
                deadline = math.inf
            if recorder.ended and self._should_narrow(clock() - began, least) and self._save():
                return "paused", TO_NARROW
            least, began = ledger.least_spent, clock()
        return "finished", ""

    def _should_narrow(self, seconds: float, spent_before: int) -> bool:
        """Tell whether the runs that are left would save time in a narrower pack.

        This goes by the clock, which is safe since a pause changes no number but `seconds`.
        """
        runs, ledger = len(self.pack.runs), self.ledger
        left = runs - sum(lane < runs for lane in self.recorder.ended)
        if not 0 < left < runs or ledger.limit == math.inf:
            return False
        end = min(ledger.limit, self._evaluations(self.pack.pause_at))
        evaluations = ledger.least_spent - spent_before
        share, to_come = saving(runs, left), seconds * (end - ledger.spent) / max(evaluations, 1)
        return share >= LEAST_SAVING[0] and share * to_come > LEAST_SAVING[1]

    def _save(self) -> bool:
        self.states = checkpoints.save(self.method, range(len(self.pack.runs))) or []
        return bool(self.states)

    def _point(self, x: Array) -> np.ndarray:
        try:
            return self.oracle.column(x)
        except ValueError:
            message = f"`epoch` must return a point shaped like x0, not {np.shape(x)}"
            raise ValueError(message) from None

    def _counts(self) -> dict[str, int]:
        counts = vars(self.method).get("counts")
        if not isinstance(counts, RunningCounts):  # The method may have its own use for the name.
            return {}
        return {name: operator.index(count) for name, count in counts.items()}

    def _audit(self, promised: float | None, by_lane: np.ndarray, x: np.ndarray) -> None:
        """Check an epoch's count. One with no evaluations may only stay where it is, for a time."""
        counts = set(by_lane.tolist())
        if 0 not in counts and (promised is None or counts == {promised}):
            self.idle.fill(0)
            return
        self.idle = np.where(by_lane == 0, self.idle + 1, 0)
        for lane in live(len(by_lane)):
            made = by_lane[lane]
            is_idle = made == 0 and not self.ledger.ending
            if is_idle and (self.idle[lane] > MOST_IDLE_EPOCHS or self.recorder.has_moved(x, lane)):
                fault = "; count your own with self.charge(evaluations)"
            elif promised not in (None, made):
                fault = f", but its cost() is {promised:.17g}"
            else:
                continue
            where = f"epoch {self.stepper.epoch} of {self.pack.method.name}"
            raise RuntimeError(f"{where} made {made} evaluations{fault}")

    def _set_up(self) -> None:
        method, instance = self.method, self.oracle.instance
        state: dict[str, object] = {"n": instance.n, "d": instance.d}
        state["rng"] = np.random.default_rng(self.pack.seed)
        state["l1"] = self._across([float(run.l1) for run in self.lanes])
        state["l2"] = self._across(
            [float(run.l2) + float(run.params.get("dummy_l2", 0.0)) for run in self.lanes]
        )
        start = self.layout.vector(aligned(self.start))
        state["x0" if self.layout.is_released else "_start_"] = start
        for name, value in state.items():
            own = inspect.getattr_static(method, name, None)
            if own is None or isinstance(own, Supplied):  # None only holds the place
                vars(method)[name] = value
        # To declare a parameter is to ask for the grid's value, whatever the attribute holds.
        for name, parameter in declared(self.pack.method).items():
            values = [run.params.get(name) for run in self.lanes]
            if parameter.is_shared:
                vars(method)[name] = values[0]
            else:
                vars(method)[name] = self._across(values, parameter.kind)

    def _across(self, values: Sequence[Value | None], kind: type = float) -> object:
        """Return a parameter as the method sees it, given its value in each lane."""
        if self.layout.is_released:
            return from_lanes(np.array(values, float if kind is float else object))
        if kind is float and (self.method._numpy_floats_ or isinstance(self.method, Method)):
            number = np.float64 if self.method._numpy_floats_ else float
            return self.layout.number(np.array(values, float), number)
        return join(values) if len(values) > 1 else values[0]

    def _restore(self, paused: list[Checkpoint]) -> None:
        if len({each.progress for each in paused}) != 1:
            raise Unpackable("the runs have paused at different places")
        checkpoints.restore(self.method, [each.state for each in paused])
        self.stepper.samples.position, spent, paired = paused[0].progress
        self.ledger.count(spent, paired, *np.transpose([each.extra for each in paused]))
        points = np.stack([each.x for each in paused], axis=-1)
        self.recorder.restore([each.trace for each in paused], points)
