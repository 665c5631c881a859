"""What tracing an inner step adds to `symbols`: inputs, vectors, branches and guards."""

from __future__ import annotations

import functools
import sys
from collections.abc import Hashable
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import live
from vrdist.compiler.formula import (
    ELEMENTWISE,
    NUMBER,
    FormulaNode,
    Kind,
    Op,
    Shape,
    Untraceable,
    evaluate,
)
from vrdist.compiler.steps.reads import Found, Reads
from vrdist.compiler.symbols import Symbol, Tracer

if TYPE_CHECKING:
    from vrdist.compiler.steps.chance import Draw
    from vrdist.compiler.steps.values import Value

TRACING: ContextVar[StepTracer | None] = ContextVar("tracing", default=None)
DRAW = "<draw>"
# vrdist's own counters: of full passes, of steps that use the snapshot, and of checks that failed.
PASSES, PAIRED, FAILED = COUNTERS = "<passes>", "<paired>", "<failed>"
_MOST_BRANCHES = 8  # on one path


class StepContext(NamedTuple):
    """What a step's formula depends on, besides the method."""

    layout: Layout
    batch: int = 1
    rows: int = 1  # in the data
    has_row_prox: bool = False  # whether kernels can solve for the prox of the loss


class StepTracer(Tracer):
    """Also holds the step's inputs, and the state of the one path that is being followed.

    An input is named by its path from `self`, such as (None, "x") for `self.x`. The tracer may
    *peek* at a number that depends only on inputs, where Python needs its value, as for a length.
    That holds for the first step alone if the step changes the input, so the step is then traced
    again with those attributes among the `changing` ones, at which it never peeks.
    """

    def __init__(
        self, context: StepContext, owner: object, changing: set[Hashable], reads: Reads
    ) -> None:
        super().__init__(Symbol)
        self.layout, self.batch, self.rows, self.has_row_prox = context
        self.owner, self.changing = owner, changing  # the owner is the step's `self`
        self.reads = reads
        d, self.outputs = (*self.layout.weight_shape, 1)[:2]
        self.lengths = [0, d]  # by axis; the axes start at 1
        self.inputs: list[np.ndarray] = []  # as a kernel takes them
        self.names: list[Hashable] = []  # of the inputs
        self.arrays: dict[Hashable, object] = {}  # the method's arrays that the step has read
        self.switches: set[int] = set()  # the inputs on which a branch just peeks
        self.peeked: set[Hashable] = set()
        self.has_plain_numbers = False  # whether a peek has given the step a number to compute with
        self.uneven: Untraceable | None = None  # set if the runs disagree on a switch
        self.checks: list[Untraceable] = []  # what it means if each of them fails
        self.lines: dict[object, tuple[str, int]] = {}  # where each attribute was last set
        self.guards: dict[int, set[int]] = {}  # the conditions that each guard is made of
        self.snapshots: dict[int, None] = {}
        self.snapshot_orders: set[bool] = set()  # whether a snapshot came before an estimate
        self._named: dict[Hashable, int] = {}
        self._variables: list[frozenset[int]] = []
        self.follow([])

    def follow(self, script: list[bool]) -> None:
        """Begin a path, whose first branches go as the script says and the rest to `True`."""
        self.script = script
        self.branches: dict[int, bool] = {}
        self.paid: set[int] = set()  # the nodes that cost an evaluation for each row of the batch
        self.loop_costs: list[Symbol] = []
        self.loop_count = self.open_loops = 0  # the calls of `fixed_point`, and those under way
        self.roots: dict[int, Value] = {}  # the method's arrays, by their ids
        self.draws: list[Draw] = []
        self.passes = 0
        self.has_estimate = self.has_snapshot = False
        self.failed: Symbol | None = None  # the number of the last check that failed, from 1

    def input(self, name: Hashable, shape: Shape, value: np.ndarray) -> Symbol:
        if name not in self._named:
            self._named[name] = self.record(shape, Op.INPUT, value=len(self.inputs)).node
            self.inputs.append(value)
            self.names.append(name)
        return Symbol(self, self._named[name])

    def vector_shape(self, length: int, per_class: bool = False) -> Shape:
        if length not in self.lengths[1:]:
            self.lengths.append(length)
        return Shape(Kind.VECTOR, self.lengths.index(length, 1), per_class)

    def length(self, vector: Symbol) -> int:
        return self.lengths[vector.form.axis or 0]

    def positions(self, length: int) -> Symbol:
        return self.record(self.vector_shape(length), Op.POSITION)

    def take(self, vector: Symbol, index: Symbol) -> Symbol:
        form = index.form._replace(per_class=vector.form.per_class)
        return self.record(form, Op.TAKE, self.number(vector), index)

    def literal(self, value: float) -> Symbol:
        """Enter a plain number. One that may come from a peek is an input, since it may change."""
        if self.has_plain_numbers and value not in (0, 1, 2):
            symbol = self.input(("constant", float(value)), NUMBER, np.array([value], float))
            self.switches.add(symbol.node)
            return symbol
        return self.symbol(value)

    def loop_variables(self, node: int) -> frozenset[int]:
        """Return the variables of the unfinished loops that a node depends on."""
        for k in range(len(self._variables), node + 1):
            op, operands, _ = self.nodes[k]
            found = frozenset([k] if op is Op.VARIABLE else ())
            found = found.union(*(self._variables[operand] for operand in operands))
            self._variables.append(found - {operands[0]} if op is Op.LOOP else found)
        return self._variables[node]

    def outside_loops(self, action: str) -> None:
        if self.open_loops:
            raise Untraceable(f"a compiled fixed_point cannot {action}; do that after it")

    def _sources(self, node: int) -> list[int] | None:
        """Return a number's nodes in order, or None unless unchanging inputs alone decide it."""
        found, due = set(), [node]
        while due:
            op, operands, value = self.nodes[node := due.pop()]
            is_input = op is Op.INPUT and self.names[int(value)] not in self.changing
            if not self.shapes[node].is_number or not (
                is_input or op is Op.NUMBER or op in ELEMENTWISE
            ):
                return None
            found.add(node)
            due += [operand for operand in operands if operand not in found]
        return sorted(found)

    def is_switch(self, number: Symbol) -> bool:
        """Whether a number comes only from switches: the unchanging flags and whole numbers."""
        nodes = self._sources(number.node)
        inputs = (k for k in nodes or () if self.nodes[k].op is Op.INPUT)
        return nodes is not None and self.switches.issuperset(inputs)

    def _agreed_value(self, nodes: list[int]) -> float | None:
        """Compute the last of these nodes, and return it unless the runs differ in it."""
        graph = {node: self.nodes[node] for node in nodes}
        places = {node: int(value) for node, (op, _, value) in graph.items() if op is Op.INPUT}
        names = {node: self.names[place] for node, place in places.items()}
        inputs = {node: self.inputs[place] for node, place in places.items()}
        self.peeked.update(names.values())

        def ask(now: Found) -> str:  # The repr tells 0 from -0, and takes NaN for NaN.
            return repr(_agreed(graph, {k: now.inputs.get(names[k], inputs[k]) for k in names}))

        value = _agreed(graph, inputs)
        self.reads.note(ask, repr(value))
        return value

    def peek(self, number: Symbol, advice: str) -> float:
        """Return a number's value, which must be the same in every step and every run."""
        if (nodes := self._sources(number.node)) is None:
            raise Untraceable(f"this number changes from step to step; {advice}")
        if (value := self._agreed_value(nodes)) is None:
            raise Untraceable(f"the runs differ in this number; {advice}")
        return value

    def branch(self, condition: Symbol) -> bool:
        """Return the side of a branch that this path takes."""
        if not condition.form.is_number or self.loop_variables(condition.node):
            raise Untraceable("a compiled step cannot branch here; use np.where")
        if self.is_switch(condition):
            if (value := self._agreed_value(self._sources(condition.node) or [])) is not None:
                return bool(value)
            # Alone, each run would have its own formula, and so other roundings.
            self.uneven = at_line("the runs branch differently on a flag here", *running_line())
        if condition.node not in self.branches:
            taken = len(self.branches)
            if taken >= _MOST_BRANCHES:
                raise Untraceable(
                    "a compiled step cannot loop or branch so often on its numbers; use "
                    "fixed_point for a loop, and np.where for a choice"
                )
            self.branches[condition.node] = taken >= len(self.script) or self.script[taken]
        return self.branches[condition.node]

    def guard(self) -> Symbol:
        """Return a mask of the runs that follow this path as far as it has gone."""
        sides = [
            Symbol(self, node) if is_taken else self.apply(Op.LOGICAL_NOT, Symbol(self, node))
            for node, is_taken in self.branches.items()
        ]
        both = functools.partial(self.apply, Op.LOGICAL_AND)
        guard = functools.reduce(both, sides) if sides else self.constant(1)
        self.guards[guard.node] = set(self.branches)
        return guard

    def check(self, is_wrong: Symbol, reason: str) -> None:
        """Have the run start again in Python if this mask is ever set."""
        self.outside_loops("index by a number that it computes")
        if not is_wrong.form.is_number:
            is_wrong = self.record(NUMBER, Op.MAX, self.number(is_wrong))
        self.checks.append(at_line(reason, *running_line()))
        before = self.counter(FAILED) if self.failed is None else self.failed
        self.failed = self.apply(Op.WHERE, is_wrong, len(self.checks), before)

    def refusal(self, name: str, reason: str) -> Untraceable:
        """Make an error that names the line which last set an attribute, or drew at random."""
        return at_line(reason, *self.lines[name]) if name in self.lines else Untraceable(reason)

    def counter(self, name: str) -> Symbol:
        """Return a number that vrdist keeps from step to step, and that begins at 0."""
        return self.input(("counter", name), NUMBER, np.zeros(1))


def _agreed(graph: dict[int, FormulaNode], inputs: dict[int, np.ndarray]) -> float | None:
    width, lanes = max(map(len, inputs.values()), default=1), {}
    for node, (op, operands, value) in graph.items():
        if op is Op.INPUT or op is Op.NUMBER:
            lanes[node] = np.full(width, inputs.get(node, value), float)
        else:
            lanes[node] = evaluate(op, *(lanes[operand] for operand in operands))
    first, *rest = lanes[max(graph)][live(width)].tolist()
    return float(first) if all(other == first for other in rest) else None


def running_line() -> tuple[str, int]:
    """Return the file and the line of the user's code that has called into vrdist."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("vrdist."):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


def at_line(reason: str, filename: str, line: int | None) -> Untraceable:
    """Make an error that names a line which its traceback will not pass through."""
    error = Untraceable(reason)
    vars(error).update(filename=filename, lineno=line)  # as a SyntaxError has them
    return error
