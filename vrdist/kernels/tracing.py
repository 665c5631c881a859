"""Reading a method's inner step, written as plain Python, into a formula.

The step is called once with symbols in place of the method's arrays. The formula that comes out
is the same for every coordinate, and serves both engines: `eager` compiles it into a loop over
the coordinates, and `lazy` extracts its coefficients when it is linear.
"""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Formula(NamedTuple):
    """Nodes are (operation, *operands); an operand is an earlier node, except at the leaves."""

    nodes: tuple[tuple[Any, ...], ...]
    point: int  # the node at which the gradient is estimated
    writes: tuple[tuple[int, int], ...]  # (vector, node of its new value)
    averaged: int | None  # the vector whose new values are averaged


class Traced(NamedTuple):
    formula: Formula
    vectors: tuple[str, ...]  # attribute names, in the order that the formula's leaves use
    scalars: tuple[str, ...]


_UFUNCS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "negative": "neg",
    "absolute": "abs",
    "sqrt": "sqrt",
    "maximum": "maximum",
    "minimum": "minimum",
}


def _operator(name: str, swap: bool = False) -> Callable[..., Symbol]:
    def apply(self: Symbol, *other: Any) -> Symbol:
        return self.tape.apply(name, *((*other, self) if swap else (self, *other)))

    return apply


class Symbol:
    def __init__(self, tape: _Tape, node: int, varies: bool) -> None:
        self.tape, self.node, self.varies = tape, node, varies  # varies with the coordinate

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __neg__, __abs__ = _operator("neg"), _operator("abs")

    def __truediv__(self, other: Any) -> Symbol:
        return self.tape.divide(self, other)

    def __rtruediv__(self, other: Any) -> Symbol:
        return self.tape.divide(other, self)

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Symbol:
        if how == "__call__" and not options:
            if ufunc is np.divide:
                return self.tape.divide(*operands)
            if ufunc.__name__ in _UFUNCS:
                return self.tape.apply(_UFUNCS[ufunc.__name__], *operands)
        raise TypeError(f"an inner step cannot use numpy.{ufunc.__name__}; do that in `epoch`")

    def _refuse(self, *_: Any) -> Any:
        raise TypeError(
            "an inner step is one formula for every lane and coordinate, so it cannot compare or "
            "branch on numbers; use numpy.maximum or minimum, or branch on a bool or str attribute"
        )

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def soft(v: Any, cut: Any) -> Any:
    """sign(v) max(|v| - cut, 0), for arrays and inside an inner step."""
    for operand in v, cut:
        if isinstance(operand, Symbol):
            return operand.tape.apply("soft", v, cut)
    return v - np.minimum(np.maximum(v, -cut), cut)


class _Tape:
    def __init__(self) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self.names: dict[str, list[str]] = {"vector": [], "scalar": []}
        self.read: dict[str, Symbol] = {}
        self.written: dict[str, Symbol] = {}

    def leaf(self, *node: Any) -> Symbol:
        self.nodes.append(node)
        return Symbol(self, len(self.nodes) - 1, node[0] in ("vector", "v"))

    def symbol(self, value: Any) -> Symbol:
        if isinstance(value, Symbol):
            return value
        if np.ndim(value):
            raise TypeError("an inner step reads arrays only as attributes of `self`")
        return self.leaf("number", float(value))

    def apply(self, operation: str, *operands: Any) -> Symbol:
        symbols = [self.symbol(operand) for operand in operands]
        self.nodes.append((operation, *(symbol.node for symbol in symbols)))
        return Symbol(self, len(self.nodes) - 1, any(symbol.varies for symbol in symbols))

    def divide(self, top: Any, bottom: Any) -> Symbol:
        top, bottom = self.symbol(top), self.symbol(bottom)
        if top.varies and not bottom.varies:  # one division a step, not one a coordinate
            return self.apply("mul", top, self.apply("div", 1.0, bottom))
        return self.apply("div", top, bottom)

    def attribute(self, name: str, value: Any) -> Symbol:
        if name not in self.read:
            kind = "vector" if np.ndim(value) == 3 else "scalar"
            self.read[name] = self.leaf(kind, len(self.names[kind]))
            self.names[kind].append(name)
        return self.read[name]


class _Stand:
    """Stands in for `self` while a step is traced."""

    def __init__(self, owner: Any, tape: _Tape) -> None:
        vars(self).update(_owner=owner, _tape=tape, k=tape.leaf("k"))

    def __getattr__(self, name: str) -> Any:
        if name in self._tape.written:
            return self._tape.written[name]
        declared = getattr(type(self._owner), name, None)
        if isinstance(declared, property) and declared.fget:  # it may read vectors that change
            return declared.fget(self)
        if isinstance(declared, functools.cached_property):
            raise TypeError(f"an inner step cannot read the cached property `{name}`")
        value = getattr(self._owner, name)
        if inspect.ismethod(value):
            return value.__func__.__get__(self)
        if isinstance(value, bool | np.bool_ | str) or value is None:
            return value
        if not isinstance(value, np.ndarray | numbers.Real):
            raise TypeError(f"an inner step reads only numbers and arrays, and not `self.{name}`")
        return self._tape.attribute(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        old = vars(self._owner).get(name)
        if np.ndim(old) != 3:
            raise TypeError(
                f"an inner step may assign only to vectors that exist already, and `self.{name}` "
                "is not one; use a local variable, or set it up in `start`"
            )
        self._tape.attribute(name, old)
        self._tape.written[name] = self._tape.symbol(value)


def trace(step: Any) -> Traced:
    """Trace a bound method `step(v)`, which calls `v(point)` once."""
    tape, points = _Tape(), []

    def v(point: Any) -> Symbol:
        points.append(tape.symbol(point).node)
        return tape.leaf("v")

    returned = step.__func__(_Stand(step.__self__, tape), v)
    if len(points) != 1:
        raise TypeError(f"an inner step must call v(point) once, not {len(points)} times")
    vectors = tape.names["vector"]
    writes = tuple((vectors.index(name), new.node) for name, new in tape.written.items())
    averaged = None
    if returned is not None:
        matches = [vector for vector, node in writes if node == getattr(returned, "node", None)]
        if not matches:
            raise TypeError("an inner step returns a vector that it has just assigned, or nothing")
        averaged = matches[0]
    formula = Formula(tuple(tape.nodes), points[0], writes, averaged)
    return Traced(formula, tuple(vectors), tuple(tape.names["scalar"]))
