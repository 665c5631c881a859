"""SVR-ADA, Katyusha, and the methods of Zhou's thesis for dense updates."""

import itertools
import math

from tests.twins.oracle import avg, given, soft


def svr_ada(o, x0, L=None, m=None):
    L, m, mu = given(L, o.L), o.steps(m, 2), o.l2
    yield x0
    u, H = L, o.grad(x0)
    z = xt = soft(u * x0 - H, o.l1) / (u + o.l2)
    while True:
        yield xt
        r = math.sqrt(m * (u + mu) / (2 * L))
        th = r / (1 + r)
        v, zs = o.snapshot(xt), []
        for k in range(1, m + 1):
            H = H + r / m * v((1 - th) * xt + th * z)
            w = 1 + k * r / m
            z = soft(u * x0 - H, w * o.l1) / (u + w * o.l2)
            zs.append(z)
        xt = (1 - th) * xt + th * avg(zs)
        H, u = H / (1 + r), u / (1 + r)


def katyusha(o, xt, L=None, m=None, tau1=None, option=1):
    L, m, mu = given(L, o.L), o.steps(m, 2), o.l2
    y = z = xt
    for s in itertools.count(0):
        yield xt
        t1 = given(tau1, min(math.sqrt(m * mu / (3 * L)), 1 / 2) if mu > 0 else 2 / (s + 4))
        al = 1 / (3 * t1 * L)
        v, ys = o.snapshot(xt), []
        for _ in range(m):
            x = t1 * z + xt / 2 + (1 / 2 - t1) * y
            g = v(x)
            zn = o.prox(z - al * g, al)
            y = o.prox(x - g / (3 * L), 1 / (3 * L)) if option == 1 else x + t1 * (zn - z)
            z = zn
            ys.append(y)
        xt = avg(ys, 1 + al * mu)


def _mig_epoch(o, x, xt, m, th, eta, omega):
    v, xs = o.snapshot(xt), []
    for _ in range(m):
        x = o.prox(x - eta * v(th * x + (1 - th) * xt), eta)
        xs.append(x)
    return x, th * avg(xs, omega) + (1 - th) * xt


def mig(o, x, L=None, step=None, m=None, theta=None):
    L, m, mu, xt = given(L, o.L), o.steps(m, 2), o.l2, x
    for s in itertools.count(1):
        yield xt
        th = given(theta, min(math.sqrt(m * mu / (3 * L)), 1 / 2) if mu > 0 else 2 / (s + 4))
        eta = given(step, 1 / (3 * th * L) if mu > 0 else 1 / (4 * th * L))
        x, xt = _mig_epoch(o, x, xt, m, th, eta, 1 + eta * mu)


def mig2(o, x, L=None, step=None, m=None, theta=None, mu=None):
    L, m, mu = given(L, o.L), o.steps(m, 2), given(mu, o.mu)
    th = given(theta, min(math.sqrt(m * mu / (3 * L)), 1 / 2))
    eta = given(step, 1 / (3 * th * L) if m * mu / L <= 3 / 4 else 1 / (2 * m * mu))
    S = math.ceil(2 * ((1 - th) / th + 1 / (eta * m * mu)) - 1e-9)  # rounding must not make 6 a 7
    xt, cycle = x, []
    while True:
        yield xt
        x, xt = _mig_epoch(o, x, xt, m, th, eta, 1.0)
        cycle.append(xt)
        if len(cycle) == S:
            x = xt = avg(cycle)
            cycle = []


def ssnm(o, x, L=None, step=None, tau=None):
    L, mu, n = given(L, o.L), o.l2, o.n
    eta = given(step, math.sqrt(1 / (3 * mu * n * L)) if n * mu / L <= 3 / 4 else 1 / (2 * mu * n))
    tau = given(tau, n * eta * mu / (1 + eta * mu))
    yield x
    F = o.A @ x
    d, g = o.table(x)
    while True:
        for _ in range(n):
            i, j = o.draw(), o.draw()
            slope = o.dphi(i, tau * (o.A[i] @ x) + (1 - tau) * F[i])
            x = o.prox(x - eta * (o.along(i, slope - d[i]) + g), eta)
            F[j] = tau * (o.A[j] @ x) + (1 - tau) * F[j]
            new = o.dphi(j, F[j])
            g = g + o.along(j, new - d[j]) / n
            d[j] = new
        yield x
