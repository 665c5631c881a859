"""Printing the kernel of the Gram engine, for a formula in which `span` has found its form.

Numbers, tables and loops are printed as for the O(d) kernel. A vector with an entry for each weight
is never formed. The kernel computes its coefficient on each of its ingredients, and gives those to
the functions of `engines/derived/gram/`, which keep each vector under a number: its slot.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

from vrdist.compiler import batch_text
from vrdist.compiler.formula import Formula, Kind, Op, Shape
from vrdist.compiler.kernel_text import KernelPrinter, KernelText
from vrdist.compiler.span import BATCH_ROWS, MEAN, OF_ROWS, PRODUCTS, Span, factors, find_span

# This maps the nodes and the ingredients to the text of their coefficients, or to None for a 0.
_Coefficients = dict[tuple[int, int], str | None]


class GramText(NamedTuple):
    kernel: KernelText
    slots: int


@functools.lru_cache(maxsize=256)
def write_gram_kernel(formula: Formula, per_class: bool) -> GramText:
    span = find_span(formula, per_class)
    assert span is not None
    printer = _GramPrinter(formula, span, per_class)
    return GramText(printer.text(), printer.slot_count)


class _GramPrinter(KernelPrinter):
    room = "work"
    step_range = "work.clock[FIRST], work.clock[END]"

    def __init__(self, formula: Formula, span: Span, per_class: bool) -> None:
        super().__init__(formula, is_single=False, per_class=per_class, is_tiled=False)
        self.span, self.per_row = span, Shape(Kind.PER_ROW, None, per_class)
        self.coefficients: _Coefficients = {}
        self.row_weights: dict[int, str] = {}  # the buffers of gradients and the like
        self.slots: dict[int, int] = {}
        # The first slots are for the moving vectors' new values.
        self.slot_count = len(span.moving)
        self.going = ""  # within a loop, the mask of the lanes that have not left it

    def array_inputs(self) -> list[int]:
        return [k for k in super().array_inputs() if k not in self.span.vectors]

    def step(self) -> None:
        formula = self.formula
        self.line("needs_rebase = open_step(rows, v, work, step)")
        for node in self.span.early:
            self.need(node)
        busy = "1.0" if formula.busy is None else self.ready[formula.busy]
        with self.block(f"if must_pause(work, step, needs_rebase, {busy})"):
            self.line("break")
        for node in formula.results:
            self.need(node)
        new = dict(formula.writes)
        for slot, key in enumerate(self.span.moving):
            if key == MEAN and formula.averaged is not None:
                self.describe(slot, formula.averaged, own={MEAN: "fade"})
            else:
                self.describe(slot, new[key])
        self.line("close_step(rows, v, work, step)")
        self.write_vectors([pair for pair in formula.writes if pair[0] not in self.span.moving])
        self.end_step()

    def need(self, node: int) -> None:
        op, operands, _ = self.nodes[node]
        if node in self.ready:
            return
        if not (node in self.span.ingredients or node in self.span.sums or op is Op.MARGINS):
            return super().need(node)
        for operand in operands:
            self.need(operand)
        name = ""
        if op in OF_ROWS:
            term = batch_text.row_term(self, node)
            self.row_weights[node] = self.buffer(self.per_row)
            with self.block("for r in range(batch)"):
                self.line("i = samples[t + r]")
                self.line(f"{self.row_weights[node]}[r] = {term}")
        elif op is Op.MARGINS:
            slot, name = self.slot(operands[0]), self.buffer(self.per_row)
            self.line(f"find_margins(work, {slot}, {name})")
        elif op is Op.SUM:
            name = f"n{node}"
            self.line(f"{name} = like(zero, {self.coefficient(operands[0], PRODUCTS) or 0.0})")
        self.ready[node] = name

    @contextlib.contextmanager
    def conditional(self, head: str, going: str = "") -> Iterator[None]:
        outside = dict(self.coefficients), dict(self.slots), self.going
        with super().conditional(head):
            self.going += going and f" & {going}"
            yield
        self.coefficients, self.slots, self.going = outside

    def slot(self, node: int) -> int:
        """Return the slot of a vector whose margins or inner products are needed."""
        if node not in self.slots:
            self.slots[node], self.slot_count = self.slot_count, self.slot_count + 1
            self.describe(self.slots[node], node, is_measured=True)
        return self.slots[node]

    def describe(
        self, slot: int, node: int, is_measured: bool = False, own: dict[int, str] | None = None
    ) -> None:
        """Put a vector in a slot. `own` adds coefficients that the node itself does not have."""
        texts = [
            (own or {}).get(k) or self.coefficient(node, k) or "0.0" for k in self.span.vectors
        ]
        self.line(f"set_coefficients(work, {slot}, ({', '.join(texts)},))")
        if BATCH_ROWS in self.span.ingredients[node]:
            with self.conditional("for r in range(batch)"):
                self.line(
                    f"work.weights[{slot} * batch + r] = {self.coefficient(node, BATCH_ROWS)}"
                )
            if is_measured or slot < self.span.measured:
                self.line(f"find_overlaps(rows, samples, t, work, {slot})")

    def coefficient(self, node: int, key: int) -> str | None:
        """Name a vector's coefficient on an ingredient.

        That on the batch's rows is the weight of row r, and that on PRODUCTS is the vector's sum.
        """
        if key not in self.span.ingredients.get(node, ()):
            return None
        if (node, key) not in self.coefficients:
            self.coefficients[node, key] = self.compute(node, key)
        return self.coefficients[node, key]

    def compute(self, node: int, key: int) -> str | None:
        op, operands, _ = self.nodes[node]
        if op is Op.INPUT or op in OF_ROWS:
            return f"{self.row_weights[node]}[r]" if key == BATCH_ROWS else "1.0"
        name = f"c{node}_{len(self.lines)}"
        if pair := factors(self.formula, node):
            one, other = map(self.slot, pair)
            call = f"square(work, {one})" if one == other else f"product(work, {one}, {other})"
            self.line(f"{name}, is_unsure = slot_{call}")
            self.line(f"needs_rebase = needs_rebase | (is_unsure{self.going})")
            return name
        terms = [self.coefficient(k, key) for k in operands]
        if op in (Op.SOFT, Op.POSITIVE) or (op is Op.ADD and None in terms):
            return terms[0] or terms[-1]
        if op is Op.MULTIPLY:
            factor = next(self.ready[k] for k in operands if k not in self.span.ingredients)
            text = f"{factor} * {terms[0] or terms[1]}"
        elif op is Op.WHERE:
            text = f"where({self.flags(operands[0])}, {terms[1] or 0.0}, {terms[2] or 0.0})"
        elif op is Op.NEGATIVE:
            text = f"-{terms[0]}"
        else:
            text = f"{terms[0] or 0.0} {'+' if op is Op.ADD else '-'} {terms[1] or 0.0}"
        self.line(f"{name} = {text}")
        return name
