"""SVRG in JAX, mapped over a grid, on one core. Prints an epoch's seconds and an objective."""

import json
import os
import sys
import time

import jax
import jax.numpy as jnp

from tests.benchmarks.common import instance_of
from vrdist.simd.sampling import draw

jax.config.update("jax_enable_x64", True)


def terms(margins, y):
    """Each row's loss and slope. `y` has a column for each weight vector."""
    if y.shape[1] == 1:
        return jnp.logaddexp(0, -y * margins)[:, 0], -y * jax.nn.sigmoid(-y * margins)
    total = jnp.logaddexp(0, jax.nn.logsumexp(margins, axis=1))
    return total - (y * margins).sum(axis=1), jnp.exp(margins - total[:, None]) - y


def epoch(X, y, batches, x, step, l2):
    """As vrdist's: the snapshot's slopes are stored, and the next snapshot is the average."""
    losses, stored = terms(X @ x, y)
    full = X.T @ stored / len(X)

    def inner(state, rows):
        (x, total), A = state, X[rows]
        change = terms(A @ x, y[rows])[1] - stored[rows]
        x = (x - step * (A.T @ change / len(rows) + full)) / (1 + step * l2)
        return (x, total + x), None

    total = jax.lax.scan(inner, (x, jnp.zeros_like(x)), batches)[0][1]
    return total / len(batches), losses.mean() + l2 / 2 * jnp.vdot(x, x)


def main(name, batch, lanes, l2, epochs, seed):
    instance = instance_of(name)
    X = jnp.asarray(instance.X.toarray() if instance.is_sparse else instance.X)
    y = instance.y[:, None]
    y = jnp.asarray(y if instance.outputs == 1 else y == jnp.arange(instance.outputs), float)
    rows, l2s = -(-instance.n // batch) * batch, l2 * (1 + jnp.arange(lanes) / 100)
    best = []
    for axis in 0, -1:  # where the grid's axis lies decides the speed, so it gets the better
        mapped = jax.jit(jax.vmap(epoch, (None, None, None, axis, None, 0), (axis, 0)))
        x = jnp.moveaxis(jnp.zeros((lanes, instance.d, instance.outputs)), 0, axis)
        for s in range(epochs):
            batches = draw(seed, s * rows, rows, instance.n).reshape(-1, batch)
            start = time.perf_counter()
            x, values = jax.block_until_ready(mapped(X, y, batches, x, 0.1 / instance.L_max, l2s))
            best += [time.perf_counter() - start] * (s > 0)
    print(json.dumps([min(best) / lanes, float(values[0])]))


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX counts the cores
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    main(*json.loads(sys.argv[1]))
