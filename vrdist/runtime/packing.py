"""Which runs can share a pack, how many should, and what a pack costs."""

import functools
from collections.abc import Hashable

from vrdist.contract.method import Method
from vrdist.contract.names import names_used
from vrdist.contract.parameters import Settings
from vrdist.problems.instance import Instance
from vrdist.runtime.packs import Budget, MethodRef, RunParameters
from vrdist.runtime.registry import load_method
from vrdist.runtime.settings import declared
from vrdist.simd.cpu import registers
from vrdist.simd.memory import WIDTHS

_IN_LOOPS = "draw", "row_gradient", "charge"


def padded(runs: int) -> int:
    """The width of the kernels that serve a pack of this many runs."""
    return next(width for width in WIDTHS if width >= runs)


def cpus(run: RunParameters) -> int:
    return int(run.params.get("threads", 1))


def can_pack(ref: MethodRef, run: RunParameters) -> bool:
    """Tell whether such a run may share a pack with others."""
    method = load_method(ref)
    if cpus(run) > 1 or method._runs_alone_:
        return False
    if ref.source is None or issubclass(method, Method):
        return True
    # A loop in Python over rows or coordinates is several times slower in a pack than alone.
    names = names_used(method.__mro__)
    return "steps" in names or names.isdisjoint(_IN_LOOPS)


@functools.cache
def _shared_names(ref: MethodRef) -> tuple[str, ...]:
    return tuple(name for name, parameter in declared(ref).items() if parameter.is_shared)


def pack_key(ref: MethodRef, instance: Instance, run: RunParameters) -> Hashable:
    """Return what the runs of a pack must share, so that they visit the same rows and kernels."""
    method = load_method(ref)
    shared = tuple(run.params.get(name) for name in _shared_names(ref))
    if method._runs_alone_:
        return shared
    p = Settings(instance, run.l1, run.l2, run.given)
    vars(p).update(dict.fromkeys(declared(ref)), **run.params)
    key = shared, run.l1 > 0, method._schedule_(p)
    if issubclass(method, Method) or method._numpy_floats_:
        return key
    # Only numbers of one type can have lanes, so an absent parameter must be absent for all.
    values = (run.params.get(name) for name in declared(ref))
    return *key, tuple(x if isinstance(x, str) else type(x).__name__ for x in values)


def best_width(
    ref: MethodRef, instance: Instance, run: RunParameters, vector: int | None = None
) -> int:
    """Return the most runs that are worth packing together.

    `vector` is the number of doubles in a worker's register, if it differs from this process's.
    """
    if not can_pack(ref, run):
        return 1
    # Lanes share a step's latency, so more are better until their state outgrows the core's own
    # cache. From there a step waits for memory in proportion to the lanes.
    weights = instance.d * instance.outputs
    widest = 32 if weights <= 256 else 16 if weights <= 2000 else 8
    return min(widest, 8 * (vector or registers()[0]))


def _relative_time(width: int) -> float:
    """A step's time, which is latency alone until the lanes fill a cache line."""
    return max(1 + width / 64, 0.5 + width / 12)


def saving(runs: int, left: int) -> float:
    """The share of a pack's time that is saved by going on with only so many of its runs."""
    return 1 - _relative_time(padded(left)) / _relative_time(padded(runs))


def split(count: int, most: int) -> list[int]:
    """Sizes for the packs of `count` runs: full ones, then the quickest way to do the rest."""
    full, rest = divmod(count, most)
    return [most] * full + list(_cheapest(rest)[1])


@functools.cache
def _cheapest(count: int) -> tuple[float, tuple[int, ...]]:
    if count == 0:
        return 0.0, ()
    options: list[tuple[float, tuple[int, ...]]] = [(_relative_time(padded(count)), (count,))]
    for width in WIDTHS:
        if width < count:
            time, sizes = _cheapest(count - width)
            options.append((_relative_time(width) + time, (width, *sizes)))
    time, sizes = min(options)
    return time, tuple(sorted(sizes, reverse=True))


def pack_bytes(ref: MethodRef, instance: Instance, run: RunParameters, lanes: int) -> int:
    """The most memory that a pack needs besides the data, estimated."""
    method = load_method(ref)
    vectors, tables = method.footprint
    state = 8 * padded(lanes) * instance.outputs * (vectors * instance.d + tables * instance.n)
    samples = int(run.params.get("m", instance.n)) * int(run.params.get("batch", 1))
    matrices = getattr(method, "matrices", 0) * 8 * instance.d**2
    for_threads = 8 * instance.d * (cpus(run) + 8 * (cpus(run) > 1))  # and a cache line a column
    return state + matrices + 4 * min(samples, 100 * instance.n) + for_threads


def pack_cost(
    ref: MethodRef, instance: Instance, run: RunParameters, lanes: int, budget: Budget
) -> float:
    """Rough seconds, good for ordering packs and for a first guess at the time left."""
    method = load_method(ref)
    passes = budget.passes if budget.passes is not None else 3 * (budget.epochs or 0)
    touched = instance.nnz / instance.n
    if method._runs_alone_:
        return lanes * passes * instance.n * (1e-9 * touched * instance.d / 20 + 1e-7)
    batch = int(run.params.get("batch", 1))
    if int(run.params.get("m", 0)) * batch > passes * instance.n and not method._shortens:
        return 1e-3
    if run.l1 > 0 or batch > 1 or instance.regularizer:
        touched += instance.d / batch / 2
    per_row = (45 + 3.5 * touched * instance.outputs) * 1e-9 * _relative_time(padded(lanes))
    return passes * (instance.n * per_row * method._effort + 2e-4)
