"""The rows that a run visits.

Draw number t is a hash of the seed and t (the SplitMix64 generator), so it is the same on every
machine and in every pack, and a paused run resumes from a counter.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from vrdist.kernels.jit import inline, kernel
from vrdist.kernels.memory import Plain

_STRIDE, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Alias(NamedTuple):
    """Walker's table: slot i gives row i with probability `share[i]`, else row `other[i]`."""

    share: Any
    other: Any


@inline
def _mix(z: Any) -> Any:
    z = (z ^ (z >> uint64(30))) * _FIRST
    z = (z ^ (z >> uint64(27))) * _SECOND
    return z ^ (z >> uint64(31))


@kernel
def _draw(seed: int, position: int, n: int, alias: Alias, out: Any) -> None:
    origin = _mix(uint64(seed) * _STRIDE + _STRIDE)
    weighted = len(alias.share) > 0
    for t in range(len(out)):
        point = float(_mix(origin + uint64(position + t) * _STRIDE) >> uint64(11)) * 2.0**-53 * n
        i = min(int(point), n - 1)
        out[t] = alias.other[i] if weighted and point - i >= alias.share[i] else i


def draw(seed: int, position: int, count: int, n: int, alias: Alias | None = None) -> np.ndarray:
    """Return draws position..position+count-1 of a seed: uniform, or by an alias table."""
    out = np.empty(count, dtype=np.int32)
    _draw(seed, position, n, alias or Alias(np.zeros(0).view(Plain), out[:0]), out)
    return out


@kernel
def _level(alias: Alias, short: Any, tall: Any) -> None:
    """Fill each slot that holds less than 1 from one that holds more."""
    share, k = alias.share, 0
    for position in range(len(short)):
        i = short[position]
        while k < len(tall):
            donor = tall[k]
            alias.other[i] = donor
            share[donor] -= 1 - share[i]
            if share[donor] >= 1 or k == len(tall) - 1:
                break
            i, k = donor, k + 1  # the donor has fallen short, and is filled next


def alias_table(weights: np.ndarray) -> Alias:
    """Prepare to draw rows in proportion to `weights`."""
    share = weights / weights.mean()
    alias = Alias(share.view(Plain), np.arange(len(share), dtype=np.int32))
    _level(alias, np.flatnonzero(share < 1), np.flatnonzero(share >= 1))
    return alias
