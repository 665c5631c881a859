"""Small problems, ordinary and awkward, and their objective in 60-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np

from vrdist.problems.instance import Instance

LOSSES = "logistic", "squared", "multinomial"
PENALTIES = (0.0, 1e-3), (1e-2, 0.0), (1e-3, 1e-5)
KINDS = "plain", "separable", "rank_deficient", "empty", "zero", "scaled", "outliers", "wide"


def make(kind, loss, layout=np.asarray, shape=(80, 6), seed=0):
    rng = np.random.default_rng(seed)
    n, d = (20, 150) if kind == "wide" else shape
    A = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.7)
    scores = A @ rng.normal(size=(d, 3)) + 2 * (kind != "separable") * rng.normal(size=(n, 3))
    y = {
        "logistic": np.where(scores[:, 0] > 0, 1.0, -1.0),
        "squared": scores[:, 0].copy(),
        "multinomial": scores.argmax(axis=1).astype(float),
    }[loss]
    if kind == "rank_deficient":
        A = np.c_[A, A[:, :2], A[:, 0] - A[:, 1], np.eye(3)[np.arange(n) % 3], np.ones(n)]
    elif kind == "empty":
        A[::5] = A[-1] = A[:, ::3] = 0
    elif kind == "zero":
        A[:] = 0
    elif kind == "scaled":
        A *= np.logspace(-6, 5, d)
    elif kind == "outliers" and loss != "squared":
        A[:4] *= 1000
    return Instance(layout(A), y, loss)


def dense(instance):
    return instance.X.toarray() if instance.is_sparse else instance.X


def decimals(array):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(array, float))


def precise(instance, x, l1, l2):
    """Return P(x) and the gradient of the mean loss, as decimals."""
    with localcontext(prec=60):
        A, x = decimals(dense(instance)), decimals(x).reshape(instance.d, -1)
        values, slopes = [], []
        for s, y in zip(A @ x, decimals(instance.y), strict=True):
            if instance.loss == "squared":
                values.append((s[0] - y) ** 2 / 2)
                slopes.append(s - y)
                continue
            own = int(y) if instance.loss == "multinomial" else int(y < 0)
            s = np.append(s, Decimal(0))
            odds = np.exp(s - s.max())
            values.append(odds.sum().ln() + s.max() - s[own])
            slopes.append((odds / odds.sum() - [int(c == own) for c in range(len(s))])[:-1])
        penalty = Decimal(l1) * np.abs(x).sum() + Decimal(l2) / 2 * (x * x).sum()
        return sum(values) / instance.n + penalty, A.T @ np.array(slopes) / instance.n
