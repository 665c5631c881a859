"""max(0, 1 - y z), which is not smooth. Methods get a subgradient, which is 0 at the kink."""

import numpy as np

from vrdist.problems.losses.base import Loss, RowValues


class Hinge(Loss):
    name = "hinge"
    labels = "binary"
    smooth = False
    smoothness = 1.0

    def value(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.maximum(1 - y * z, 0.0)

    def derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(y * z < 1, -y, 0.0)

    def second_derivative(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.zeros_like(z)

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where((y * u <= 0) & (y * u >= -1), y * u, np.inf)

    def implicit_slope(self, r: np.ndarray, y: np.ndarray, Q: np.ndarray) -> np.ndarray:
        return -y * np.clip((1 - y * r) / np.maximum(Q, 1e-300), 0.0, 1.0)  # an empty row has Q = 0

    def envelope(self, z: np.ndarray, y: np.ndarray, duals: np.ndarray, width: float) -> RowValues:
        short = (1 - y * z) / width - y * duals
        share = np.clip(short, 0.0, 1.0)
        weights = np.where(share == short, 1 / width, 0.0)
        return RowValues(
            width * share * (short - 0.5 * share), -(y * share)[:, None], weights[:, None]
        )

    def roundings(self, outputs: int) -> float:
        return 2
