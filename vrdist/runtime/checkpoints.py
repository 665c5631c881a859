"""Taking one run's state out of a pack, and putting the states of several into another.

A state is pickled without the arrays and NumPy numbers that belong to a run, which go beside it.
Runs can share a pack again if what is left is the same for all.
"""

import hashlib
import io
import pickle
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vrdist.arrays.packed import Packed, Unpackable
from vrdist.arrays.vector import Vector
from vrdist.simd.memory import aligned

RunValue = Packed | np.ndarray | np.number | np.bool_


class State(NamedTuple):
    shared: bytes
    likeness: bytes  # a hash of the shared part's values, since equal values may pickle differently
    own: list[np.ndarray]


class _Saver(pickle.Pickler):
    def __init__(self, method: object, by_value: bool) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file, pickle.HIGHEST_PROTOCOL)
        self.method, self.fast = method, by_value
        self.own: list[RunValue] = []
        attributes = sorted(vars(method).items())
        self.dump({name: x for name, x in attributes if name not in ("_oracle", "_stepper_")})

    def persistent_id(self, value: object) -> int | None:
        if value is self.method:
            return -1
        if not isinstance(value, RunValue) or (
            value.ndim and not isinstance(value, Packed | Vector)
        ):
            return None
        known = [k for k, other in enumerate(self.own) if other is value and value.ndim]
        self.own += [] if known else [value]
        return known[0] if known else len(self.own) - 1


def save(method: object, lanes: Sequence[int]) -> list[State] | None:
    """A state for each of these lanes, or None if the method holds what cannot be pickled."""
    try:
        saver = _Saver(method, by_value=False)
        likeness = hashlib.sha256(_Saver(method, by_value=True).file.getvalue()).digest()
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    shared = saver.file.getvalue()
    return [State(shared, likeness, [_lane(x, lane) for x in saver.own]) for lane in lanes]


def _lane(value: RunValue, lane: int) -> np.ndarray:
    return np.array(value.lane(lane) if isinstance(value, Packed) else value)


def restore(method: object, states: Sequence[State]) -> None:
    """Give a method these states, one for each lane."""
    if len({(each.likeness, *(x.shape for x in each.own)) for each in states}) > 1:
        raise Unpackable("the runs have gone different ways")
    own = [_together(values) for values in zip(*(each.own for each in states), strict=True)]

    class Loader(pickle.Unpickler):
        def persistent_load(self, key: int) -> object:
            return method if key < 0 else own[key]

    vars(method).update(Loader(io.BytesIO(states[0].shared)).load())


def _together(values: Sequence[np.ndarray]) -> RunValue:
    stacked = np.stack(values, axis=-1)
    stacked = aligned(stacked) if stacked.dtype == np.float64 else stacked
    if len(values) > 1:
        return Packed(stacked)
    return stacked[..., 0].view(Vector) if stacked.ndim > 1 else stacked[0]
