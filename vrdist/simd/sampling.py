"""The rows that a run visits.

Draw number t is a hash of the seed and t (the SplitMix64 generator), so it is the same on every
machine and in every pack, and a paused run resumes from a counter.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba import uint64

from vrdist.simd.aliases import Floats, Indices
from vrdist.simd.jit import inline, kernel
from vrdist.simd.memory import FlatFloats

WITHOUT_REPLACEMENT = "reshuffle", "shuffle_once", "cyclic"
ORDERS = "uniform", *WITHOUT_REPLACEMENT, "distinct"
_AHEAD = 2**14  # Short epochs share one call of the kernel for so many draws.

_STRIDE, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Alias(NamedTuple):
    """Walker's table: slot i gives row i with probability `share[i]`, else row `other[i]`."""

    share: Floats
    other: Indices


@inline
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> uint64(30))) * _FIRST
    z = (z ^ (z >> uint64(27))) * _SECOND
    return z ^ (z >> uint64(31))


@inline
def _origin(seed: int) -> np.uint64:
    return _mix(uint64(seed) * _STRIDE + _STRIDE)


@inline
def _uniform(origin: np.uint64, t: int) -> float:
    return float(_mix(origin + uint64(t) * _STRIDE) >> uint64(11)) * 2.0**-53


@kernel
def _draw(seed: int, position: int, n: int, alias: Alias, out: Indices) -> None:
    origin = _origin(seed)
    weighted = len(alias.share) > 0
    for t in range(len(out)):
        point = _uniform(origin, position + t) * n
        i = min(int(point), n - 1)
        out[t] = alias.other[i] if weighted and point - i >= alias.share[i] else i


def draw(seed: int, position: int, count: int, n: int, alias: Alias | None = None) -> np.ndarray:
    """Return draws position..position+count-1 of a seed: uniform, or by an alias table."""
    out = np.empty(count, dtype=np.int32)
    _draw(seed, position, n, alias or Alias(np.zeros(0).view(FlatFloats), out[:0]), out)
    return out


@kernel
def _shuffle(seed: int, turn: int, out: Indices) -> None:
    """Fill `out` with a random permutation, by the inside-out Fisher-Yates shuffle."""
    origin = _mix(_origin(seed) + uint64(turn + 1))
    for t in range(len(out)):
        other = min(int(_uniform(origin, t) * (t + 1)), t)
        out[t] = out[other]
        out[other] = t


@kernel
def _make_distinct(seed: int, position: int, batch: int, taken: Indices, out: Indices) -> None:
    """Draw again wherever a batch repeats a row. `taken` is zero before and after."""
    n = len(taken)
    for first in range(0, len(out), batch):
        for t in range(first, min(first + batch, len(out))):
            attempt = 0
            while taken[out[t]]:
                attempt += 1
                origin = _mix(_origin(seed) - uint64(attempt))
                out[t] = min(int(_uniform(origin, position + t) * n), n - 1)
            taken[out[t]] = 1
        for t in range(first, min(first + batch, len(out))):
            taken[out[t]] = 0


class Sampler:
    """Draws rows in one of ORDERS, or by `alias`. A batch may span two passes over the data."""

    def __init__(self, seed: int, n: int, order: str, batch: int, alias: Alias | None) -> None:
        self.seed, self.n, self.order, self.batch, self.alias = seed, n, order, batch, alias
        self._pass = functools.lru_cache(1)(functools.partial(_one_pass, seed, n))
        self._taken = np.zeros(n if order == "distinct" else 0, np.int8)
        self._ahead, self._next = np.zeros(0, np.int32), 0  # the draws from number `_next` on

    def __call__(self, position: int, count: int) -> np.ndarray:
        if self.order in WITHOUT_REPLACEMENT:
            return self._in_order(position, count)
        if self.order != "distinct" and 0 <= count < _AHEAD:
            if position != self._next or count > len(self._ahead):
                self._ahead = draw(self.seed, position, _AHEAD, self.n, self.alias)
            out, self._ahead, self._next = (
                self._ahead[:count],
                self._ahead[count:],
                position + count,
            )
            return out
        out = draw(self.seed, position, count, self.n, self.alias)
        if self.order == "distinct":
            _make_distinct(self.seed, position, min(self.batch, self.n), self._taken, out)
        return out

    def _in_order(self, position: int, count: int) -> np.ndarray:
        out, done = np.empty(count, np.int32), 0
        while done < count:
            turn, first = divmod(position + done, self.n)
            rows = self._pass({"reshuffle": turn, "shuffle_once": 0}.get(self.order))
            part = rows[first : first + count - done]
            out[done : done + len(part)], done = part, done + len(part)
        return out


def _one_pass(seed: int, n: int, turn: int | None) -> np.ndarray:
    rows = np.arange(n, dtype=np.int32)
    if turn is not None:
        _shuffle(seed, turn, rows)
    return rows


@kernel
def _fill_slots(alias: Alias, short: Indices, tall: Indices) -> None:
    """Fill each `short` slot, which holds less than 1, from a `tall` one, which holds more."""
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
    alias = Alias(share.view(FlatFloats), np.arange(len(share), dtype=np.int32))
    _fill_slots(alias, np.flatnonzero(share < 1), np.flatnonzero(share >= 1))
    return alias
