"""Products of several dense rows with a vector, in tiles that fill the registers.

Each sum runs over the columns, or over the rows, in their order and by fused multiply-adds, just as
in `dot` and `add_row`. So the bits do not depend on the tile, nor on the pack.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vrdist.simd import emit
from vrdist.simd.access import fetch
from vrdist.simd.emit import F64, I32, I64, Value, intrinsic
from vrdist.simd.jit import registers
from vrdist.simd.memory import address_of
from vrdist.simd.rows import FIELD

_CACHED = 1 << 15  # numbers of x that a stretch of columns holds, to stay in the core's own cache
_ROWS_AT_ONCE = 64  # whose scales and cache lines stay there


class _Tiler:
    """Emits code for the arguments (rows, samples, first, count, ...)."""

    def __init__(self, context: Any, builder: ir.IRBuilder, kinds: Any, args: Any) -> None:
        self.b, self.kinds, self.args, self.count = builder, kinds, args, args[3]
        self.d = builder.extract_value(args[0], FIELD["d"])
        self.doubles, self.available = registers()

    def row(self, r: ir.Value) -> ir.Value:
        """Where row r begins; past the last row, where that one does."""
        b = self.b
        at = b.add(self.args[2], self.within(r, self.count))
        i = b.sext(b.load(address_of(b, self.args[1], self.kinds[1], at)), I64)
        return b.gep(b.extract_value(self.args[0], [FIELD["values"], 0]), [b.mul(i, self.d)])

    def least(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.b.select(self.b.icmp_signed("<", x, y), x, y)

    def within(self, index: ir.Value, end: ir.Value) -> ir.Value:
        """A tile that sticks out repeats the last entry, and so stores the same number again."""
        return self.least(index, self.b.sub(end, I64(1)))

    def entry(self, argument: int, index: ir.Value) -> ir.Value:
        return address_of(self.b, self.args[argument], self.kinds[argument], index)

    def steps(self, first: ir.Value, end: ir.Value, step: int) -> Iterator[ir.Value]:
        with cgutils.for_range_slice(self.b, first, end, I64(step)) as (index, _):
            yield index

    @property
    def numbers(self) -> int:
        item = self.kinds[-1].item
        return int(item.parts * item.width)

    @property
    def height(self) -> int:
        return 8 if self.available > 16 or self.numbers <= self.doubles else 4

    def groups(self) -> Iterator[tuple[ir.Value, list[int]]]:
        """Cut an entry into groups of up to three registers: (offset, doubles in each)."""
        whole, rest = divmod(self.numbers, self.doubles)
        size = 2 if whole == 4 else 3
        end = whole // size * size * self.doubles
        for offset in self.steps(I64(0), I64(end), size * self.doubles) if end else ():
            yield offset, [self.doubles] * size
        left = [self.doubles] * (whole % size) + [k for k in (4, 2, 1) if rest & k]
        while left:
            yield I64(end), left[:3]
            end, left = end + sum(left[:3]), left[3:]

    def accumulate(
        self,
        targets: list[ir.Value],
        span: tuple[ir.Value, ir.Value],
        operands: Callable[[ir.Value], tuple[list[ir.Value], ir.Value]],
    ) -> None:
        """targets[m] += the sum over k of a[m] source, where (a, source) = operands(k)."""
        b = self.b
        for offset, sizes in self.groups():
            starts = [b.add(offset, I64(sum(sizes[:p]))) for p in range(len(sizes))]
            pieces = list(zip(starts, sizes, strict=True))
            places = [[(b.gep(each, [at]), size) for at, size in pieces] for each in targets]
            sums = [[cgutils.alloca_once_value(b, emit.read(b, *p)) for p in row] for row in places]
            for k in self.steps(*span, 1):
                factors, source = operands(k)
                parts = [Value(b, [emit.read(b, b.gep(source, [at]), size)]) for at, size in pieces]
                for factor, row in zip(factors, sums, strict=True):
                    a = Value(b, [b.load(factor)])
                    for part, slot in zip(parts, row, strict=True):
                        b.store(emit.fma(a, part, Value(b, [b.load(slot)])).parts[0], slot)
            for own_places, row in zip(places, sums, strict=True):
                for place, slot in zip(own_places, row, strict=True):
                    emit.write(b, *place, b.load(slot))


def _signature(rows: Any, samples: Any, *columns: Any) -> Any:
    return types.void(rows, samples, types.int64, types.int64, *columns)


@intrinsic
def add_products(_: Any, rows: Any, samples: Any, first: Any, count: Any, x: Any, out: Any) -> Any:
    """out[r] += a_i . x for `count` samples from `first` on."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        t, b = _Tiler(context, builder, signature.args, args), builder
        height, stretch = t.height, max(_CACHED // t.numbers // 8 * 8, 64)
        coming = cgutils.alloca_once(b, F64.as_pointer(), height)
        for j0 in t.steps(I64(0), t.d, stretch):
            for r0 in t.steps(I64(0), t.count, height):
                own = [b.add(r0, I64(m)) for m in range(height)]
                starts = [t.row(r) for r in own]
                is_last = b.icmp_signed(">=", b.add(r0, I64(height)), t.count)
                for m, r in enumerate(own):  # the next tile's rows are fetched during this one
                    wrapped = b.gep(t.row(I64(m)), [I64(stretch)])
                    following = b.select(is_last, wrapped, t.row(b.add(r, I64(height))))
                    b.store(following, b.gep(coming, [I64(m)]))

                def operands(j: ir.Value, starts: list[ir.Value] = starts) -> Any:
                    ahead = b.load(b.gep(coming, [b.and_(j, I64(height - 1))]))
                    fetch(b, b.gep(ahead, [j]), locality=2)
                    return [b.gep(start, [j]) for start in starts], t.entry(4, j)

                targets = [t.entry(5, t.within(r, t.count)) for r in own]
                t.accumulate(targets, (j0, t.least(b.add(j0, I64(stretch)), t.d)), operands)
        return context.get_dummy_value()

    return _signature(rows, samples, x, out), codegen


@intrinsic
def add_rows(_: Any, rows: Any, samples: Any, first: Any, count: Any, scales: Any, x: Any) -> Any:
    """x += the sum of scales[r] a_i over `count` samples from `first` on."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        t, b = _Tiler(context, builder, signature.args, args), builder
        starts = cgutils.alloca_once(b, F64.as_pointer(), _ROWS_AT_ONCE)
        for r0 in t.steps(I64(0), t.count, _ROWS_AT_ONCE):
            many = t.least(b.sub(t.count, r0), I64(_ROWS_AT_ONCE))
            for k in t.steps(I64(0), many, 1):
                b.store(t.row(b.add(r0, k)), b.gep(starts, [k]))

            def tile(columns: list[ir.Value], r0: ir.Value = r0, many: ir.Value = many) -> None:
                def operands(r: ir.Value) -> Any:
                    start = b.load(b.gep(starts, [r]))
                    fetch(b, b.gep(start, [b.add(columns[0], I64(24))]), locality=2)
                    return [b.gep(start, [j]) for j in columns], t.entry(4, b.add(r0, r))

                t.accumulate([t.entry(5, j) for j in columns], (I64(0), many), operands)

            whole = b.and_(t.d, I64(-t.height))
            for j0 in t.steps(I64(0), whole, t.height):
                tile([b.add(j0, I64(m)) for m in range(t.height)])
            for j in t.steps(whole, t.d, 1):
                tile([j])
        return context.get_dummy_value()

    return _signature(rows, samples, scales, x), codegen


@intrinsic
def fill_gram(_: Any, rows: Any, samples: Any, first: Any, count: Any, gram: Any) -> Any:
    """gram[r count + s] = a_r . a_s for s < r, among `count` samples from `first` on."""

    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        t, b = _Tiler(context, builder, signature.args, args), builder
        width, across = t.doubles, 4 if t.available > 16 else 2
        whole = b.and_(t.d, I64(-width))
        for r0 in t.steps(I64(0), t.count, 4):
            for s0 in t.steps(I64(0), t.least(b.add(r0, I64(3)), t.count), across):
                rs = [t.within(b.add(r0, I64(m)), t.count) for m in range(4)]
                ss = [t.within(b.add(s0, I64(m)), t.count) for m in range(across)]
                starts = [t.row(r) for r in rs + ss]
                pairs = [(m, 4 + n) for m in range(4) for n in range(across)]
                values = [emit.splat(b, F64(0), width)] * len(pairs)
                for low, high, size in (I64(0), whole, width), (whole, t.d, 1):
                    sums = [cgutils.alloca_once_value(b, value) for value in values]
                    for j in t.steps(low, high, size):
                        a = [Value(b, [emit.read(b, b.gep(at, [j]), size)]) for at in starts]
                        for (m, n), slot in zip(pairs, sums, strict=True):
                            b.store(emit.fma(a[m], a[n], Value(b, [b.load(slot)])).parts[0], slot)
                    values = [_across(b, b.load(slot)) for slot in sums]
                for (m, n), value in zip(pairs, values, strict=True):
                    b.store(value, t.entry(4, b.add(b.mul(rs[m], t.count), ss[n - 4])))
        return context.get_dummy_value()

    return _signature(rows, samples, gram), codegen


def _across(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The sum of a register's numbers."""
    while (half := emit.width_of(vector) // 2) > 1:
        halves = (emit.pick(builder, vector, vector, [*range(k, k + half)]) for k in (0, half))
        vector = builder.fadd(*halves)
    return (
        builder.fadd(*(builder.extract_element(vector, I32(k)) for k in (0, 1))) if half else vector
    )
