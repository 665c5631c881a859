"""Where a run's entries lie in memory, alone and in a pack.

In a pack the lanes of an entry lie side by side, so every distance is that of a lone run times the
number of lanes. This lets a view that NumPy makes for one run be made for the whole pack.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided


def address(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


def lone_strides(stacked: np.ndarray) -> tuple[int, ...] | None:
    """Return the strides that a run would have alone, or None if the lanes are not side by side."""
    width, strides = stacked.shape[-1], [stacked.itemsize]
    if stacked.size and width > 1 and stacked.strides[-1] != stacked.itemsize:
        return None
    for axis in reversed(range(stacked.ndim - 1)):
        if stacked.shape[axis] == 1 or not stacked.size:  # any stride will do, so take C order's
            inner = stacked.shape[axis + 1] if axis < stacked.ndim - 2 else 1
            strides.append(strides[-1] * inner)
        elif stacked.strides[axis] % (width * stacked.itemsize):
            return None
        else:
            strides.append(stacked.strides[axis] // width)
    return tuple(strides[:0:-1])


def lone_copy(stacked: np.ndarray, lane: int) -> np.ndarray:
    """Copy a lane with the strides that it would have alone, since sums round according to them."""
    own = stacked[..., lane]
    if stacked.flags.c_contiguous or own.dtype.hasobject or not (strides := lone_strides(stacked)):
        return own.copy()
    reaches = [(length - 1) * stride for length, stride in zip(own.shape, strides, strict=True)]
    memory = np.empty(sum(map(abs, reaches)) + own.itemsize, np.uint8)
    first = -sum(reach for reach in reaches if reach < 0)
    copy = np.ndarray(own.shape, own.dtype, memory.data, first, strides)
    copy[...] = own
    return copy


def same_view(stacked: np.ndarray, copy: np.ndarray, view: np.ndarray) -> np.ndarray | None:
    """Given a view of the `lone_copy` of a lane, return that view of all the lanes."""
    if view.dtype != stacked.dtype or lone_strides(stacked) != lone_strides(copy[..., None]):
        return None
    width, size = stacked.shape[-1], stacked.itemsize
    shift = (address(view) - address(copy)) * width
    strides = (shift, *(stride * width for stride in view.strides), size)
    return as_strided(stacked, (2, *view.shape, width), strides)[1]


def stack(arrays: list[np.ndarray]) -> np.ndarray:
    """Put arrays side by side on a new last axis. The other axes keep their order in memory."""
    first = arrays[0]
    order = list(range(first.ndim))
    if not first.flags.c_contiguous:
        order.sort(key=lambda axis: -abs(first.strides[axis]))
    stacked = np.empty((*(first.shape[axis] for axis in order), len(arrays)), first.dtype)
    stacked = stacked.transpose(*map(order.index, range(first.ndim)), first.ndim)
    for lane, array in enumerate(arrays):
        stacked[..., lane] = array
    return stacked
