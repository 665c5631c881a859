"""Using a step's formula again, since tracing costs more than an epoch does on small data."""

from collections.abc import Callable, Hashable

import numpy as np

from vrdist.compiler.steps.reads import Reads
from vrdist.compiler.steps.tracer import StepContext
from vrdist.compiler.tracing import TracedStep, trace

_MOST_KEPT = 8


class RecentTraces:
    """The latest traces of one pack's steps."""

    def __init__(self) -> None:
        self._kept: list[_KeptTrace] = []  # the one that was last used comes first

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A deep copy of a method starts with no traces, since they hold modules and closures."""
        return RecentTraces, ()

    def trace(self, step: Callable[..., object], context: StepContext) -> TracedStep:
        """Return just what `trace` would."""
        for place, kept in enumerate(self._kept):
            if kept.step == step and kept.context == context and (traced := kept.renewed()):
                self._kept.insert(0, self._kept.pop(place))
                return traced
        # A list or an object that the method has replaced may hold large arrays.
        self._kept = [kept for kept in self._kept if not kept.reads.is_outdated]
        reads = Reads()
        traced = trace(step, context, reads)
        if reads.is_complete:
            self._kept = [_KeptTrace(step, context, traced, reads), *self._kept][:_MOST_KEPT]
        return traced

    def clear(self) -> None:
        self._kept = []


class _KeptTrace:
    """A trace with names in place of the method's arrays, which it must not keep in memory."""

    def __init__(
        self, step: Callable[..., object], context: StepContext, traced: TracedStep, reads: Reads
    ) -> None:
        self.step, self.context, self.reads = step, context, reads
        names = {id(array): name for name, array in reads.arrays.items()}
        pairs = zip(traced.input_names, traced.inputs, strict=True)
        self._constants = {name: x for name, x in pairs if not reads.feeds(name)}
        self._traced = _with_arrays(traced, [], lambda array: names[id(array)])
        reads.close()

    def renewed(self) -> TracedStep | None:
        try:
            found = self.reads.again()
        except Exception:  # A new trace will meet this too, and name the line.
            return None
        if found is None:
            return None
        in_order = list(map((self._constants | found.inputs).__getitem__, self._traced.input_names))
        return _with_arrays(self._traced, in_order, found.arrays.__getitem__)


def _with_arrays(
    traced: TracedStep, inputs: list[np.ndarray], swap: Callable[[Hashable], object]
) -> TracedStep:
    """Replace the inputs, and each of the method's arrays that a trace holds."""
    if sharing := traced.sharing:
        arrays = tuple(None if x is None else swap(x) for x in sharing.arrays)
        sharing = sharing._replace(arrays=arrays)
    changed = {name: swap(x) for name, x in traced.changed.items()}
    return traced._replace(inputs=inputs, changed=changed, sharing=sharing)
