"""The record of a pack: each lane's trace, and how and where each run ended."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from vrdist.base.choices import GAP_MET, TOLERANCE_MET
from vrdist.base.metrics import TWO_EVALS
from vrdist.contract.method import BaseMethod
from vrdist.engines.stepping import Stepper
from vrdist.runtime.own_numbers import declared_records, notes_on_records, read_records
from vrdist.runtime.packs import Goal, Outcome, Pack, RunParameters
from vrdist.runtime.probe import ROUNDING, Probe
from vrdist.runtime.traces import Row, Traces, own_trace
from vrdist.simd.jit import clock
from vrdist.simd.memory import empty

_SAME_POINT = 1e-12  # two points are one if they differ by no more than this share of their size


class AllEnded(Exception):
    """No run of the pack is left."""


class Recorder:
    """Builds the traces of a pack, and decides when each of its runs has ended.

    The row of a reported point waits for its loss and gradient, since the next snapshot usually
    computes them anyway. A run can end only where an epoch does, so recording more changes no run.
    """

    def __init__(
        self, stepper: Stepper, lanes: list[RunParameters], pack: Pack, method: BaseMethod
    ) -> None:
        oracle = stepper.oracle
        self._oracle, self._tol, self._runs = oracle, pack.budget.tol, len(pack.runs)
        self._method, self._width = method, len(lanes)
        self._own_names = declared_records(type(method))
        self._probe, self._metrics = Probe(oracle, lanes), pack.recording.metrics
        self._wants_gradient = bool(pack.recording.needing("gradient"))
        goals = [run.goal or Goal(math.nan) for run in lanes]
        self._optimum, self._stop = np.array([(goal.value, goal.stop) for goal in goals]).T
        self._may_stop = bool((self._stop > -math.inf).any())
        self.aside = 0.0  # seconds of its own work since the last report, which are not the run's
        self._reported_at = clock()
        self._traces = Traces(len(lanes), pack.recording.every is not None)
        self._x = empty(*oracle.shape)
        self._iterate: np.ndarray | None = None  # the latest that this epoch's steps have shown
        self._waiting: Row | None = None
        self._ends: dict[int, tuple[int, str, str, np.ndarray]] = {}
        oracle.observer, stepper.record = self._observe, self._see_iterate
        stepper.interval = pack.recording.every and pack.recording.every * oracle.instance.n

    @property
    def epochs(self) -> int:
        return len(self._traces.ends) + (self._waiting is not None) - 1

    @property
    def ended(self) -> Collection[int]:
        return self._ends

    def has_moved(self, x: np.ndarray, lane: int) -> bool:
        """Tell whether a lane's point differs from the one that it last reported."""
        return not np.array_equal(x[..., lane], self._x[..., lane])

    def restore(self, traces: list[dict[str, np.ndarray]], points: np.ndarray) -> None:
        self._x[...] = points
        self._traces.restore(traces)
        self._reported_at = clock()

    def report(self, x: np.ndarray, seconds: float, counts: dict[str, int]) -> None:
        """Add a row for the point that an epoch reached, in `seconds` for each run."""
        self.settle()
        ledger = self._oracle.ledger
        if ledger.is_uneven:
            for lane in _lanes(ledger.spent_by_lane > ledger.limit):
                self._end(lane, "finished", "")  # this epoch has cost it more than the others
        self._waiting = self._row(x, self._x, seconds) | counts
        if self._iterate is not None:
            self._traces.mark_reported(self._waiting["epoch"], _are_same(self._iterate, self._x))
        self._iterate, self.aside, self._reported_at = None, 0.0, clock()
        # A run whose weights have overflowed ends now, since the next epoch would be slow with it.
        penalty = self._waiting["objective"]
        if not _are_finite(penalty) and {*_lanes(~np.isfinite(penalty))} - self._ends.keys():
            self.settle()

    def record_start(self) -> None:
        """Give the row of epoch 0, which comes before `start`, the numbers that `start` has set."""
        with self._off_the_clock():
            row = self._traces.ends[0] if self._traces.ends else self._waiting
            assert row is not None
            row.update(read_records(self._method, self._own_names, self._width))

    def settle(self) -> None:
        """Complete the last row, by a pass of its own if none has come by."""
        if self._waiting is not None:
            (self._probe.gradient if self._wants_gradient else self._oracle.loss)(self._x)

    def _row(self, x: np.ndarray, copy: np.ndarray, seconds: float) -> Row:
        """Begin a row, which still lacks the loss."""
        oracle, ends = self._oracle, self._traces.ends
        ledger, (penalty, nonzeros) = oracle.ledger, self._probe.penalty(x, copy)
        spent: np.ndarray | int = ledger.spent
        paired: np.ndarray | int = ledger.paired
        if ledger.is_uneven:
            spent, paired = spent + ledger.extra, paired + ledger.extra_paired
        if ends:
            own = read_records(self._method, self._own_names, self._width)
        else:  # the method has not started yet
            own = dict.fromkeys(self._own_names, np.full(self._width, np.nan))
        return {
            "epoch": self.epochs + 1,
            "passes": spent / oracle.instance.n,
            "objective": penalty,
            "seconds": (ends[-1]["seconds"] if ends else 0.0) + seconds,
            "nonzeros": nonzeros.astype(np.int64),
            TWO_EVALS: (spent + paired) / oracle.instance.n,
            **own,
        }

    def _complete(
        self, row: Row, x: np.ndarray, loss: np.ndarray, gradient: np.ndarray | None
    ) -> None:
        objective = row["objective"] + loss
        if not _are_finite(objective):
            objective = np.where(np.isfinite(objective), objective, np.inf)
        row["objective"] = objective
        if self._metrics:
            row.update(self._probe.measure(self._metrics, x, gradient))

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        aside, began = self.aside, clock()
        yield
        self.aside = aside + clock() - began

    def _see_iterate(self, iterate: np.ndarray, is_due: bool) -> None:
        """Take note of the iterate after some steps, and add a row for it if one is due.

        An epoch's rows belong to the reported sequence if its last iterate is what it reports.
        """
        seconds = (clock() - self._reported_at - self.aside) / self._runs
        with self._off_the_clock():
            self._iterate = iterate.copy()
            if not is_due:
                return
            self.settle()
            x = empty(*self._x.shape)
            row = self._row(iterate, x, seconds)
            self._complete(row, x, self._oracle.loss(x), None)
            self._traces.within.append(row)

    def _observe(self, x: np.ndarray, loss: np.ndarray, gradient: np.ndarray | None) -> None:
        row = self._waiting
        if row is None or not (x is self._x or _have_same_bits(x, self._x)):
            return
        self._waiting = None
        with self._off_the_clock():
            self._complete(row, self._x, loss, gradient)
            self._traces.ends.append(row)
            self._judge(row["epoch"], row["objective"])
        if len(self._ends) == len(loss):
            raise AllEnded

    def _judge(self, epoch: int, objective: np.ndarray) -> None:
        for lane in () if _are_finite(objective) else _lanes(np.isinf(objective)):
            self._end(lane, "diverged", f"the objective is not finite at epoch {epoch}")
        if epoch == 0:
            return
        for lane in _lanes(objective - self._optimum <= self._stop) if self._may_stop else ():
            self._end(lane, "converged", f"{GAP_MET} {self._stop[lane]:.3g}")
        if self._tol is not None:
            going = [lane for lane in range(len(objective)) if lane not in self._ends]
            objectives = [self._traces.ends[row]["objective"] for row in (0, -2, -1)]
            met = self._probe.converged(self._x, objectives, self._tol, going)
            for lane in _lanes(met):
                self._end(lane, "converged", f"{TOLERANCE_MET} {self._tol:g} of it or less")

    def _end(self, lane: int, status: str, reason: str) -> None:
        if lane in self._ends:
            return
        first, last = (self._traces.ends[row]["objective"][lane] for row in (0, -1))
        # A run that starts at the optimum may end a few ulps higher, which is no divergence.
        rose = last > first and last - first > ROUNDING * max(first, self._loss_at_zero())
        if rose and status in ("finished", "converged"):
            status, reason = "diverged", f"it ended at {last:.6g}, above its start at {first:.6g}"
        self._ends[lane] = len(self._traces.ends), status, reason, self._x[..., lane].copy()

    def _loss_at_zero(self) -> float:
        """The scale of rounding where the optimum itself is zero."""
        instance = self._oracle.instance
        return instance.loss.at_zero(instance.y) if instance.loss.labels == "real" else 0.0

    def close(self, runs: int, status: str, reason: str) -> list[Outcome]:
        """End the runs that are still going with this status, and return every run's outcome."""
        outcomes, columns = [], self._traces.columns()
        notes = notes_on_records(self._method) if self.epochs > 0 and status != "paused" else ()
        for lane in range(runs):
            self._end(lane, status, reason)
            length, own_status, own_reason, x = self._ends[lane]
            trace = own_trace(columns, lane, length)
            x = x.reshape(self._oracle.instance.weight_shape)
            is_reproducible = self._oracle.threads == 1
            outcomes.append(
                Outcome(own_status, own_reason, trace, x, runs, is_reproducible, notes=notes)
            )
        return outcomes


def _lanes(flags: np.ndarray) -> list[int]:
    return flags.nonzero()[0].tolist()


def _are_finite(lanes: np.ndarray) -> bool:
    return all(map(math.isfinite, lanes.tolist()))


def _have_same_bits(a: np.ndarray, b: np.ndarray) -> bool:
    return not np.count_nonzero(a.view(np.int64) != b.view(np.int64))


def _are_same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Say in which lanes two points agree up to rounding. One that has diverged agrees with any."""
    return ~(np.abs(a - b).max((0, 1)) > _SAME_POINT * np.abs(b).max((0, 1)))
