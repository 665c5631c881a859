"""What a method must define, and what it may use. Built-in and users' methods follow it alike."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from vrdist.arrays.packed import Packed, from_lanes, to_lanes
from vrdist.base.errors import VrdistError
from vrdist.compiler.primitives import soft
from vrdist.contract.parameters import Parameters
from vrdist.contract.regularizer import term_prox, term_value
from vrdist.engines.estimator import Estimator
from vrdist.engines.stepping import take_steps
from vrdist.oracle.oracle import Oracle
from vrdist.problems.instance import Instance
from vrdist.problems.losses import ANY_LOSS
from vrdist.simd.memory import aligned, zeros
from vrdist.simd.rows import Rows

# A run's vector or number: a `Vector` alone, a `Packed` in a pack, and a `Symbol` in a traced step.
Array = Any


class Estimate(Protocol):
    """A step's batch. Each point costs an evaluation a row, whatever is asked there."""

    def __call__(self, point: Array) -> Array:
        """The gradient of the mean loss, with its variance reduced by the latest snapshot."""

    def gradient(self, point: Array) -> Array:
        """The plain gradient of the batch's mean loss."""

    def loss(self, point: Array) -> Array:
        """The batch's mean loss."""

    def hessian(self, point: Array, direction: Array) -> Array:
        """Its Hessian times a direction, for an evaluation a row of its own."""


class NotApplicable(VrdistError):
    """A method does not fit a problem or a grid point. The run is `skipped`, with this reason."""


class BaseMethod:
    """What the two forms share.

    Before `start`, the attributes n, d, l1, l2, x0, rng and each parameter are set. `s` numbers
    the coming epoch, from 1. All of a method's state must live in its attributes. Members
    named `_like_this_` are vrdist's own, and so named that they meet none of a user's.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    # Of a built-in method: raised when its mathematics changes, which computes its runs again.
    version: ClassVar[int] = 1
    parameters: Parameters = ()
    losses: ClassVar[tuple[str, ...]] = ANY_LOSS
    smooth_only: ClassVar[bool] = False
    needs_l2: ClassVar[bool] = False
    # Whether it takes constraints and regularisers. With None: if it calls `prox` and reads no l1.
    any_prox: ClassVar[bool | None] = None

    _from_zero: ClassVar[bool] = False  # it can take no other start

    batch: int = 1
    _oracle: Oracle

    if TYPE_CHECKING:  # the parameters

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: Any) -> None: ...

    @classmethod
    def check(cls, p: Any) -> None:
        """Raise NotApplicable if these parameters make no sense together, or on this problem."""

    def start(self) -> None:
        """Set up the state. Evaluations made here count towards the first epoch."""

    def cost(self) -> float | None:
        """The evaluations that the coming epoch will make, which are checked against it.

        With None, an epoch that turns out to exceed the budget is discarded.
        """
        return None

    def epoch(self) -> Array:
        """Run one epoch, and return the point to report."""
        raise NotImplementedError

    @property
    def instance(self) -> Instance:
        return self._oracle.instance

    def prox(self, v: Array, t: Array) -> Array:
        """The proximal operator of t (l1 |x|_1 + (l2/2) |x|^2 + h(x)), for any regulariser h."""
        return self._minimiser_(v, t, 1 + t * self.l2)

    def _minimiser_(self, v: Array, t: Array, scale: Array) -> Array:
        """Of (scale/2) |x|^2 - v.x + t (l1 |x|_1 + h(x))."""
        if self._oracle.instance.regularizer is None:
            return soft(v, t * self.l1) / scale
        return term_prox(self._oracle.instance, v / scale, t / scale, self.l1)

    def draw(self, count: int) -> np.ndarray:
        """The run's next `count` row numbers."""
        if self._oracle.importance:
            raise RuntimeError("only self.steps reweights importance samples; self.draw cannot")
        return self._oracle.draw(int(count))

    def charge(self, evaluations: int) -> None:
        """Count evaluations that were made by other means than those given here."""
        if isinstance(evaluations, Packed):
            self._oracle.extra += self._oracle.numbers(evaluations).astype(np.int64)
        else:
            self._oracle.charge(int(evaluations))

    def converged(self, reason: str) -> None:
        """End the run once this epoch has been recorded."""
        self._oracle.ending = "converged", reason

    def objective(self, x: Array) -> Array:
        """The mean loss plus the penalty, in n evaluations."""
        oracle = self._oracle
        oracle.charge(self.instance.n)
        return self._number_(oracle.loss(oracle.column(x))) + self._penalty_(x)

    def objective_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """The objective and the gradient of the mean loss, in n evaluations for both."""
        loss, gradient = self._oracle.loss_and_gradient(self._oracle.column(x))
        return self._number_(loss) + self._penalty_(x), self._vector_(gradient)

    def _vector_(self, lanes: np.ndarray) -> Array:
        return from_lanes(lanes)

    def _penalty_(self, x: Array) -> Array:
        instance = self._oracle.instance
        net = self.l1 * np.sum(abs(x)) + self.l2 / 2 * np.sum(x * x)
        return net if instance.regularizer is None else net + term_value(instance, x)

    def _number_(self, lanes: np.ndarray) -> Array:
        return lanes[0] if len(lanes) == 1 else Packed(lanes)


class Method(BaseMethod):
    """A method whose code is that of one run, and whose runs advance together in a pack.

    Vectors have shape (d, outputs, 1), and float parameters (1,), with NaN where absent.
    """

    # How many vectors of length d and n a lane needs, for planning memory.
    footprint: ClassVar[tuple[int, int]] = 14, 1
    # For planning time: a pass's cost over svrg's, and whether an epoch is cut to fit the budget.
    _effort: ClassVar[float] = 1.0
    _shortens: ClassVar[bool] = False

    @classmethod
    def schedule(cls, p: Any) -> Hashable:
        """Whatever, beyond the shared parameters, must agree within a pack."""
        return None

    @property
    def rows(self) -> Rows:
        return self._oracle.rows

    def zeros(self, length: int | None = None) -> np.ndarray:
        """A new vector, of length d unless another is given."""
        d, outputs, width = self._oracle.shape
        return from_lanes(zeros(d if length is None else int(length), outputs, width))

    def gradient(self, x: Array, table: Array = None) -> Array:
        """The gradient of the mean loss, in n evaluations. `table` receives each row's slope."""
        return from_lanes(self._oracle.gradient(self._oracle.column(x), to_lanes(table)))

    def take_snapshot(self, x: Array) -> Array:
        """Make x the snapshot of the steps that follow, and return the gradient there."""
        point = aligned(self._oracle.column(x))
        self._snapshot = from_lanes(point)
        return from_lanes(aligned(self._oracle.snapshot(point)))  # the method may change its copy

    def steps(
        self, step: Callable[[Estimate], Array], count: int, omega: Array = 1.0, last: Array = None
    ) -> Array:
        """Run `step(v)` `count` times, each time with a fresh batch v.

        In the step, `self.k` counts from 1. The vectors it assigns are replaced, not overwritten.
        If it returns a vector, the result is the mean of its values with weights omega^k, the
        final one multiplied by `last`.
        """
        return take_steps(self, step, int(count), omega, last)

    def _iterate_(self, name: str) -> Array:
        """The point to record within an epoch. `name` is the likeliest of a step's vectors."""
        return getattr(self, name)

    def _snapshot_state_(self) -> tuple[np.ndarray, np.ndarray]:
        if "_snapshot" not in vars(self):
            raise RuntimeError("v(point) needs a snapshot: call self.take_snapshot(x) first")
        return self._oracle.latest_snapshot(self._snapshot)

    def _estimator_(self, count: int) -> Estimator:
        """The rows of `count` steps with the latest snapshot, for a kernel."""
        snapshot = self._snapshot_state_()
        self._oracle.require(count * self.batch)
        return Estimator(self._oracle.draws(count, self.batch), *snapshot)


class PlainMethod(BaseMethod):
    """A method in plain NumPy, for one run at a time.

    Vectors have shape (d,), or (d, classes - 1) under the multinomial loss, and parameters are
    numbers, or None where absent. The high-order methods keep their running `counts` here.
    """

    counts: dict[str, int]

    def _vector_(self, lanes: np.ndarray) -> Array:
        return lanes.reshape(self.instance.weight_shape)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """The gradient of the mean loss: n evaluations."""
        return self._oracle.gradient(x.reshape(self.d, -1, 1)).reshape(x.shape)

    def row_gradient(self, i: int, x: np.ndarray) -> np.ndarray:
        """The gradient of row i's loss: one evaluation."""
        return self._oracle.row_gradient(int(i), x.reshape(self.d, -1, 1)).reshape(x.shape)
