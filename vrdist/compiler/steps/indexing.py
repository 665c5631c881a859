"""Reading and setting entries in a traced step, and sorting, whose results are mostly indexed."""

import math
from typing import NoReturn

import numpy as np

from vrdist.compiler.formula import NUMBER, WEIGHTS_AXIS, Op, Untraceable
from vrdist.compiler.steps.kinds import FLAG, WHOLE
from vrdist.compiler.steps.selection import Selection
from vrdist.compiler.steps.tracer import StepTracer
from vrdist.compiler.steps.values import Matrix, Value, converted, enter, filled
from vrdist.compiler.symbols import Symbol

_SORTED = "a compiled step cannot change a sorted array of which it has taken a part; copy it first"


def get_item(tracer: StepTracer, array: Value | Matrix, key: object) -> Value | Selection:
    if isinstance(array, Matrix):
        row, *rest = key if isinstance(key, tuple) else (key,)
        part = _row(tracer, array, row)
        return get_item(tracer, part, tuple(rest)) if rest else part
    if array.form.is_number:
        raise Untraceable("a compiled step cannot index a number, or pick one of the classes")
    key, length = _first_axis(key), tracer.length(array)
    if key is None:
        return reshaped(array, (length, 1)) if array.ndim == 1 else _refuse(array)
    if isinstance(key, slice):
        return _sliced(tracer, array, range(length)[key])
    index = enter(tracer, key)
    if index.rank == FLAG and index.shape == array.shape:
        return Selection(array, index)
    if array.ranking and not index.shape and tracer.is_switch(index):
        place = range(length)[int(tracer.peek(index, ""))]
        return _sliced(tracer, array, range(place, place + 1)).alone()
    index = _checked(tracer, array, index, length)
    shape = (*(() if index.form.is_number else (tracer.length(index),)), *array.shape[1:])
    if shape and not index.shape:  # One row of an array with several axes is a view of it.
        return _view(array, index, shape)
    part = Value(_take(array, index), shape, array.kind)
    part.below, part.is_large = array.below, array.is_large
    return part


def set_item(tracer: StepTracer, array: Value | Matrix, key: object, value: object) -> None:
    if isinstance(array, Matrix):
        row, *rest = key if isinstance(key, tuple) else (key,)
        return set_item(tracer, _row(tracer, array, row), tuple(rest), value)
    part = get_item(tracer, array, key)
    if isinstance(part, Selection):
        chosen = filled(array, converted(part.partner(value), array.kind))
        array.overwrite(tracer.apply(Op.WHERE, part.mask, chosen, array))
    elif part is array or part.base:
        if (entries := filled(part, enter(tracer, value))).node != part.node:
            part.overwrite(entries)
    elif array.ranking:
        raise Untraceable(_SORTED)
    else:
        index = _checked(tracer, array, enter(tracer, _first_axis(key)), tracer.length(array))
        array.overwrite(_put(array, index, filled(part, enter(tracer, value))))


def _first_axis(key: object) -> object:
    """Return what a key picks along the first axis, or None for the key of `x[:, None]`."""

    def is_all(part: object) -> bool:
        return isinstance(part, slice) and part.start is part.stop is part.step is None

    first, *rest = (key if isinstance(key, tuple) else (key,)) or (...,)
    if is_all(first) and len(rest) == 1 and rest[0] is None:
        return None
    if first is None or not all(part is ... or is_all(part) for part in rest):
        raise Untraceable("a compiled step indexes an array along its first axis only")
    return slice(None) if first is ... else first


def _refuse(array: Value) -> NoReturn:
    raise Untraceable(f"a compiled step cannot give an array of shape {array.shape} other axes")


def _checked(tracer: StepTracer, array: Value | Matrix, index: Value, length: int) -> Value:
    """Return an index that counts from the start, and send the run to Python if it is outside."""
    if index.rank != WHOLE or index.form.per_class or index.ndim > 1:
        raise Untraceable(f"a compiled step cannot index an array of shape {array.shape} by this")
    if index.below <= length:
        return index
    op, _, value = tracer.nodes[index.node]
    if op is Op.NUMBER:
        return Value(tracer.constant(range(length)[int(value)]), (), int)
    size = tracer.input(("length", length), NUMBER, np.array([length], float))
    is_low = tracer.apply(Op.LESS, index, tracer.apply(Op.NEGATIVE, size))
    is_outside = tracer.apply(Op.LOGICAL_OR, is_low, tracer.apply(Op.GREATER_EQUAL, index, size))
    tracer.check(is_outside, "an index is out of range")
    from_end = tracer.apply(Op.ADD, index, size)
    wrapped = tracer.apply(Op.WHERE, tracer.apply(Op.LESS, index, 0), from_end, index)
    return Value(wrapped, index.shape, index.kind)


def _take(array: Value, index: Symbol, is_distinct: bool = False) -> Symbol:
    """Read entries. Those that this path has just set are known without a copy of the array."""
    tracer = array.tracer

    def read(node: int) -> Symbol:
        op, operands, _ = tracer.nodes[node]
        if op is Op.PUT:
            before, place, entries, _ = (Symbol(tracer, operand) for operand in operands)
            if place.node == index.node and (is_distinct or tracer.length(index) <= 1):
                return entries
            if place.form.is_number:
                is_set = tracer.apply(Op.EQUAL, index, place)
                return tracer.apply(Op.WHERE, is_set, entries, read(before.node))
        return tracer.take(Symbol(tracer, node), index)

    return read(array.node)


def _put(array: Value, index: Symbol, entries: Symbol) -> Symbol:
    tracer, before = array.tracer, array.tracer.number(array)
    if index.form.is_number and array.form.axis == WEIGHTS_AXIS:  # This joins the loop over d.
        is_set = tracer.apply(Op.EQUAL, tracer.positions(tracer.length(array)), index)
        return tracer.apply(Op.WHERE, is_set, entries, before)
    return tracer.record(before.form, Op.PUT, before, index, entries, tracer.guard())


def _view(array: Value, index: Symbol, shape: tuple[int, ...]) -> Value:
    index = Symbol(index.tracer, index.node)
    part = array.view(shape, lambda: _take(array, index, True), lambda new: _put(array, index, new))
    part.below, part.is_large = array.below, array.is_large
    return part


def reshaped(array: Value, shape: tuple[int, ...]) -> Value:
    """Return a view of a vector that differs only in its axes of length 1."""
    if array.form.per_class or array.form.is_number or shape[0] != array.tracer.length(array):
        _refuse(array)
    return array.view(shape, array.fixed, lambda new: new)


def _places(tracer: StepTracer, places: range) -> Symbol:
    if not places:
        raise Untraceable("a compiled step takes no empty array")
    index = tracer.positions(len(places))
    index = index if places.step == 1 else tracer.apply(Op.MULTIPLY, index, places.step)
    return tracer.apply(Op.ADD, index, tracer.literal(places.start)) if places.start else index


def _sliced(tracer: StepTracer, array: Value, places: range) -> Value:
    if places == range(tracer.length(array)):
        return array
    shape = (len(places), *array.shape[1:])
    if array.ranking is None:
        return _view(array, _places(tracer, places), shape)
    source, ranks, wants_entries = array.ranking
    stop = None if places.stop < 0 else places.stop
    part = ranked(source, ranks[places.start : stop : places.step], wants_entries, array)
    part.refusal = array.refusal = _SORTED
    return part


def _row(tracer: StepTracer, matrix: Matrix, key: object) -> Value:
    height, length = matrix.shape[:2]
    if isinstance(key, slice) or key is None or key is ... or (row := enter(tracer, key)).shape:
        raise Untraceable("a compiled step takes one row of a matrix at a time, as in T[v.rows[0]]")
    first = tracer.apply(Op.MULTIPLY, _checked(tracer, matrix, row, height), length)
    return _view(
        matrix.flat(), tracer.apply(Op.ADD, first, tracer.positions(length)), matrix.shape[1:]
    )


def ranked(source: Symbol, ranks: range, wants_entries: bool, like: Value) -> Value:
    """Return the entries of a vector that have these ranks in ascending order, or their positions.

    The result remembers its `ranking`, so that a part of it sorts no more than that part needs.
    """
    tracer = like.tracer
    length = tracer.length(source)
    if not ranks:
        raise Untraceable("a compiled step takes no empty array")
    low, high = sorted((ranks[0], ranks[-1]))
    from_top = length - low < high + 1
    last = length - 1
    places = range(last - ranks.start, last - ranks.stop, -ranks.step) if from_top else ranks
    count = length - low if from_top else high + 1
    order = tracer.record(tracer.vector_shape(count), Op.RANKS, source, value=from_top)
    order = order if places == range(count) else tracer.take(order, _places(tracer, places))
    shape = (len(ranks), *like.shape[1:])
    if wants_entries:
        result = Value(tracer.take(source, order), shape, like.kind)
    else:
        result = Value(order, shape[:1], np.int64)
        result.below = length
    result.ranking = source, ranks, wants_entries
    return result


def sort(tracer: StepTracer, x: object, wants_entries: bool, axis: object = -1) -> Value:
    vector = enter(tracer, x)
    if vector.form.is_number or not vector.is_flat or axis not in (0, -1):
        raise Untraceable("a compiled step sorts only vectors with one axis")
    source = Symbol(tracer, tracer.number(vector).node)
    return ranked(source, range(tracer.length(vector)), wants_entries, vector)


def position_of_largest(tracer: StepTracer, vector: Value) -> Value:
    """Do what `np.argmax` does: find the first largest entry, or else the first NaN."""
    if vector.form.is_number or vector.form.per_class:
        raise Untraceable("a compiled step takes argmax and argmin only of vectors with one axis")
    entries = tracer.number(vector)
    negated = tracer.apply(Op.NEGATIVE, entries)
    keys = tracer.apply(Op.WHERE, tracer.apply(Op.ISNAN, entries), -math.inf, negated)
    return ranked(keys, range(1), False, vector).alone()
