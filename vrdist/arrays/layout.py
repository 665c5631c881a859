"""How the arrays of kernels, which end in an axis of lanes, appear to a method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vrdist.arrays.packed import PYTHON_NUMBERS, Packed, PackedVector, Unpackable, live
from vrdist.arrays.vector import Vector


@dataclass(frozen=True)
class Layout:
    """The kind of arrays and numbers that the runs of one pack are given.

    What it returns is typed `Any`: a `Packed` stands in for an array or a number alike.
    """

    weight_shape: tuple[int, ...]  # (d,), or (d, outputs) under a loss with classes
    width: int = 1  # the number of lanes
    is_released: bool = False  # true for the `Vector`s of `Method`, and false for plain arrays

    @property
    def outputs(self) -> int:
        return self.weight_shape[1] if len(self.weight_shape) > 1 else 1

    @property
    def packed(self) -> type[Packed]:
        return PackedVector if self.is_released else Packed

    def shape_of(self, length: int) -> tuple[int, ...]:
        """Return the method's shape for a vector whose entries have a part for each class."""
        return (length, self.outputs, 1) if self.is_released else (length, *self.weight_shape[1:])

    def array(self, stacked: np.ndarray) -> Any:
        """Return the method's view of an array that has one run's axes, and then the lanes."""
        if self.width > 1:
            return self.packed(stacked, is_array=True)
        if not self.is_released:
            return stacked[..., 0]
        return stacked[..., 0].view(Vector) if stacked.ndim > 1 else stacked[0]

    def vector(self, column: np.ndarray) -> Any:
        """Return the method's view of an array of shape (length, outputs, width)."""
        if self.is_released:
            return column.view(Vector) if self.width == 1 else self.array(column[:, :, None])
        return self.array(column if len(self.weight_shape) > 1 else column[:, 0])

    def column(self, vector: np.ndarray | Packed) -> np.ndarray:
        """Undo `vector`. This too is a view, so that a kernel can write to the method's array."""
        if self.width > 1 and not isinstance(vector, Packed):
            raise Unpackable("it writes to an array that the runs would share; use self.zeros()")
        stacked = vector.stacked if isinstance(vector, Packed) else np.asarray(vector)[..., None]
        if stacked.ndim < 2 or stacked.shape[:-1] != self.shape_of(len(stacked)):
            raise ValueError(
                f"a vector from self.zeros is needed, not the shape {np.shape(vector)}"
            )
        if self.is_released:
            return stacked[:, :, 0]
        return stacked if len(self.weight_shape) > 1 else stacked[:, None]

    def number(self, lanes: np.ndarray, kind: type = np.float64) -> Any:
        """Return a number of this Python or NumPy type, given its value in each lane."""
        if self.width == 1:
            return kind(lanes[0])
        going = live(self.width) if kind in (int, bool) else []
        if len({kind(lanes[k]) for k in going}) == 1:
            return kind(lanes[going[0]])
        with np.errstate(invalid="ignore"):  # a run that has ended may hold anything
            return self.packed(np.array(lanes, kind), is_python=kind in PYTHON_NUMBERS)
