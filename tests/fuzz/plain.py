"""What a program means: its text on a base class in NumPy that shares nothing with vrdist."""

import numpy as np


def _slopes(margins, y):
    """Return the derivatives of the logistic loss, or of the multinomial one for a matrix."""
    if margins.ndim == 1:
        return -y / (1 + np.exp(y * margins))
    odds = np.exp(margins)
    return odds / (1 + odds.sum(axis=1, keepdims=True)) - (y[:, None] == np.arange(odds.shape[1]))


def _losses(margins, y):
    if margins.ndim == 1:
        return np.logaddexp(0, -y * margins)
    chosen = margins * (y[:, None] == np.arange(margins.shape[1]))
    return np.log1p(np.exp(margins).sum(axis=1)) - chosen.sum(axis=1)


class Batch:
    def __init__(self, method, rows):
        self.method, self.rows = method, rows
        self.A, self.y = method._A[rows], method._y[rows]
        self.points = []

    def margins(self, x, question):
        self._pay(x, question)
        return self.A @ x

    def _pay(self, x, question):
        """Pay for a point. Only a new question about the very same array is sure to be free."""
        equal = [each for each in self.points if np.array_equal(each[1], x)]
        asked = [earlier for other, _, earlier in equal if other is x]
        self.method._fewest += len(self.rows) * (not equal)
        self.method._most += len(self.rows) * (not asked or question in asked)
        self.points.append((x, x.copy(), question))

    def slopes(self, x, question="slopes"):
        return _slopes(self.margins(x, question), self.y)

    def combine(self, c):
        return self.A.T @ c / len(self.rows)

    def gradient(self, x):
        return self.combine(self.slopes(x, "gradient"))

    def loss(self, x):
        return _losses(self.margins(x, "loss"), self.y).mean()

    def __call__(self, x):
        table, full = self.method._stored
        return self.combine(self.slopes(x, "estimate") - table[self.rows]) + full

    def prox(self, z, t):
        self._pay(np.append(z, t), "prox")
        (a,), low, high = self.A, -1.0, 1.0
        for _ in range(70):  # Bisect for the slope at the minimiser.
            slope = (low + high) / 2
            is_low = slope < _slopes(self.A @ (z - t * slope * a), self.y)[0]
            low, high = (slope, high) if is_low else (low, slope)
        return z - t * slope * a


class Plain:
    def __init__(self, A, y, x0, samples, seed, **parameters):
        self._A, self._y, self._x0, self._samples = A, y, x0, iter(samples)
        self._fewest = self._most = 0  # bounds on the evaluations made
        (self.n, self.d), self.rng, self.s = A.shape, np.random.default_rng(seed), 1
        vars(self).update(parameters)

    @property
    def x0(self):
        return self._x0.copy()

    def _charge(self, evaluations):
        self._fewest, self._most = self._fewest + evaluations, self._most + evaluations

    def zeros(self, length=None):
        return np.zeros((length or self.d, *self._x0.shape[1:]))

    def prox(self, v, t):
        return (v - np.clip(v, -t * self.l1, t * self.l1)) / (1 + t * self.l2)

    def gradient(self, x):
        self._charge(self.n)
        return self._A.T @ _slopes(self._A @ x, self._y) / self.n

    def take_snapshot(self, x):
        self._stored = _slopes(self._A @ x, self._y), self.gradient(x)
        return self._stored[1].copy()

    def steps(self, inner, count, omega=1.0):
        total = weight = 0.0
        for self.k in range(1, count + 1):
            x = inner(Batch(self, np.array([next(self._samples) for _ in range(self.batch)], int)))
            if x is not None:
                total, weight = total + omega**self.k * x, weight + omega**self.k
        return total / weight if weight else None


def run_plainly(text, epochs, *problem, **parameters):
    """Return the method after so many epochs."""
    names = {"Algorithm": Plain, "Method": Plain, "Parameter": lambda *_, **__: None}
    exec(text.replace("from vrdist.plugin import", "#"), names)
    method = names["Fuzzed"](*problem, **parameters)
    method.start()
    for method.s in range(1, epochs + 1):
        method.epoch()
    return method
