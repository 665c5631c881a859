"""Newton's method, with no line search."""

import numpy as np
from scipy import linalg

from vrdist.arrays.packed import by_lane
from vrdist.contract.method import Array, Method, NotApplicable
from vrdist.contract.parameters import Parameter, Settings
from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.losses import LossesWith
from vrdist.simd.aliases import Column
from vrdist.simd.jit import kernel
from vrdist.simd.rows import Rows, apply_curvature, dot

MOST_WEIGHTS = 2000


@kernel
def _fill_curvatures(rows: Rows, x: Column, direction: Column, out: Column) -> None:
    for i in range(len(out)):
        out[i] = apply_curvature(rows, i, dot(rows, i, x), direction[0])


class Newton(Method):
    """x -= step H^-1 G; the Hessian counts as a pass. A singular H has a pseudo-inverse."""

    name = "newton"
    source = "as in Stochastic-Average-Newton and opt_methods"
    losses = LossesWith(lambda loss: loss.smooth)
    smooth_only = True
    also_needs = f"at most {MOST_WEIGHTS} weights"
    parameters = (Parameter("step", 1.0, "1 [sourced]"),)
    step: Array
    footprint, matrices = (8, 4), 4

    @classmethod
    def check(cls, p: Settings) -> None:
        if (weights := p.d * p.instance.outputs) > MOST_WEIGHTS:
            raise NotApplicable(
                f"factors a dense Hessian, so takes {cls.also_needs}, not {weights}"
            )

    def start(self) -> None:
        self.x = self.x0

    def cost(self) -> float:
        return 2 * self.n

    def epoch(self) -> Array:
        g = self.gradient(self.x) + self.l2 * self.x
        self.charge(self.n)
        blocks, curvatures = [], self.zeros(self.n)
        for k in range(self.instance.outputs):
            direction = self.zeros(1)
            direction[0, k] = 1
            _fill_curvatures(self.rows, self.x, direction, curvatures)
            blocks.append(by_lane(self.hessian_rows, curvatures))
        self.x = self.x - self.step * by_lane(_solve, blocks, self.l2, g)
        return self.x

    def hessian_rows(self, curvatures: np.ndarray) -> np.ndarray:
        """Return the rows of the Hessian that belong to one class's weights."""
        data, blocks = DataMatrix(self.instance.X), []
        for weights in np.asarray(curvatures)[:, :, 0].T:
            of_one_sign = np.maximum(weights, 0), np.minimum(weights, 0)
            parts = (data.gram(part) for part in of_one_sign if part.any())
            blocks.append(sum(parts, np.zeros((self.d, self.d))))
        return np.hstack(blocks)


def _solve(blocks: list[np.ndarray], l2: Array, g: np.ndarray) -> np.ndarray:
    H, by_class = np.vstack(list(map(np.asarray, blocks))), np.asarray(g)[:, :, 0].T
    H += float(l2) * np.eye(len(H))
    if not (np.isfinite(H).all() and np.isfinite(by_class).all()):
        return np.full(g.shape, np.nan)
    scale = 1 / np.sqrt(np.where(H.diagonal() != 0, np.abs(H.diagonal()), 1))
    inverse = linalg.pinvh(scale[:, None] * H * scale)
    move = scale * (inverse @ (scale * by_class.ravel()))
    return move.reshape(by_class.shape).T[..., None]
