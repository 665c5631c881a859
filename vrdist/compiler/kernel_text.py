"""Writing the kernel for a formula, as the text of a numba function.

A number is computed once a step. A vector is computed entry by entry inside each loop that needs
it, unless that is dear and an earlier loop has stored it. Sums, and products with the batch's rows,
share a loop when none waits for another.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

from vrdist.compiler.formula import OF_BATCH, Formula, Shape, uses

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_FUSED = {"sum": "sums", "max": "sums", "margins": "margins"}
_WAITS = {*_FUSED, *OF_BATCH, "product", "groups", "loop", "trips", "variable"}
_WORTH_STORING = 3  # operations on each entry
BATCH = -2  # the length of a buffer with an entry for each row of the batch


class KernelText(NamedTuple):
    text: str
    buffers: tuple[Shape, ...]


@functools.lru_cache(maxsize=256)
def write_kernel(formula: Formula, is_single: bool, is_wide: bool, is_tiled: bool) -> KernelText:
    """`is_single` is for batches of one row, and `is_wide` for several weight vectors."""
    writer = _Writer(formula, is_single, is_wide, is_tiled)
    writer.kernel()
    names = "".join(f"b{k}, " for k in range(len(writer.buffers)))
    text = "\n".join(writer.lines).replace("BUFFERS", f"{names}_")
    return KernelText(text + "\n", tuple(writer.buffers))


class _Writer:
    def __init__(self, formula: Formula, is_single: bool, is_wide: bool, is_tiled: bool) -> None:
        self.formula, self.nodes, self.shapes = formula, formula.nodes, formula.shapes
        self.is_single, self.is_tiled, self.vector = is_single, is_tiled, Shape(1, is_wide)
        self.lines: list[str] = []
        self.depth = 0
        self.buffers: list[Shape] = []
        self.needed = formula.beneath(formula.results)
        self.ready: dict[int, str] = {}  # a number's variable; for a vector, "" once it can be had
        self.stored: dict[int, str] = {}  # a vector's array
        self.spreads = is_single and bool(uses(formula) & {"estimate", "gradient", "hessian"})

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
        inputs = formula.inputs
        numbers = [k for k in inputs if self.shapes[k].length == 0]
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
        for length in sorted({self.shapes[node].length for node in formula.results} - {0}):
            writes = [pair for pair in formula.writes if self.shapes[pair[0]].length == length]
            with self.over(length) as local:
                values = [self.entry(new, local) for _, new in writes]
                if formula.averaged is not None and length == 1:
                    self.line(
                        f"mean[j] = fma(fade, mean[j], {self.entry(formula.averaged, local)})"
                    )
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
        if kept := [pair for pair in formula.writes if not self.shapes[pair[0]].length]:
            new = ", ".join(f"like(zero, {self.ready[new]})" for _, new in kept)
            self.line(f"{', '.join(f'n{old}' for old, _ in kept)} = {new}")

    @contextlib.contextmanager
    def over(self, length: int) -> Iterator[dict[int, str]]:
        """A loop over j, and the names of the entries that it has computed."""
        with self.block(f"for j in range({'rows.d' if length == 1 else f'lengths[{length}]'})"):
            if self.spreads and length == 1:
                self.line("a = rows.values[i * rows.d + j] if value_of(rows.dense) else row[j]")
            yield {}

    def need(self, node: int) -> None:
        """Write whatever must come before this node is used, or its entries are."""
        if node in self.ready:
            return
        operation, *operands = self.nodes[node]
        if operation == "loop":
            return self.loop(node)
        for operand in self.formula.operands(node):
            self.need(operand)
        if node in self.ready:  # it has shared a loop
            return
        if operation in _FUSED:
            getattr(self, _FUSED[operation])(self.company(node))
        elif operation in OF_BATCH:
            self.of_batch(node)
        elif operation in ("product", "groups"):
            getattr(self, operation)(node, *operands)
        elif operation == "trips":
            self.ready[node] = f"trips{operands[0]}"
        elif self.shapes[node].length:
            self.ready[node] = ""
        else:
            self.line(f"n{node} = {self.expression(node, {})}")
            self.ready[node] = f"n{node}"

    def company(self, node: int) -> list[int]:
        """The nodes that can share this one's loop, with what they need written."""

        def kind(other: int) -> tuple[str | None, int]:
            operation, operand = self.nodes[other][:2]
            return _FUSED[operation], self.shapes[operand].length

        def waits(other: int) -> bool:
            if other not in known:
                below = self.formula.operands(other)
                is_wait = self.nodes[other][0] in _WAITS
                known[other] = other not in self.ready and (is_wait or any(map(waits, below)))
            return known[other]

        known: dict[int, bool] = {}
        others = (k for k in self.needed if self.nodes[k][0] in _FUSED and k not in self.ready)
        found = [k for k in others if kind(k) == kind(node) and not waits(self.nodes[k][1])]
        for other in found:
            self.need(self.nodes[other][1])
        return found

    def entry(self, node: int, local: dict[int, str]) -> str:
        """Name a number, or entry j of a vector."""
        if not self.shapes[node].length:
            return self.ready[node]
        if node not in local:
            value = (
                f"{self.stored[node]}[j]" if node in self.stored else self.expression(node, local)
            )
            self.line(f"e{node} = {value}")
            local[node] = f"e{node}"
        return local[node]

    def expression(self, node: int, local: dict[int, str]) -> str:
        operation, *operands = self.nodes[node]
        if operation in ("number", "k"):
            return repr(operands[0]) if operands else "k"
        if operation in OF_BATCH:
            return f"fma(a, c{node}, v.gradient[j])" if operation == "estimate" else f"a * c{node}"
        if operation in ("add", "subtract"):  # fused by the formula's shape, so alike at any width
            sign = "-" * (operation == "subtract")
            for side in 1, 0:
                inner, *factors = self.nodes[operands[side]]
                if inner == "multiply" and operands[side] not in self.stored:
                    x, y, z = (self.entry(k, local) for k in (*factors, operands[1 - side]))
                    return f"fma({sign * side}{x}, {y}, {sign * (1 - side)}{z})"
        names = [self.entry(operand, local) for operand in operands]
        if operation == "positive":
            return f"like({'zeros' if self.shapes[node].wide else 'zero'}, {names[0]})"
        if operation in _SIGNS:
            return f" {_SIGNS[operation]} ".join(names)
        return f"{operation}({', '.join(names)})"

    def effort(self, node: int, counted: set[int]) -> int:
        if not self.shapes[node].length or node in self.stored or node in counted:
            return 0
        counted.add(node)
        below = self.formula.operands(node)
        is_fused = self.nodes[node][0] == "multiply"
        return 1 - is_fused + sum(self.effort(operand, counted) for operand in below)

    def keep_dear(self, local: dict[int, str]) -> None:
        """End a loop by storing the dear entries that a later one needs."""
        done: set[int] = set(local)
        for node in self.needed:  # with the products that were fused away
            users = [k for k in self.needed if node in self.formula.operands(k)]
            if self.nodes[node][0] == "multiply" and users and all(k in done for k in users):
                done.add(node)
        later = set(self.formula.results)
        for user in self.needed:
            is_over = user in self.stored or (not self.shapes[user].length and user in self.ready)
            if user not in done and not is_over:
                later.update(self.formula.operands(user))
        for node in sorted(later & local.keys()):
            if not self.shapes[node].mask and self.effort(node, set()) >= _WORTH_STORING:
                self.stored[node] = self.buffer(self.shapes[node])
                self.line(f"{self.stored[node]}[j] = {local[node]}")

    def array(self, node: int, shape: Shape) -> str:
        """Name an array of this shape that holds a node's entries."""
        if node in self.stored and self.shapes[node] == shape:
            return self.stored[node]
        name = self.buffer(shape)
        with self.over(shape.length) as local:
            self.line(f"{name}[j] = {self.entry(node, local)}")
        if self.shapes[node] == shape:
            self.stored[node] = name
        return name

    def sums(self, nodes: list[int]) -> None:
        """Each has four partial results that take turns, so that no entry waits for the last."""
        for node in nodes:
            start = "zero" if self.nodes[node][0] == "sum" else "zero - inf"
            self.line(f"n{node} = p{node} = q{node} = r{node} = {start}")
        with self.over(self.shapes[self.nodes[nodes[0]][1]].length) as local:
            for node in nodes:
                operation, vector = self.nodes[node]
                inner, *factors = self.nodes[vector]
                if operation == "max":
                    new = f"maximum(n{node}, largest({self.entry(vector, local)}))"
                elif inner == "multiply" and not self.shapes[vector].wide:
                    new = f"fma({', '.join(self.entry(k, local) for k in factors)}, n{node})"
                else:
                    new = f"n{node} + total({self.entry(vector, local)})"
                self.line(f"n{node}, p{node}, q{node}, r{node} = p{node}, q{node}, r{node}, {new}")
                self.ready[node] = f"n{node}"
            self.keep_dear(local)
        for node in nodes:
            join = "add" if self.nodes[node][0] == "sum" else "maximum"
            self.line(f"n{node} = {join}({join}(n{node}, p{node}), {join}(q{node}, r{node}))")

    def margins(self, nodes: list[int]) -> None:
        if not self.is_single:
            for node in nodes:
                point = self.array(self.nodes[node][1], self.vector)
                self.ready[node] = name = self.buffer(self.vector._replace(length=BATCH))
                if self.is_tiled:
                    self.line(f"dense_margins(rows, samples, t, batch, {point}, {name})")
                else:
                    self.line(f"batch_margins(rows, samples, t, v.table, {point}, {name})")
            return
        is_first = not any(self.nodes[k][0] == "margins" for k in self.ready)
        for node in nodes:
            self.line(f"n{node} = zeros")
            self.ready[node] = f"n{node}"
        with self.block("for j, a in entries(rows, i)"):
            local: dict[int, str] = {}
            for node in nodes:
                self.line(f"n{node} = fma(a, {self.entry(self.nodes[node][1], local)}, n{node})")
            if is_first and self.spreads:
                with self.block("if not value_of(rows.dense)"):
                    self.line("row[j] = a")

    def of_batch(self, node: int) -> None:
        operation, *margins = self.nodes[node]
        at = ", ".join(self.ready[k] + "[r]" * (not self.is_single) for k in margins)
        function = {"gradient": "slope", "loss": "row_loss", "hessian": "curved"}.get(operation)
        value = f"weigh(v.draws, i, {function}(rows, i, {at}))"
        if operation == "estimate":
            value = f"correction(rows, v, {'t' if self.is_single else 't + r'}, i, {at})"
        self.ready[node] = f"c{node}" if operation == "loss" else ""
        if self.is_single:
            return self.line(f"c{node} = {value}")
        self.line(f"c{node} = zero")
        with self.block("for r in range(batch)"):
            self.line("i = samples[t + r]")
            self.line(f"{f'c{node} +' if operation == 'loss' else 'v.draws.changes[r] '}= {value}")
        if operation != "loss":
            self.stored[node] = name = self.buffer(self.vector)
            with self.over(1):
                self.line(f"{name}[j] = {'v.gradient[j]' if operation == 'estimate' else 'zeros'}")
            add = "add_dense" if self.is_tiled else "add_batch"
            self.line(f"{add}(rows, samples, t, batch, v.draws.changes, {name})")

    def product(self, node: int, matrix: int, vector: int) -> None:
        x = self.array(vector, self.shapes[vector])
        self.ready[node], self.stored[node] = "", self.buffer(self.shapes[node])
        self.line(f"multiply_matrix(x{matrix}, {x}, {self.stored[node]})")

    def groups(self, node: int, vector: int, size: int) -> None:
        x = self.array(vector, self.shapes[vector])
        self.ready[node], self.stored[node] = "", self.buffer(self.shapes[node])
        self.line(f"sum_groups({x}, {int(self.nodes[size][1])}, {self.stored[node]})")

    def loop(self, node: int) -> None:
        _, variable, start, new, most = self.nodes[node]
        changing = {variable}
        for other in self.formula.beneath([start, new, most]):
            if self.nodes[other][0] == "variable" or changing & {*self.formula.operands(other)}:
                changing.add(other)
            else:
                self.need(other)
        self.need(start), self.need(most)  # type: ignore[func-returns-value]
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
