"""The dual and proximal-point methods."""

import math

import numpy as np

from tests.twins.oracle import given, soft


def _primal(o, u):
    return soft(u, o.l1) / o.l2


def sdca(o, x0):
    al, u = np.zeros(o.n), np.zeros(o.d)
    while True:
        yield _primal(o, u)
        for _ in range(o.n):
            i = o.draw()
            Q = o.norms2[i] / (o.l2 * o.n)
            new = -o.dphi_at_root(i, o.A[i] @ _primal(o, u) - Q * al[i], Q)
            u = u + (new - al[i]) * o.A[i] / o.n
            al[i] = new


def apcg(o, x0, L=None, mud=None):
    n, c = o.n, o.c
    B = 1 + given(L, o.L) / (o.l2 * n)
    sm = math.sqrt(given(mud, 1 / B))
    K, rho = B * sm / c, (n - sm) / (n + sm)
    U, V, p, q = np.zeros(n), np.zeros(n), np.zeros(o.d), np.zeros(o.d)
    while True:
        yield _primal(o, q + p)
        r = 1.0
        for _ in range(n):
            i = o.draw()
            r *= rho
            yi, zi = V[i] + r * U[i], V[i] - r * U[i]
            de = (
                -o.dphi_at_root(i, o.A[i] @ _primal(o, q + r * p) + yi / c - K * zi, K - 1 / c) - zi
            )
            dU, dV = -(1 - sm) * de / (2 * r), (1 + sm) * de / 2
            U[i] += dU
            V[i] += dV
            p = p + dU * o.A[i] / n
            q = q + dV * o.A[i] / n
        U, p = U * r, p * r


def point_saga(o, x, L=None, step=None):
    n, Lv = o.n, given(L, o.L) + o.l2
    eta = given(step, (math.sqrt((n - 1) ** 2 + 4 * n * Lv / o.l2) - (n - 1)) / (2 * Lv * n))
    rho = 1 / (1 + eta * o.l2)
    d, g = np.zeros(n), np.zeros(o.d)
    while True:
        yield x
        for _ in range(n):
            i = o.draw()
            z = rho * (x + eta * (d[i] * o.A[i] - g))
            new = o.dphi_at_root(i, o.A[i] @ z, rho * eta * o.norms2[i])
            x = z - rho * eta * new * o.A[i]
            g = g + (new - d[i]) * o.A[i] / n
            d[i] = new
