"""What a loss defines. Built-in and users' losses follow it alike."""

import functools
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

from vrdist.compiler.losses import emitted
from vrdist.problems.terms import Term
from vrdist.simd.aliases import Lanes
from vrdist.simd.emit import LaneValue
from vrdist.simd.lanes import lanewise
from vrdist.simd.losses import Compiled

RowFunction = Callable[..., np.ndarray]
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


class RowValues(NamedTuple):
    """The loss of some rows, whose margins have a column for each weight vector."""

    values: np.ndarray  # phi_i
    slopes: np.ndarray  # phi_i', shaped like the margins
    # phi_i'' in one column. For several classes, their probabilities and, last, the reference's.
    curvatures: np.ndarray


class Loss(Term, str):
    """phi(z, y), which is never negative, as NumPy formulas of a row's margin z and label y.

    The same formulas serve the optimum and, compiled, every method. A loss equals its name.
    docs/problems.md lists the NumPy functions that the formulas may use.
    """

    labels: ClassVar[str] = "real"  # or "binary", for -1 and +1, or "classes", numbered from 0
    label_range: ClassVar[tuple[float, float]] = -math.inf, math.inf  # of real labels
    smoothness: float  # c, a bound on |phi''|
    smooth: ClassVar[bool] = True  # if not, `smoothness` only gives steps their scale
    quadratic: ClassVar[bool] = False  # phi is (z - y)^2 / 2

    _noun = "loss"

    def value(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError("a loss needs a `value`")

    def derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError("a loss needs a `derivative`")

    def second_derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError("a loss needs a `second_derivative`")

    # A loss may leave these out.
    third_derivative: RowFunction | None = None  # of (z, y), for the high-order methods
    conjugate: RowFunction | None = None  # of (u, y): phi*(u), not finite outside its domain
    implicit_slope: RowFunction | None = None  # of (r, y, Q): phi'(z) where z + Q phi'(z) = r

    def outputs(self, y: np.ndarray) -> int:
        """The number of weight vectors."""
        return 1

    def at_zero(self, y: np.ndarray) -> float:
        """The mean loss at x = 0."""
        return float(self.terms(np.zeros((len(y), self.outputs(y))), y).values.mean())

    # The optimum and its certificate use these.

    def terms(self, margins: np.ndarray, y: np.ndarray) -> RowValues:
        z = margins[:, 0]
        values, slopes, weights = (
            np.broadcast_to(np.asarray(formula(z, y), float), z.shape)
            for formula in (self.value, self.derivative, self.second_derivative)
        )
        return RowValues(values, slopes[:, None], weights[:, None])

    def roundings(self, outputs: int) -> float:
        """Bound the relative error of `terms`' values and slopes, in roundings."""
        return 64

    def drift(self, margins: np.ndarray, slopes: np.ndarray) -> float:
        """Bound what `terms` adds to the summed loss by rounding the margins, in roundings."""
        return 0.0

    def shrunk_gap(self, values: np.ndarray, shrink: float) -> np.ndarray:
        """Bound phi(z) + phi*(u) - u z at u = (1 - shrink) phi'(z). It is convex in `shrink`."""
        return shrink * values

    def least_weights(self, margins: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
        """Bound the `weights` of `terms` from below, while no margin moves beyond `reach`."""
        return np.zeros((len(y), 1))

    def envelope(self, z: np.ndarray, y: np.ndarray, duals: np.ndarray, width: float) -> RowValues:
        """Smooth a kinked loss: minimise phi(w) + |z + width duals - w|^2 / (2 width) over w."""
        raise NotImplementedError

    # Steps that run in Python use these. They take the margins and label of one row, or of several.

    def _values_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.asarray(self.value(z, y), float)

    def _slopes_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.derivative(z, y)

    def _curved_(self, z: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return phi''(z) times u."""
        return self.second_derivative(z, y) * u

    # Kernels use these. A loss overrides them only if it has a faster form than its formulas.

    def emit_terms(self, z: LaneValue, y: LaneValue) -> tuple[LaneValue, LaneValue, LaneValue]:
        """Emit phi'(z), and p and q >= 0 with phi(z) = p + log(1 + q)."""
        return self.emit_slope(z, y), emitted(self.value, z, y), 0.0 * y

    def emit_slope(self, z: LaneValue, y: LaneValue) -> LaneValue:
        return emitted(self.derivative, z, y)

    def emit_curved(self, z: LaneValue, y: LaneValue, u: LaneValue) -> LaneValue:
        return emitted(self.second_derivative, z, y) * u

    @functools.cached_property
    def implicit_solver(self) -> Callable[..., Lanes] | None:
        """Kernels call this for `implicit_slope`, with a guess at the answer as well."""
        if (formula := self.implicit_slope) is None:
            return None
        return lanewise(lambda r, y, Q, guess: emitted(formula, r, y, Q))

    @property
    def compiled(self) -> Compiled:
        return Compiled(hashlib.sha256(_SOURCES + self.key.encode()).hexdigest()[:20], self)

    def __new__(cls) -> Self:
        return str.__new__(cls, cls.name)

    def __eq__(self, other: object) -> bool:
        return self.key == other.key if isinstance(other, Loss) else self.name == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.name)
