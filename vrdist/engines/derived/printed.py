"""Calling a kernel that was printed from a formula: its arguments, its names and its results."""

import functools
import math
from collections.abc import Callable, Container
from types import ModuleType
from typing import Any

import numpy as np

from vrdist.compiler import schedule
from vrdist.compiler.formula import WEIGHTS_AXIS, Kind, Op
from vrdist.compiler.kernel_text import KernelText
from vrdist.compiler.loop_text import Buffer
from vrdist.compiler.tracing import TracedStep
from vrdist.engines import estimator
from vrdist.engines.interface import Stepped, Stretch
from vrdist.simd import elementary, indexing, lanes, passes, products, ranking
from vrdist.simd import rows as row_access
from vrdist.simd.aliases import Column
from vrdist.simd.emit import LaneValue
from vrdist.simd.jit import Kernel
from vrdist.simd.memory import FlatFloats, as_column, empty, value_of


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
def _compiled(text: str, helpers: ModuleType | None) -> Callable[..., None]:
    names: dict[str, Any] = (
        (vars(helpers) if helpers else {}) | _namespace() | {"__name__": __name__}
    )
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
    column = np.empty((len(nodes) + 1, 1, width))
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
    # NumPy's own arrays seldom start on a cache line, and every step would pay for that.
    is_copied |= new is None and width > 1 and formula.shapes[node].axis == WEIGHTS_AXIS
    return input_of(traced, node, width, is_copied)


def _allocate(buffer: Buffer, stretch: Stretch) -> np.ndarray:
    (kind, axis, per_class, _), (_, outputs, width) = buffer.shape, stretch.shape
    if axis is not None:
        length = stretch.step.lengths[axis]
    else:
        length = {Kind.PER_ROW: stretch.batch, Kind.TABLE: len(stretch.rows.y)}.get(kind, 1)
    return empty(length, outputs if per_class else 1, 1 if buffer.is_uniform else width)


class KernelCall:
    """The arguments of a printed kernel for one stretch. The kernel leaves its results in them.

    `held` are the inputs that the engine holds in a form of its own.
    """

    def __init__(self, stretch: Stretch, source: KernelText, held: Container[int] = ()) -> None:
        self.stretch, self.text, traced, width = (
            stretch,
            source.text,
            stretch.step,
            len(stretch.fade),
        )
        self.nodes, self.numbers = number_inputs(traced, width)
        others = (k for k in traced.formula.inputs if k not in self.nodes and k not in held)
        self.arrays = {k: _array_input(traced, k, width) for k in others}
        self.buffers = [_allocate(buffer, stretch) for buffer in source.buffers]
        self.totals = np.zeros((3, 1, width))  # the weight of the mean, the cost, and the fade
        self.totals[2] = stretch.fade

    def run(self, room: object, mean: Column, helpers: ModuleType | None = None) -> None:
        """Call the kernel with the engine's working space. It may use the names in `helpers`."""
        rows, v, traced, first, _ = self.stretch
        state = self.numbers, (*self.arrays.values(), mean), (*self.buffers, 0)
        _compiled(self.text, helpers)(
            rows, v, first, tuple(traced.lengths), *state, room, self.totals
        )

    def result(self) -> Stepped:
        """Return all but the mean and the held inputs, as views that a further call changes."""
        traced = self.stretch.step
        values = self.arrays | dict(zip(self.nodes, self.numbers[:, 0], strict=False))
        writes = zip(traced.names, traced.formula.writes, strict=True)
        written = {name: values[old] for name, (old, _) in writes if old in values}
        cost = self.totals[1, 0] if traced.formula.fixed_cost is None else None
        return Stepped(written, None, self.totals[0, 0], cost)
