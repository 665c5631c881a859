"""The methods that spread l2 over the supports of the rows, with one thread."""

import math

import numpy as np

from tests.twins.oracle import given


def _setup(o, x0, L):
    """The start, Ls, and for each row the D_j on its support, with 0 elsewhere."""
    T = o.A != 0
    D = T * (o.n / np.maximum(T.sum(axis=0), 1))
    return x0 * T.any(axis=0), given(L, np.max(o.Li + o.l2 * D.max(axis=1))), D


def _snapshot(o, xt, D):
    dt, gt = o.table(xt)

    def vs(y):
        i = o.draw()
        return (o.dphi(i, o.A[i] @ y) - dt[i]) * o.A[i] + D[i] * (gt + o.l2 * y)

    return vs


def sparse_mig(o, x0, L=None, step=None, m=None, theta=None, option=2):
    (x, Ls, D), mu = _setup(o, x0, L), o.l2
    if option == 1:
        m, th, eta = (
            math.ceil(given(m, 60 * Ls / mu)),
            given(theta, 1 / 6),
            given(step, 1 / (5 * Ls)),
        )
    else:
        m = o.steps(m, 2)
        th = given(theta, min(math.sqrt(m * mu / (3 * Ls)), 1 / 2))
        eta = given(step, 1 / (3 * th * Ls))
    xt = x
    yield x0
    while True:
        vs = _snapshot(o, xt, D)
        xb = np.zeros(o.d) if option == 1 else x
        for k in range(1, m + 1):
            u = -eta * vs(th * x + (1 - th) * xt)
            xb = xb + (x / m if option == 1 else u * (m + 1 - k) / m)
            x = x + u
        xt = th * xb + (1 - th) * xt
        if option == 1:
            x = xt
        yield xt


def kromagnon(o, x0, L=None, step=None, m=None):
    x, Ls, D = _setup(o, x0, L)
    eta = given(step, 1 / (5 * Ls))
    yield x0
    while True:
        vs = _snapshot(o, x, D)
        for _ in range(o.steps(m, 2)):
            x = x - eta * vs(x)
        yield x


def asaga(o, x0, L=None, step=None):
    x, Ls, D = _setup(o, x0, L)
    eta = given(step, 1 / (5 * Ls))
    yield x0
    d, g = o.table(x)
    while True:
        for _ in range(o.n):
            i = o.draw()
            de = o.dphi(i, o.A[i] @ x) - d[i]
            x = x - eta * (de * o.A[i] + D[i] * (g + o.l2 * x))
            g = g + de * o.A[i] / o.n
            d[i] += de
        yield x
