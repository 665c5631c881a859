"""log(sum of exp(z_k)) - z_y, where the last class is the reference: its margin is 0."""

import numpy as np

from vrdist.problems.losses.base import Loss, RowValues
from vrdist.problems.losses.logistic import divergence
from vrdist.simd import emit
from vrdist.simd.emit import LaneValue


class Multinomial(Loss):
    name = "multinomial"
    labels = "classes"
    smoothness = 0.5
    shrunk_gap = staticmethod(divergence)

    reference = 0.0  # the margin of the class that has no weights

    def outputs(self, y: np.ndarray) -> int:
        return int(y.max())

    def _shifted(self, margins: np.ndarray) -> np.ndarray:
        """Add the reference's margin, and move the largest of each row to 0."""
        every = np.column_stack([margins, np.full(len(margins), self.reference)])
        return np.asarray(every - every.max(axis=1, keepdims=True))

    def terms(self, margins: np.ndarray, y: np.ndarray) -> RowValues:
        shifted = self._shifted(margins)
        rows = np.arange(len(y))
        own, top = (rows, y.astype(np.intp)), (rows, shifted.argmax(axis=1))
        odds = np.exp(shifted)
        odds[top] = 0
        rest = odds.sum(axis=1)
        odds[top] = 1
        probabilities = odds / (1 + rest)[:, None]
        slopes = probabilities.copy()
        slopes[own] = 0
        slopes[own] = -slopes.sum(axis=1)  # p - 1 would cancel
        return RowValues(np.log1p(rest) - shifted[own], slopes[:, :-1].copy(), probabilities)

    def _values_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.terms(z.reshape(y.size, -1), y.reshape(-1)).values.reshape(y.shape)

    def _chances(self, z: np.ndarray) -> np.ndarray:
        top = np.maximum(z.max(axis=-1, keepdims=True), self.reference)
        odds = np.exp(z - top)
        return odds / (odds.sum(axis=-1, keepdims=True) + np.exp(self.reference - top))

    def _slopes_(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._chances(z) - (np.arange(z.shape[-1]) == y[..., None])

    def _curved_(self, z: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        chances = self._chances(z)
        return chances * (u - (chances * u).sum(axis=-1, keepdims=True))

    def roundings(self, outputs: int) -> float:
        return 13 + 2 * outputs

    def drift(self, margins: np.ndarray, slopes: np.ndarray) -> float:
        sizes, shifted = np.abs(np.c_[slopes, slopes.sum(axis=1)]), self._shifted(margins)
        return float(np.sum(sizes * np.where(shifted > -np.inf, -shifted, 0.0)))

    def least_weights(self, margins: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
        return np.asarray(self.terms(margins, y).curvatures * np.exp(-2 * reach))

    def emit_terms(self, z: LaneValue, y: LaneValue) -> tuple[LaneValue, LaneValue, LaneValue]:
        margins = z.split()
        top = emit.maximum(margins[0], self.reference)
        for part in margins[1:]:
            top = emit.maximum(part, top)
        powers = emit.exp(z - top)
        norm = emit.total(powers) + emit.exp(self.reference - top)
        chosen = LaneValue(y.builder, [(abs(y - k) < 0.5).parts[0] for k in range(len(margins))])
        slope = emit.fma(powers, 1 / norm, emit.where(chosen, -1.0, 0.0))
        return slope, top - emit.total(emit.where(chosen, z, 0.0)), norm - 1

    def emit_slope(self, z: LaneValue, y: LaneValue) -> LaneValue:
        return self.emit_terms(z, y)[0]

    def emit_curved(self, z: LaneValue, y: LaneValue, u: LaneValue) -> LaneValue:
        chances = self.emit_slope(z, 0.0 * y - 1)  # no class has the label -1
        return chances * (u - emit.total(chances * u))
