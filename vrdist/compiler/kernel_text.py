"""Printing a formula as the text of a numba function, in the loops that `schedule` chooses.

This module puts a step's work in order. `loop_text`, `batch_text` and `index_text` print it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from vrdist.compiler import batch_text, index_text, schedule
from vrdist.compiler.formula import OF_BATCH, WEIGHTS_AXIS, Formula, Op
from vrdist.compiler.loop_text import Buffer, LoopPrinter

_PRINTERS = {
    **dict.fromkeys([*OF_BATCH, Op.COMBINE], batch_text.mean),
    Op.SLOPES: batch_text.slopes,
    Op.IMPLICIT_SLOPES: batch_text.slopes,
    Op.FULL_GRADIENT: batch_text.full_gradient,
    Op.TAKE: index_text.take,
    Op.PUT: index_text.put,
    Op.RANKS: index_text.ranks,
}


class KernelText(NamedTuple):
    text: str
    buffers: tuple[Buffer, ...]


@functools.lru_cache(maxsize=256)
def write_kernel(formula: Formula, is_single: bool, per_class: bool, is_tiled: bool) -> KernelText:
    """Print the kernel that takes a stretch of steps.

    `is_single` asks for batches of one row, `per_class` for several weight vectors, and `is_tiled`
    for matrix products over batches of dense rows.
    """
    return KernelPrinter(formula, is_single, per_class, is_tiled).text()


class KernelPrinter(LoopPrinter):
    room = "row"  # the name of the argument that holds the engine's working space
    step_range = "len(samples) // batch"

    def __init__(self, formula: Formula, is_single: bool, per_class: bool, is_tiled: bool) -> None:
        super().__init__(formula, is_single, per_class, is_tiled)
        self.puts_at_once, self.puts_at_end = schedule.puts_in_place(formula)

    def array_inputs(self) -> list[int]:
        return [k for k in self.formula.inputs if not self.shapes[k].is_number]

    def text(self) -> KernelText:
        formula, numbers = self.formula, self.formula.number_inputs
        self.stored = {k: f"x{k}" for k in self.array_inputs()}
        self.ready = {k: f"n{k}" if k in numbers else "" for k in formula.inputs}
        arguments = f"rows, v, first, lengths, numbers, arrays, buffers, {self.room}, out"
        with self.block(f"def steps({arguments})"):
            self.line(f"({''.join(f'{name}, ' for name in self.stored.values())}mean,) = arrays")
            self.line("(BUFFERS,) = buffers")
            self.line("samples, batch = v.draws.samples, value_of(v.draws.batch)")
            self.line("weight, cost, fade = out[0], out[1], out[2]")
            self.line("zero, zeros = like(fade, 0.0), like(mean[0], 0.0)")
            for place, k in enumerate(numbers):
                self.line(f"n{k} = numbers[{place}]")
            with self.block(f"for step in range({self.step_range})"):
                self.line("t, k = step * batch, 1.0 * (first + step)")
                self.step()
            self.line("out[0], out[1] = weight, cost")
            for k, _ in formula.writes:
                if k in numbers:
                    self.line(f"numbers[{numbers.index(k)}] = n{k}")
        names = "".join(f"b{k}, " for k in range(len(self.buffers)))
        text = "\n".join(self.lines).replace("BUFFERS", f"{names}_")
        return KernelText(text + "\n", tuple(self.buffers))

    def step(self) -> None:
        formula = self.formula
        if self.is_single:
            self.line("i = sampled(rows, samples, t, v.table)")
        if batch_text.spreads_first(self):
            batch_text.set_row(self, "a")
        if formula.snapshots_first:
            for node in formula.snapshots:
                self.need(node)
            batch_text.replace_snapshots(self)
        if formula.busy is not None:
            self.need(formula.busy)
            with self.block(f"if not any_lane({self.ready[formula.busy]} > 0)"):
                self.line("break")
        for node in *schedule.before_any_sum(formula), *formula.results:
            self.need(node)
        self.write_vectors(formula.writes, formula.averaged)
        if self.spreads:
            batch_text.set_row(self, "0.0")
        for margins in formula.refreshed:
            with self.block("for r in range(batch)"):
                self.line(f"refresh(rows, v, samples[t + r], {batch_text.margin(self, margins)})")
        if not formula.snapshots_first:
            batch_text.replace_snapshots(self)
        self.end_step()

    def end_step(self) -> None:
        """Count the step, and give the numbers that it sets their new values."""
        formula = self.formula
        self.line("weight = fma(fade, weight, 1.0)")
        if formula.fixed_cost is None:
            self.line(f"cost += {self.ready[formula.cost]}")
        if kept := [pair for pair in formula.writes if self.shapes[pair[0]].is_number]:
            new = ", ".join(f"like(zero, {self.ready[new]})" for _, new in kept)
            self.line(f"{', '.join(f'n{old}' for old, _ in kept)} = {new}")

    def write_vectors(self, writes: Sequence[tuple[int, int]], averaged: int | None = None) -> None:
        """Overwrite the inputs, and add the vector that the step returns to the mean."""
        in_place = {*self.puts_at_once, *self.puts_at_end}
        for node in self.puts_at_end:  # What they write must not change with the inputs.
            for operand in self.nodes[node].operands[1:3]:
                if self.shapes[operand].axis and not self.stored.get(operand, "").startswith("b"):
                    self.copy(operand)
        # A write is done, or will be, if its PUTs change the input's own array.
        due = [(old, new) for old, new in writes if not (new in in_place and self.root(new) == old)]
        axes = {self.shapes[old].axis for old, _ in due} | {averaged is not None and WEIGHTS_AXIS}
        for axis in sorted(filter(None, axes)):
            pairs = [pair for pair in due if self.shapes[pair[0]].axis == axis]
            with self.over(axis) as local:
                values = [self.entry(new, local) for _, new in pairs]
                if averaged is not None and axis == WEIGHTS_AXIS:
                    self.line(f"mean[j] = fma(fade, mean[j], {self.entry(averaged, local)})")
                for (old, _), value in zip(pairs, values, strict=True):
                    self.line(f"x{old}[j] = {value}")
        for node in self.puts_at_end:
            index_text.set_entries(self, node, f"x{self.root(node)}")

    def root(self, node: int) -> int:
        """Return the vector at the start of a chain of PUTs."""
        op, operands, _ = self.nodes[node]
        return self.root(operands[0]) if op is Op.PUT else node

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
            self.reductions(node)
        elif node in self.puts_at_once:
            for reader in schedule.readers(self.formula, operands[0])[:-1]:
                self.need(reader)
            index_text.set_entries(self, node, self.stored[operands[0]])
        elif op in _PRINTERS and node not in self.puts_at_end:
            _PRINTERS[op](self, node)
        elif op is Op.PRODUCT:
            self.line(
                f"multiply_matrix(x{operands[0]}, {self.array(operands[1])}, {self.home(node)})"
            )
        elif op is Op.GROUPS:
            size = int(self.nodes[operands[1]].value)
            self.line(f"sum_groups({self.array(operands[0])}, {size}, {self.home(node)})")
        elif op is Op.TRIPS:
            self.ready[node] = f"trips{operands[0]}"
        elif self.shapes[node].is_number:
            self.line(f"n{node} = {self.expression(node, {})}")
            self.ready[node] = f"n{node}"
        else:
            self.ready[node] = ""

    def reductions(self, node: int) -> None:
        """Print a sum, a maximum or margins, with all the others that can share their loop."""
        together = schedule.sharing_a_loop(self.formula, node, self.ready)
        vectors = {k: self.nodes[k].operands[0] for k in together}
        for vector in vectors.values():
            self.need(vector)
        if self.nodes[node].op is Op.MARGINS:
            batch_text.margins(self, vectors)
        else:
            self.sums(vectors)

    def loop(self, node: int) -> None:
        """Print a `fixed_point`, which goes on until every lane has stopped."""
        variable, start, new, most = self.nodes[node].operands
        for other in *schedule.loop_invariants(self.formula, node), start, most:
            self.need(other)
        t, going, trips = f"n{node}", f"going{node}", f"trips{node}"
        self.line(f"{t}, {trips} = like(zero, {self.ready[start]}), zero")
        self.line(f"{going} = {trips} < {self.ready[most]}")
        with self.conditional(f"while any_lane({going})", going):
            self.ready[variable] = t
            self.need(new)
            self.line(f"{trips} += where({going}, 1.0, 0.0)")
            goes_on = f"(abs({self.ready[new]} - {t}) > 0) & ({trips} < {self.ready[most]})"
            self.line(f"{t}, {going} = where({going}, {self.ready[new]}, {t}), {going} & {goes_on}")
        self.ready[node] = t
