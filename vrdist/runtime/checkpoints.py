"""Taking one run's state out of a pack, and putting the states of several into another.

A state is pickled without its arrays and numbers, which go beside it as the run would have them
alone. Arrays go as blocks of memory and places in them, so that views of one array stay together.
Runs can share a pack again if what is left is the same for all.
"""

import hashlib
import io
import pickle
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.lib.stride_tricks import as_strided

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Packed, PackedVector, Unpackable, join
from vrdist.arrays.strides import address, lone_strides
from vrdist.arrays.vector import Vector
from vrdist.contract.method import BaseMethod
from vrdist.simd.memory import empty

_APART = "the runs have gone different ways"


class ArrayPlace(NamedTuple):
    """Where an array lies in a block of one run's memory, in bytes."""

    block: int
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: str
    is_writeable: bool
    is_vector: bool
    is_part: bool  # as in `Vector`


class State(NamedTuple):
    shared: bytes
    likeness: bytes  # a hash of the shared part's values, since equal values may pickle differently
    own: list[np.ndarray]  # the blocks of memory
    places: list[ArrayPlace]
    numbers: list[object]
    # Which blocks and numbers had lanes. A lone run has None, as it cannot tell which would.
    packed_blocks: frozenset[int] | None
    packed_numbers: frozenset[int]
    has_locked: bool  # as in `Stepper`


class _Saver(pickle.Pickler):
    """Arrays get the even keys, numbers the odd ones, and the method itself -1."""

    def __init__(self, method: BaseMethod, by_value: bool) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file, pickle.HIGHEST_PROTOCOL)
        self.method, self.fast = method, by_value
        self.arrays: list[Packed | np.ndarray] = []
        self.numbers: list[object] = []
        self._keys: dict[int, int] = {}
        attributes = sorted(vars(method).items())
        self.dump({name: x for name, x in attributes if name not in ("_oracle", "_stepper_")})

    def persistent_id(self, value: object) -> int | None:
        if value is self.method:
            return -1
        is_array = value.is_array if isinstance(value, Packed) else type(value) in _ARRAYS
        if is_array and isinstance(value, Packed | np.ndarray) and value.dtype.kind in "biufc":
            if id(value) not in self._keys:
                self._keys[id(value)] = 2 * len(self.arrays)
                self.arrays.append(value)
            return self._keys[id(value)]
        # A Vector of other things than numbers is a parameter, which nothing changes in place.
        if type(value) in (float, int, bool) or isinstance(value, _NUMBERS):
            self.numbers.append(value)
            return 2 * len(self.numbers) - 1
        return None


_ARRAYS = np.ndarray, Vector
_NUMBERS = np.number, np.bool_, Packed, Vector


def save(method: BaseMethod, lanes: Sequence[int]) -> list[State] | None:
    """A state for each of these lanes, or None if the method holds what cannot be pickled."""
    try:
        saver = _Saver(method, by_value=False)
        by_value = _Saver(method, by_value=True)
        blocks, places = _blocks(saver.arrays)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    shared, likeness = saver.file.getvalue(), hashlib.sha256(by_value.file.getvalue()).digest()
    stepper = method._stepper_
    packed_blocks = frozenset(k for k, block in enumerate(blocks) if block.shape[1] > 1)
    packed_numbers = frozenset(k for k, x in enumerate(saver.numbers) if isinstance(x, Packed))
    common = {k: block.copy().ravel() for k, block in enumerate(blocks) if k not in packed_blocks}
    return [
        State(
            shared,
            likeness,
            [common[k] if k in common else x[:, lane].flatten() for k, x in enumerate(blocks)],
            places,
            [x.lane(lane) if isinstance(x, Packed) else x for x in saver.numbers],
            packed_blocks if stepper.layout.width > 1 else None,
            packed_numbers,
            stepper.has_locked,
        )
        for lane in lanes
    ]


def _blocks(arrays: list[Packed | np.ndarray]) -> tuple[list[np.ndarray], list[ArrayPlace]]:
    """Return the memory of these arrays, as blocks of shape (entries, lanes), and their places."""
    stacks = [x.stacked if isinstance(x, Packed) else np.asarray(x)[..., None] for x in arrays]
    bounds = [byte_bounds(x) if x.size else (0, 0) for x in stacks]
    groups: list[list[int]] = []
    end = 0
    for k in sorted(range(len(stacks)), key=bounds.__getitem__):
        if bounds[k][0] >= end:
            groups.append([])
        groups[-1].append(k)
        end = max(end, bounds[k][1])
    blocks, places = [], {}
    for number, group in enumerate(
        sorted(groups, key=min)
    ):  # in an order that addresses do not set
        first, low, high = stacks[group[0]], bounds[group[0]][0], max(bounds[k][1] for k in group)
        width, size = first.shape[-1], first.itemsize
        for k in group:
            x, strides = stacks[k], lone_strides(stacks[k])
            offset, rest = divmod(address(x) - low if x.size else 0, width * size)
            if strides is None or rest or (x.shape[-1], x.itemsize) != (width, size):
                raise ValueError("these arrays cannot be cut into lanes")
            is_vector = isinstance(arrays[k], Vector | PackedVector)
            kind = x.dtype.str, x.flags.writeable, is_vector, getattr(arrays[k], "is_part", False)
            places[k] = ArrayPlace(number, offset * size, x.shape[:-1], strides, *kind)
        entries, shift = (high - low) // (width * size), low - address(first) if first.size else 0
        memory = as_strided(first, (2, entries, width), (shift, width * size, size))[1]
        blocks.append(memory)
    return blocks, [places[k] for k in range(len(arrays))]


def restore(method: BaseMethod, states: Sequence[State]) -> None:
    """Give a method these states, one for each lane."""
    first, stepper = states[0], method._stepper_
    if any((each.likeness, each.places) != (first.likeness, first.places) for each in states):
        raise Unpackable(_APART)
    layout, rows = stepper.layout, stepper.oracle.instance.n
    places: list[list[ArrayPlace]] = [[] for _ in first.own]
    for place in first.places:
        places[place.block].append(place)
    blocks = [_block(states, k, within, layout, rows) for k, within in enumerate(places)]
    arrays = [_array(blocks[place.block], place, layout) for place in first.places]
    packed = frozenset().union(*(each.packed_numbers for each in states))
    by_number = enumerate(zip(*(each.numbers for each in states), strict=True))
    numbers = [_number(values, k in packed, layout) for k, values in by_number]

    class Loader(pickle.Unpickler):
        def persistent_load(self, key: int) -> object:
            return method if key < 0 else (numbers if key % 2 else arrays)[key // 2]

    try:
        vars(method).update(Loader(io.BytesIO(first.shared)).load())
    except (TypeError, ValueError):
        if len(states) == 1:
            raise
        raise Unpackable(_APART) from None  # as when a key of a dict differs between the runs
    stepper.has_locked = any(each.has_locked for each in states)


def _block(
    states: Sequence[State], k: int, places: list[ArrayPlace], layout: Layout, rows: int
) -> np.ndarray:
    """Return a block of shape (entries, lanes), with one lane if the runs can go on sharing it."""
    parts = [each.own[k] for each in states]
    known = [k in each.packed_blocks for each in states if each.packed_blocks is not None]
    if layout.is_released or known:
        has_lanes = any(known) or any(place.is_vector for place in places)
    else:  # A vector that is still the same in all the runs is likely to differ later.
        shapes = layout.weight_shape, layout.shape_of(rows)
        has_lanes = parts[0].dtype == float and any(place.shape in shapes for place in places)
    if not has_lanes and all(x is parts[0] or x.tobytes() == parts[0].tobytes() for x in parts):
        parts = parts[:1]
    if len(parts) > 1 and any(place.is_vector != layout.is_released for place in places):
        raise Unpackable(_APART)
    size = len(parts) * parts[0].nbytes
    memory = empty(-(-size // 8)).view(np.uint8)[:size]
    block = memory.view(parts[0].dtype).reshape(len(parts[0]), len(parts))
    for lane, part in enumerate(parts):
        block[:, lane] = part
    return block


def _array(block: np.ndarray, place: ArrayPlace, layout: Layout) -> Packed | np.ndarray:
    width = block.shape[1]
    strides = *(stride * width for stride in place.strides), block.itemsize
    stacked = np.ndarray((*place.shape, width), place.dtype, block, place.offset * width, strides)
    stacked.flags.writeable = place.is_writeable
    array = layout.array(stacked) if width > 1 or place.is_vector else stacked[..., 0]
    if isinstance(array, Vector | PackedVector):
        array.is_part = place.is_part
    return array


def _number(values: Sequence[object], was_packed: bool, layout: Layout) -> object:
    first = values[0]
    if len(values) == 1:
        return first
    is_shared = not was_packed and not isinstance(first, Vector)
    if is_shared and all(type(x) is type(first) and repr(x) == repr(first) for x in values):
        return first
    return join(values, layout.packed)
