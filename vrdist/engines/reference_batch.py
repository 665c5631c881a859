"""The mini-batch `v` of a step that runs in Python: plain NumPy on the batch's rows."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vrdist.arrays.vector import Vector
from vrdist.engines.estimator import Draws
from vrdist.engines.reference_bill import StepBill
from vrdist.problems.losses.implicit import implicit_slopes

if TYPE_CHECKING:
    from vrdist.contract.method import BaseMethod, Step
    from vrdist.engines.stepping import Stepper

_FLOAT = np.dtype(float)


class PlainBatch:
    """Margins and slopes have the shape (b,), or (b, outputs) under a loss with classes."""

    def __init__(self, stepper: "Stepper", method: "BaseMethod", step: "Step", draws: Draws):
        instance, size = stepper.oracle.instance, len(draws.changes)
        self._method, self._size, self._bill = method, size, StepBill(size, step, method)
        self._X, self._labels, self._loss = instance.X, instance.y, instance.loss
        self._shape, self._has_classes = instance.weight_shape, len(instance.weight_shape) > 1
        self._is_released, self._outputs = stepper.layout.is_released, instance.outputs
        self._samples = draws.samples.astype(np.int64).reshape(-1, size)
        self._weights = np.asarray(draws.weights) if draws.weighted.value else None
        self._noise = None
        if draws.noisy.value:
            self._noise = (draws.sigma * draws.noise).reshape(-1, size, *self._shape[1:])
        self._turn, self._is_paired = 0, False

    def _move_to(self, turn: int) -> None:
        """Take the rows of the step with this number, from 0."""
        self._turn, self._is_paired, self._bill.points = turn, False, []
        self._take(turn)

    def _take(self, turn: int) -> None:
        rows = self._samples[turn] if self._size > 1 else self._samples.item(turn)
        self._chosen, self._A, self._y = rows, self._X[rows], self._labels[rows]

    def _margins(self, x: np.ndarray) -> np.ndarray:
        return self._A @ x

    def _mean(self, c: np.ndarray) -> np.ndarray:
        """Return the mean over the batch of w_i c_i a_i, where w_i is the importance weight."""
        if self._weights is not None:
            c = (c.T * self._weights[self._chosen]).T
        return self._A.T @ (c / self._size)

    def _by_row(self, values: ArrayLike) -> np.ndarray:
        return np.reshape(values, (self._size, *self._shape[1:]))

    def _from_rows(self, values: np.ndarray) -> np.ndarray:
        """Undo `_by_row`."""
        return values

    def _point(self, x: ArrayLike) -> np.ndarray:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is _FLOAT:
            return x
        x = np.asarray(x, float)
        if x.shape not in (self._shape, (self._shape[0], self._outputs, 1)):
            raise ValueError(f"a point must have the shape of x0, not {x.shape}")
        return x.reshape(self._shape)

    def _given(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector as the method's kind of array."""
        return vector.reshape(len(vector), -1, 1).view(Vector) if self._is_released else vector

    def _snapshot(self) -> tuple[np.ndarray, np.ndarray]:
        table, gradient = self._method._snapshot_state_()
        if self._has_classes:
            return table[:, :, 0], gradient[:, :, 0]
        return table[:, 0, 0], gradient[:, 0, 0]

    def _estimate(self, slopes: np.ndarray) -> np.ndarray:
        table, gradient = self._snapshot()
        changes = slopes - table[self._chosen]
        if self._noise is not None:
            changes = changes + self._from_rows(self._noise[self._turn])
        estimate = self._mean(changes)
        estimate += gradient
        return self._given(estimate)

    @property
    def rows(self) -> np.ndarray:
        return self._samples[self._turn].copy()

    def __call__(self, point: ArrayLike) -> np.ndarray:
        x = self._point(point)
        self._bill.ask("estimate", x.tobytes(), point)
        if not self._is_paired:
            self._is_paired = True
            self._bill.paired += self._size
        return self._estimate(self._loss._slopes_(self._margins(x), self._y))

    def _refreshing_(self, point: ArrayLike) -> np.ndarray:
        x = self._point(point)
        self._bill.ask("estimate", x.tobytes(), point)
        slopes = self._loss._slopes_(self._margins(x), self._y)
        estimate, (table, gradient) = self._estimate(slopes), self._snapshot()
        # A row that was drawn twice enters the table, and so the gradient, only once.
        changes = np.zeros_like(new := self._by_row(slopes))
        for place, i in enumerate(self._samples[self._turn]):
            changes[place], table[i] = new[place] - table[i], new[place]
            if self._weights is not None:
                changes[place] /= self._weights[i]
        gradient += self._mean(self._from_rows(changes * (self._size / len(table))))
        return estimate

    def gradient(self, point: ArrayLike) -> np.ndarray:
        x = self._point(point)
        self._bill.ask("gradient", x.tobytes(), point)
        return self._given(self._mean(self._loss._slopes_(self._margins(x), self._y)))

    def slopes(self, point: ArrayLike) -> np.ndarray:
        x = self._point(point)
        self._bill.ask("slopes", x.tobytes(), point)
        slopes = np.array(self._loss._slopes_(self._margins(x), self._y), float)
        return self._given(slopes[None] if self._size == 1 else slopes)

    def combine(self, coefficients: ArrayLike) -> np.ndarray:
        c, shape = np.asarray(coefficients, float), (self._size, *self._shape[1:])
        if c.shape != shape:
            if c.shape == (self._size, self._outputs, 1):
                c = c.reshape(shape)
            elif c.size == 1:
                c = np.full(shape, c.item())
            else:
                raise ValueError(f"v.combine takes the shape of v.slopes(x), not {c.shape}")
        return self._given(self._mean(self._from_rows(c)))

    def loss(self, point: ArrayLike) -> np.ndarray:
        x = self._point(point)
        self._bill.ask("loss", x.tobytes(), point)
        values = self._loss._values_(self._margins(x), self._y)
        if self._weights is not None:
            values = values * self._weights[self._chosen]
        return values[()] if self._size == 1 else values.sum() / self._size

    def hessian(self, point: ArrayLike, direction: ArrayLike) -> np.ndarray:
        x, u = self._point(point), self._point(direction)
        self._bill.ask("hessian", (x.tobytes(), u.tobytes()))
        curved = self._loss._curved_(self._margins(x), self._y, self._margins(u))
        return self._given(self._mean(curved))

    def prox(self, point: ArrayLike, t: ArrayLike) -> np.ndarray:
        raise ValueError(f"v.prox is the prox of one row, so it needs batch = 1, not {self._size}")


class _DenseRow(PlainBatch):
    """A batch of one row, whose margins and slopes lack the first axis, since scalars are quick."""

    def _margins(self, x: np.ndarray) -> np.ndarray:
        return self._A.dot(x)

    def _mean(self, c: np.ndarray) -> np.ndarray:
        if self._weights is not None:
            c = c * self._weights[self._chosen]
        return self._A[:, None] * c if self._has_classes else self._A * c

    def _from_rows(self, values: np.ndarray) -> np.ndarray:
        return values[0]

    def prox(self, point: ArrayLike, t: ArrayLike) -> np.ndarray:
        z, steps = self._point(point), np.asarray(t, float)
        if steps.size != 1:
            raise ValueError("v.prox takes one step for all weights, not a vector")
        step = steps.item()
        self._bill.ask("prox", (z.tobytes(), step))
        weight = 1.0 if self._weights is None else self._weights[self._chosen]
        reach = step * weight * self._A.dot(self._A)
        slopes = implicit_slopes(self._loss, self._margins(z), self._y, reach)
        return self._given(z - self._mean(step * slopes))


class _SparseRow(_DenseRow):
    def _take(self, turn: int) -> None:
        X, row = self._X, self._samples.item(turn)
        assert not isinstance(X, np.ndarray)
        span = slice(X.indptr.item(row), X.indptr.item(row + 1))
        self._chosen, self._A, self._y = row, X.data[span], self._labels[row]
        self._columns = X.indices[span].astype(np.intp)

    def _margins(self, x: np.ndarray) -> np.ndarray:
        return self._A.dot(x[self._columns])

    def _mean(self, c: np.ndarray) -> np.ndarray:
        mean = np.zeros(self._shape)
        mean[self._columns] = _DenseRow._mean(self, c)
        return mean


def batch_for(stepper: "Stepper", method: "BaseMethod", step: "Step", count: int) -> PlainBatch:
    """Draw the rows of so many steps, and return the `v` that serves them all in turn."""
    size = method.batch
    draws = method._estimator_(count).draws if method._is_noisy_ else stepper.draws(count, size)
    one_row = _SparseRow if stepper.oracle.instance.is_sparse else _DenseRow
    return (one_row if size == 1 else PlainBatch)(stepper, method, step, draws)
