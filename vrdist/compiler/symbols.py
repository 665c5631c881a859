"""The tracer of steps and of losses. It records what NumPy does to symbols, entry by entry."""

from __future__ import annotations

import math
from typing import Any

from vrdist.compiler.formula import (
    GIVES_MASK,
    NUMBER,
    TAKES_MASKS,
    FormulaNode,
    Op,
    Shape,
    Untraceable,
)


class Symbol:
    """Stands for a number or an array. A subclass says how much of NumPy may be used on it."""

    __slots__ = ("form", "node", "tracer")

    def __init__(self, tracer: Tracer, node: int) -> None:
        self.tracer, self.node, self.form = tracer, node, tracer.shapes[node]


class Tracer:
    """Holds the nodes that have been recorded. Equal nodes are recorded once."""

    def __init__(self, symbol_type: type[Symbol]) -> None:
        self.symbol_type = symbol_type
        self.nodes: list[FormulaNode] = []
        self.shapes: list[Shape] = []
        self._places: dict[tuple[Op, tuple[int, ...], float, Shape], int] = {}

    def record(self, shape: Shape, op: Op, *operands: Symbol, value: float = 0) -> Symbol:
        # The shape is part of the key, since `np.ones_like` differs in nothing else.
        key = op, tuple([each.node for each in operands]), value, shape
        if (node := self._places.get(key)) is None:
            node = self._places[key] = len(self.nodes)
            self.nodes.append(FormulaNode(*key[:3]))
            self.shapes.append(shape)
        return self.symbol_type(self, node)

    def constant(self, value: float) -> Symbol:
        return self.record(NUMBER, Op.NUMBER, value=float(value))

    def symbol(self, value: Any) -> Symbol:
        """Return a symbol as it is, and record anything else as a constant."""
        if isinstance(value, Symbol):
            return value
        if (value := float(value)) == 0 and math.copysign(1, value) < 0:  # it would merge with +0
            return self.apply(Op.NEGATIVE, 0.0)
        return self.constant(value)

    def number(self, value: object) -> Symbol:
        """Return the value as a symbol, with 1 and 0 in place of flags."""
        symbol = self.symbol(value)
        return self.apply(Op.WHERE, symbol, 1.0, 0.0) if symbol.form.mask else symbol

    def mask(self, value: object) -> Symbol:
        """Return the value as a symbol of flags, which are set where it is not 0."""
        symbol = self.symbol(value)
        return symbol if symbol.form.mask else self.apply(Op.NOT_EQUAL, symbol, 0.0)

    def apply(self, op: Op, *operands: object) -> Symbol:
        """Record an elementwise operation, turning its operands into the masks or numbers due."""
        masks = len(operands) if op in TAKES_MASKS else op is Op.WHERE
        symbols = [*map(self.mask, operands[:masks]), *map(self.number, operands[masks:])]
        return self._elementwise(op, symbols)

    def _elementwise(self, op: Op, symbols: list[Symbol]) -> Symbol:
        kind, axis, per_class = NUMBER.kind, None, False
        for each in symbols:
            if each.form.axis is not None:
                if axis not in (None, each.form.axis):
                    raise Untraceable("the vectors differ in length")
                kind, axis = each.form.kind, each.form.axis
            per_class |= each.form.per_class
        return self.record(Shape(kind, axis, per_class, op in GIVES_MASK), op, *symbols)
