"""The O(d) engine: it runs any formula, visiting every coordinate at every step."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.compiler import schedule
from vrdist.compiler.formula import Kind, NeedsPython, Op, uses
from vrdist.compiler.kernel_text import write_kernel
from vrdist.compiler.loop_text import Buffer
from vrdist.compiler.tracing import TracedStep
from vrdist.engines import estimator
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.simd import elementary, indexing, lanes, passes, products, ranking
from vrdist.simd import rows as row_access
from vrdist.simd.emit import LaneValue
from vrdist.simd.jit import Kernel
from vrdist.simd.memory import Constant, FlatFloats, as_column, empty, value_of, zeros


def _largest(x: LaneValue) -> LaneValue:
    return functools.reduce(elementary.FUNCTIONS["maximum"], x.split())


def _mask(*kinds: lanes.LanesType) -> lanes.LanesType:
    return lanes.widest(*kinds, mask=True)


@functools.cache
def _namespace() -> dict[str, Any]:
    """Return the names that a kernel's text may use."""
    names: dict[str, Any] = vars(lanes) | vars(row_access) | vars(estimator) | vars(products)
    names |= vars(indexing) | {"rank": ranking.rank, "mean_gradient": passes.mean_gradient}
    for name, function in elementary.OPERATIONS.items():
        is_mask = name in elementary.TESTS or name in elementary.LOGIC
        names[name] = lanes.lanewise(function, _mask if is_mask else lanes.widest)
    extra = {
        "largest": lanes.lanewise(_largest, lambda kind: lanes.LanesType(lanes.widest(kind).width))
    }
    return names | extra | {"inf": math.inf, "nan": math.nan, "value_of": value_of}


@functools.cache
def _compiled(text: str) -> Callable[..., None]:
    names: dict[str, Any] = _namespace() | {"__name__": __name__}
    exec(compile(text, "<step>", "exec"), names)
    return Kernel(names["steps"], text)


def input_of(traced: TracedStep, node: int, width: int, is_written: bool = False) -> np.ndarray:
    """Return an input with all the lanes, as a kernel takes it. One that is written is a copy."""
    value = traced.input(node)
    if traced.formula.shapes[node].kind is Kind.MATRIX and value.ndim == 2:
        return np.ascontiguousarray(value, float).reshape(-1).view(FlatFloats)
    if value.shape[-1] == width and not is_written:
        return as_column(value) if value.ndim == 3 else value
    copy = empty(*value.shape[:-1], width)
    copy[...] = value
    return copy


def number_inputs(traced: TracedStep, width: int) -> tuple[list[int], np.ndarray]:
    """Return the nodes of the inputs that are numbers, and a column of their values."""
    nodes = traced.formula.number_inputs
    column = empty(len(nodes) + 1, 1, width)
    for place, node in enumerate(nodes):
        column[place] = traced.input(node)
    return nodes, column


def _array_input(traced: TracedStep, node: int, width: int) -> np.ndarray:
    """Return an input as the kernel takes it, without copying a table if that can be avoided."""
    formula, value = traced.formula, traced.input(node)
    new = dict(formula.writes).get(node)
    if node in schedule.lookup_tables(formula):
        width = value.shape[-1]
    may_change = formula.nodes[node].value in traced.in_place and value.flags.writeable
    is_copied = new is not None and not (may_change and formula.nodes[new].op is Op.PUT)
    return input_of(traced, node, width, is_copied)


def _allocate(buffer: Buffer, stretch: Stretch) -> np.ndarray:
    (kind, axis, per_class, _), (_, outputs, width) = buffer.shape, stretch.shape
    if axis is not None:
        length = stretch.step.lengths[axis]
    else:
        length = {Kind.PER_ROW: stretch.batch, Kind.TABLE: len(stretch.rows.y)}.get(kind, 1)
    return empty(length, outputs if per_class else 1, 1 if buffer.is_uniform else width)


def run(stretch: Stretch) -> Stepped:
    rows, v, traced, first, fade = stretch
    formula, (batch, outputs, width) = traced.formula, v.draws.changes.shape
    if 0 in traced.lengths[1:] and uses(formula) & {Op.TAKE, Op.PUT, Op.RANKS}:
        raise (Unpackable if width > 1 else NeedsPython)(
            "a compiled step cannot index empty arrays"
        )
    is_tiled = products.is_tiled(rows) and batch >= 4
    source = write_kernel(formula, isinstance(v.draws.batch, Constant), outputs > 1, is_tiled)
    written = [node for node, _ in formula.writes]
    nodes, numbers = number_inputs(traced, width)
    arrays = {k: _array_input(traced, k, width) for k in formula.inputs if k not in nodes}
    mean = zeros(1 if formula.averaged is None else rows.d, outputs, width)
    buffers = [_allocate(buffer, stretch) for buffer in source.buffers]
    out, row = empty(2, 1, width), np.zeros(rows.d).view(FlatFloats)
    out[0] = fade
    state = numbers, (*arrays.values(), mean), (*buffers, 0)
    _compiled(source.text)(rows, v, first, tuple(traced.lengths), *state, row, out)
    values = (arrays[k] if k in arrays else numbers[nodes.index(k), 0] for k in written)
    return Stepped(
        dict(zip(traced.names, values, strict=True)),
        None if formula.averaged is None else np.divide(mean, out[0], out=mean),
        out[0, 0],
        out[1, 0] if formula.fixed_cost is None else None,
    )


ENGINE = Engine(lambda stretch: Offer(lambda: run(stretch)), nonzero_cost=None)
