"""Summing one coordinate of dual averaging's iterate over many steps, in constant time.

That iterate is soft(C - W_t g, cut_t)/D_t, and cut_t is linear in W_t. So each sign's part of it is
a linear function of W_t, cut off at zero and divided by D_t, and its sum comes from two tables.
"""

from typing import NamedTuple

from vrdist.simd.access import gather
from vrdist.simd.aliases import Column, Lanes
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, floor, fma, sqrt, where
from vrdist.simd.memory import Constant, empty, value_of


class Sums(NamedTuple):
    S1: Column  # S1[k] = the sum over t <= k of (the weight of step t)/D_t
    S2: Column  # S2[k] = the same sum, with each term multiplied by W_t
    is_quadratic: Constant[bool]  # if so, W_t = t (t + 1)/4, and otherwise W_t = t


def make_sums(steps: int, width: int, is_quadratic: bool) -> Sums:
    tables = empty(steps + 1, 2, 1, width)
    tables[0] = 0
    return Sums(tables[:, 0], tables[:, 1], Constant(is_quadratic))


@inline
def reached(sums: Sums, k: int) -> float:
    """Return W_k, the total weight of the gradients of the first k steps."""
    return 0.25 * k * (k + 1.0) if value_of(sums.is_quadratic) else 1.0 * k


@inline
def extend(sums: Sums, k: int, term: Lanes) -> None:
    """Add step k to the tables. `term` is its weight divided by D_k."""
    sums.S1[k], sums.S2[k] = sums.S1[k - 1] + term, fma(reached(sums, k), term, sums.S2[k - 1])


@inline
def positive_part(sums: Sums, q: Lanes, h: Lanes, lo: int, hi: int) -> Lanes:
    """Return the weighted sum over lo < t <= hi of max(q - W_t h, 0)/D_t."""
    first, last = fma(-reached(sums, lo), h, q), fma(-reached(sums, hi), h, q)
    S1, S2 = sums.S1, sums.S2
    whole = where(first + last > 0, fma(q, S1[hi] - S1[lo], h * (S2[lo] - S2[hi])), 0.0)
    falls, rises = (first > 0) & (last < 0), (first < 0) & (last > 0)
    if not any_lane(falls | rises):
        return whole
    root = floor((sqrt(1 + 16 * q / h) - 1) / 2 if value_of(sums.is_quadratic) else q / h)
    root = where(root > lo, where(root < hi, root, hi), lo)  # in range even where it is NaN
    at1, at2 = gather(S1, root), gather(S2, root)
    before = fma(q, at1 - S1[lo], h * (S2[lo] - at2))
    after = fma(q, S1[hi] - at1, h * (at2 - S2[hi]))
    return where(falls, before, where(rises, after, whole))
