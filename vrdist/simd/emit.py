"""Arithmetic on lanes as LLVM instructions, written with Python's operators.

Nothing here carries a fast-math flag, and a multiply is fused with an add only where `fma` says
so. Each lane therefore sees the same IEEE operations at every width, which is what makes a run's
numbers independent of its pack.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from llvmlite import ir
from numba.core import cgutils

F64, I64, I32, I1 = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)


def register_type(element: ir.Type, width: int) -> ir.Type:
    """Return the LLVM type that holds `width` lanes in registers.

    One lane is a plain scalar, so that LLVM may vectorise the loop around it instead. LLVM breaks a
    vector into scalars unless it has 2^k lanes, so 24 lanes, say, are held as 32. The spare lanes
    are copies that are never stored, and LLVM therefore does not compute them.
    """
    return element if width == 1 else ir.VectorType(element, 1 << (width - 1).bit_length())


def shuffle(builder: ir.IRBuilder, one: ir.Value, other: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(one, other, ir.VectorType(I32, len(lanes))(lanes))


def _powers_of_two(width: int) -> list[tuple[int, int]]:
    """Cut a width into pieces of 2^k lanes, and return the first lane and the size of each."""
    sizes = [1 << k for k in reversed(range(width.bit_length())) if width >> k & 1]
    return [(sum(sizes[:k]), size) for k, size in enumerate(sizes)]


def read(builder: ir.IRBuilder, address: ir.Value, width: int) -> ir.Value:
    """Load `width` doubles."""
    (_, size), *others = _powers_of_two(width)
    low = builder.load(address, typ=register_type(F64, size), align=8)
    if not others:
        return low
    high = read(builder, builder.gep(address, [I64(size)]), width - size)
    high = shuffle(builder, high, high, [k % width_of(high) for k in range(size)])
    return shuffle(builder, low, high, list(range(2 * size)))


def write(builder: ir.IRBuilder, address: ir.Value, width: int, lanes: ir.Value) -> None:
    """Store the first `width` lanes."""
    for first, size in _powers_of_two(width):
        wanted = list(range(first, first + size))
        part = lanes if size == width else shuffle(builder, lanes, lanes, wanted)
        at = builder.bitcast(builder.gep(address, [I64(first)]), part.type.as_pointer())
        builder.store(part, at, align=8)


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    """Call one of LLVM's built-in functions."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


def width_of(value: ir.Value) -> int:
    return int(value.type.count) if isinstance(value.type, ir.VectorType) else 1


def splat(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    if width == 1 or width_of(value) > 1:
        return value
    first = builder.insert_element(register_type(value.type, width)(ir.Undefined), value, I32(0))
    return shuffle(builder, first, first, [0] * width_of(first))


def _integers(value: int, width: int) -> ir.Value:
    return I64(value) if width == 1 else register_type(I64, width)([value] * width)


def _binary(
    instruction: str, swap: bool = False
) -> Callable[[LaneValue, LaneValue | float], LaneValue]:
    def apply(self: LaneValue, other: LaneValue | float) -> LaneValue:
        operands = (other, self) if swap else (self, other)
        return partwise(getattr(self.builder, instruction), *operands)

    return apply


def _comparison(sign: str) -> Callable[[LaneValue, LaneValue | float], LaneValue]:
    def apply(self: LaneValue, other: LaneValue | float) -> LaneValue:
        return partwise(lambda x, y: self.builder.fcmp_ordered(sign, x, y), self, other)

    return apply


class LaneValue:
    """LLVM values for lanes of doubles or flags, with a part for each weight vector of the loss."""

    def __init__(self, builder: ir.IRBuilder, parts: list[ir.Value]) -> None:
        self.builder, self.parts = builder, parts

    __add__, __radd__ = _binary("fadd"), _binary("fadd", swap=True)
    __sub__, __rsub__ = _binary("fsub"), _binary("fsub", swap=True)
    __mul__, __rmul__ = _binary("fmul"), _binary("fmul", swap=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", swap=True)
    __and__, __or__ = _binary("and_"), _binary("or_")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")

    def __neg__(self) -> LaneValue:
        return partwise(self.builder.fneg, self)

    def __invert__(self) -> LaneValue:
        return partwise(lambda x: self.builder.icmp_unsigned("==", x, x.type(None)), self)

    def __abs__(self) -> LaneValue:
        return _math_function("fabs", self)

    def split(self) -> list[LaneValue]:
        return [LaneValue(self.builder, [part]) for part in self.parts]

    def widened(self, width: int, parts: int) -> LaneValue:
        wide = [splat(self.builder, part, width) for part in self.parts]
        return LaneValue(self.builder, wide * (parts // len(wide)))


def partwise(emit: Callable[..., ir.Value], *operands: LaneValue | float) -> LaneValue:
    """Apply an instruction part by part, after broadcasting narrower operands."""
    builder = next(x.builder for x in operands if isinstance(x, LaneValue))
    values = [
        x if isinstance(x, LaneValue) else LaneValue(builder, [F64(float(x))]) for x in operands
    ]
    width = max(width_of(x.parts[0]) for x in values)
    parts = max(len(x.parts) for x in values)
    columns = [x.widened(width, parts).parts for x in values]
    return LaneValue(builder, [emit(*row) for row in zip(*columns, strict=True)])


def _math_function(name: str, *operands: LaneValue | float) -> LaneValue:
    builder = next(x.builder for x in operands if isinstance(x, LaneValue))

    def emit(*arguments: ir.Value) -> ir.Value:
        width = width_of(arguments[0])
        suffix = "f64" if width == 1 else f"v{width}f64"
        return call_llvm(builder, f"{name}.{suffix}", arguments[0].type, *arguments)

    return partwise(emit, *operands)


def fma(a: LaneValue | float, b: LaneValue | float, c: LaneValue | float) -> LaneValue:
    """Return a b + c, rounded once."""
    return _math_function("fma", a, b, c)


def sqrt(x: LaneValue) -> LaneValue:
    return _math_function("sqrt", x)


def floor(x: LaneValue) -> LaneValue:
    return _math_function("floor", x)


def rint(x: LaneValue) -> LaneValue:
    return _math_function("rint", x)


def trunc(x: LaneValue) -> LaneValue:
    return _math_function("trunc", x)


def copysign(size: LaneValue | float, sign: LaneValue) -> LaneValue:
    return _math_function("copysign", size, sign)


def lane_of(builder: ir.IRBuilder, value: ir.Value, lane: int) -> ir.Value:
    """Return one lane of a part. A scalar stands for all the lanes."""
    return value if width_of(value) == 1 else builder.extract_element(value, I32(lane))


def _sources(width: int) -> list[int]:
    """Return which lane `read` puts in each place of a register, spare places included."""
    size = 1 << width.bit_length() - 1
    rest = _sources(width - size) if width > size else []
    return [*range(size), *(size + lane for lane in (rest * size)[:size])]


def from_scalars(builder: ir.IRBuilder, scalars: list[ir.Value]) -> ir.Value:
    """Return the part whose lanes these are."""
    part = splat(builder, scalars[0], len(scalars))
    for lane, source in enumerate(_sources(len(scalars))[1:], 1):
        part = builder.insert_element(part, scalars[source], I32(lane))
    return part


def libm(name: str, *operands: LaneValue) -> LaneValue:
    """Call a function of the C library, as Python's `math` does, for each lane."""
    builder = operands[0].builder
    kind = ir.FunctionType(F64, [F64] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    # Without `nobuiltin`, LLVM might put other code in its place at some widths only.
    for attribute in "nobuiltin", "readnone", "nounwind":
        function.attributes.add(attribute)

    def emit(*parts: ir.Value) -> ir.Value:
        lanes = ([lane_of(builder, x, k) for x in parts] for k in range(width_of(parts[0])))
        return from_scalars(builder, [builder.call(function, each) for each in lanes])

    return partwise(emit, *operands)


def on_integers(instruction: str, x: LaneValue, y: LaneValue) -> LaneValue:
    """Run an integer instruction on whole numbers. One that does not fit in 64 bits counts as 0."""
    builder = x.builder

    def emit(*parts: ir.Value) -> ir.Value:
        whole = (builder.fptosi(part, register_type(I64, width_of(part))) for part in parts)
        return builder.sitofp(getattr(builder, instruction)(*whole), parts[0].type)

    return partwise(emit, *(where(abs(each) < 2.0**63, each, 0.0) for each in (x, y)))


def where_rarely(mask: LaneValue, rare: Callable[[], LaneValue], usual: LaneValue) -> LaneValue:
    """Do what `where` does, but compute `rare()` only if some lane needs it."""
    builder, before = mask.builder, mask.builder.block
    with builder.if_then(any_lane(mask), likely=False):
        mixed, inside = where(mask, rare(), usual), builder.block
    merged = [builder.phi(part.type) for part in usual.parts]
    for phi, old, new in zip(merged, usual.parts, mixed.parts, strict=True):
        phi.add_incoming(old, before)
        phi.add_incoming(new, inside)
    return LaneValue(builder, merged)


def where(mask: LaneValue, a: LaneValue | float, b: LaneValue | float) -> LaneValue:
    return partwise(mask.builder.select, mask, a, b)


def maximum(x: LaneValue, bound: LaneValue | float) -> LaneValue:
    """Return the larger of the two, or NaN where `x` is NaN."""
    return where(x < bound, bound, x)


def minimum(x: LaneValue, bound: LaneValue | float) -> LaneValue:
    """Return the smaller of the two, or NaN where `x` is NaN."""
    return where(x > bound, bound, x)


def soft(x: LaneValue, cut: LaneValue) -> LaneValue:
    """Soft thresholding: move `x` towards zero by `cut`, and no further."""
    return x - minimum(maximum(x, -cut), cut)


def total(x: LaneValue) -> LaneValue:
    """Add up the parts, lane by lane."""
    first, *rest = x.split()
    return sum(rest, first)


def any_lane(mask: LaneValue) -> ir.Value:
    builder, merged = mask.builder, mask.parts[0]
    for part in mask.parts[1:]:
        merged = builder.or_(merged, part)
    bits = ir.IntType(width_of(merged))
    return builder.icmp_unsigned("!=", builder.bitcast(merged, bits), bits(0))


def polynomial(x: LaneValue, coefficients: list[float]) -> LaneValue:
    """Take the lowest power first. Estrin's scheme keeps the chain of dependencies short."""
    terms: list[LaneValue | float] = [*coefficients]
    while len(terms) > 1:
        pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
        terms = [fma(x, pair[1], pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
        x = x * x
    assert isinstance(terms[0], LaneValue)
    return terms[0]


def _on_bits(x: LaneValue, *steps: tuple[str, int]) -> LaneValue:
    """Run integer instructions on the representation of `x`."""
    builder = x.builder

    def emit(part: ir.Value) -> ir.Value:
        bits = builder.bitcast(part, register_type(I64, width_of(part)))
        for instruction, operand in steps:
            bits = getattr(builder, instruction)(bits, _integers(operand, width_of(part)))
        return builder.bitcast(bits, part.type)

    return partwise(emit, x)


_LN2, _LN2_REST = math.log(2), 2.3190468138462996e-17  # ln 2 to twice the precision
_TWO_TO_52 = 2.0**52  # in a double of this size, the low bits of the significand count in ones


def exp(x: LaneValue) -> LaneValue:
    """Compute e^x to a few ulps. x is clipped to [-700, 700], so the result is a normal number."""
    x = minimum(maximum(x, -700.0), 700.0)
    biased = fma(x, 1 / _LN2, _TWO_TO_52 + 1023)  # k + 1023 in the low bits, for x = k ln 2 + r
    k = biased - (_TWO_TO_52 + 1023)
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    tail = polynomial(r, [1 / math.factorial(power) for power in range(1, 14)])
    scale = _on_bits(biased, ("shl", 52))
    return fma(r * scale, tail, scale)


def log1p(x: LaneValue) -> LaneValue:
    """Compute log(1 + x) to a few ulps, for finite x >= 0."""
    u = 1 + x
    return log(u, (x - (u - 1)) / u)


def log(u: LaneValue, extra: LaneValue) -> LaneValue:
    """Compute log(u) + extra, for a normal u under 2^1023 and a tiny `extra`."""
    exponent = _on_bits(u * math.sqrt(2), ("lshr", 52), ("or_", 0x433 << 52))
    k = exponent - (_TWO_TO_52 + 1023)
    f = u / _on_bits(exponent, ("shl", 52))  # u = 2^k f, with f between 2^-1/2 and 2^1/2
    s = (f - 1) / (f + 1)
    series = polynomial(s * s, [2 / power for power in range(3, 25, 2)])  # log f = 2 atanh s
    small = fma(s * s * s, series, fma(k, _LN2_REST, extra))
    return fma(k, _LN2, fma(s, 2.0, small))
