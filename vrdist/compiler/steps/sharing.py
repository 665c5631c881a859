"""Following which attributes hold one and the same array.

A formula gives each attribute its own array, and replaces it in each step. Python differs in two
ways: several names may hold one array, and a change in place shows under all of them. This works
out when the difference cannot be seen, and what must be done after the steps when it can.
"""

from __future__ import annotations

import collections
import functools
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import Untraceable
from vrdist.compiler.steps.reads import Found
from vrdist.compiler.steps.tracer import StepTracer

if TYPE_CHECKING:
    from vrdist.compiler.steps.values import Value

# A table that a pack would have to copy for each run may take this many bytes in all.
MOST_TABLE_BYTES = 2**31
# This gives a number for each slot. Slots with equal numbers hold one array: the one that slot k
# held at first if the number k is 0 or more, and otherwise a new one.
Holding = tuple[int, ...]


class Sharing(NamedTuple):
    """A slot is an attribute that the step sets to an array, or a place where it finds one."""

    names: tuple[str, ...]  # of the first slots
    arrays: tuple[object, ...]  # what each slot holds before the steps, or None if that is unseen
    start: Holding
    moves: frozenset[Holding]  # for each path: where one step takes each slot's array from

    def after(self, steps: int) -> frozenset[Holding]:
        """Return every way in which the slots may hold their arrays after so many steps."""
        history, repeats_from = _history(self.start, self.moves)
        if steps >= len(history):
            steps = repeats_from + (steps - repeats_from) % (len(history) - repeats_from)
        return history[steps]


@functools.lru_cache(maxsize=256)
def _history(start: Holding, moves: frozenset[Holding]) -> tuple[list[frozenset[Holding]], int]:
    """Return the possible holdings after each step until they repeat, and where that begins."""
    history = [frozenset([start])]
    while True:
        following = frozenset(_moved(held, move) for held in history[-1] for move in moves)
        if following in history:
            return history, history.index(following)
        history.append(following)


def _moved(held: Holding, move: Holding) -> Holding:
    arrays = [held[k] if k >= 0 else k - len(move) for k in move]
    return tuple(k if k >= 0 else -1 - arrays.index(k) for k in arrays)


def holders(owner: object, array: object) -> list[str]:
    return [name for name, value in vars(owner).items() if value is array]


def origins(written: Mapping[str, Value]) -> dict[str, Hashable]:
    """Say for each array that a path assigns where it was read, or give new ones a number each."""
    arrays = {name: value for name, value in written.items() if not value.form.is_number}
    for name, value in arrays.items():
        if value.base and value.array is None:
            root, others = value.root, (each for each in arrays.values() if each is not value)
            if root.array is not None or any(each.root is root for each in others):
                raise value.tracer.refusal(
                    name,
                    f"a compiled step cannot keep part of another array in `{name}`; keep a copy",
                )
    return {
        name: id(value) if value.array is None else value.source for name, value in arrays.items()
    }


def sharing_of(
    tracer: StepTracer, paths: Sequence[Mapping[str, Hashable]], unseen: Sequence[object]
) -> Sharing | None:
    """Describe the paths' origins, unless each of them gives every attribute a new array."""
    names = tuple(dict.fromkeys(name for path in paths for name in path))
    if all(len({x for x in path.values() if type(x) is int}) == len(names) for path in paths):
        return None
    read = (origin for path in paths for origin in path.values() if type(origin) is not int)
    slots = list(dict.fromkeys([*((None, name) for name in names), *read]))
    moves = set()
    for path in paths:
        own = [path.get(name, (None, name)) for name in names] + slots[len(names) :]
        moves.add(tuple(-1 - own.index(x) if type(x) is int else slots.index(x) for x in own))
    arrays = [tracer.arrays.get(slot) for slot in slots]
    ids = [k if array is None else id(array) for k, array in enumerate(arrays)]
    arrays = [None if any(array is each for each in unseen) else array for array in arrays]
    return Sharing(names, tuple(arrays), tuple(map(ids.index, ids)), frozenset(moves))


class Changes(NamedTuple):
    """The arrays that a step changes in place, each by the first attribute that holds it."""

    kept: dict[str, object]  # Its attributes keep it, so it gets their last value.
    unseen: dict[str, object]  # Nothing else could see it change, so it may simply be replaced.
    others: dict[str, object]  # It must get its value after this one step, which goes alone.


def classify(
    tracer: StepTracer, changed: Mapping[str, object], paths: Sequence[Mapping[str, Hashable]]
) -> Changes:
    owner, width, firsts = tracer.owner, tracer.layout.width, list(changed)
    changes = _classified(owner, width, tracer.arrays, changed, paths)
    slots = [slot for slot in tracer.arrays if slot in tracer.reads.arrays]  # not the constants

    def ask(now: Found) -> list[list[str]]:
        arrays = {slot: now.arrays[slot] for slot in slots}
        held = {first: vars(owner)[first] for first in firsts}
        return list(map(list, _classified(owner, width, arrays, held, paths)))

    if changed:
        tracer.reads.note(ask, list(map(list, changes)))
    return changes


def _classified(
    owner: object,
    width: int,
    arrays: Mapping[Hashable, object],
    changed: Mapping[str, object],
    paths: Sequence[Mapping[str, Hashable]],
) -> Changes:
    changes = Changes({}, {}, {})
    for first, array in changed.items():
        names = holders(owner, array)
        slots = {(None, name) for name in names}
        if any(_overlap(array, x) for slot, x in arrays.items() if slot not in slots):
            raise Untraceable(
                f"a compiled step cannot change `{first}` in place while it also multiplies by it, "
                "or reads it as part of another array; change it in `epoch`, or keep a copy"
            )
        is_kept = all(
            path.get(name, (None, name)) in slots for path in paths for name in names
        ) and all(name in names for path in paths for name in path if path[name] in slots)
        is_for_all_runs = width > 1 and not isinstance(array, Packed)
        is_held = (is_for_all_runs or not is_kept) and is_held_elsewhere(owner, array)
        if is_for_all_runs and is_held:
            raise Untraceable(f"the runs would share `{first}`; make it with self.zeros()")
        if is_for_all_runs and memory_of(array).nbytes * width > MOST_TABLE_BYTES:
            raise Untraceable(f"a copy of `{first}` for each run would take too much memory")
        if is_kept:
            changes.kept[first] = array
        elif len(names) == 1 and not is_held and all(_is_own(path, first) for path in paths):
            changes.unseen[first] = array
        else:
            changes.others[first] = array
    return changes


def _is_own(path: Mapping[str, Hashable], name: str) -> bool:
    """Whether an attribute ends a path with its own array or a new one, and shares it with none."""
    origin = path.get(name, (None, name))
    is_shared = any(other != name and path[other] == origin for other in path)
    return not is_shared and (type(origin) is int or origin == (None, name))


def memory_of(array: object) -> np.ndarray:
    return np.asarray(array.stacked if isinstance(array, Packed) else array)


def _overlap(one: object, other: object) -> bool:
    return bool(np.shares_memory(memory_of(one), memory_of(other)))


def is_held_elsewhere(owner: object, array: object) -> bool:
    """Whether anything but an attribute that holds the array itself can see its entries."""
    places = [x for name, x in vars(owner).items() if x is not array and name not in _OURS]
    frame = sys._getframe().f_back
    while frame and (module := frame.f_globals.get("__name__", "")) != "vrdist.runtime.epochs":
        if not module.startswith(_MACHINERY):  # The method's own locals count too.
            places += [x for x in frame.f_locals.values() if x is not owner]
        frame = frame.f_back
    return any(_overlap(array, x) for x in _arrays_in(places, depth=4))


_OURS = "_oracle", "_stepper_"
_MACHINERY = "vrdist.compiler", "vrdist.engines", "vrdist.contract", "vrdist.runtime"


def _arrays_in(value: object, depth: int) -> Iterator[object]:
    if isinstance(value, np.ndarray | Packed):
        yield value
    elif depth and isinstance(value, list | tuple | collections.deque):
        for item in value:
            yield from _arrays_in(item, depth - 1)
    elif depth and isinstance(items := getattr(value, "__dict__", value), dict):
        yield from _arrays_in(list(items.values()), depth)
