"""Giving a method the results of compiled steps, as the objects that Python would have left."""

import itertools

import numpy as np

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Packed, live
from vrdist.compiler.formula import Untraceable, uses
from vrdist.compiler.steps.kinds import (
    LARGEST_WHOLE,
    NUMPY_TYPES,
    PYTHON_TYPES,
    RANKS,
    READING_DIGITS,
    REAL,
    TOO_LARGE,
)
from vrdist.compiler.steps.sharing import Sharing, holders, is_held_elsewhere, memory_of
from vrdist.compiler.steps.tracer import COUNTERS
from vrdist.compiler.tracing import TracedStep, Written
from vrdist.simd.memory import aligned


def write_back(
    method: object, layout: Layout, traced: TracedStep, results: dict[str, np.ndarray], steps: int
) -> bool:
    """Set the attributes, and tell whether any array had to be made read-only."""
    reads_digits = not READING_DIGITS.isdisjoint(uses(traced.formula))
    values = {
        name: _value(layout, lanes, traced.written.get(name), reads_digits)
        for name, lanes in results.items()
        if name not in COUNTERS
    }
    replaced = {}
    for name, array in traced.changed.items():
        if layout.width > 1 and not isinstance(array, Packed):  # Each run now needs its own.
            replaced[id(array)] = values[name]
        elif not np.may_share_memory(memory_of(array), memory_of(values[name])):
            memory_of(array)[...] = memory_of(values[name])
    doubtful = []
    if traced.sharing:
        arrays = tuple(replaced.get(id(array), array) for array in traced.sharing.arrays)
        changed = [replaced.get(id(array), array) for array in traced.changed.values()]
        doubtful = _share(method, traced.sharing._replace(arrays=arrays), values, changed, steps)
    for array in doubtful:
        (array.stacked if isinstance(array, Packed) else array).flags.writeable = False
    for name, value in values.items():
        if name.isidentifier():
            setattr(method, name, value)
    return bool(doubtful)


def _value(
    layout: Layout, lanes: np.ndarray, written: Written | None, reads_digits: bool
) -> object:
    lanes = lanes if lanes.flags.c_contiguous else aligned(lanes)
    if written is None:  # A method's own engine has set a vector that the step itself does not.
        return layout.vector(lanes)
    shape, kind = written
    if RANKS[kind] != REAL:
        going = lanes[..., live(layout.width)].reshape(-1, len(live(layout.width)))
        is_exact = ((np.abs(going) < LARGEST_WHOLE) & (going == np.floor(going))).all(axis=0)
        if is_exact.all():
            lanes = np.nan_to_num(lanes, posinf=0, neginf=0).astype(NUMPY_TYPES[RANKS[kind]])
        elif is_exact.any():
            raise Untraceable("a whole number grows too large, or becomes a fraction, in some runs")
        elif reads_digits and not np.abs(going).max() < LARGEST_WHOLE:
            raise Untraceable(TOO_LARGE)
        else:  # It is a negative power, or a sum so large that it had to be rounded.
            kind = (PYTHON_TYPES if kind in PYTHON_TYPES else NUMPY_TYPES)[REAL]
    return layout.array(lanes.reshape(*shape, -1)) if shape else layout.number(lanes, kind)


def _share(
    method: object, sharing: Sharing, values: dict[str, object], changed: list[object], steps: int
) -> list[np.ndarray | Packed]:
    """Let the attributes that hold one array share it, and return the arrays of which that is open.

    It is open where it depends on the branches taken. That matters only if such an array is then
    changed in place, which being read-only brings to light.
    """
    holdings, names, doubtful = sharing.after(steps), sharing.names, []
    for slot, name in enumerate(names):
        sources = {held[slot] for held in holdings}
        old = [sharing.arrays[k] for k in sources if k >= 0 and sharing.arrays[k] is not None]
        twins = (k for k in range(slot) if all(held[k] == held[slot] for held in holdings))
        if old and len(sources) == 1:
            values[name] = old[0]
            continue
        values[name] = values[names[next(twins, slot)]]
        for array in old:
            is_watched = set(holders(method, array)) - set(names) or is_held_elsewhere(
                method, array
            )
            if is_watched or any(array is x for x in changed):
                doubtful += [values[name], array]
    for one, other in itertools.combinations(range(len(names)), 2):
        if len({held[one] == held[other] for held in holdings}) > 1:
            doubtful += [values[names[one]], values[names[other]]]
    return [array for array in doubtful if isinstance(array, np.ndarray | Packed)]
