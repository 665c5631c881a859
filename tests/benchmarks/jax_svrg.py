"""SVRG in JAX for a whole grid at once, written to be as quick as we could make it on one core.

It takes vrdist's steps in float64: the snapshot's slopes are stored, and the next snapshot is the
average of the iterates. The weights are one matrix, with a row for each class of each run, which is
quicker than mapping one run over the grid with `vmap`.
"""

import os
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from vrdist.simd.sampling import draw

jax.config.update("jax_enable_x64", True)
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"  # read at the first computation

SNAPSHOT_ROWS = 256  # the snapshot's second product finds a block of so many rows still in cache
FETCHED_VALUES = 4096  # short rows are fetched for many steps at once, so that cache misses overlap


def slopes(margins, y):
    """`margins` has a column for each class of each run, and `y` one for each class."""
    rows, classes = y.shape
    if classes == 1:
        return -y / (1 + jnp.exp(y * margins))
    odds = jnp.exp(margins.reshape(rows, classes, -1))
    return (odds / (1 + odds.sum(axis=1, keepdims=True)) - y[:, :, None]).reshape(margins.shape)


def snapshot(X, y, x):
    """Return the full gradient and every row's slopes."""

    def add(state, first, count):
        gradient, stored = state
        A, labels = (jax.lax.dynamic_slice_in_dim(array, first, count) for array in (X, y))
        new = slopes(A @ x.T, labels)
        return gradient + new.T @ A, jax.lax.dynamic_update_slice_in_dim(stored, new, first, 0)

    blocks, rest = divmod(len(X), SNAPSHOT_ROWS)
    state = add((jnp.zeros_like(x), jnp.zeros((len(X), len(x)))), len(X) - rest, rest)
    gradient, stored = jax.lax.fori_loop(
        0, blocks, lambda k, state: add(state, k * SNAPSHOT_ROWS, SNAPSHOT_ROWS), state
    )
    return gradient / len(X), stored


@partial(jax.jit, compiler_options={"xla_cpu_prefer_vector_width": 512})
def epoch(X, y, batches, x, step, l2):
    (steps, batch), (full, stored) = batches.shape, snapshot(X, y, x)
    shrink, drift = 1 / (1 + step * l2[:, None]), step * full

    def fetch(rows):
        return [array.at[rows].get(mode="promise_in_bounds") for array in (X, y, stored)]

    def inner(state, fetched):
        (x, total), (A, labels, old) = state, fetched
        margins = (x @ A[0])[None] if batch == 1 else A @ x.T
        change = step / batch * (slopes(margins, labels) - old)
        x = (x - drift - (change.T * A if batch == 1 else change.T @ A)) * shrink
        return (x, total + x), None

    state, ahead = (x, jnp.zeros_like(x)), FETCHED_VALUES // (batch * X.shape[1])
    if ahead > 1:
        groups, batches = jnp.split(batches, [steps - steps % ahead])
        groups = groups.reshape(-1, ahead, batch)
        state, _ = jax.lax.scan(lambda s, rows: jax.lax.scan(inner, s, fetch(rows)), state, groups)
    # With two steps in the loop's body, the weights need not be copied between them.
    (_, total), _ = jax.lax.scan(lambda s, rows: inner(s, fetch(rows)), state, batches, unroll=2)
    return total / steps


class JaxSvrg:
    """A run for each l2, from zero, on the rows that vrdist draws for the seed."""

    def __init__(self, instance, batch, l2s, seed):
        self.instance, self.batch, self.seed, self.epochs = instance, batch, seed, 0
        y, classes = instance.y[:, None], instance.outputs
        self.X = jnp.asarray(instance.X.toarray() if instance.is_sparse else instance.X)
        self.y = jnp.asarray(y if classes == 1 else y == np.arange(classes), float)
        self.l2 = jnp.tile(jnp.asarray(l2s), classes)
        self.x = jnp.zeros((len(self.l2), instance.d))

    def time_epoch(self):
        """Take an epoch, and return its seconds for each run. Drawing the rows is left out."""
        n, step = self.instance.n, 0.1 / self.instance.L_max
        rows = -(-n // self.batch) * self.batch
        batches = draw(self.seed, self.epochs * rows, rows, n).reshape(-1, self.batch)
        batches = jnp.asarray(batches, jnp.uint32)  # unsigned, so none is tested for being negative
        arguments = jax.block_until_ready((self.X, self.y, batches, self.x, step, self.l2))
        start = time.perf_counter()
        self.x = epoch(*arguments).block_until_ready()
        self.epochs += 1
        return (time.perf_counter() - start) / len(self.weights())

    def weights(self):
        """Each run's weights, of shape (d, classes)."""
        by_class = np.asarray(self.x).reshape(self.instance.outputs, -1, self.instance.d)
        return by_class.transpose(1, 2, 0)
