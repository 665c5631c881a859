"""Running an inner step that has no formula in Python, for one run."""

from typing import Any

from vrdist.arrays.packed import from_lanes
from vrdist.arrays.vector import IN_STEP
from vrdist.compiler.tracing import trace
from vrdist.engines.derived import eager
from vrdist.engines.estimator import Estimator, part_of
from vrdist.oracle.oracle import Oracle


class _Batch:
    """The `v` of one step. Each question is a compiled step of its own."""

    def __init__(self, method: Any, v: Estimator) -> None:
        self._method, self._v = method, v
        self._oracle: Oracle = method._oracle
        self._points: list[Any] = []  # that have been paid for

    def __call__(self, point: Any) -> Any:
        self._oracle.paired += len(self._v.draws.samples) * self._is_new(point)
        return self._ask(
            Estimator(self._v.draws, *self._method._snapshot_state_()), "__call__", point
        )

    def _refreshing_(self, point: Any) -> Any:
        v = Estimator(self._v.draws, *self._method._snapshot_state_())
        return self._ask(v, "_refreshing_", point)

    def gradient(self, point: Any) -> Any:
        return self._ask(self._v, "gradient", point)

    def loss(self, point: Any) -> Any:
        return self._ask(self._v, "loss", point)[0]

    def hessian(self, point: Any, direction: Any) -> Any:
        return self._ask(self._v, "hessian", point, direction)

    def _is_new(self, point: Any) -> bool:
        return not any(point is other for other in self._points)

    def _ask(self, v: Estimator, name: str, *points: Any) -> Any:
        oracle, spent = self._oracle, self._oracle.spent
        question = _Question(name, [from_lanes(oracle.column(x)) for x in points])
        traced = trace(question.step, oracle.shape)
        (answer,) = eager.run(oracle.rows, v, traced, 1, oracle.numbers(1.0)).written
        oracle.spent = spent
        if name == "hessian" or self._is_new(points[0]):
            oracle.charge(len(v.draws.samples))
            self._points += points if name != "hessian" else []
        return from_lanes(answer)


class _Question:
    def __init__(self, name: str, points: list[Any]) -> None:
        self.name, self.points = name, points

    def step(self, v: Any) -> None:
        self.answer = getattr(v, self.name)(*self.points)


def interpret(method: Any, step: Any, count: int, omega: Any, last: Any) -> Any:
    """Do what `Method.steps` does."""
    oracle: Oracle = method._oracle
    v = Estimator(oracle.draws(count, method.batch), oracle.rows.y, oracle.rows.y)
    total, weight, x = 0.0, 0.0, None
    own_k, token = {"k": method.k} if "k" in vars(method) else {}, IN_STEP.set(True)
    try:
        name = "x" if hasattr(method, "x") else "x0"
        for done, end in oracle.stretches(count, method.batch, lambda: method._iterate_(name)):
            for method.k in range(done + 1, end + 1):
                x = step(_Batch(method, part_of(v, method.k - 1, 1)))
                if x is not None:
                    share = last if method.k == count and last is not None else 1.0
                    total, weight = total / omega + share * x, weight / omega + share
    finally:
        IN_STEP.reset(token)
        vars(method).pop("k", None)
        vars(method).update(own_k)
    return None if x is None else total / weight
