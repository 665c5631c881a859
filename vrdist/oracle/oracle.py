"""A pack's access to its data: samples, full passes, and the count of what they cost."""

import math
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vrdist.arrays.packed import Packed, live
from vrdist.base.errors import ConfigError
from vrdist.engines.estimator import Draws
from vrdist.problems.instance import Instance
from vrdist.simd import passes, sampling
from vrdist.simd.memory import LINE, Constant, Plain, aligned, empty, zeros
from vrdist.simd.products import is_tiled
from vrdist.simd.rows import Rows, make_rows, new_counter

MOST_DRAWS = 2**32  # at once: they take four bytes each

_IMPORTANCE: weakref.WeakKeyDictionary[Instance, tuple[sampling.Alias, np.ndarray]]
_IMPORTANCE = weakref.WeakKeyDictionary()


class OutOfBudget(Exception):
    """The epoch under way would exceed the budget."""


def _importance(instance: Instance) -> tuple[sampling.Alias, np.ndarray]:
    """The table that draws rows in proportion to L_i, and the weights 1/(n q_i)."""
    if instance not in _IMPORTANCE:
        norms = instance.squared_norms
        weights = np.divide(norms.mean(), norms, out=np.zeros(instance.n), where=norms > 0)
        _IMPORTANCE[instance] = sampling.alias_table(norms), weights
    return _IMPORTANCE[instance]


class Oracle:
    def __init__(
        self,
        instance: Instance,
        width: int,
        seed: int,
        *,
        order: str = "uniform",
        batch: int = 1,
        threads: int = 1,
        samples: np.ndarray | None = None,
    ) -> None:
        self.instance, self.seed, self.threads = instance, seed, threads
        self.rows = make_rows(
            instance.X, instance.y, instance.loss.compiled, instance.outputs * width
        )
        self.shape = instance.d, instance.outputs, width
        self.importance = order == "importance"
        self.weights: np.ndarray
        alias, self.weights = _importance(instance) if self.importance else (None, np.zeros(0))
        self._sampler = sampling.Sampler(seed, instance.n, order, batch, alias)
        self.samples, self.position = samples, 0
        self.limit = math.inf  # evaluations allowed in all
        self.extra = np.zeros(width, np.int64)  # each lane's evaluations beyond those of `spent`
        self.paired = 0  # evaluations at rows whose slopes a snapshot had stored
        # If set, `passing` is told the iterate whenever so many more evaluations have been made.
        self.every: float | None = None
        self.passing: Callable[[np.ndarray], None] = lambda x: None
        self.vetted: set[object] = set()  # steps whose formulas have proved repeatable
        self.slow_step: Exception | None = None  # why a step ran in Python
        self.epochs: int | None = None
        self.ending: tuple[str, str] | None = None  # a status and reason that the method gave
        # Told the mean loss at every point that is passed over, so the record can come for free.
        self.observer: Callable[[np.ndarray, np.ndarray, Any], None] = lambda x, loss, gradient: (
            None
        )
        self._snapshot: tuple[np.ndarray, np.ndarray] | None = None
        self._rooms = [passes.make_room(instance.outputs, width) for _ in range(threads)]

    def release(self) -> None:
        """Break the cycles that would keep the tables in memory."""
        del self.observer, self.passing
        self.slow_step = None

    @property
    def spent(self) -> int:
        return int(self.rows.evaluations[0])

    @spent.setter
    def spent(self, evaluations: int) -> None:
        self.rows.evaluations[0] = evaluations

    @property
    def least_spent(self) -> int:
        """By any run that is still going."""
        return self.spent + int(self.extra[live(len(self.extra))].min() if self.extra.any() else 0)

    def require(self, evaluations: int) -> None:
        if self.least_spent + evaluations > self.limit:
            raise OutOfBudget

    def charge(self, evaluations: int) -> None:
        self.require(evaluations)
        self.spent += evaluations

    def column(self, x: Any) -> np.ndarray:
        """A method's vector, with the lanes as kernels take them."""
        lanes = x.stacked if isinstance(x, Packed) else np.asarray(x)[..., None]
        if lanes.shape[:-1] not in ((*self.shape[:2], 1), self.instance.weight_shape):
            raise ValueError(f"a point must have the shape of x0, not {lanes.shape[:-1]}")
        lanes = lanes.reshape(*self.shape[:2], -1)
        return lanes if lanes.shape == self.shape else aligned(np.broadcast_to(lanes, self.shape))

    def numbers(self, value: Any) -> np.ndarray:
        """A method's number, in every lane."""
        lanes = value.stacked if isinstance(value, Packed) else np.asarray(value)
        return np.full(self.shape[2], lanes.reshape(-1), float)

    def stretches(
        self, steps: int, cost: int, iterate: Callable[[], Any] | None
    ) -> Iterator[tuple[int, int]]:
        """Cut steps of this cost into ranges, between which the iterate is due to be recorded."""
        done = 0
        while self.every and iterate and done < steps:
            due = (math.floor(self.spent / self.every + 1e-9) + 1) * self.every
            end = done + max(math.ceil((due - self.spent) / cost - 1e-9), 1)
            if end > steps:
                break
            yield done, end
            self.passing(self.column(iterate()))
            done = end
        if done < steps:
            yield done, steps

    def draw(self, count: int) -> np.ndarray:
        first, count = self.position, int(count)
        if count > MOST_DRAWS:
            raise ConfigError(f"an epoch may visit at most {MOST_DRAWS:,} rows, not {count:,}")
        self.position += count
        if self.samples is None:
            return self._sampler(first, count)
        if self.position > len(self.samples):
            raise ConfigError(
                f"samples holds {len(self.samples)} row numbers, but the run needs at least "
                f"{self.position}"
            )
        return self.samples[first : self.position]

    def draws(self, count: int, batch: int) -> Draws:
        _, outputs, width = self.shape
        return Draws(
            samples=self.draw(count * batch),
            batch=Constant(1) if batch == 1 else batch,
            weights=self.weights.view(Plain),
            weighted=Constant(self.importance),
            noise=np.zeros((1, outputs, 1)),
            sigma=np.zeros(width),
            noisy=Constant(False),
            changes=empty(batch, outputs, width),
        )

    def in_parallel(self, work: Callable[[int, Rows], Any]) -> list[Any]:
        """Call `work(thread, rows)` on every thread."""
        if self.threads == 1:
            return [work(0, self.rows)]
        own = [self.rows._replace(evaluations=new_counter()) for _ in range(self.threads)]
        with ThreadPoolExecutor(self.threads) as pool:
            results = list(pool.map(work, range(self.threads), own))
        self.spent += sum(int(rows.evaluations[0]) for rows in own)
        return results

    def _pass(self, x: np.ndarray, wanted: int, table: np.ndarray | None) -> tuple[Any, Any]:
        n = self.instance.n
        if x.shape != self.shape:
            raise ValueError(f"a point must have shape {self.shape}, not {x.shape}")
        if x.dtype != np.float64 or not x.flags.c_contiguous or x.ctypes.data % LINE:
            x = aligned(x)

        def work(thread: int, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
            loss = empty(1, 1, self.shape[2])
            gradient = zeros(*self.shape) if wanted >= passes.GRADIENT else x
            span = n * thread // self.threads, n * (thread + 1) // self.threads
            slopes = x if table is None else table
            run = passes.dense_pass if is_tiled(rows) else passes.full_pass
            run(rows, span, wanted, x, gradient, slopes, self._rooms[thread], loss)
            return loss[0, 0], gradient

        (loss, gradient), *others = self.in_parallel(work)
        loss = sum((part for part, _ in others), loss) / n
        if wanted >= passes.GRADIENT:
            for _, part in others:
                gradient += part
            gradient *= 1 / n
        self.observer(x, loss, gradient if wanted >= passes.GRADIENT else None)
        return loss, gradient

    def loss(self, x: np.ndarray) -> np.ndarray:
        """The mean loss in each lane. It takes no derivative, and is not counted."""
        return np.asarray(self._pass(x, passes.LOSS, None)[0])

    def gradient(self, x: np.ndarray, table: np.ndarray | None = None) -> np.ndarray:
        self.require(self.instance.n)
        if table is not None and table.shape != (self.instance.n, *self.shape[1:]):
            raise ValueError(f"a table must come from self.zeros(self.n), not be {table.shape}")
        return np.asarray(
            self._pass(x, passes.GRADIENT if table is None else passes.TABLE, table)[1]
        )

    def loss_and_gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.require(self.instance.n)
        return self._pass(x, passes.GRADIENT, None)

    def row_gradient(self, i: int, x: np.ndarray) -> np.ndarray:
        if not 0 <= i < self.instance.n:
            raise IndexError(f"there is no row {i}")
        self.require(1)
        x, gradient = np.ascontiguousarray(x, dtype=float), np.zeros(self.shape)
        room, loss = self._rooms[0], np.zeros((1, 1, 1))
        passes.full_pass(self.rows, (i, i + 1), passes.GRADIENT, x, gradient, x, room, loss)
        return gradient

    def snapshot(self, x: np.ndarray) -> np.ndarray:
        table = self._snapshot[0] if self._snapshot else empty(self.instance.n, *self.shape[1:])
        self._snapshot = table, self.gradient(x, table)
        return self._snapshot[1]

    def latest_snapshot(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """Its slopes and gradient, rebuilt at no charge after a checkpoint, which omits them."""
        if self._snapshot is None:
            spent, limit, self.limit = self.spent, self.limit, math.inf
            self.snapshot(self.column(x))
            self.spent, self.limit = spent, limit
        assert self._snapshot is not None
        return self._snapshot
