import numpy as np
from scipy import sparse

from vrdist.plugin import Method, Parameter


class Preconditioned(Method):
    """SVRG whose steps are multiplied by the inverse of c A'A/n + 0.01 I."""

    name = "preconditioned"
    smooth_only = True
    parameters = (Parameter("step", 0.005),)

    def start(self):
        X = self.instance.X
        gram = (X.T @ X).toarray() if sparse.issparse(X) else X.T @ X
        self.P = np.linalg.inv(self.instance.c * gram / self.n + 0.01 * np.eye(self.d))
        self.x = self.x0

    def epoch(self):
        self.take_snapshot(self.x)
        self.steps(self.inner, self.n)
        return self.x

    def inner(self, v):
        self.x = self.x - self.step * (self.P @ (v(self.x) + self.l2 * self.x))
