"""The constraint |x| <= radius."""

import math
from typing import ClassVar

import numpy as np

from vrdist.problems.regularizers.base import LEEWAY, Array, Number, Regularizer


class Ball(Regularizer):
    name = "ball"
    options: ClassVar = {"radius": None}
    follows_l1 = True  # the projection on a ball may follow the prox of any norm

    def check(self) -> None:
        if not 0 < self.radius < math.inf:
            raise ValueError(f"a ball's radius must be positive and finite, not {self.radius:g}.")

    def value(self, x: np.ndarray) -> float:
        return 0.0 if np.linalg.norm(x) <= self.radius * (1 + LEEWAY) else math.inf

    def prox(self, v: Array, t: Number) -> Array:
        return v * (self.radius / np.maximum(np.linalg.norm(v), self.radius))

    def reach(self, value: float, size: int) -> float:
        return float(self.radius)

    def around(self, inner: Regularizer) -> Regularizer | None:
        return NormInBall(inner, self) if inner.is_norm else None


class NormInBall(Regularizer):
    """The sum of a norm and the constraint of a ball."""

    def __init__(self, norm: Regularizer, ball: Ball) -> None:
        self.norm, self.ball = norm, ball
        vars(self).update(name=norm.name, follows_l1=norm.follows_l1, code=norm.code)

    def value(self, x: np.ndarray) -> float:
        return self.norm.value(x) + self.ball.value(x)

    def prox(self, v: Array, t: Number) -> Array:
        return self.ball.prox(self.norm.prox(v, t), t)

    def reach(self, value: float, size: int) -> float:
        return min(self.norm.reach(value, size), self.ball.reach(value, size))

    @property
    def label(self) -> str:
        return f"{self.norm.label} {self.ball.label}"

    @property
    def key(self) -> str:
        return f"{self.norm.key} {self.ball.key}"

    def __reduce__(self) -> tuple[object, ...]:
        return NormInBall, (self.norm, self.ball)
