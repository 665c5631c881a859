"""An inner step as a graph of operations, and the tape on which one is recorded.

A node is a tuple: an operation, then the earlier nodes that it takes. The operations are those of
`elementary`, `soft`, and:

    input, number     the step's `index`-th input; a constant
    k                 the step's number
    sum, max          of all the entries of a vector
    product           of a matrix and a vector
    groups            each entry's group's sum, for groups of so many neighbouring entries
    margins           of the batch's rows with a vector
    estimate, gradient, loss, hessian     of the batch, from margins
    refresh           after the step, the slopes at these margins enter the table
    variable          the number that the `index`-th loop changes
    loop, trips       its last value, from (variable, start, new value, limit); the rounds taken
"""

import functools
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

LEAVES = "input", "number", "variable"  # their one operand is no node
OF_BATCH = "estimate", "gradient", "loss", "hessian"
Node = tuple[Any, ...]


class Shape(NamedTuple):
    length: int = 0  # 0 for a number; 1 for d; then each other length in turn
    wide: bool = False  # it has a part for each of several weight vectors
    mask: bool = False


class Formula(NamedTuple):
    nodes: tuple[Node, ...]
    shapes: tuple[Shape, ...]
    writes: tuple[tuple[int, int], ...]  # (an input's node, the node of its new value)
    averaged: int | None
    cost: int  # the node that counts the step's evaluations for each row of the batch
    busy: int | None  # if 0, this step and all later ones change nothing

    def operands(self, node: int) -> tuple[int, ...]:
        return operands(self.nodes[node])

    def beneath(self, roots: Iterable[int]) -> list[int]:
        """These nodes and all that they depend on, in order."""
        found = set(roots)
        for node in reversed(range(len(self.nodes))):
            if node in found:
                found.update(self.operands(node))
        return sorted(found)

    @property
    def inputs(self) -> list[int]:
        return [k for k, node in enumerate(self.nodes) if node[0] == "input"]

    @property
    def results(self) -> list[int]:
        others = (node for node in (self.averaged, self.cost, self.busy) if node is not None)
        return [*(new for _, new in self.writes), *others]

    @property
    def refreshed(self) -> list[int]:
        """The margins whose slopes enter the table."""
        return [node[1] for node in self.nodes if node[0] == "refresh"]

    @property
    def uses_snapshot(self) -> bool:
        """Whether the step asks for the variance-reduced estimate, which reads the table."""
        return "estimate" in uses(self)

    @property
    def fixed_cost(self) -> int | None:
        """The cost, unless it depends on a branch or a loop."""
        operation, *value = self.nodes[self.cost]
        return int(value[0]) if operation == "number" else None


def operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in LEAVES else node[1:]


@functools.lru_cache(maxsize=256)
def uses(formula: Formula) -> frozenset[str]:
    return frozenset(formula.nodes[node][0] for node in formula.beneath(formula.results))


def evaluate(operation: str, *lanes: np.ndarray) -> np.ndarray:
    """An elementwise operation in NumPy, a lane at a time where its rounding could vary."""
    if operation == "soft":
        return np.asarray(lanes[0] - np.clip(lanes[0], -lanes[1], lanes[1]))
    function = getattr(np, operation)
    if operation in ("add", "subtract", "multiply", "divide", "negative", "where", "sqrt"):
        return np.asarray(function(*lanes))
    return np.array([function(*own) for own in zip(*lanes, strict=True)])


class Untraceable(TypeError):
    """A step does something that a formula cannot hold."""


class Tape:
    """Equal nodes are recorded once. `inputs` holds each input as a kernel takes it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        d, self.outputs, self.width = shape
        self.lengths = [0, d]
        self.nodes: list[Node] = []
        self.shapes: list[Shape] = []
        self.loops: list[frozenset[int]] = []  # the variables that each node depends on
        self.inputs: list[np.ndarray] = []
        self._known: dict[Node, int] = {}
        self._named: dict[Hashable, int] = {}

    def add(self, shape: Shape, *node: Any) -> int:
        if (found := self._known.get(node)) is None:
            found = self._known[node] = len(self.nodes)
            loops = frozenset([found] if node[0] == "variable" else ())
            loops = loops.union(*(self.loops[operand] for operand in operands(node)))
            self.nodes.append(node)
            self.shapes.append(shape)
            self.loops.append(loops - {node[1]} if node[0] == "loop" else loops)
        return found

    def input(self, name: Hashable, shape: Shape, value: np.ndarray) -> int:
        if name not in self._named:
            self._named[name] = self.add(shape, "input", len(self.inputs))
            self.inputs.append(value)
        return self._named[name]

    def length(self, entries: int) -> int:
        if entries not in self.lengths[1:]:
            self.lengths.append(entries)
        return self.lengths.index(entries, 1)
