"""Reading a method's inner step, written as NumPy for one run, into a formula.

The step is called with symbols in place of the method's numbers and arrays. Where it branches on
one, it is called again for the other side, and the two results are merged lane by lane.
"""

from __future__ import annotations

import collections
import functools
import inspect
import numbers
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import Formula, Shape, Untraceable
from vrdist.compiler.symbols import Matrix, Symbol, Tracer

TRACING: ContextVar[Tracer | None] = ContextVar("tracing", default=None)
_MOST_PATHS = 32
_AVERAGED, _COST, _BUSY = "<averaged>", "<cost>", "<busy>"


class TracedStep(NamedTuple):
    formula: Formula
    inputs: list[np.ndarray]  # with the lanes last, or 1 in their place; a shared matrix as it is
    lengths: list[int]
    names: tuple[str, ...]  # the attribute that each of the formula's writes sets
    is_steady: bool  # false if a step changes the kind of something that the formula rests on

    @property
    def returned(self) -> str | None:
        """The attribute that holds the vector which the step returns, if there is one."""
        pairs = zip(self.names, self.formula.writes, strict=True)
        return next((name for name, (_, new) in pairs if new == self.formula.averaged), None)

    @property
    def iterate(self) -> str:
        """The attribute that most likely holds the iterate: x, or else the returned vector."""
        formula = self.formula
        pairs = zip(self.names, formula.writes, strict=True)
        vectors = {name: new for name, (_, new) in pairs if formula.shapes[new].length == 1}
        names = sorted(vectors, key=lambda name: (name != "x", vectors[name] != formula.averaged))
        return names[0] if names else "x0"


class _Batch:
    """The `v` of a step. Whatever is asked at one point shares that point's evaluations."""

    def __init__(self, trace: Tracer) -> None:
        self._trace, self._vector = trace, Shape(1, trace.outputs > 1)

    def _margins(self, point: Any) -> Symbol:
        point = self._trace.number(point)
        if point.form.length > 1:
            raise Untraceable("a point must have the shape of x0")
        return self._trace.record(self._vector._replace(length=0), "margins", point)

    def _ask(self, shape: Shape, operation: str, point: Any) -> Symbol:
        margins = self._margins(point)
        self._trace.paid.add(margins.node)
        return self._trace.record(shape, operation, margins)

    def __call__(self, point: Any) -> Symbol:
        return self._ask(self._vector, "estimate", point)

    def _refreshing_(self, point: Any) -> Symbol:
        """SAGA's estimate: after the step, the batch's slopes replace those in the table."""
        self._trace.record(Shape(), "refresh", self._margins(point))
        return self(point)

    def gradient(self, point: Any) -> Symbol:
        return self._ask(self._vector, "gradient", point)

    def loss(self, point: Any) -> Symbol:
        return self._ask(Shape(), "loss", point)

    def hessian(self, point: Any, direction: Any) -> Symbol:
        margins = map(self._margins, (point, direction))
        product = self._trace.record(self._vector, "hessian", *margins)
        self._trace.paid.add(product.node)
        return product


class _Stand:
    """Stands in for `self`, or for an object that it holds, which the step may then only read."""

    def __init__(self, owner: Any, trace: Tracer, path: Hashable, seen: set[str]) -> None:
        vars(self).update(_owner_=owner, _trace_=trace, _path_=path, _seen_=seen, _written_={})

    @property  # type: ignore[misc]
    def __class__(self) -> Any:  # for super() and isinstance
        return type(self._owner_)

    def __getattr__(self, name: str) -> Any:
        if name in self._written_:
            return self._written_[name]
        if name == "k" and not self._path_:
            return self._trace_.record(Shape(), "k")
        classes = type(self._owner_).__mro__
        declared = next((vars(each)[name] for each in classes if name in vars(each)), None)
        if isinstance(declared, property) and declared.fget:  # it may read vectors that change
            return declared.fget(self)
        if isinstance(declared, functools.cached_property) and not self._path_:
            raise Untraceable(f"a compiled step cannot read the cached property `{name}`")
        self._seen_.add(name)
        value = getattr(self._owner_, name)
        if inspect.ismethod(value) and value.__self__ is self._owner_:
            return value.__func__.__get__(self)
        return _stand_in(value, self._trace_, (self._path_, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if self._path_ or name == "k" or isinstance(getattr(self.__class__, name, None), property):
            raise Untraceable(f"a compiled step cannot set `{name}`")
        self._written_[name] = self._trace_.number(value)


def _stand_in(value: Any, trace: Tracer, path: Hashable) -> Any:
    if value is None or isinstance(value, bool | np.bool_ | str):
        return value
    if isinstance(value, np.ndarray | Packed) and value.ndim == 2 and value.size > 1:
        return Matrix(trace, value, path)
    if isinstance(value, numbers.Real | np.ndarray | Packed):
        return trace.symbol(value, path)
    if isinstance(value, tuple | list | collections.deque):
        items = (_stand_in(item, trace, (path, k)) for k, item in enumerate(value))
        return getattr(type(value), "_make", tuple)(items)
    held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    if any(each is trace.owner for each in (value, getattr(value, "__self__", None), *held)):
        raise Untraceable(
            "a compiled step can reach `self` only directly"
        )  # else it is out of date
    if inspect.ismethod(value):
        return value.__func__.__get__(_Stand(value.__self__, trace, path, set()))
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        return value
    if not hasattr(value, "__dict__"):
        raise Untraceable(f"a compiled step cannot use a {type(value).__name__}")
    return _Stand(value, trace, path, set())


class _Reader:
    def __init__(self, step: Any, shape: tuple[int, ...]) -> None:
        self.step, self.trace = step, Tracer(shape, step.__self__)
        self.seen: set[str] = set()
        self.paths = 0

    def old(self, name: str) -> Any:
        return _stand_in(getattr(self.step.__self__, name, None), self.trace, (None, name))

    def explore(self, script: list[bool]) -> dict[str, Symbol]:
        """What the step sets, returns and costs, over every path that begins as the script says."""
        trace, self.paths = self.trace, self.paths + 1
        if self.paths > _MOST_PATHS:
            raise Untraceable("a compiled step cannot have so many branches; use np.where")
        trace.follow(script)
        stand = _Stand(self.step.__self__, trace, None, self.seen)
        returned = self.step.__func__(stand, _Batch(trace))
        looped = [cost for cost in trace.looped if cost.known is None]
        paid = Symbol(trace, trace.add(Shape(), "number", float(len(trace.paid))))
        is_busy = bool(stand._written_ or trace.paid or looped or returned is not None)
        busy = Symbol(trace, trace.add(Shape(), "number", float(is_busy)))
        results = stand._written_ | {_COST: sum(looped, paid), _BUSY: busy}
        if returned is not None:
            results[_AVERAGED] = trace.number(returned)
        branches = list(trace.branches.items())
        for depth in reversed(range(len(script), len(branches))):
            other = self.explore([*(taken for _, taken in branches[:depth]), False])
            results = self.merge(Symbol(trace, branches[depth][0]), results, other)
        return dict(results)

    def merge(self, condition: Symbol, one: Any, other: Any) -> dict[str, Symbol]:
        merged = {}
        for name in one | other:
            if not (name in one and name in other):
                self.seen.add(name)
            a, b = (
                self.trace.number(s[name] if name in s else self.old(name)) for s in (one, other)
            )
            merged[name] = a if a.node == b.node else self.trace.apply("where", condition, a, b)
        return merged

    def read(self) -> TracedStep:
        trace, results = self.trace, self.explore([])
        cost, averaged = results.pop(_COST), results.pop(_AVERAGED, None)
        busy: int | None = results.pop(_BUSY).node
        if trace.nodes[busy or 0][0] != "where" or ("k",) in trace.nodes:
            busy = None
        if averaged is not None and averaged.form.length != 1:
            raise Untraceable("a compiled step returns a vector like x0, or nothing")
        writes, is_steady = [], True
        for name, new in results.items():
            old = self.old(name) if name in self.seen else None
            if isinstance(old, Symbol) and old.form == new.form:
                is_steady &= old.known is None or not trace.has_peeked
                writes.append((old.node, new.node))
            else:
                is_steady &= name not in self.seen
                blank = np.zeros(new.shape or 1)
                writes.append((trace.input(("new", name), new.form, blank), new.node))
        mean = None if averaged is None else averaged.node
        formula = Formula(
            tuple(trace.nodes), tuple(trace.shapes), tuple(writes), mean, cost.node, busy
        )
        return TracedStep(formula, trace.inputs, trace.lengths, tuple(results), is_steady)


def trace(step: Callable[..., Any], shape: tuple[int, ...]) -> TracedStep:
    """Trace a bound method `step(v)`, for vectors of shape (d, outputs, lanes)."""
    if not inspect.ismethod(step):
        raise Untraceable("a compiled step must be a method of the class")
    reader = _Reader(step, shape)
    token = TRACING.set(reader.trace)
    try:
        return reader.read()
    finally:
        TRACING.reset(token)
