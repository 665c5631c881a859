"""Moving a node's shared data onto huge pages, where Linux allows it.

A sweep reads rows at random, so on small pages nearly every row costs several walks of the page
tables, and the workers of a node slow one another down. From 6.1 on, Linux will gather shared
memory into huge pages on request, but only through a mapping that is aligned with them. Ray's is
not, so the same memory is mapped a second time. There is still one copy of it.
"""

import ctypes
import errno
import mmap
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

HUGE = 2**21
_SMALLEST = 2 * HUGE  # bytes; a smaller array may hold no whole huge page
_COLLAPSE, _MAY_MOVE, _FIXED = 25, 1, 2  # MADV_COLLAPSE, and the flags of mremap


class _Window(mmap.mmap):
    source: np.ndarray  # held, since Ray reuses the memory of an array that nobody holds


def on_huge_pages(array: np.ndarray) -> np.ndarray:
    """Return a read-only view of the same memory on huge pages, or else the array itself."""
    if sys.platform == "linux" and array.nbytes >= _SMALLEST and array.flags.c_contiguous:
        with suppress(OSError):
            return _remap(array)
    return array


def _remap(array: np.ndarray) -> np.ndarray:
    skipped = array.ctypes.data % mmap.PAGESIZE
    first, size = array.ctypes.data - skipped, array.nbytes + skipped
    offset = _offset_in_file(first, size)
    window = _Window(-1, size + HUGE, mmap.MAP_PRIVATE, mmap.PROT_READ)
    window.source = array
    base = np.frombuffer(window, np.uint8).ctypes.data
    shift = (offset - base) % HUGE

    mremap = ctypes.CDLL(None, use_errno=True).mremap
    mremap.restype = ctypes.c_size_t
    arguments = first, 0, size, _MAY_MOVE | _FIXED, base + shift  # an old size of 0 duplicates
    if mremap(*map(ctypes.c_size_t, arguments)) != base + shift:
        raise OSError(ctypes.get_errno(), "mremap")
    lead = -offset % HUGE
    _collapse(window, shift + lead, (size - lead) // HUGE * HUGE)
    return np.frombuffer(window, array.dtype, array.size, shift + skipped).reshape(array.shape)


def _offset_in_file(address: int, size: int) -> int:
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        span, permissions, offset = line.split()[:3]
        low, high = (int(end, 16) for end in span.split(b"-"))
        if low <= address and address + size <= high and permissions.endswith(b"s"):
            return int(offset, 16) + address - low
    raise OSError(errno.EINVAL, "not shared memory")


def _collapse(window: mmap.mmap, start: int, size: int) -> None:
    for _ in range(5):  # another worker may be gathering the same pages
        with suppress(BlockingIOError):
            return window.madvise(_COLLAPSE, start, size)
        time.sleep(0.01)
