"""Printing a formula as the text of a numba function, in the loops that `schedule` chooses.

Variables are named after nodes. For node 7, n7 is a number, x7 an input's array, e7 the current
entry of a vector, and c7 what the batch gives. Buffers are b0, b1 and so on.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

from vrdist.compiler import schedule
from vrdist.compiler.formula import OF_BATCH, WEIGHTS_AXIS, Formula, Kind, Op, Shape, uses

_SIGNS = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.DIVIDE: "/"}
_ROW_FUNCTIONS = {Op.GRADIENT: "slope", Op.LOSS: "row_loss", Op.HESSIAN: "apply_curvature"}


class KernelText(NamedTuple):
    text: str
    buffers: tuple[Shape, ...]


@functools.lru_cache(maxsize=256)
def write_kernel(formula: Formula, is_single: bool, per_class: bool, is_tiled: bool) -> KernelText:
    """Print the kernel that takes a stretch of steps.

    `is_single` asks for batches of one row, `per_class` for several weight vectors, and `is_tiled`
    for matrix products over batches of dense rows.
    """
    printer = _KernelPrinter(formula, is_single, per_class, is_tiled)
    printer.kernel()
    names = "".join(f"b{k}, " for k in range(len(printer.buffers)))
    text = "\n".join(printer.lines).replace("BUFFERS", f"{names}_")
    return KernelText(text + "\n", tuple(printer.buffers))


class _KernelPrinter:
    def __init__(self, formula: Formula, is_single: bool, per_class: bool, is_tiled: bool) -> None:
        self.formula, self.nodes, self.shapes = formula, formula.nodes, formula.shapes
        self.is_single, self.is_tiled = is_single, is_tiled
        self.vector = Shape(Kind.VECTOR, WEIGHTS_AXIS, per_class)
        self.lines: list[str] = []
        self.depth = 0
        self.buffers: list[Shape] = []
        self.ready: dict[int, str] = {}  # a number's variable; for a vector, "" once it can be had
        self.stored: dict[int, str] = {}  # a vector's array
        # A loop over all weights reads a lone sparse row from `row`, where it is spread out.
        self.spreads = is_single and bool(uses(formula) & {Op.ESTIMATE, Op.GRADIENT, Op.HESSIAN})

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.line(f"{head}:")
        self.depth += 1
        yield
        self.depth -= 1

    def buffer(self, shape: Shape) -> str:
        self.buffers.append(shape)
        return f"b{len(self.buffers) - 1}"

    def kernel(self) -> None:
        formula = self.formula
        inputs, numbers = formula.inputs, formula.number_inputs
        self.stored = {k: f"x{k}" for k in inputs if k not in numbers}
        self.ready = {k: f"n{k}" if k in numbers else "" for k in inputs}
        with self.block("def steps(rows, v, first, lengths, numbers, arrays, buffers, row, out)"):
            self.line(f"({''.join(f'{name}, ' for name in self.stored.values())}mean,) = arrays")
            self.line("(BUFFERS,) = buffers")
            self.line("samples, batch, fade = v.draws.samples, value_of(v.draws.batch), out[0]")
            self.line("weight = cost = zero = like(fade, 0.0)")
            self.line("zeros = like(mean[0], 0.0)")
            for place, k in enumerate(numbers):
                self.line(f"n{k} = numbers[{place}]")
            with self.block("for step in range(len(samples) // batch)"):
                self.line("t, k = step * batch, 1.0 * (first + step)")
                self.step()
            self.line("out[0], out[1] = weight, cost")
            for k, _ in formula.writes:
                if k in numbers:
                    self.line(f"numbers[{numbers.index(k)}] = n{k}")

    def step(self) -> None:
        formula = self.formula
        if self.is_single:
            self.line("i = sampled(rows, samples, t, v.table)")
        if formula.busy is not None:
            self.need(formula.busy)
            with self.block(f"if not any_lane({self.ready[formula.busy]} > 0)"):
                self.line("break")
        for node in formula.results:
            self.need(node)
        for axis in sorted(filter(None, {self.shapes[node].axis for node in formula.results})):
            writes = [pair for pair in formula.writes if self.shapes[pair[0]].axis == axis]
            with self.over(axis) as local:
                values = [self.entry(new, local) for _, new in writes]
                if formula.averaged is not None and axis == WEIGHTS_AXIS:
                    returned = self.entry(formula.averaged, local)
                    self.line(f"mean[j] = fma(fade, mean[j], {returned})")
                for (old, _), value in zip(writes, values, strict=True):
                    self.line(f"x{old}[j] = {value}")
        if self.spreads:
            with (
                self.block("if not value_of(rows.dense)"),
                self.block("for j, a in entries(rows, i)"),
            ):
                self.line("row[j] = 0.0")
        for margins in formula.refreshed:
            with self.block("for r in range(batch)"):
                at = self.ready[margins] + "[r]" * (not self.is_single)
                self.line(f"refresh(rows, v, samples[t + r], {at})")
        self.line("weight = fma(fade, weight, 1.0)")
        if formula.fixed_cost is None:
            self.line(f"cost += {self.ready[formula.cost]}")
        if kept := [pair for pair in formula.writes if self.shapes[pair[0]].is_number]:
            new = ", ".join(f"like(zero, {self.ready[new]})" for _, new in kept)
            self.line(f"{', '.join(f'n{old}' for old, _ in kept)} = {new}")

    @contextlib.contextmanager
    def over(self, axis: int | None) -> Iterator[dict[int, str]]:
        """Open a loop over j, and yield a dict for the names of the entries that it computes."""
        length = "rows.d" if axis == WEIGHTS_AXIS else f"lengths[{axis}]"
        with self.block(f"for j in range({length})"):
            if self.spreads and axis == WEIGHTS_AXIS:
                self.line("a = rows.values[i * rows.d + j] if value_of(rows.dense) else row[j]")
            yield {}

    def need(self, node: int) -> None:
        """Print whatever must come before this node is used, or its entries are."""
        if node in self.ready:
            return
        op, operands, _ = self.nodes[node]
        if op is Op.LOOP:
            return self.loop(node)
        for operand in operands:
            self.need(operand)
        if node in self.ready:  # it has shared a loop
            return
        if op in (Op.SUM, Op.MAX, Op.MARGINS):
            together = schedule.sharing_a_loop(self.formula, node, self.ready)
            vectors = {k: self.nodes[k].operands[0] for k in together}
            for vector in vectors.values():
                self.need(vector)
            (self.margins if op is Op.MARGINS else self.sums)(vectors)
        elif op in OF_BATCH:
            self.of_batch(node)
        elif op is Op.PRODUCT:
            self.call(node, f"multiply_matrix(x{operands[0]}, {self.array(operands[1])}")
        elif op is Op.GROUPS:
            size = int(self.nodes[operands[1]].value)
            self.call(node, f"sum_groups({self.array(operands[0])}, {size}")
        elif op is Op.TRIPS:
            self.ready[node] = f"trips{operands[0]}"
        elif self.shapes[node].is_number:
            self.line(f"n{node} = {self.expression(node, {})}")
            self.ready[node] = f"n{node}"
        else:
            self.ready[node] = ""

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
        if op is Op.STEP_NUMBER:
            return "k"
        if op in OF_BATCH:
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

    def array(self, node: int, shape: Shape | None = None) -> str:
        """Name an array that holds a node's entries, in its own shape unless one is given."""
        shape = shape or self.shapes[node]
        if node in self.stored and self.shapes[node] == shape:
            return self.stored[node]
        name = self.buffer(shape)
        with self.over(shape.axis) as local:
            self.line(f"{name}[j] = {self.entry(node, local)}")
        if self.shapes[node] == shape:
            self.stored[node] = name
        return name

    def call(self, node: int, head: str) -> None:
        """Finish a call whose last argument is a new buffer, which it fills with this vector."""
        self.ready[node], self.stored[node] = "", self.buffer(self.shapes[node])
        self.line(f"{head}, {self.stored[node]})")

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
            for node in schedule.worth_storing(self.formula, local, self.ready, self.stored):
                self.stored[node] = self.buffer(self.shapes[node])
                self.line(f"{self.stored[node]}[j] = {local[node]}")
        for node in vectors:
            join = "add" if self.nodes[node].op is Op.SUM else "maximum"
            self.line(f"n{node} = {join}({join}(n{node}, p{node}), {join}(q{node}, r{node}))")

    def margins(self, vectors: dict[int, int]) -> None:
        """Print the products of the batch's rows with some vectors, given by their margins."""
        if not self.is_single:
            for node, vector in vectors.items():
                point = self.array(vector, self.vector)
                self.ready[node] = name = self.buffer(
                    Shape(Kind.PER_ROW, per_class=self.vector.per_class)
                )
                if self.is_tiled:
                    self.line(f"dense_margins(rows, samples, t, batch, {point}, {name})")
                else:
                    self.line(f"batch_margins(rows, samples, t, v.table, {point}, {name})")
            return
        is_first = not any(self.nodes[k].op is Op.MARGINS for k in self.ready)
        for node in vectors:
            self.line(f"n{node} = zeros")
            self.ready[node] = f"n{node}"
        with self.block("for j, a in entries(rows, i)"):
            local: dict[int, str] = {}
            for node, vector in vectors.items():
                self.line(f"n{node} = fma(a, {self.entry(vector, local)}, n{node})")
            if is_first and self.spreads:
                with self.block("if not value_of(rows.dense)"):
                    self.line("row[j] = a")

    def of_batch(self, node: int) -> None:
        op, margins, _ = self.nodes[node]
        at = ", ".join(self.ready[k] + "[r]" * (not self.is_single) for k in margins)
        if op is Op.ESTIMATE:
            value = f"correction(rows, v, {'t' if self.is_single else 't + r'}, i, {at})"
        else:
            value = f"weigh(v.draws, i, {_ROW_FUNCTIONS[op]}(rows, i, {at}))"
        self.ready[node] = f"c{node}" if op is Op.LOSS else ""
        if self.is_single:
            return self.line(f"c{node} = {value}")
        self.line(f"c{node} = zero")
        with self.block("for r in range(batch)"):
            self.line("i = samples[t + r]")
            self.line(f"{f'c{node} +' if op is Op.LOSS else 'v.draws.changes[r] '}= {value}")
        if op is not Op.LOSS:
            self.stored[node] = name = self.buffer(self.vector)
            with self.over(WEIGHTS_AXIS):
                self.line(f"{name}[j] = {'v.gradient[j]' if op is Op.ESTIMATE else 'zeros'}")
            add = "add_dense" if self.is_tiled else "add_batch"
            self.line(f"{add}(rows, samples, t, batch, v.draws.changes, {name})")

    def loop(self, node: int) -> None:
        """Print a `fixed_point`, which goes on until every lane has stopped."""
        variable, start, new, most = self.nodes[node].operands
        for other in *schedule.loop_invariants(self.formula, node), start, most:
            self.need(other)
        t, going, trips = f"n{node}", f"going{node}", f"trips{node}"
        self.line(f"{t}, {trips} = like(zero, {self.ready[start]}), zero")
        self.line(f"{going} = {trips} < {self.ready[most]}")
        outside = dict(self.ready), dict(self.stored)
        with self.block(f"while any_lane({going})"):
            self.ready[variable] = t
            self.need(new)
            self.line(f"{trips} += where({going}, 1.0, 0.0)")
            goes_on = f"(abs({self.ready[new]} - {t}) > 0) & ({trips} < {self.ready[most]})"
            self.line(f"{t}, {going} = where({going}, {self.ready[new]}, {t}), {going} & {goes_on}")
        self.ready, self.stored = outside
        self.ready[node] = t
