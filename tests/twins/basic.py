"""The methods without acceleration."""

import itertools
import math

import numpy as np

from tests.twins.oracle import avg, given


def svrg(o, xt, L=None, step=None, m=None, snapshot="average"):
    eta, m = given(step, 1 / (10 * given(L, o.L))), o.steps(m, 2)
    while True:
        yield xt
        v, x, xs = o.snapshot(xt), xt, []
        for _ in range(m):
            x = o.prox(x - eta * v(x), eta)
            xs.append(x)
        xt = {"average": avg(xs), "last": x}[snapshot]


def svrg_pp(o, xt, L=None, step=None, m=None):
    eta, m0, x = given(step, 1 / (7 * given(L, o.L))), o.steps(m, 1 / 4), xt
    for s in itertools.count(1):
        yield xt
        v, xs = o.snapshot(xt), []
        affordable = (o.budget - o.evaluations) / o.b
        for _ in range(max(1, math.floor(min(2**s * m0, affordable)))):
            x = o.prox(x - eta * v(x), eta)
            xs.append(x)
        xt = avg(xs)


def saga(o, x, L=None, step=None):
    L, mu = given(L, o.L), o.l2
    eta = given(step, 1 / (2 * (mu * o.n + L)) if mu > 0 else 1 / (3 * L))
    yield x
    d, g = o.table(x)
    while True:
        for _ in range(o.n):
            i = o.draw()
            new = o.dphi(i, o.A[i] @ x)
            u = o.along(i, new - d[i])
            x = o.prox(x - eta * (u + g), eta)
            g = g + u / o.n
            d[i] = new
        yield x


def sag(o, x, L=None, step=None):
    eta = given(step, 1 / (given(L, o.L) + o.l2))
    d, g = np.zeros((o.n, *x.shape[1:])), np.zeros_like(x)
    while True:
        yield x
        for _ in range(o.n):
            i = o.draw()
            new = o.dphi(i, o.A[i] @ x)
            g = g + o.along(i, new - d[i]) / o.n
            d[i] = new
            x = x - eta * (g + o.l2 * x)


def sarah(o, x, L=None, step=None, m=None):
    eta, m = given(step, 1 / (2 * (given(L, o.L) + o.l2))), o.steps(m, 1)
    while True:
        yield x
        u = o.grad(x) + o.l2 * x
        xp, x = x, x - eta * u
        for _ in range(m):
            terms = [
                o.along(i, o.dphi(i, o.A[i] @ x) - o.dphi(i, o.A[i] @ xp)) for i in o.draw_batch()
            ]
            u = u + sum(terms) / o.b + o.l2 * (x - xp)
            xp, x = x, x - eta * u


def sgd(o, x, L=None, step=None, m=None):
    eta0, m, t = given(step, 1 / (2 * given(L, o.L))), o.steps(m, 1), 0
    while True:
        yield x
        for _ in range(m):
            eta = eta0 / max(math.sqrt(1 + t / m), 1 + eta0 * o.l2 * t)
            terms = [o.w[i] * o.along(i, o.dphi(i, o.A[i] @ x)) for i in o.draw_batch()]
            x = o.prox(x - eta * sum(terms) / o.b, eta)
            t += 1
