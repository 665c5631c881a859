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
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, WEIGHTS_AXIS, Formula, Kind, Op, Shape, Untraceable
from vrdist.compiler.step_symbols import Matrix, StepSymbol, StepTracer
from vrdist.compiler.symbols import Symbol

TRACING: ContextVar[StepTracer | None] = ContextVar("tracing", default=None)
_MOST_PATHS = 32
# A path's results are keyed by the attributes that it sets, and by these.
_AVERAGED, _COST, _BUSY = "<averaged>", "<cost>", "<busy>"
_Results = dict[str, Symbol]


class TracedStep(NamedTuple):
    formula: Formula
    inputs: list[np.ndarray]  # the last axis is the lanes' or 1, but a shared matrix has none
    lengths: list[int]  # of the formula's axes
    names: tuple[str, ...]  # the attribute that each of the formula's writes sets
    is_steady: bool  # false if the formula may differ after a step, and so must be traced again
    in_place: frozenset[int] = frozenset()  # the inputs' nodes whose arrays the steps may change

    def input(self, node: int) -> np.ndarray:
        return self.inputs[int(self.formula.nodes[node].value)]

    @property
    def returned(self) -> str | None:
        """The attribute that holds the vector which the step returns, if there is one."""
        pairs = zip(self.names, self.formula.writes, strict=True)
        return next((name for name, (_, new) in pairs if new == self.formula.averaged), None)

    @property
    def iterate(self) -> str:
        """The attribute that most likely holds the iterate: x, or else the returned vector."""
        shapes, averaged = self.formula.shapes, self.formula.averaged
        pairs = zip(self.names, self.formula.writes, strict=True)
        vectors = {name: new for name, (_, new) in pairs if shapes[new].axis == WEIGHTS_AXIS}
        names = sorted(vectors, key=lambda name: (name != "x", vectors[name] != averaged))
        return names[0] if names else "x0"


class _TracedBatch:
    """The `v` of a step. Whatever is asked at one point shares that point's evaluations."""

    def __init__(self, tracer: StepTracer) -> None:
        self._tracer, self._vector = tracer, Shape(Kind.VECTOR, WEIGHTS_AXIS, tracer.outputs > 1)

    def _margins(self, point: object) -> Symbol:
        point = self._tracer.number(point)
        if point.form.axis not in (None, WEIGHTS_AXIS):
            raise Untraceable("a point must have the shape of x0")
        return self._tracer.record(Shape(per_class=self._vector.per_class), Op.MARGINS, point)

    def _ask(self, shape: Shape, op: Op, point: object) -> Symbol:
        margins = self._margins(point)
        self._tracer.paid.add(margins.node)
        return self._tracer.record(shape, op, margins)

    def __call__(self, point: object) -> Symbol:
        return self._ask(self._vector, Op.ESTIMATE, point)

    def _refreshing_(self, point: object) -> Symbol:
        """Return SAGA's estimate. After the step, the batch's slopes replace the table's."""
        self._tracer.record(NUMBER, Op.REFRESH, self._margins(point))
        return self(point)

    def gradient(self, point: object) -> Symbol:
        return self._ask(self._vector, Op.GRADIENT, point)

    def loss(self, point: object) -> Symbol:
        return self._ask(NUMBER, Op.LOSS, point)

    def hessian(self, point: object, direction: object) -> Symbol:
        margins = map(self._margins, (point, direction))
        product = self._tracer.record(self._vector, Op.HESSIAN, *margins)
        self._tracer.paid.add(product.node)
        return product


class _StandIn:
    """Stands in for `self`, or for an object that it holds, which the step may then only read."""

    def __init__(self, owner: object, tracer: StepTracer, path: Hashable, seen: set[str]) -> None:
        vars(self).update(_owner_=owner, _tracer_=tracer, _path_=path, _seen_=seen, _written_={})

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for super() and isinstance
        return type(self._owner_)

    def __getattr__(self, name: str) -> Any:
        if name in self._written_:
            return self._written_[name]
        if name == "k" and not self._path_:
            return self._tracer_.record(NUMBER, Op.STEP_NUMBER)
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
        return _stand_in(value, self._tracer_, (self._path_, name))

    def __setattr__(self, name: str, value: object) -> None:
        if self._path_ or name == "k" or isinstance(getattr(self.__class__, name, None), property):
            raise Untraceable(f"a compiled step cannot set `{name}`")
        self._written_[name] = self._tracer_.number(value)


def _stand_in(value: object, tracer: StepTracer, path: Hashable) -> object:
    """Return what the step sees in place of a value. The path to it names it as an input."""
    if value is None or isinstance(value, bool | np.bool_ | str):
        return value
    if isinstance(value, np.ndarray | Packed) and value.ndim == 2 and value.size > 1:
        return Matrix(tracer, value, path)
    if isinstance(value, numbers.Real | np.ndarray | Packed):
        return tracer.symbol(value, path)
    if isinstance(value, tuple | list | collections.deque):
        items = (_stand_in(item, tracer, (path, k)) for k, item in enumerate(value))
        return getattr(type(value), "_make", tuple)(items)
    held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    if any(each is tracer.owner for each in (value, getattr(value, "__self__", None), *held)):
        # The real `self` lacks what the step has set so far.
        raise Untraceable("a compiled step can reach `self` only directly")
    if inspect.ismethod(value):
        return value.__func__.__get__(_StandIn(value.__self__, tracer, path, set()))
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        return value
    if not hasattr(value, "__dict__"):
        raise Untraceable(f"a compiled step cannot use a {type(value).__name__}")
    return _StandIn(value, tracer, path, set())


class _PathExplorer:
    def __init__(self, step: MethodType, shape: tuple[int, ...]) -> None:
        self.step, self.tracer = step, StepTracer(shape, step.__self__)
        self.seen: set[str] = set()  # the attributes whose old values the step needs
        self.paths = 0

    def old(self, name: str) -> object:
        return _stand_in(getattr(self.step.__self__, name, None), self.tracer, (None, name))

    def explore(self, script: list[bool]) -> _Results:
        """Return what the step sets, returns and costs on the paths that begin with the script."""
        tracer, self.paths = self.tracer, self.paths + 1
        if self.paths > _MOST_PATHS:
            raise Untraceable("a compiled step cannot have so many branches; use np.where")
        tracer.follow(script)
        stand = _StandIn(self.step.__self__, tracer, None, self.seen)
        returned = self.step.__func__(stand, _TracedBatch(tracer))
        looped = [cost for cost in tracer.loop_costs if cost.known is None]
        paid = tracer.constant(len(tracer.paid))
        is_busy = bool(stand._written_ or tracer.paid or looped or returned is not None)
        busy = tracer.constant(is_busy)
        results = stand._written_ | {_COST: sum(looped, paid), _BUSY: busy}
        if returned is not None:
            results[_AVERAGED] = tracer.number(returned)
        branches = list(tracer.branches.items())
        for depth in reversed(range(len(script), len(branches))):
            other = self.explore([*(taken for _, taken in branches[:depth]), False])
            results = self.merge(StepSymbol(tracer, branches[depth][0]), results, other)
        return dict(results)

    def merge(self, condition: Symbol, one: _Results, other: _Results) -> _Results:
        merged = {}
        for name in one | other:
            if not (name in one and name in other):
                self.seen.add(name)
            a, b = (
                self.tracer.number(s[name] if name in s else self.old(name)) for s in (one, other)
            )
            merged[name] = a if a.node == b.node else self.tracer.apply(Op.WHERE, condition, a, b)
        return merged

    def read(self) -> TracedStep:
        tracer, results = self.tracer, self.explore([])
        cost, averaged = results.pop(_COST), results.pop(_AVERAGED, None)
        busy: int | None = results.pop(_BUSY).node
        # An idle step stays idle only if it cannot tell one step from the next.
        if tracer.nodes[busy or 0].op is not Op.WHERE or (Op.STEP_NUMBER, (), 0) in tracer.nodes:
            busy = None
        if averaged is not None and averaged.form.axis != WEIGHTS_AXIS:
            raise Untraceable("a compiled step returns a vector like x0, or nothing")
        writes, is_steady = [], True
        for name, new in results.items():
            old = self.old(name) if name in self.seen else None
            if isinstance(old, Symbol) and old.form == new.form:
                is_steady &= old.known is None or not tracer.has_peeked
                writes.append((old.node, new.node))
            else:
                is_steady &= name not in self.seen
                blank = np.zeros(tracer.array_shape(new.form) or 1)
                writes.append((tracer.input(("new", name), new.form, blank).node, new.node))
        mean = None if averaged is None else averaged.node
        formula = Formula(
            tuple(tracer.nodes), tuple(tracer.shapes), tuple(writes), mean, cost.node, busy
        )
        return TracedStep(formula, tracer.inputs, tracer.lengths, tuple(results), is_steady)


def trace(step: Callable[..., object], shape: tuple[int, ...]) -> TracedStep:
    """Trace a bound method `step(v)`, for vectors of shape (d, outputs, lanes)."""
    if not inspect.ismethod(step):
        raise Untraceable("a compiled step must be a method of the class")
    explorer = _PathExplorer(step, shape)
    token = TRACING.set(explorer.tracer)
    try:
        return explorer.read()
    finally:
        TRACING.reset(token)
