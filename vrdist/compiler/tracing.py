"""Reading a method's inner step, written as NumPy for one run, into a formula.

The step is called with stand-ins for its `self`, its batch and its globals, which `steps/` defines.
Where it branches on a number, it is called again for the other side, and the two results are merged
lane by lane.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable
from types import MethodType
from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import WEIGHTS_AXIS, Formula, Op, Untraceable
from vrdist.compiler.rewrite import optimised
from vrdist.compiler.steps import sharing
from vrdist.compiler.steps.batch import TracedBatch
from vrdist.compiler.steps.bytecode import line_that_raised
from vrdist.compiler.steps.chance import Draw
from vrdist.compiler.steps.kinds import NUMPY_TYPES, PYTHON_TYPES, RANKS
from vrdist.compiler.steps.reads import Reads
from vrdist.compiler.steps.stand_ins import TracedSelf
from vrdist.compiler.steps.tracer import (
    COUNTERS,
    DRAW,
    FAILED,
    PAIRED,
    PASSES,
    TRACING,
    StepContext,
    StepTracer,
    at_line,
)
from vrdist.compiler.steps.values import Matrix, Value, enter
from vrdist.compiler.symbols import Symbol

_MOST_PATHS = 32
# A path's results are keyed by the attributes that it sets, and by these.
_AVERAGED, _COST, _BUSY, _ESTIMATES = "<averaged>", "<cost>", "<busy>", "<estimates>"
_OLD = "<old>"  # followed by an attribute: what becomes of the array that it held
_Results = dict[str, Symbol]


class Written(NamedTuple):
    """What Python would hold after a step, beyond the numbers themselves."""

    shape: tuple[int, ...]
    kind: type


class TracedStep(NamedTuple):
    formula: Formula
    inputs: list[np.ndarray]  # the last axis is the lanes' or 1, but a shared matrix has none
    lengths: list[int]  # of the formula's axes
    names: tuple[str, ...]  # the attribute or the counter that each of the formula's writes sets
    is_steady: bool  # false if the formula may differ after a step, and so must be traced again
    in_place: frozenset[int] = frozenset()  # the places of the inputs that the steps may change
    written: dict[str, Written] = {}  # noqa: RUF012
    changed: dict[str, object] = {}  # noqa: RUF012  # the method's array that a write belongs in
    sharing: sharing.Sharing | None = None
    draws: dict[int, Draw] = {}  # noqa: RUF012  # by the place of the input that gets the results
    checks: tuple[Untraceable, ...] = ()
    obstacle: Untraceable | None = None  # what kept one formula from serving all the steps
    input_names: tuple[Hashable, ...] = ()

    def input(self, node: int) -> np.ndarray:
        return self.inputs[int(self.formula.nodes[node].value)]

    @property
    def returned(self) -> str | None:
        """The attribute that holds the vector which the step returns, if there is one."""
        pairs = zip(self.names, self.formula.writes, strict=True)
        return next((name for name, (_, new) in pairs if new == self.formula.averaged), None)

    @property
    def vectors(self) -> list[str]:
        """The attributes that the step sets to vectors of length d."""
        pairs = zip(self.names, self.formula.writes, strict=True)
        is_long = {name: self.formula.shapes[new].axis == WEIGHTS_AXIS for name, (_, new) in pairs}
        return [name for name in is_long if is_long[name] and name.isidentifier()]


class _PathExplorer:
    def __init__(
        self, step: MethodType, context: StepContext, changing: set[Hashable], reads: Reads
    ) -> None:
        self.step, self.tracer = step, StepTracer(context, step.__self__, changing, reads)
        self.seen: set[str] = set()  # the attributes whose old values the step needs
        self.paths: list[dict[str, Value]] = []  # what each path assigns
        self.origins: list[dict[str, Hashable]] = []
        self.changed: dict[str, object] = {}
        self.draws: list[Draw] | None = None

    def old(self, name: str) -> Value | None:
        """Return an attribute's input, if it holds a number or an array."""
        self.tracer.roots = {}
        stand = TracedSelf(self.tracer, self.seen)
        value = getattr(stand, name, None)
        value = enter(self.tracer, value) if isinstance(value, bool) else value
        value = value.flat() if isinstance(value, Matrix) else value
        return value if isinstance(value, Value) else None

    def follow(self, script: list[bool]) -> _Results:
        """Call the step once, and return what it sets, returns and costs on that path."""
        tracer = self.tracer
        if len(self.paths) >= _MOST_PATHS:
            raise Untraceable("a compiled step cannot have so many branches; use np.where")
        tracer.follow(script)
        stand = TracedSelf(tracer, self.seen)
        try:
            returned = stand._bound_(self.step.__func__)(TracedBatch(tracer))
        except Exception as error:
            if not (tracer.branches and (line := line_that_raised(error))):
                raise
            # This path ends in the step's own `raise` or `assert`, which is left to Python.
            tracer.checks.append(at_line(f"it raises {type(error).__name__}", *line))
            return {FAILED: tracer.constant(len(tracer.checks))}
        if self.draws not in (None, tracer.draws):
            raise tracer.refusal(
                DRAW,
                "a compiled step must draw the same random numbers on both sides of a branch; "
                "draw them before the `if`",
            )
        written, results = stand._written_, _Results()
        for root in [root for root in tracer.roots.values() if root.is_changed]:
            first, *_ = names = sharing.holders(tracer.owner, root.array)
            self.changed[first], results[_OLD + first] = root.array, tracer.number(root)
            for name in names:
                if name not in written:
                    value = getattr(stand, name)
                    written[name] = value.flat() if isinstance(value, Matrix) else value
        self.draws = tracer.draws
        self.paths.append(written)
        self.origins.append(sharing.origins(written))
        results |= {name: tracer.number(value) for name, value in written.items()}
        if tracer.passes:
            results[PASSES] = tracer.apply(Op.ADD, tracer.counter(PASSES), tracer.passes)
        if tracer.failed is not None:
            results[FAILED] = tracer.failed
        is_busy = bool(results or tracer.paid or tracer.loop_costs or returned is not None)
        cost = tracer.constant(len(tracer.paid))
        for looped in tracer.loop_costs:
            cost = tracer.apply(Op.ADD, cost, looped)
        results |= {_COST: cost, _BUSY: tracer.constant(is_busy)}
        results[_ESTIMATES] = tracer.constant(tracer.has_estimate)
        if returned is not None:
            results[_AVERAGED] = tracer.number(enter(tracer, returned))
        return results

    def explore(self, script: list[bool]) -> _Results:
        """Return the merged results of the paths that begin with the script."""
        results, tracer = self.follow(script), self.tracer
        branches = list(tracer.branches.items())
        for depth in reversed(range(len(script), len(branches))):
            other = self.explore([*(taken for _, taken in branches[:depth]), False])
            condition = Symbol(tracer, branches[depth][0])
            sides = [side for side in (results, other) if _COST in side]  # The others raise.
            names = dict.fromkeys(results | other) if len(sides) == 2 else [FAILED]
            merged = {x: self.merge(x, condition, results.get(x), other.get(x)) for x in names}
            results = sides[0] | merged if len(sides) == 1 else merged
        return results

    def merge(self, name: str, condition: Symbol, *sides: Symbol | None) -> Symbol:
        tracer, attribute = self.tracer, name.removeprefix(_OLD)
        if any(side is None for side in sides):
            if name == _AVERAGED:
                raise Untraceable(
                    "a compiled step must return a vector in every branch, or in none"
                )
            old = tracer.counter(name) if name in COUNTERS else self.old(attribute)
            if old is None:
                raise tracer.refusal(
                    name,
                    f"the step sets `{name}` in only some branches; give it a value in `start`",
                )
            sides = tuple(old if side is None else side for side in sides)
        one, other = map(tracer.number, sides)
        if one.form != other.form:
            raise tracer.refusal(
                name,
                f"the branches leave `{attribute}` in different shapes; give it its full shape "
                "in `start`",
            )
        if one.node == other.node:
            return one
        both = _both_puts(tracer, condition.node, one.node, other.node)
        return tracer.apply(Op.WHERE, condition, one, other) if both is None else both

    def described(self, name: str) -> Written:
        """Return the shape and the widest type that the paths leave in an attribute."""
        attribute = name.removeprefix(_OLD)
        values = [path[name] if name in path else self.old(attribute) for path in self.paths]
        known = [value for value in values if value is not None]
        kinds = NUMPY_TYPES if any(value.kind in NUMPY_TYPES for value in known) else PYTHON_TYPES
        shape = max((value.shape for value in known), key=len)
        if any(value.form.is_number and value.form.per_class for value in known):
            raise self.tracer.refusal(
                name, f"a compiled step cannot keep a number for each class in `{name}`"
            )
        return Written(shape, kinds[max(value.rank for value in known)])

    def read(self) -> TracedStep:
        tracer, results = self.tracer, self.explore([])
        cost, busy, averaged = results.pop(_COST), results.pop(_BUSY), results.pop(_AVERAGED, None)
        if tracer.nodes[(estimates := results.pop(_ESTIMATES)).node].op is not Op.NUMBER:
            results[PAIRED] = tracer.apply(Op.ADD, tracer.counter(PAIRED), estimates)
        if averaged is not None and averaged.form.axis != WEIGHTS_AXIS:
            raise Untraceable("a compiled step returns a vector like x0, or nothing")
        if len(tracer.snapshot_orders) > 1:
            raise Untraceable("a compiled step takes its snapshot before or after all its v(x)")
        changes = sharing.classify(tracer, self.changed, self.origins)
        for name in changes.kept | changes.unseen:
            del results[_OLD + name]

        writes, written, is_steady = [], {}, not changes.others
        for name, new in results.items():
            old: Symbol | None
            if name in COUNTERS:
                old = tracer.counter(name)
            else:
                written[name] = self.described(name)
                old = before = self.old(name) if name in self.seen else None
                if before is None or not _can_hold(before, new, written[name]):
                    old, is_steady = None, is_steady and name not in self.seen
            if old is None:
                entries = tracer.length(new), tracer.outputs if new.form.per_class else 1, 1
                old = tracer.input(("new", name), new.form, np.zeros(entries if entries[0] else 1))
            writes.append((old.node, new.node))

        # An idle step stays idle only if it cannot tell one step from the next.
        can_rest = tracer.nodes[busy.node].op is Op.WHERE and not any(
            node.op in (Op.STEP_NUMBER, Op.TURN, Op.ROWS) for node in tracer.nodes
        )
        formula = Formula(
            nodes=tuple(tracer.nodes),
            shapes=tuple(tracer.shapes),
            writes=tuple(writes),
            averaged=None if averaged is None else averaged.node,
            cost=cost.node,
            busy=busy.node if can_rest else None,
            snapshots=tuple(tracer.snapshots),
            snapshots_first=True in tracer.snapshot_orders,
        )
        sole = [
            name for name, x in changes.kept.items() if sharing.holders(tracer.owner, x)[1:] == []
        ]
        return TracedStep(
            formula=optimised(formula),
            inputs=tracer.inputs,
            lengths=tracer.lengths,
            names=tuple(results),
            is_steady=is_steady,
            in_place=frozenset(tracer.names.index((None, name)) for name in sole),
            written=written,
            changed=changes.kept | {_OLD + name: x for name, x in changes.others.items()},
            sharing=sharing.sharing_of(tracer, self.origins, list(changes.unseen.values())),
            draws={tracer.names.index(("draw", k)): x for k, x in enumerate(self.draws or ())},
            checks=tuple(tracer.checks),
            input_names=tuple(tracer.names),
        )


def _can_hold(old: Value, new: Symbol, written: Written) -> bool:
    """Whether an attribute's input can take its new value, and the step then does the same."""
    is_input = old.tracer.nodes[old.node].op is Op.INPUT
    # A `Method`'s numbers have the shape () or (1,), and behave alike.
    is_like = old.shape == written.shape or (old.tracer.layout.is_released and old.form.is_number)
    return is_input and is_like and old.form == new.form and RANKS[written.kind] <= old.rank


def _both_puts(tracer: StepTracer, condition: int, one: int, other: int) -> Symbol | None:
    """Merge two sides that only set entries of one array, or return None if they do more.

    A PUT after the branch has a mask of the runs on its side, so the two sides' PUTs can simply
    follow each other.
    """

    def chain(node: int) -> list[int]:
        op, operands, _ = tracer.nodes[node]
        return [*chain(operands[0]), node] if op is Op.PUT else [node]

    first, second = chain(one), chain(other)
    if first[0] != second[0]:
        return None
    if any(
        condition not in tracer.guards[tracer.nodes[k].operands[3]] for k in {*first} ^ {*second}
    ):
        return None
    result = Symbol(tracer, one)
    for node in (node for node in second if node not in first):
        rest = (Symbol(tracer, operand) for operand in tracer.nodes[node].operands[1:])
        result = tracer.record(result.form, Op.PUT, result, *rest)
    return result


def trace(
    step: Callable[..., object], context: StepContext, reads: Reads | None = None
) -> TracedStep:
    """Trace a bound method `step(v)`, and record in `reads` all that decided the result."""
    if not inspect.ismethod(step):
        raise Untraceable("a compiled step must be a method of the class, not a local function")
    reads = reads or Reads()
    changing: set[Hashable] = set()
    first_step = None  # a formula that holds for the coming step alone
    while True:
        explorer = _PathExplorer(step, context, changing, reads)
        token, tracer = TRACING.set(explorer.tracer), explorer.tracer
        try:
            traced = explorer.read()
        except Exception as error:
            # A branch that the first step does not take may need what that step sets.
            if first_step is None:
                raise
            reads.give_up()
            return first_step._replace(obstacle=error if isinstance(error, Untraceable) else None)
        finally:
            TRACING.reset(token)
        stale = tracer.peeked & {(None, name) for name in traced.names}
        if not stale and tracer.uneven:
            raise tracer.uneven
        if not stale:
            return traced
        changing = changing | stale
        first_step = None if tracer.uneven else traced._replace(is_steady=False)
