"""The mean loss and its gradient, for all the runs of a pack at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from vrdist.arrays.packed import Packed
from vrdist.oracle.ledger import Ledger
from vrdist.problems.instance import Instance
from vrdist.simd import passes
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.memory import CACHE_LINE, aligned, empty, remember, start_of, zeros
from vrdist.simd.products import is_tiled
from vrdist.simd.rows import Rows, make_rows, new_counter

Result = TypeVar("Result")


class Oracle:
    def __init__(self, instance: Instance, width: int, *, threads: int = 1) -> None:
        self.instance, self.threads = instance, threads
        self.rows = make_rows(
            instance.X, instance.y, instance.loss.compiled, instance.outputs * width
        )
        self.shape = instance.d, instance.outputs, width
        self.ledger = Ledger(self.rows.evaluations, width)
        # This is told the point, the mean loss and any gradient of every pass, so that a trace
        # can take its objective from a pass that the method makes anyway.
        self.observer: Callable[[Column, Lanes, Column | None], None] | None = None
        self._snapshot: tuple[Column, Column] | None = None
        # Both kernels give the same bits. Tiles pay on short rows too, if there are many lanes.
        is_wide = self.rows.dense.value and instance.outputs * width >= 16
        self._kernel = passes.dense_pass if is_wide or is_tiled(self.rows) else passes.full_pass
        self._rooms = [passes.make_room(instance.outputs, width) for _ in range(threads)]
        for argument in self.rows, *self._rooms:
            remember(argument, self)

    def column(self, x: ArrayLike) -> Column:
        """Return a method's vector with its lanes on the last axis, as kernels take it."""
        lanes = x.stacked if isinstance(x, Packed) else np.asarray(x)[..., None]
        if lanes.shape[:-1] not in ((*self.shape[:2], 1), self.instance.weight_shape):
            raise ValueError(f"a point must have the shape of x0, not {lanes.shape[:-1]}")
        lanes = lanes.reshape(*self.shape[:2], -1)
        return lanes if lanes.shape == self.shape else aligned(np.broadcast_to(lanes, self.shape))

    def lanes(self, number: ArrayLike) -> Lanes:
        """Return a method's number with an entry for each lane."""
        lanes = number.stacked if isinstance(number, Packed) else np.asarray(number)
        full = np.empty(self.shape[2])
        full[:] = lanes.reshape(-1)
        return full

    def in_parallel(self, work: Callable[[int, Rows], Result]) -> list[Result]:
        """Call `work(thread, rows)` on every thread."""
        if self.threads == 1:
            return [work(0, self.rows)]
        own = [self.rows._replace(evaluations=new_counter()) for _ in range(self.threads)]
        with ThreadPoolExecutor(self.threads) as pool:
            results = list(pool.map(work, range(self.threads), own))
        self.ledger.count(sum(int(rows.evaluations[0]) for rows in own))
        return results

    def _pass(self, x: Column, wanted: int, table: Column | None) -> tuple[Lanes, Column]:
        n = self.instance.n
        if x.shape != self.shape:
            raise ValueError(f"a point must have shape {self.shape}, not {x.shape}")
        if x.dtype != np.float64 or not x.flags.c_contiguous or start_of(x) % CACHE_LINE:
            x = aligned(x)

        def work(thread: int, rows: Rows) -> tuple[Lanes, Column]:
            loss = np.empty((1, 1, self.shape[2]))
            gradient = zeros(*self.shape) if wanted >= passes.GRADIENT else x
            span = n * thread // self.threads, n * (thread + 1) // self.threads
            slopes = x if table is None else table
            self._kernel(rows, span, wanted, x, gradient, slopes, self._rooms[thread], loss)
            return loss[0, 0], gradient

        (loss, gradient), *others = self.in_parallel(work)
        for more_loss, more_gradient in others:
            loss += more_loss
            if wanted >= passes.GRADIENT:
                gradient += more_gradient
        loss /= n
        if wanted >= passes.GRADIENT:
            gradient *= 1 / n
        if self.observer:
            self.observer(x, loss, gradient if wanted >= passes.GRADIENT else None)
        return loss, gradient

    def loss(self, x: Column) -> Lanes:
        """Return the mean loss in each lane. It takes no derivative, and is not counted."""
        return self._pass(x, passes.LOSS, None)[0]

    def gradient(self, x: Column, table: Column | None = None) -> Column:
        """Return the gradient of the mean loss. `table` receives each row's slope."""
        self.ledger.require(self.instance.n)
        if table is not None and table.shape != (self.instance.n, *self.shape[1:]):
            raise ValueError(f"a table must come from self.zeros(self.n), not be {table.shape}")
        return self._pass(x, passes.GRADIENT if table is None else passes.TABLE, table)[1]

    def loss_and_gradient(self, x: Column) -> tuple[Lanes, Column]:
        self.ledger.require(self.instance.n)
        return self._pass(x, passes.GRADIENT, None)

    def row_gradient(self, i: int, x: Column) -> Column:
        if not 0 <= i < self.instance.n:
            raise IndexError(f"there is no row {i}")
        self.ledger.require(1)
        x, gradient = np.ascontiguousarray(x, dtype=float), np.zeros(self.shape)
        room, loss = self._rooms[0], np.zeros((1, 1, self.shape[2]))
        passes.full_pass(self.rows, (i, i + 1), passes.GRADIENT, x, gradient, x, room, loss)
        return gradient

    def snapshot(self, x: Column) -> Column:
        """Store every row's slope at x, and return the gradient there."""
        table = self._snapshot[0] if self._snapshot else empty(self.instance.n, *self.shape[1:])
        self._snapshot = table, self.gradient(x, table)
        return self._snapshot[1]

    def latest_snapshot(self, x: ArrayLike) -> tuple[Column, Column]:
        """Return the slopes and the gradient at the snapshot x.

        A checkpoint omits them, so after one they are computed again at no charge.
        """
        if self._snapshot is None:
            with self.ledger.uncounted():
                self.snapshot(self.column(x))
        assert self._snapshot is not None
        return self._snapshot
