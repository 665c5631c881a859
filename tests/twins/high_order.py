"""The five methods written out naively, with the whole tensor of third derivatives."""

from math import factorial, sqrt
from types import SimpleNamespace

import numpy as np
from numpy.linalg import norm
from scipy.special import expit


class Smooth:
    def __init__(self, A, y, loss, l2):
        self.A, self.y, self.loss, self.l2 = A, y, loss, l2
        self.n, self.d = A.shape

    def value(self, x):
        s = self.A @ x
        phi = np.logaddexp(0, -self.y * s) if self.loss == "logistic" else (s - self.y) ** 2 / 2
        return phi.mean() + self.l2 / 2 * x @ x

    def gradient(self, x):
        s = self.A @ x
        phi1 = -self.y * expit(-self.y * s) if self.loss == "logistic" else s - self.y
        return self.A.T @ phi1 / self.n + self.l2 * x

    def higher(self, x):
        """The Hessian and the third derivative."""
        A, sg = self.A, expit(self.A @ x)
        phi2, phi3 = sg * (1 - sg), sg * (1 - sg) * (1 - 2 * sg)
        if self.loss == "squared":
            phi2, phi3 = np.ones(self.n), np.zeros(self.n)
        H = A.T @ np.diag(phi2) @ A / self.n + self.l2 * np.eye(self.d)
        return H, np.einsum("i,ij,ik,il->jkl", phi3, A, A, A) / self.n

    def lipschitz(self, p):
        lam, Ra = norm(self.A, 2) ** 2 / self.n, norm(self.A, axis=1).max()
        L1 = (lam / 4 if self.loss == "logistic" else lam) + self.l2
        return {1: L1, 2: lam * Ra / (6 * sqrt(3)), 3: lam * Ra**2 / 8}[p]

    def step(self, x, p, M):
        """Minimise the regularised model by Newton's method on it, from a gradient step."""
        g, (H, T), eye = self.gradient(x), self.higher(x), np.eye(self.d)
        T = T * (p == 3)

        def residual(h):
            return g + H @ h + T @ h @ h / 2 + M * norm(h) ** (p - 1) * h

        h = -g / (norm(H, 2) + M * (norm(g) / M) ** (1 - 1 / p))
        for _ in range(200):
            if norm(residual(h)) <= 1e-14 * norm(g):
                break
            r = norm(h)
            J = H + T @ h + M * r ** (p - 1) * (eye + (p - 1) * np.outer(h, h) / r**2)
            change, t = np.linalg.solve(J, -residual(h)), 1.0
            while norm(residual(h + t * change)) > norm(residual(h)) and t > 1e-6:
                t /= 2
            h = h + t * change
        return h


def mirror_constant(p, L):
    return {1: 1 / L, 2: 3 / (4 * L), 3: 35 / (72 * L)}[p]


def fixed(F, x0, p, L, iterations):
    y, z, S = x0, x0, 0
    for k in range(iterations):
        tau = (p + 1) / (k + p + 2)
        x = tau * z + (1 - tau) * y
        y = x + (-F.gradient(x) / L if p == 1 else F.step(x, p, L))
        S = S + mirror_constant(p, L) / tau**p * F.gradient(y)
        z = x0 - S * norm(S) ** (1 / p - 1)
        yield SimpleNamespace(y=y, trials=0)


def searched(F, x0, p, L, iterations, npe):
    """Stops after the iteration that meets the tolerance, whose `As` is not raised."""
    y, z, As, ga, trials = x0, x0, 0, 1, 0
    low, high = (0.3, 0.7) if npe else (1 / 2, p / (p + 1))
    for _ in range(iterations):
        below = above = None
        for _ in range(200):
            trials += 1
            a = (ga + sqrt(ga**2 + 4 * ga * As)) / 2
            tau = a / (As + a)
            x = tau * z + (1 - tau) * y
            if npe:
                h = -np.linalg.solve(F.higher(x)[0] + np.eye(F.d) / ga, F.gradient(x))
                sig = L * ga * norm(h) / 2
            else:
                h = F.step(x, p, (p + 1) * L / factorial(p))
                sig = L * ga * norm(h) ** (p - 1) / factorial(p - 1)
            if norm(F.gradient(x + h)) <= 1e-11:
                yield SimpleNamespace(y=x + h, trials=trials, As=As)
                return
            if low <= sig <= high:
                break
            below, above = (ga, above) if sig < low else (below, ga)
            ga = sqrt(below * above) if below and above else 2 * ga if below else ga / 2
        else:
            return
        y = x + h
        z, As = z - a * F.gradient(y), As + a
        yield SimpleNamespace(y=y, trials=trials, As=As)


def run(method, F, x0, p, L, iterations):
    """Return a record of each iteration."""
    if method in ("a_npe", "atd"):
        return list(searched(F, x0, p, L, iterations, npe=method == "a_npe"))
    return list(fixed(F, x0, p, L, iterations))


def problem(loss, l2, seed=0):
    """Noisy data with an empty row."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(60, 6)) * (rng.random((60, 6)) < 0.6) * np.linspace(0.3, 1.5, 6)
    A[7] = 0
    y = A @ rng.normal(size=6) + 0.5 * rng.normal(size=60)
    return Smooth(A, np.sign(y) if loss == "logistic" else y, loss, l2)
