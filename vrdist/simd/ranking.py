"""Sorting a column, with each lane in an order of its own.

The order is that of NumPy's stable sort: equal entries keep their places, and NaN comes last.
"""

from vrdist.simd.aliases import Column, Lanes, Mask
from vrdist.simd.jit import inline
from vrdist.simd.lanes import any_lane, like, where


@inline
def _is_before(a: Lanes, b: Lanes) -> Mask:
    return ~(a >= b) & (a >= a)  # the second test fails only for NaN


@inline
def _beats(a: Lanes, b: Lanes, descending: bool) -> Mask:
    return _is_before(b, a) if descending else _is_before(a, b)


@inline
def _insert(
    key: Lanes, place: Lanes, descending: bool, keys: Column, out: Column, end: int
) -> None:
    """Insert a key among those up to `end`, in the lanes where it beats the one there."""
    enters = _beats(key, keys[end], descending)
    for r in range(end, 0, -1):
        passes = _beats(key, keys[r - 1], descending)
        keys[r] = where(passes, keys[r - 1], where(enters, key, keys[r]))
        out[r] = where(passes, out[r - 1], where(enters, place, out[r]))
        enters = passes
    keys[0], out[0] = where(enters, key, keys[0]), where(enters, place, out[0])


@inline
def _select(x: Column, descending: bool, keys: Column, out: Column) -> None:
    """Keep the best entries so far in order, and insert each entry that beats the last of them."""
    end, (first, stride) = len(out) - 1, (len(x) - 1, -1) if descending else (0, 1)
    for seen in range(len(out)):
        keys[seen], out[seen] = x[first + stride * seen], first + stride * seen
        _insert(keys[seen], out[seen], descending, keys, out, seen)
    last = keys[end]
    for seen in range(len(out), len(x)):
        key = like(last, x[first + stride * seen])
        if any_lane(~(key <= last) if descending else ~(key >= last)):  # or either is NaN
            _insert(key, like(last, first + stride * seen), descending, keys, out, end)
            last = keys[end]


@inline
def _sort(keys: Column, places: Column, bits: int) -> None:
    """Sort at most 2^bits keys by Batcher's merge exchange (Knuth's algorithm 5.2.2M)."""
    n, p = len(keys), 1 << bits >> 1
    while p > 0:
        q, r, gap = 1 << bits >> 1, 0, p
        while gap > 0:
            for first in range(r, n - gap, 2 * p):
                for i in range(first, min(first + p, n - gap)):
                    a, b, at_a, at_b = keys[i], keys[i + gap], places[i], places[i + gap]
                    swaps = _is_before(b, a) | (~_is_before(a, b) & (at_b < at_a))
                    keys[i], keys[i + gap] = where(swaps, b, a), where(swaps, a, b)
                    places[i], places[i + gap] = where(swaps, at_b, at_a), where(swaps, at_a, at_b)
            gap, q, r = q - p, q >> 1, p
        p >>= 1


@inline
def rank(x: Column, descending: bool, keys: Column, places: Column, out: Column) -> None:
    """Fill `out` with the first positions of x's sorted order, or of the reverse of that order.

    `keys` and `places` are working space, each as long as x.
    """
    bits = 0
    while 1 << bits < len(x):
        bits += 1
    if 2 * len(out) <= bits * bits:
        _select(x, descending, keys, out)
    else:
        for j in range(len(x)):
            keys[j], places[j] = x[j], j
        _sort(keys, places, bits)
        for r in range(len(out)):
            out[r] = places[len(x) - 1 - r if descending else r]
