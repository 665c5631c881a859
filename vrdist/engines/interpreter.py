"""Running an inner step in Python, for one run, where it cannot be traced."""

from typing import TYPE_CHECKING

from vrdist.arrays.packed import from_lanes
from vrdist.arrays.vector import IN_STEP
from vrdist.compiler.tracing import trace
from vrdist.engines.derived import eager
from vrdist.engines.estimator import Estimator, part_of
from vrdist.engines.interface import Stretch
from vrdist.oracle.oracle import Oracle

if TYPE_CHECKING:
    from vrdist.contract.method import Array, Estimate, Method, Number, Step
    from vrdist.engines.stepping import Stepper


class _InterpretedBatch:
    """The `v` of one step. Each thing that is asked of it is a compiled step of its own."""

    def __init__(self, oracle: Oracle, method: "Method", v: Estimator) -> None:
        self._oracle, self._method, self._v = oracle, method, v
        self._paid_points: list[Array] = []

    def __call__(self, point: "Array") -> "Array":
        return self._ask("__call__", point)

    def _refreshing_(self, point: "Array") -> "Array":
        return self._ask("_refreshing_", point)

    def gradient(self, point: "Array") -> "Array":
        return self._ask("gradient", point)

    def loss(self, point: "Array") -> "Array":
        return self._ask("loss", point)[0]

    def hessian(self, point: "Array", direction: "Array") -> "Array":
        return self._ask("hessian", point, direction)

    def _ask(self, name: str, *points: "Array") -> "Array":
        oracle, v = self._oracle, self._v
        if name in ("__call__", "_refreshing_"):
            v = Estimator(v.draws, *self._method._snapshot_state_())
        question = _Question(name, [from_lanes(oracle.column(x)) for x in points])
        stretch = Stretch(oracle.rows, v, trace(question.step, oracle.shape), 1, oracle.lanes(1.0))
        with oracle.ledger.uncounted():
            answer = eager.run(stretch).written["answer"]
        if name == "hessian" or not any(points[0] is other for other in self._paid_points):
            oracle.ledger.charge(stretch.batch, paired=stretch.batch * (name == "__call__"))
            self._paid_points += points if name != "hessian" else []
        return from_lanes(answer)


class _Question:
    def __init__(self, name: str, points: list["Array"]) -> None:
        self.name, self.points = name, points

    def step(self, v: "Estimate") -> None:
        self.answer = getattr(v, self.name)(*self.points)


def interpret(
    stepper: "Stepper",
    method: "Method",
    step: "Step",
    count: int,
    omega: "Number",
    last: "Number | None",
) -> "Number | None":
    """Do what `Method.steps` says."""
    v = stepper.without_snapshot(count, method.batch)
    total: Number = 0.0
    weight: Number = 0.0
    x = None
    own_k, token = {"k": method.k} if "k" in vars(method) else {}, IN_STEP.set(True)
    try:
        name = "x" if hasattr(method, "x") else "x0"
        for done, end in stepper.stretches(count, method.batch, lambda: method._iterate_(name)):
            for method.k in range(done + 1, end + 1):
                x = step(_InterpretedBatch(stepper.oracle, method, part_of(v, method.k - 1, 1)))
                if x is not None:
                    share = last if method.k == count and last is not None else 1.0
                    total, weight = total / omega + share * x, weight / omega + share
    finally:
        IN_STEP.reset(token)
        vars(method).pop("k", None)
        vars(method).update(own_k)
    return None if x is None else total / weight
