"""Sums and matrix products to within about one rounding, with bounds on their errors.

Each operand is split into a head on a coarse binary grid and a small tail. Sums of products of
heads are exact in any order, so only the tails' share is rounded. Underflow is ignored.
"""

import numpy as np

from vrdist.problems.data_matrix import DenseOrCsr, like, values_of

UNIT = 2.0**-53  # the relative error of one rounding


def _ceiling(largest: float | np.ndarray) -> np.ndarray:
    """Return a power of two above `largest`, or 0 for 0."""
    return np.ldexp(np.sign(largest), np.frexp(largest)[1])


def _split(values: np.ndarray, ceiling: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return multiples of ceiling / 2^bits, and what is left over: half of that at most."""
    pivot = ceiling * (1.5 * 2.0 ** (52 - bits))
    head = values + pivot
    head -= pivot
    return head, values - head


def total(values: np.ndarray) -> float:
    """Sum values that are not negative, with a relative error below 2 UNIT."""
    largest = values.max(initial=0.0)
    if not largest < 1e280:
        return float(values.sum())
    bits = 51 - values.size.bit_length()
    ceiling = _ceiling(largest)
    head, tail = _split(values, ceiling, bits)
    middle, tail = _split(tail, ceiling * 2.0**-bits, bits)
    return float(head.sum() + (middle.sum() + tail.sum()))


class SplitBlock:
    """A block of rows of A, split into a head and a tail for accurate products."""

    def __init__(self, block: DenseOrCsr, scales: np.ndarray) -> None:
        """`scales` are powers of two that bring the columns to comparable sizes."""
        self.scales = scales[:, None]
        self.height, width = block.shape
        if isinstance(block, np.ndarray):
            scaled = block / scales
            self.row_terms = np.full((self.height, 1), float(width))
        else:
            scaled = block.data / scales.take(block.indices)
            self.row_terms = np.diff(block.indptr)[:, None].astype(float)
        self.bits = (53 - int(max(self.height, self.row_terms.max())).bit_length()) // 2
        self.sizes = like(block, np.abs(scaled))
        self.ceiling = _ceiling(values_of(self.sizes).max(initial=0.0))
        self.head, self.tail = (like(block, v) for v in _split(scaled, self.ceiling, self.bits))

    def times(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return A x and a bound on its error."""
        result, slip = self._product(self.head, self.tail, x * self.scales)
        return result, UNIT * np.abs(result) + slip * self.row_terms * (self.row_terms + 2)

    def transposed_times(self, u: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
        """Return A^T u and a bound on its error, where `u` has the given relative error."""
        result, slip = self._product(self.head.T, self.tail.T, u)
        inherited = error * (self.sizes.T @ np.abs(u))
        own = UNIT * np.abs(result) + slip * self.height * (self.height + 2) * (inherited > 0)
        return result * self.scales, (own + inherited) * self.scales

    def _product(
        self, head: DenseOrCsr, tail: DenseOrCsr, v: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the product, and UNIT times the most that one term adds to its inexact part."""
        ceiling = _ceiling(np.abs(v).max())
        v_head, v_tail = _split(v, ceiling, self.bits)
        result = head @ v_head + (head @ v_tail + tail @ v)
        return result, UNIT * self.ceiling * ceiling * 2.0**-self.bits


def column_scales(squares: np.ndarray) -> np.ndarray:
    return _ceiling(np.sqrt(np.where(squares > 0, squares, 1.0)))


class RunningSum:
    """A sum of arrays that keeps what each addition rounds away."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.high, self.low = np.zeros(shape), np.zeros(shape)

    def add(self, term: np.ndarray) -> None:
        high = self.high + term
        taken = high - self.high
        self.low += (self.high - (high - taken)) + (term - taken)
        self.high = high

    def value(self) -> np.ndarray:
        return self.high + self.low
