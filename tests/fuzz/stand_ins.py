"""Running the printed text of an eager kernel as Python, with NumPy in place of its helpers.

A set of lanes is an array of shape (classes, lanes). Unlike a kernel, this checks every index.
"""

import contextlib
import functools
import re
from unittest import mock

import numpy as np

from vrdist.engines.derived import printed
from vrdist.simd import elementary


class Column:
    """An array of lanes. Reading an entry copies it, as loading it into a register does."""

    def __init__(self, array):
        self.array = np.asarray(array)

    def __len__(self):
        return len(self.array)

    def __getitem__(self, j):
        assert j >= 0
        return self.array[j].copy()

    def __setitem__(self, j, value):
        assert j >= 0
        self.array[j] = value


def _wrapped(value):
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_wrapped, value))
    if isinstance(value, np.ndarray):
        return Column(value) if value.ndim == 3 else np.asarray(value)
    return value


def value_of(x):
    return getattr(x, "value", x)


def like(model, x):
    return x * np.ones(np.shape(model))


def fma(x, y, z):
    """Keep more bits of the product than NumPy would, so that a misplaced fusion shows."""
    return (np.longdouble(1) * x * y + z).astype(float)


def total(x):
    return functools.reduce(np.add, np.atleast_2d(x))[None]


def entries(rows, i):
    if rows.dense.value:
        return enumerate(rows.values[i * rows.d : (i + 1) * rows.d])
    span = slice(rows.starts[i], rows.starts[i + 1])
    return zip(rows.columns[span], rows.values[span], strict=True)


def dot(rows, i, x):
    return sum((a * x[j] for j, a in entries(rows, i)), np.zeros_like(x[0]))


def add_row(rows, i, scale, x):
    for j, a in entries(rows, i):
        x[j] = fma(a, scale, x[j])


def _chosen(rows, i, margin):
    return np.arange(len(margin))[:, None] == rows.y[i]


def slope(rows, i, margin):
    """With one weight vector the loss is the logistic one, and else the multinomial one."""
    if len(margin) == 1:
        return -rows.y[i] / (1 + np.exp(rows.y[i] * margin))
    return np.exp(margin) / (1 + total(np.exp(margin))) - _chosen(rows, i, margin)


def row_loss(rows, i, margin):
    if len(margin) == 1:
        return np.logaddexp(0, -rows.y[i] * margin)
    return np.log1p(total(np.exp(margin))) - total(margin * _chosen(rows, i, margin))


def weigh(draws, i, change):
    return change / value_of(draws.batch)


def correction(rows, v, t, i, margin):
    return weigh(v.draws, i, slope(rows, i, margin) - v.table[i])


def proximal_slope(rows, draws, i, margin, t):
    reach, low, high = t * sum(a * a for _, a in entries(rows, i)), -1.0, 1.0
    for _ in range(70):
        middle = (low + high) / 2
        is_low = middle < slope(rows, i, margin - reach * middle)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return middle


def batch_margins(rows, samples, first, table, x, out):
    for r in range(len(out)):
        out[r] = dot(rows, samples[first + r], x)


def add_batch(rows, samples, first, count, scales, x):
    for r in range(count):
        add_row(rows, samples[first + r], scales[r], x)


def mean_gradient(rows, x, gradient, table):
    gradient.array[...] = 0
    for i in range(len(rows.y)):
        table[min(i, len(table) - 1)] = new = slope(rows, i, dot(rows, i, x))
        add_row(rows, i, new / len(rows.y), gradient)


def multiply_matrix(matrix, x, out):
    out.array[...] = np.tensordot(matrix.reshape(len(out), -1), x.array, 1)


def replace_snapshot(v, lanes, table, gradient):
    np.copyto(v.table.array, table.array, where=lanes)
    np.copyto(v.gradient.array, gradient.array, where=lanes)


def _places(column, index):
    """Index each lane's own entry. An index out of range stands for the nearest entry."""
    index = np.clip(np.nan_to_num(np.atleast_2d(index)), 0, len(column) - 1).astype(int)
    _, parts, width = column.array.shape
    return index, np.arange(parts)[:, None], np.arange(width)


def take(column, index):
    return column.array[_places(column, index)]


def put(column, index, value, lanes):
    column.array[_places(column, index)] = np.where(lanes, value, take(column, index))


def take_slice(column, start, out):
    for j in range(len(out)):
        out[j] = take(column, start + j)


def put_slice(column, start, values, lanes):
    for j in range(len(values)):
        put(column, start + j, values[j], lanes)


def rank(x, descending, keys, places, out):
    order = np.argsort(x.array, axis=0, kind="stable")
    out.array[...] = (order[::-1] if descending else order)[: len(out)]


def _elementary(name):
    function = np.power if name == "whole_power" else getattr(np, name.removeprefix("exact_"))
    if name.startswith("bitwise"):
        return lambda x, y: function(np.int64(x), np.int64(y)).astype(float)
    if name == "power":  # NumPy has shortcuts for an exponent that is a scalar.
        return np.vectorize(lambda x, y: np.float64(x) ** np.float64(y), [float])
    return function


NAMES = {
    **globals(),
    **{name: _elementary(name) for name in elementary.OPERATIONS},
    "soft": lambda x, cut: x - np.clip(x, -cut, cut),
    "largest": lambda x: np.atleast_2d(x).max(axis=0, keepdims=True),
    "any_lane": np.any,
    "sampled": lambda rows, samples, t, table: samples[t],
    "prefetch_table": lambda *_: None,
    "inf": np.inf,
    "nan": np.nan,
}


@functools.lru_cache(maxsize=16)
def _as_python(text, helpers):
    names = dict(NAMES)
    exec(re.sub(r"(\S+) \+= (.*)", r"\1 = \1 + (\2)", text), names)  # Lanes are values.

    def steps(rows, v, first, lengths, numbers, arrays, buffers, row, out):
        for buffer in buffers[:-1]:
            buffer[...] = np.nan  # A kernel's buffers hold anything at first.
        rest = lengths, numbers, arrays, buffers, row, out
        names["steps"](*_wrapped((rows, v, np.int64(first), *rest)))

    return steps


@contextlib.contextmanager
def kernels_as_python():
    _as_python.cache_clear()  # A test may have changed NAMES.
    with mock.patch.object(printed, "_compiled", _as_python):
        yield
