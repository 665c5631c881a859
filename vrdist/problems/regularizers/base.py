"""What a regulariser defines. Built-in and users' regularisers follow it alike."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from vrdist.compiler.primitives import soft
from vrdist.problems.terms import Term

# A prox is written for these types. In a compiled step it gets symbols that behave like them.
Array = np.ndarray
Number = float | np.ndarray  # a step may be an array that has one for each weight
TermProx = Callable[[Array, Number, Number], Array]
# A mean of many points of a set can leave it by rounding. It may miss by this share of its size.
LEEWAY = 1e-9


class Regularizer(Term):
    """A term h(x) >= 0 of the objective. x is one run's weights, of shape (d,) or (d, outputs)."""

    follows_l1: ClassVar[bool] = False  # soft thresholding, then `prox`, is the prox of l1 + h
    separable: ClassVar[bool] = False  # h is a sum over the weights, so each may have its own step
    is_norm: ClassVar[bool] = False  # h is convex, with h(c x) = c h(x) for c >= 0

    _noun = "regulariser"

    def value(self, x: np.ndarray) -> float:
        raise NotImplementedError("a regulariser needs a `value`")

    def prox(self, v: Array, t: Number) -> Array:
        """Return the minimiser of t h(x) + |x - v|^2 / 2."""
        raise NotImplementedError("a regulariser needs a `prox`")

    def reach(self, value: float, size: int) -> float:
        """Bound |x| over all x with `size` weights and h(x) <= value, for the certificate."""
        return math.inf

    def prox_with_l1(self, v: Array, t: Number, l1: Number) -> Array:
        return self.prox(soft(v, t * l1), t)

    def around(self, inner: "Regularizer") -> "Regularizer | None":
        """Return the sum of this constraint and `inner`, or None if its prox is not known."""
        return None

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest point at which h is finite, which may be x itself."""
        return x if math.isfinite(self.value(x)) else np.asarray(self.prox(x, 1e-100))


def scaled_prox(v: Array, t: Number, l1: Number, scale: Number, term: TermProx | None) -> Array:
    """Return the x that minimises (scale/2) |x|^2 - v.x + t (l1 |x|_1 + h(x)).

    With scale = 1 + t l2, this is the prox of t times the whole penalty. `term` stands for h's
    `prox_with_l1`, and is None if the problem has no regulariser.
    """
    return soft(v, t * l1) / scale if term is None else term(v / scale, t / scale, l1)
