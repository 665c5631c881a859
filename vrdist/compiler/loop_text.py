"""Printing loops over vectors, with the elementwise operations and the sums inside them.

Variables are named after nodes. For node 7, n7 is a number, x7 an input's array, e7 the current
entry of a vector, and c7 what the batch gives. Buffers are b0, b1 and so on.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from vrdist.compiler import schedule
from vrdist.compiler.formula import WEIGHTS_AXIS, Formula, Kind, Op, Shape, uses

_SIGNS = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.DIVIDE: "/"}
_COUNTERS = {
    Op.STEP_NUMBER: "k",
    Op.TURN: "1.0 * step",
    Op.POSITION: "1.0 * j",
    Op.ROWS: "1.0 * samples[t + j]",
}
# For a batch of one row, each of these is a multiple of that row, or differs from one by a vector.
_ALONG_THE_ROW = {Op.ESTIMATE, Op.GRADIENT, Op.HESSIAN, Op.COMBINE}


class Buffer(NamedTuple):
    """An array that a kernel needs as working space."""

    shape: Shape
    is_uniform: bool = False  # it has one lane, which all the runs share


class LoopPrinter:
    """Holds a kernel's text so far, and what that text has computed."""

    def __init__(self, formula: Formula, is_single: bool, per_class: bool, is_tiled: bool) -> None:
        self.formula, self.nodes, self.shapes = formula, formula.nodes, formula.shapes
        self.is_single, self.is_tiled = is_single, is_tiled
        self.vector = Shape(Kind.VECTOR, WEIGHTS_AXIS, per_class)
        self.lines: list[str] = []
        self.depth = 0
        self.buffers: list[Buffer] = []
        self.ready: dict[int, str] = {}  # a number's variable; for a vector, "" once it can be had
        self.stored: dict[int, str] = {}  # a vector's array
        self.uniform = schedule.uniform_nodes(formula)
        # A loop over all weights reads a lone sparse row from `row`, where it is spread out.
        self.spreads = is_single and bool(uses(formula) & _ALONG_THE_ROW)

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.line(f"{head}:")
        self.depth += 1
        yield
        self.depth -= 1

    @contextlib.contextmanager
    def conditional(self, head: str, going: str = "") -> Iterator[None]:
        """Open a block that may not run, so that what it computes is forgotten after it.

        `going` names the mask of the lanes for whose sake it runs, if that is not all of them.
        """
        outside = dict(self.ready), dict(self.stored)
        with self.block(head):
            yield
        self.ready, self.stored = outside

    def length(self, axis: int | None) -> str:
        return "rows.d" if axis == WEIGHTS_AXIS else f"lengths[{axis}]"

    @contextlib.contextmanager
    def over(self, axis: int | None) -> Iterator[dict[int, str]]:
        """Open a loop over j, and yield a dict for the names of the entries that it computes."""
        with self.block(f"for j in range({self.length(axis)})"):
            if self.spreads and axis == WEIGHTS_AXIS:
                self.line("a = rows.values[i * rows.d + j] if value_of(rows.dense) else row[j]")
            yield {}

    def buffer(self, shape: Shape, is_uniform: bool = False) -> str:
        self.buffers.append(Buffer(shape, is_uniform))
        return f"b{len(self.buffers) - 1}"

    def home(self, node: int) -> str:
        """Name a new buffer, in which the caller must now store this vector."""
        self.ready[node] = ""
        self.stored[node] = self.buffer(self.shapes[node], node in self.uniform)
        return self.stored[node]

    def fill(self, name: str, node: int, axis: int | None) -> str:
        """Set each entry of an array to a node's, and return the array's name."""
        with self.over(axis) as local:
            self.line(f"{name}[j] = {self.entry(node, local)}")
        return name

    def keep(self, local: dict[int, str]) -> None:
        """Store those of a loop's entries that later loops should not compute again."""
        for node in schedule.worth_storing(self.formula, local, self.ready, self.stored):
            self.line(f"{self.home(node)}[j] = {local[node]}")

    def copy(self, node: int) -> None:
        """Store a vector in a new buffer."""
        with self.over(self.shapes[node].axis) as local:
            value = self.entry(node, local)
            self.line(f"{self.home(node)}[j] = {value}")
            self.keep(local)

    def array(self, node: int) -> str:
        """Name an array that holds a vector's entries."""
        if node not in self.stored:
            self.copy(node)
        return self.stored[node]

    def point(self, node: int) -> str:
        """Name an array that holds a node's entries, with all the weights, classes and lanes."""
        if self.shapes[node] != self.vector or node in self.uniform:
            return self.fill(self.buffer(self.vector), node, WEIGHTS_AXIS)
        if node not in self.stored:
            self.stored[node] = self.fill(self.buffer(self.vector), node, WEIGHTS_AXIS)
        return self.stored[node]

    def flags(self, node: int) -> str:
        """Name a number as a mask."""
        name = self.ready[node]
        return name if self.shapes[node].mask else f"not_equal({name}, 0.0)"

    def entry(self, node: int, local: dict[int, str]) -> str:
        """Name a number, or entry j of a vector."""
        if self.shapes[node].is_number:
            return self.ready[node]
        if node not in local:
            value = (
                f"{self.stored[node]}[j]" if node in self.stored else self.expression(node, local)
            )
            self.line(f"e{node} = {value}")
            local[node] = f"e{node}"
        return local[node]

    def expression(self, node: int, local: dict[int, str]) -> str:
        op, operands, value = self.nodes[node]
        if op is Op.NUMBER:
            return repr(value)
        if op in _COUNTERS:
            return _COUNTERS[op]
        if op in _ALONG_THE_ROW:
            return f"fma(a, c{node}, v.gradient[j])" if op is Op.ESTIMATE else f"a * c{node}"
        if (side := schedule.fused_side(self.formula, node, self.stored)) is not None:
            sign, factors = "-" * (op is Op.SUBTRACT), self.nodes[operands[side]].operands
            x, y, z = (self.entry(k, local) for k in (*factors, operands[1 - side]))
            return f"fma({sign * side}{x}, {y}, {sign * (1 - side)}{z})"
        names = [self.entry(operand, local) for operand in operands]
        if op is Op.POSITIVE:
            return f"like({'zeros' if self.shapes[node].per_class else 'zero'}, {names[0]})"
        if op in _SIGNS:
            return f" {_SIGNS[op]} ".join(names)
        return f"{op}({', '.join(names)})"

    def sums(self, vectors: dict[int, int]) -> None:
        """Print one loop for some sums and maxima, given with their vectors.

        Each has four partial results that take turns, so that no entry waits for the last.
        """
        for node in vectors:
            start = "zero" if self.nodes[node].op is Op.SUM else "zero - inf"
            self.line(f"n{node} = p{node} = q{node} = r{node} = {start}")
        with self.over(self.shapes[min(vectors.values())].axis) as local:
            for node, vector in vectors.items():
                inner, factors, _ = self.nodes[vector]
                if self.nodes[node].op is Op.MAX:
                    new = f"maximum(n{node}, largest({self.entry(vector, local)}))"
                elif inner is Op.MULTIPLY and not self.shapes[vector].per_class:
                    new = f"fma({', '.join(self.entry(k, local) for k in factors)}, n{node})"
                else:
                    new = f"n{node} + total({self.entry(vector, local)})"
                self.line(f"n{node}, p{node}, q{node}, r{node} = p{node}, q{node}, r{node}, {new}")
                self.ready[node] = f"n{node}"
            self.keep(local)
        for node in vectors:
            join = "add" if self.nodes[node].op is Op.SUM else "maximum"
            self.line(f"n{node} = {join}({join}(n{node}, p{node}), {join}(q{node}, r{node}))")
