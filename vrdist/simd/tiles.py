"""Products of several dense rows with a vector, in tiles that fill the registers.

Each sum runs over the columns, or over the rows, in their order and by fused multiply-adds, just as
in `dot` and `add_row`. So the bits do not depend on the tile, nor on the pack.
"""

from collections.abc import Callable, Iterator

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vrdist.simd import emit
from vrdist.simd.access import emit_prefetch
from vrdist.simd.cpu import registers
from vrdist.simd.emit import F64, I32, I64, LaneValue
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.memory import ColumnType, address_of
from vrdist.simd.rows import FIELD

_CACHED = 1 << 15  # this many numbers of x stay in the core's own cache
_ROWS_AT_ONCE = 64  # the scales and the current cache lines of this many rows stay there too

_Operands = tuple[list[ir.Value], ir.Value]  # the addresses of some factors, and of an entry


class _Tiler:
    """Emits the loops of an intrinsic whose arguments are (rows, samples, first, count, ...)."""

    def __init__(self, call: CallSite) -> None:
        self.b, self.kinds, self.args = call.builder, call.signature.args, call.args
        self.count, self.d = call.args[3], self.b.extract_value(call.args[0], FIELD["d"])
        self.doubles, self.available = registers()

    def row(self, r: ir.Value) -> ir.Value:
        """Return the address of row r, or that of the last row if r lies beyond it."""
        b = self.b
        at = b.add(self.args[2], self.clipped(r, self.count))
        i = b.sext(b.load(address_of(b, self.args[1], self.kinds[1], at)), I64)
        return b.gep(b.extract_value(self.args[0], [FIELD["values"], 0]), [b.mul(i, self.d)])

    def minimum(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.b.select(self.b.icmp_signed("<", x, y), x, y)

    def clipped(self, index: ir.Value, end: ir.Value) -> ir.Value:
        """Clip an index. A tile that sticks out repeats the last entry, and stores it again."""
        return self.minimum(index, self.b.sub(end, I64(1)))

    def entry(self, argument: int, index: ir.Value) -> ir.Value:
        return address_of(self.b, self.args[argument], self.kinds[argument], index)

    def loop(self, first: ir.Value, end: ir.Value, step: int) -> Iterator[ir.Value]:
        with cgutils.for_range_slice(self.b, first, end, I64(step)) as (index, _):
            yield index

    @property
    def numbers(self) -> int:
        return int(self.kinds[-1].lanes.numbers)

    @property
    def height(self) -> int:
        return 8 if self.available > 16 or self.numbers <= self.doubles else 4

    def groups(self) -> Iterator[tuple[ir.Value, list[int]]]:
        """Cut an entry into groups of up to three registers, and yield their offsets and sizes."""
        whole, rest = divmod(self.numbers, self.doubles)
        size = 2 if whole == 4 else 3
        end = whole // size * size * self.doubles
        for offset in self.loop(I64(0), I64(end), size * self.doubles) if end else ():
            yield offset, [self.doubles] * size
        left = [self.doubles] * (whole % size) + [k for k in (4, 2, 1) if rest & k]
        while left:
            yield I64(end), left[:3]
            end, left = end + sum(left[:3]), left[3:]

    def accumulate(
        self,
        targets: list[ir.Value],
        span: tuple[ir.Value, ir.Value],
        operands: Callable[[ir.Value], _Operands],
    ) -> None:
        """Add a[m] source to targets[m] for each k in `span`, where (a, source) = operands(k)."""
        b = self.b
        for offset, sizes in self.groups():
            starts = [b.add(offset, I64(sum(sizes[:p]))) for p in range(len(sizes))]
            pieces = list(zip(starts, sizes, strict=True))
            places = [[(b.gep(each, [at]), size) for at, size in pieces] for each in targets]
            sums = [[cgutils.alloca_once_value(b, emit.read(b, *p)) for p in row] for row in places]
            for k in self.loop(*span, 1):
                factors, source = operands(k)
                parts = [
                    LaneValue(b, [emit.read(b, b.gep(source, [at]), size)]) for at, size in pieces
                ]
                for factor, row in zip(factors, sums, strict=True):
                    a = LaneValue(b, [b.load(factor)])
                    for part, slot in zip(parts, row, strict=True):
                        b.store(emit.fma(a, part, LaneValue(b, [b.load(slot)])).parts[0], slot)
            for own_places, row in zip(places, sums, strict=True):
                for place, slot in zip(own_places, row, strict=True):
                    emit.write(b, *place, b.load(slot))


@define_intrinsic
def add_products(
    rows: types.NamedTuple,
    samples: ColumnType,
    first: types.Integer,
    count: types.Integer,
    x: ColumnType,
    out: ColumnType,
) -> Definition:
    """Add a_i . x to out[r], where i is sample first + r, for each r below `count`."""

    def generate(call: CallSite) -> None:
        t, b = _Tiler(call), call.builder
        height, stretch = t.height, max(_CACHED // t.numbers // 8 * 8, 64)
        coming = cgutils.alloca_once(b, F64.as_pointer(), height)
        for j0 in t.loop(I64(0), t.d, stretch):
            for r0 in t.loop(I64(0), t.count, height):
                own = [b.add(r0, I64(m)) for m in range(height)]
                starts = [t.row(r) for r in own]
                is_last = b.icmp_signed(">=", b.add(r0, I64(height)), t.count)
                for m, r in enumerate(own):  # the next tile's rows are fetched during this one
                    wrapped = b.gep(t.row(I64(m)), [I64(stretch)])
                    following = b.select(is_last, wrapped, t.row(b.add(r, I64(height))))
                    b.store(following, b.gep(coming, [I64(m)]))

                def operands(j: ir.Value, starts: list[ir.Value] = starts) -> _Operands:
                    ahead = b.load(b.gep(coming, [b.and_(j, I64(height - 1))]))
                    emit_prefetch(b, b.gep(ahead, [j]), locality=2)
                    return [b.gep(start, [j]) for start in starts], t.entry(4, j)

                targets = [t.entry(5, t.clipped(r, t.count)) for r in own]
                t.accumulate(targets, (j0, t.minimum(b.add(j0, I64(stretch)), t.d)), operands)

    return types.void(rows, samples, types.int64, types.int64, x, out), generate


@define_intrinsic
def add_rows(
    rows: types.NamedTuple,
    samples: ColumnType,
    first: types.Integer,
    count: types.Integer,
    scales: ColumnType,
    x: ColumnType,
) -> Definition:
    """Add scales[r] a_i to x, where i is sample first + r, for each r below `count`."""

    def generate(call: CallSite) -> None:
        t, b = _Tiler(call), call.builder
        starts = cgutils.alloca_once(b, F64.as_pointer(), _ROWS_AT_ONCE)
        for r0 in t.loop(I64(0), t.count, _ROWS_AT_ONCE):
            many = t.minimum(b.sub(t.count, r0), I64(_ROWS_AT_ONCE))
            for k in t.loop(I64(0), many, 1):
                b.store(t.row(b.add(r0, k)), b.gep(starts, [k]))

            def tile(columns: list[ir.Value], r0: ir.Value = r0, many: ir.Value = many) -> None:
                def operands(r: ir.Value) -> _Operands:
                    start = b.load(b.gep(starts, [r]))
                    emit_prefetch(b, b.gep(start, [b.add(columns[0], I64(24))]), locality=2)
                    return [b.gep(start, [j]) for j in columns], t.entry(4, b.add(r0, r))

                t.accumulate([t.entry(5, j) for j in columns], (I64(0), many), operands)

            whole = b.and_(t.d, I64(-t.height))
            for j0 in t.loop(I64(0), whole, t.height):
                tile([b.add(j0, I64(m)) for m in range(t.height)])
            for j in t.loop(whole, t.d, 1):
                tile([j])

    return types.void(rows, samples, types.int64, types.int64, scales, x), generate


@define_intrinsic
def fill_gram(
    rows: types.NamedTuple,
    samples: ColumnType,
    first: types.Integer,
    count: types.Integer,
    gram: ColumnType,
) -> Definition:
    """Set gram[r count + s] to the inner product of samples first + r and first + s, for s < r."""

    def generate(call: CallSite) -> None:
        t, b = _Tiler(call), call.builder
        width, across = t.doubles, 4 if t.available > 16 else 2
        whole = b.and_(t.d, I64(-width))
        for r0 in t.loop(I64(0), t.count, 4):
            for s0 in t.loop(I64(0), t.minimum(b.add(r0, I64(3)), t.count), across):
                rs = [t.clipped(b.add(r0, I64(m)), t.count) for m in range(4)]
                ss = [t.clipped(b.add(s0, I64(m)), t.count) for m in range(across)]
                starts = [t.row(r) for r in rs + ss]
                pairs = [(m, 4 + n) for m in range(4) for n in range(across)]
                values = [emit.splat(b, F64(0), width)] * len(pairs)
                for low, high, size in (I64(0), whole, width), (whole, t.d, 1):
                    sums = [cgutils.alloca_once_value(b, value) for value in values]
                    for j in t.loop(low, high, size):
                        a = [LaneValue(b, [emit.read(b, b.gep(at, [j]), size)]) for at in starts]
                        for (m, n), slot in zip(pairs, sums, strict=True):
                            b.store(
                                emit.fma(a[m], a[n], LaneValue(b, [b.load(slot)])).parts[0], slot
                            )
                    values = [_horizontal_sum(b, b.load(slot)) for slot in sums]
                for (m, n), value in zip(pairs, values, strict=True):
                    b.store(value, t.entry(4, b.add(b.mul(rs[m], t.count), ss[n - 4])))

    return types.void(rows, samples, types.int64, types.int64, gram), generate


def _horizontal_sum(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Add up the numbers in a register."""
    while (half := emit.width_of(vector) // 2) > 1:
        halves = (emit.shuffle(builder, vector, vector, [*range(k, k + half)]) for k in (0, half))
        vector = builder.fadd(*halves)
    if not half:
        return vector
    return builder.fadd(*(builder.extract_element(vector, I32(k)) for k in (0, 1)))
