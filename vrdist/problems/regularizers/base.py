"""What a regulariser defines. Built-in and users' regularisers follow it alike."""

import math
from typing import Any, ClassVar

import numpy as np

from vrdist.compiler.primitives import soft
from vrdist.problems.terms import Term

Array = Any  # one run's weights or, in a compiled step, a symbol for them
# A mean of many points of a set can leave it by rounding. This share of its size is let pass.
LEEWAY = 1e-9


class Regularizer(Term):
    """h(x), which is never negative, for one run's weights: of shape (d,) or (d, outputs)."""

    follows_l1: ClassVar[bool] = False  # soft thresholding, then `prox`, is the prox of l1 + h
    separable: ClassVar[bool] = False  # a sum over the weights, so each may have a step of its own
    is_norm: ClassVar[bool] = False  # convex, with h(c x) = c h(x) for c >= 0

    _noun = "regulariser"

    def value(self, x: np.ndarray) -> float:
        raise NotImplementedError("a regulariser needs a `value`")

    def prox(self, v: Array, t: Array) -> Array:
        """The minimiser of t h(x) + |x - v|^2 / 2."""
        raise NotImplementedError("a regulariser needs a `prox`")

    def reach(self, value: float, size: int) -> float:
        """For the certificate: bound |x|, for `size` weights with h(x) <= value."""
        return math.inf

    def prox_with_l1(self, v: Array, t: Array, l1: Array) -> Array:
        return self.prox(soft(v, t * l1), t)

    def around(self, inner: "Regularizer") -> "Regularizer | None":
        """The sum of this constraint and `inner`, if its prox is known."""
        return None

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point with a finite value: x itself, if it has one."""
        return x if math.isfinite(self.value(x)) else np.asarray(self.prox(x, 1e-100))


def prox(v: Array, t: Array, l1: Array, l2: Array, term: Regularizer | None) -> Array:
    """The prox of t (l1 |x|_1 + (l2/2) |x|^2 + h(x)). The l2 term only rescales any other's."""
    if term is None:
        return soft(v, t * l1) / (1 + t * l2)
    shrink = 1 / (1 + t * l2)
    return term.prox_with_l1(shrink * v, shrink * t, l1)
