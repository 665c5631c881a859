"""NumPy's elementwise functions on lanes, by NumPy's names.

Each has NumPy's meaning over its whole range, infinities and NaN included, to a few ulps; but a
result below the least normal number is zero. Comparisons give masks, which `logical_*` and the
first operand of `where` take.
"""

import math
import operator
from collections.abc import Callable
from functools import partial

from vrdist.simd import emit
from vrdist.simd.emit import LaneValue, where


def _is_nan(x: LaneValue) -> LaneValue:
    return ~(x >= x)


def _equal(x: LaneValue, y: LaneValue | float) -> LaneValue:
    return (x <= y) & (x >= y)


def _maximum(x: LaneValue, y: LaneValue) -> LaneValue:
    return where(_is_nan(y), y, emit.maximum(x, y))


def _minimum(x: LaneValue, y: LaneValue) -> LaneValue:
    return where(_is_nan(y), y, emit.minimum(x, y))


def _sign(x: LaneValue) -> LaneValue:
    return where(x > 0, 1.0, where(x < 0, -1.0, x))


def _exp(x: LaneValue) -> LaneValue:
    """Beyond the range of `emit.exp`, square e^(x/2), which overflows or vanishes by itself."""
    far = abs(x) > 700
    power = emit.exp(where(far, 0.5 * x, x))
    return where(far, power * power, power)


def _expm1(x: LaneValue) -> LaneValue:
    series = x * emit.polynomial(x, [1 / math.factorial(power) for power in range(1, 17)])
    return where(abs(x) < 0.5, series, _exp(x) - 1)


def _log_of_sum(u: LaneValue, lost: LaneValue | float) -> LaneValue:
    """Compute log(u + lost), where `lost` is under an ulp of u."""
    huge = u > 2.0**1000
    found = emit.log(where(huge, 2.0**-64 * u, u), lost / u) + where(huge, 64 * math.log(2), 0.0)
    return where(u > 0, where(u < math.inf, found, u), where(u >= 0, -math.inf, math.nan))


def _log(x: LaneValue) -> LaneValue:
    return _log_of_sum(x, 0.0)


def _log1p(x: LaneValue) -> LaneValue:
    return _log_of_sum(1 + x, x - ((1 + x) - 1))


def _is_whole(x: LaneValue) -> LaneValue:
    return emit.floor(x) >= x


def _power(x: LaneValue, y: LaneValue) -> LaneValue:
    """The result is accurate to about |y log x| ulps."""
    size = where(_equal(abs(x), 1.0) | _equal(y, 0.0), 1.0, _exp(y * _log(abs(x))))
    signed = where(_is_whole(y), where(_is_whole(0.5 * y), size, -size), math.nan)
    return where(x < 0, signed, size)


def _tanh(x: LaneValue) -> LaneValue:
    less = _expm1(-2 * abs(x))
    return _sign(x) * (-less / (2 + less))


def _logaddexp(x: LaneValue, y: LaneValue) -> LaneValue:
    apart = where(_equal(x, y), 0.0, abs(x - y))
    return _maximum(x, y) + _log1p(_exp(-apart))


def _from_libm(name: str) -> Callable[[LaneValue], LaneValue]:
    return lambda x: emit.libm(name, x)


def _fmod(x: LaneValue, y: LaneValue) -> LaneValue:
    """Return the exact remainder that has the sign of x. The C library's is slow, so it is rare."""
    top, bottom = abs(x), abs(y)
    quotient = top / bottom
    rest = emit.fma(-emit.floor(quotient), bottom, top)
    rest = emit.copysign(where(rest < 0, rest + bottom, rest), x)
    is_usual = (quotient < 2.0**52) & (bottom < math.inf)
    return emit.where_rarely(~is_usual, lambda: emit.libm("fmod", x, y), rest)


def _divmod(x: LaneValue, y: LaneValue) -> tuple[LaneValue, LaneValue]:
    """Take the same steps as Python and NumPy do for floats."""
    rest = _fmod(x, y)
    wraps = ((rest < 0) & (y > 0)) | ((rest > 0) & (y < 0))
    near = (x - rest) / y - where(wraps, 1.0, 0.0)
    whole = emit.floor(near)
    whole = emit.copysign(where(near - whole > 0.5, whole + 1, whole), x / y)
    return where(_equal(y, 0.0), x / y, whole), emit.copysign(where(wraps, rest + y, rest), y)


FUNCTIONS: dict[str, Callable[..., LaneValue]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": operator.abs,
    "fabs": operator.abs,
    "sign": _sign,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sqrt": emit.sqrt,
    "floor": emit.floor,
    "ceil": lambda x: -emit.floor(-x),
    "rint": emit.rint,
    "trunc": emit.trunc,
    "remainder": lambda x, y: _divmod(x, y)[1],
    "floor_divide": lambda x, y: _divmod(x, y)[0],
    "bitwise_and": partial(emit.on_integers, "and_"),
    "bitwise_or": partial(emit.on_integers, "or_"),
    "bitwise_xor": partial(emit.on_integers, "xor"),
    "sin": _from_libm("sin"),
    "cos": _from_libm("cos"),
    "maximum": _maximum,
    "minimum": _minimum,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "logaddexp": _logaddexp,
    "power": _power,
    "tanh": _tanh,
    "where": where,
}
TESTS: dict[str, Callable[..., LaneValue]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": _equal,
    "not_equal": lambda x, y: ~_equal(x, y),
    "isnan": _is_nan,
    "isinf": lambda x: abs(x) >= math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
}
LOGIC: dict[str, Callable[..., LaneValue]] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.invert,
}
# These are slower than their namesakes above, but are exact whenever their results can be.
FROM_LIBM: dict[str, Callable[..., LaneValue]] = {
    "whole_power": lambda x, y: emit.libm("pow", x, y),
    **{f"exact_{name}": _from_libm(name) for name in ("exp", "log", "log2", "log10")},
}
OPERATIONS = FUNCTIONS | TESTS | LOGIC | FROM_LIBM
