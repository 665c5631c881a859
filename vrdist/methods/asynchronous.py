"""Methods whose steps touch only the sampled row's columns, and so can run on lock-free threads.

The dense terms of the gradient, l2 included, are spread over the rows that use each column j, with
weight D_j = n / (number of such rows). Threads read without locks, write by atomic addition, and
meet at the end of each epoch. With one thread the same kernels run on lanes, reproducibly.

Threads wait mostly for cache lines that another has written. So each column gets a line of its own,
with all that a step needs of it, and each thread keeps its own share of an average.
"""

import weakref
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from vrdist.arrays.packed import from_lanes, to_lanes
from vrdist.compat.parameters import added_later
from vrdist.contract.method import Array, Method, NotApplicable
from vrdist.contract.parameters import ORDER, Parameter, Parameters, Settings
from vrdist.methods.accelerated.convexity import coupling
from vrdist.problems.instance import Instance
from vrdist.problems.losses import LossesWith
from vrdist.simd.access import add_to, claim
from vrdist.simd.aliases import Column, Floats, Indices, Lanes
from vrdist.simd.jit import Kernel, inline, kernel
from vrdist.simd.lanes import fma, like
from vrdist.simd.memory import CACHE_LINE, Constant, Shared, aligned, empty, value_of, zeros
from vrdist.simd.rows import Rows, dot, entries, new_counter, sampled, slope

_BLOCK = 64  # steps that a thread takes from the shared counter at a time
ATOMIC_FROM = 2  # With this many threads or more, writes are atomic.


class _Supports(NamedTuple):
    D: Floats  # It is 0 for an empty column.
    L: Floats  # L_i, for only those rows that have the largest L_i + l2 max D_j at some l2
    widest: Floats  # max D_j over the columns of each of those rows


_SUPPORTS: weakref.WeakKeyDictionary[Instance, _Supports] = weakref.WeakKeyDictionary()


def _supports(instance: Instance) -> _Supports:
    if instance not in _SUPPORTS:
        X, n = instance.X, instance.n
        blocks = [slice(first, first + 65536) for first in range(0, n, 65536)]
        users = sum(np.asarray((X[block] != 0).sum(axis=0)).ravel() for block in blocks)
        D = np.divide(n, users, out=np.zeros(instance.d), where=users > 0)
        widest = np.concatenate([_row_maxima(X[block] != 0, D) for block in blocks])
        order = np.argsort(-widest, kind="stable")
        L = instance.c * instance.squared_norms[order]
        unbeaten = np.concatenate([[True], L[1:] > np.maximum.accumulate(L)[:-1]])
        _SUPPORTS[instance] = _Supports(D, L[unbeaten], widest[order][unbeaten])
    return _SUPPORTS[instance]


def _row_maxima(support: np.ndarray | csr_matrix, D: Floats) -> Floats:
    if isinstance(support, np.ndarray):
        return (support * D).max(axis=1)
    return support.multiply(D).tocsr().max(axis=1).toarray().ravel()


def _smoothness(p: Settings) -> float:
    supports = _supports(p.instance)
    return (supports.L + p.l2 * supports.widest).max()


THREADS = Parameter("threads", 1, "lock-free threads; 1", kind=int, at_most=4096)
EPOCH = Parameter("m", lambda p: 2 * p.n, "inner steps an epoch; 2n", kind=int)
STEP = Parameter("step", lambda p: 1 / (5 * p.L), "1/(5 L) [choice]")


def _sparse_smoothness(*replaced_by: str) -> Parameter:
    doc = "the largest L_i + l2 D_j over a row's columns"
    return Parameter("L", _smoothness, doc, replaced_by=replaced_by)


def _copy(x: Array) -> Array:
    return from_lanes(aligned(to_lanes(x)))


class _StepQueue(NamedTuple):
    """The steps that threads share out, by advancing `counter` through `samples`."""

    samples: Indices
    steps: int  # in the whole epoch
    counter: Indices
    step: Lanes
    l2: Lanes


class SparseMethod(Method):
    losses = LossesWith(lambda loss: loss.labels != "classes")
    smooth_only = needs_l2 = True
    footprint = 10, 1
    uses_snapshot = False
    threads: int
    step: Array

    def start(self) -> None:
        self.x = _copy(self.x0)
        to_lanes(self.x)[_supports(self.instance).D == 0] = 0  # No step touches an empty column.

    def run(
        self, steps: Kernel, m: int, vectors: list[Array], table: Array, mean: Array, *rest: object
    ) -> None:
        """Call `steps(rows, queue, table, mean, D, *vectors, *rest)`, which only adds to `mean`."""
        samples = self.draw(m)
        D = _supports(self.instance).D[:, None, None]
        arrays = [to_lanes(table), to_lanes(mean), D, *map(to_lanes, vectors)]
        for first, end in self._stretches_(m, 1, lambda: self._iterate_("x"), self.uses_snapshot):
            queue = _StepQueue(samples[:end], m, new_counter(), self.step, self.l2)
            queue.counter[0] = first
            if self.threads >= ATOMIC_FROM:
                self._on_threads(steps, queue, arrays, rest)
            else:
                steps(self.rows, queue, *arrays, *rest)

    def _on_threads(
        self, steps: Kernel, queue: _StepQueue, arrays: list[Column], rest: tuple[object, ...]
    ) -> None:
        table, mean, *columns = arrays
        lines = empty(self.d, CACHE_LINE // 8, 1).view(Shared)
        shared = [lines[:, k : k + 1] for k in range(len(columns))]
        for copy, column in zip(shared, columns, strict=True):
            copy[...] = column

        def work(thread: int, rows: Rows) -> Column:
            share = zeros(*mean.shape)
            steps(rows, queue, table.view(Shared), share, *shared, *rest)
            return share

        shares = self._in_parallel_(work)
        for copy, column in zip(shared[1:], columns[1:], strict=True):
            column[...] = copy
        mean += sum(shares)


@inline
def _next_steps(queue: _StepQueue) -> tuple[int, int]:
    first = claim(queue.counter, _BLOCK)
    return first, min(first + _BLOCK, len(queue.samples))


@kernel
def _coupled_steps(
    rows: Rows,
    queue: _StepQueue,
    table: Column,
    mean: Column,
    D: Column,
    x: Column,
    anchor: Column,
    pull: Column,
    theta: Lanes,
    lead: Constant,
) -> None:
    """Take sparse MiG's steps. With lead = -1 no mean is kept, as in KroMagnon (theta = 1)."""
    m = queue.steps
    first, last = _next_steps(queue)
    while first < last:
        for t in range(first, last):
            i = sampled(rows, queue.samples, t, table)
            margin = like(theta, 0.0)
            for j, a in entries(rows, i):
                y = fma(theta, x[j], anchor[j]) if value_of(lead) >= 0 else x[j]
                margin = fma(a, y, margin)
            change = slope(rows, i, margin) - table[i]
            weight = (m - 1 - t + value_of(lead)) / m
            for j, a in entries(rows, i):
                if a != 0:
                    spread = D[j] * fma(queue.l2 * theta, x[j], pull[j])
                    move = -queue.step * fma(a, change, spread)
                    add_to(x, j, move)
                    if value_of(lead) >= 0:
                        add_to(mean, j, weight * move)
        first, last = _next_steps(queue)


class Kromagnon(SparseMethod):
    """Sparse, asynchronous SVRG."""

    name = "kromagnon"
    source = "Mania et al. 2017"
    parameters: Parameters = (THREADS, added_later(ORDER), EPOCH, _sparse_smoothness("step"), STEP)
    m: int
    uses_snapshot = True

    def cost(self) -> float:
        return self.n + self.m

    def epoch(self) -> Array:
        self.coupled(self.x, self.x, np.ones_like(self.step), lead=-1)
        return self.x

    def coupled(self, xt: Array, mean: Array, theta: Array, lead: int) -> None:
        """Take m steps along the estimate at theta x + (1 - theta) xt."""
        self.take_snapshot(xt)
        table, gradient = self._snapshot_state_()
        anchor = (1 - theta) * xt
        vectors = [self.x, _copy(anchor), _copy(from_lanes(gradient) + self.l2 * anchor)]
        self.run(_coupled_steps, self.m, vectors, from_lanes(table), mean, theta, Constant(lead))


class SparseMig(Kromagnon):
    """Sparse, asynchronous MiG. Option 1 has the theorem; the thesis runs option 2."""

    name = "sparse_mig"
    source = "Zhou, Shang and Cheng 2018; Zhou 2019, Appendix A"
    parameters = (
        THREADS,
        added_later(ORDER),
        Parameter("option", 2, "1 or 2; 2", kind=int, choices=(1, 2)),
        _sparse_smoothness("m", "theta", "step"),
        Parameter(
            "m",
            lambda p: 60 * p.L / p.l2 if p.option == 1 else 2 * p.n,
            "inner steps an epoch; option 1: 60 L/l2; option 2: 2n [choice]",
            kind=int,
        ),
        Parameter(
            "theta",
            lambda p: 1 / 6 if p.option == 1 else coupling(p, p.l2),
            "option 1: 1/6; option 2: min(sqrt(m l2/(3 L)), 1/2) [choice]",
            at_most=1,
        ),
        Parameter(
            "step",
            lambda p: 1 / (5 * p.L) if p.option == 1 else 1 / (3 * p.theta * p.L),
            "option 1: 1/(5 L); option 2: 1/(3 theta L) [choice]",
        ),
    )
    option: int
    theta: Array

    @classmethod
    def check(cls, p: Settings) -> None:
        if p.given.keys() >= {"L", "step", "theta" if p.option == 2 else "m"}:
            raise NotApplicable("would ignore L, since every value that depends on it is given")

    def start(self) -> None:
        super().start()
        self.xt = _copy(self.x)

    def _iterate_(self, name: str) -> Array:
        return self.theta * self.x + (1 - self.theta) * self.xt

    def epoch(self) -> Array:
        # Option 1 averages the iterates before each write and option 2 those after it, so a
        # write's share of the mean differs between them by one step.
        mean = _copy(self.x)
        self.coupled(self.xt, mean, self.theta, lead=self.option - 1)
        self.xt = self.theta * mean + (1 - self.theta) * self.xt
        if self.option == 1:
            self.x = _copy(self.xt)
        return self.xt


@kernel
def _asaga_steps(
    rows: Rows, queue: _StepQueue, table: Column, _: Column, D: Column, x: Column, g: Column
) -> None:
    first, last = _next_steps(queue)
    while first < last:
        for t in range(first, last):
            i = sampled(rows, queue.samples, t, table)
            change = slope(rows, i, dot(rows, i, x)) - table[i]
            to_g = change * (1 / len(table))
            for j, a in entries(rows, i):
                if a != 0:
                    add_to(x, j, -queue.step * fma(a, change, D[j] * fma(queue.l2, x[j], g[j])))
                    add_to(g, j, a * to_g)
            add_to(table, i, change)  # an addition, so that g stays the table's mean
        first, last = _next_steps(queue)


class Asaga(SparseMethod):
    """Sparse, asynchronous SAGA."""

    name = "asaga"
    source = "Leblond, Pedregosa and Lacoste-Julien 2017"
    parameters = (THREADS, added_later(ORDER), _sparse_smoothness("step"), STEP)

    def start(self) -> None:
        super().start()
        self.table = self.zeros(self.n)
        self.g = self.gradient(self.x, self.table)

    def cost(self) -> float:
        return self.n * (2 if self.s == 1 else 1)

    def epoch(self) -> Array:
        self.run(_asaga_steps, self.n, [self.x, self.g], self.table, self.x)
        return self.x
