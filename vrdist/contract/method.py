"""What a method must define, and what it may use. Built-in and users' methods follow it alike."""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from vrdist.arrays.packed import Packed
from vrdist.base.errors import VrdistError
from vrdist.contract.parameters import Parameters, Settings
from vrdist.contract.regularizer import penalty_prox, term_value
from vrdist.engines.estimator import Estimator
from vrdist.engines.interface import Engine
from vrdist.engines.stepping import Stepper
from vrdist.oracle.oracle import Oracle
from vrdist.problems.losses import ANY_LOSS
from vrdist.simd.aliases import Column, Indices, Lanes
from vrdist.simd.memory import aligned, zeros
from vrdist.simd.rows import Rows

# One run's vector, or a number in which runs may differ. A `Packed` stands in for it in a pack, and
# a `Symbol` in a traced step. A lone `Method` has a `Vector`.
Array = NDArray[np.float64]
Number = Array | float
Result = TypeVar("Result")


class Estimate(Protocol):
    """The mini-batch `v` of a step. Each point costs one evaluation a row, whatever is asked."""

    def __call__(self, point: Array) -> Array:
        """The gradient of the mean loss, with its variance reduced by the latest snapshot."""

    @property
    def rows(self) -> Indices:
        """The batch's row numbers."""

    def slopes(self, point: Array) -> Array:
        """The derivative of each row's loss in its margin."""

    def combine(self, coefficients: Array) -> Array:
        """The batch's mean of c_i a_i, with any importance weights. It is free."""

    def prox(self, point: Array, t: Number) -> Array:
        """The minimiser of t loss_i(x) + |x - point|^2 / 2, for a batch of one row."""

    def gradient(self, point: Array) -> Array:
        """The plain gradient of the batch's mean loss."""

    def loss(self, point: Array) -> Array:
        """The batch's mean loss."""

    def hessian(self, point: Array, direction: Array) -> Array:
        """The batch's Hessian times a direction, which costs one more evaluation a row."""

    def _refreshing_(self, point: Array) -> Array:
        """SAGA's estimate: after the step, the batch's slopes replace those in the table."""


Step = Callable[[Estimate], Array | None]


class Allowance(NamedTuple):
    """What a run may spend. Without a number of `epochs`, it has a finite one of evaluations."""

    epochs: int | None
    evaluations: float
    spent: int


class NotApplicable(VrdistError):
    """A method does not fit a problem or a grid point. The run is `skipped`, with this reason."""


class Supplied(Generic[Result]):
    """An attribute that vrdist works out at each read, unless the method has set its own."""

    def __init__(self, read: "Callable[[BaseMethod], Result]") -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, method: "BaseMethod | None", owner: type | None = None) -> Result:
        return cast(Result, self) if method is None else self._read(method)


class RunningCounts(dict[str, int]):
    """Counts of a method's own work, each of which becomes a column of its trace."""


def _step_number(method: "BaseMethod") -> int:
    if (number := method._stepper_.step_number) is None:
        raise AttributeError("self.k is the number of a step, and exists only within one")
    return number


class BaseMethod:
    """What `Algorithm` and `Method` share. They differ in the `Layout` of their arrays.

    Before `start`, the attributes n, d, l1, l2, x0, rng and each parameter are set. `s` numbers
    the coming epoch, from 1. All of a method's state must live in its attributes. Members
    named `_like_this_` are vrdist's own, and so named that they meet none of a user's.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    # A built-in method raises this when its mathematics changes, so that its runs are redone.
    version: ClassVar[int] = 1
    parameters: Parameters = ()
    records: ClassVar[tuple[str, ...]] = ()  # numeric attributes, each a column of the traces
    losses: ClassVar[tuple[str, ...]] = ANY_LOSS
    smooth_only: ClassVar[bool] = False
    needs_l2: ClassVar[bool] = False
    # This says whether the method takes constraints and regularisers. If it is None, the method
    # takes them provided that it calls `prox` and never reads l1.
    any_prox: ClassVar[bool | None] = None

    # How many vectors of length d and n a lane needs, for planning memory.
    footprint: ClassVar[tuple[int, int]] = 14, 1

    _from_zero: ClassVar[bool] = False  # whether zero is the only start that it can take
    # For planning time: what a pass costs, in passes of svrg, and whether the method shortens an
    # epoch to fit the budget.
    _effort: ClassVar[float] = 1.0
    _shortens: ClassVar[bool] = False
    # If this is set, an Algorithm's floats are np.float64, with NaN where absent. Then no division
    # raises an error, and runs that lack a parameter can share a pack with runs that have it.
    _numpy_floats_: ClassVar[bool] = False
    _runs_alone_: ClassVar[bool] = False  # whether packing would gain it nothing
    _is_noisy_: ClassVar[bool] = False  # whether its `_estimator_` adds noise to the slopes

    # vrdist sets these. A built-in method declares its own parameters likewise, for mypy.
    n: int
    d: int
    l1: Array
    l2: Array
    rng: np.random.Generator
    batch: int = 1
    _oracle: Oracle
    _stepper_: Stepper
    _start_: Array
    # This is the point of the snapshot, or its table of slopes and its gradient.
    _snapshot_: Array | tuple[Array, Array] | None = None

    s = Supplied(lambda self: self._stepper_.epoch)
    k = Supplied(_step_number)
    x0 = Supplied(lambda self: self._vector_(aligned(self._oracle.column(self._start_))))
    instance = Supplied(lambda self: self._oracle.instance)

    @classmethod
    def check(cls, p: Settings) -> None:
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

    @classmethod
    def _schedule_(cls, p: Settings) -> Hashable:
        """Return anything, beyond the shared parameters, in which a pack's runs must agree."""
        return None

    def prox(self, v: Array, t: Number) -> Array:
        """The proximal operator of t (l1 |x|_1 + (l2/2) |x|^2 + h(x)), for any regulariser h."""
        return self._minimiser_(v, t, 1 + t * self.l2)

    def _minimiser_(self, v: Array, t: Number, scale: Number) -> Array:
        """Return the x that minimises (scale/2) |x|^2 - v.x + t (l1 |x|_1 + h(x))."""
        return penalty_prox(self._oracle.instance, v, t, self.l1, scale)

    def draw(self, count: int) -> Indices:
        """The run's next `count` row numbers."""
        if self._stepper_.samples.is_weighted:
            raise RuntimeError("only self.steps reweights importance samples; self.draw cannot")
        return self._stepper_.samples.draw(int(count))

    def charge(self, evaluations: int) -> None:
        """Count evaluations that were made by other means than those given here."""
        if isinstance(evaluations, Packed):
            self._oracle.ledger.count(extra=self._oracle.lanes(evaluations).astype(np.int64))
        else:
            self._oracle.ledger.charge(int(evaluations))

    def converged(self, reason: str) -> None:
        """End the run once this epoch has been recorded."""
        self._end_("converged", reason)

    def _end_(self, status: str, reason: str) -> None:
        self._oracle.ledger.ending = status, reason

    @property
    def _allowance_(self) -> Allowance:
        ledger = self._oracle.ledger
        return Allowance(ledger.epochs, ledger.limit, ledger.spent)

    def objective(self, x: Array) -> Array:
        """The mean loss plus the penalty, in n evaluations."""
        self._oracle.ledger.charge(self._oracle.instance.n)
        return self._loss_(x) + self._penalty_(x)

    def objective_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """The objective and the gradient of the mean loss, in n evaluations for both."""
        loss, gradient = self._oracle.loss_and_gradient(self._oracle.column(x))
        return self._number_(loss) + self._penalty_(x), self._vector_(gradient)

    def _loss_(self, x: Array) -> Array:
        """Return the mean loss, and leave it to the caller to charge for that."""
        return self._number_(self._oracle.loss(self._oracle.column(x)))

    def _vector_(self, lanes: Column) -> Array:
        return self._stepper_.layout.vector(lanes)

    def _penalty_(self, x: Array) -> Array:
        instance = self._oracle.instance
        net = self.l1 * np.sum(abs(x)) + self.l2 / 2 * np.sum(x * x)
        return net if instance.regularizer is None else net + term_value(instance, x)

    def _number_(self, lanes: Lanes) -> Array:
        return self._stepper_.layout.number(lanes)

    def zeros(self, length: int | None = None) -> Array:
        """A new vector, of length d unless another is given."""
        d, outputs, width = self._oracle.shape
        return self._vector_(zeros(d if length is None else int(length), outputs, width))

    def gradient(self, x: Array, table: Array | None = None) -> Array:
        """The gradient of the mean loss, in n evaluations. `table` receives each row's slope."""
        slopes = None if table is None else self._stepper_.layout.column(table)
        return self._at_(x, lambda point: self._oracle.gradient(point, slopes))

    def row_gradient(self, i: int, x: Array) -> Array:
        """The gradient of row i's loss, in one evaluation."""
        return self._at_(x, lambda point: self._oracle.row_gradient(int(i), point))

    def _at_(self, x: Array, gradient: Callable[[Column], Column]) -> Array:
        """Take a gradient. An `Algorithm` gets it in x's shape, which for SciPy is a flat one."""
        layout, shape = self._stepper_.layout, np.shape(x)
        if layout.is_released or shape == layout.weight_shape:
            return self._vector_(gradient(self._oracle.column(x)))
        return self._at_(np.reshape(x, layout.weight_shape), gradient).reshape(shape)

    def take_snapshot(self, x: Array) -> Array:
        """Make x the snapshot of the steps that follow, and return the gradient there."""
        point = aligned(self._oracle.column(x))
        self._snapshot_ = self._vector_(point)
        return self._vector_(aligned(self._oracle.snapshot(point)))  # the method may change it

    def steps(
        self, step: Step, count: int, omega: Number = 1.0, last: Number | None = None
    ) -> Array:
        """Run `step(v)` `count` times, each time with a fresh batch v.

        In the step, `self.k` counts from 1. If it returns a vector, the result is the mean of its
        values with weights omega^k, the final one multiplied by `last`.
        """
        return cast(Array, self._stepper_.take(self, step, int(count), omega, last))

    def _steps_with_(self, engines: list[Engine], step: Step, count: int) -> Number | None:
        """Do as `steps` does, but prefer these engines, which were written for this very step."""
        return self._stepper_.take(self, step, int(count), own=engines)

    def _stretches_(
        self, steps: int, cost: int, iterate: Callable[[], Array], paired: bool = False
    ) -> Iterator[tuple[int, int]]:
        """Cut the steps of a method's own kernel into ranges, as `Stepper.stretches` says."""
        return self._stepper_.stretches(steps, cost, iterate, paired)

    def _in_parallel_(self, work: Callable[[int, Rows], Result]) -> list[Result]:
        """Call `work(thread, rows)` on each of the run's threads."""
        return self._oracle.in_parallel(work)

    def _iterate_(self, name: str) -> Array:
        """Return the point to record within an epoch. `name` is vrdist's guess at its attribute."""
        return getattr(self, name)

    def _snapshot_state_(self) -> tuple[Column, Column]:
        """Return the table of slopes and the mean gradient that `v(point)` is corrected by."""
        if (snapshot := self._snapshot_) is None:
            raise RuntimeError("v(point) needs a snapshot: call self.take_snapshot(x) first")
        if isinstance(snapshot, tuple):
            table, gradient = map(self._stepper_.layout.column, snapshot)
            return table, gradient
        return self._oracle.latest_snapshot(snapshot)

    def _estimator_(self, count: int) -> Estimator:
        """Draw the rows of `count` steps, and pair them with the latest snapshot."""
        snapshot = self._snapshot_state_()
        self._oracle.ledger.require(count * self.batch)
        return Estimator(self._stepper_.draws(count, self.batch), *snapshot)


class Algorithm(BaseMethod):
    """A method in plain Python and NumPy, written for one run.

    Vectors have shape (d,), or (d, outputs) under a loss with classes, and parameters are Python
    numbers, or None where absent. Each read of `x0` gives a fresh array.
    """

    @functools.cached_property
    def counts(self) -> dict[str, int]:
        """The high-order methods keep their running counts here."""
        return RunningCounts()


class Method(BaseMethod):
    """A method whose arrays are those that a `@kernel` takes.

    Vectors have shape (d, outputs, 1), and float parameters (1,), with NaN where absent. In a step,
    `a += b` means `a = a + b`. This also holds for a class that derives from an `Algorithm` too.
    """

    rows = Supplied(lambda self: self._oracle.rows)

    @classmethod
    def schedule(cls, p: Settings) -> Hashable:
        """Return anything, beyond the shared parameters, in which a pack's runs must agree."""
        return None

    @classmethod
    def _schedule_(cls, p: Settings) -> Hashable:
        return cls.schedule(p)
