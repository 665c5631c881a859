"""Checking every trace that is used again against one that is made afresh."""

import contextlib
from collections import Counter
from unittest import mock

import numpy as np

from vrdist.compiler import recent_traces
from vrdist.compiler.tracing import trace


def _description(traced):
    """Hold no array, since the tracer would take that for one of the method's own locals."""
    sharing = traced.sharing
    return traced._replace(
        formula=repr(traced.formula),
        inputs=[
            (x.shape, x.dtype, x.flags.writeable, np.asarray(x).tobytes()) for x in traced.inputs
        ],
        changed={name: id(array) for name, array in traced.changed.items()},
        sharing=sharing and sharing._replace(arrays=tuple(map(id, sharing.arrays))),
        checks=[(str(check), vars(check)) for check in traced.checks],
    )._asdict()


@contextlib.contextmanager
def checking_reuse():
    """Fail if a trace is stale, and yield a counter of those that were `reused`."""
    counts, renewed = Counter(), recent_traces._KeptTrace.renewed

    def checked(kept):
        try:
            right = _description(trace(kept.step, kept.context))
        except Exception as error:
            right = {"formula": repr(error)}
        if (traced := renewed(kept)) is not None:
            ours = _description(traced)
            counts["reused"] += 1
            counts["stale"] += ours != right
            assert ours == right, f"stale {[key for key in right if ours[key] != right[key]]}"
        return traced

    with mock.patch.object(recent_traces._KeptTrace, "renewed", checked):
        yield counts
    assert not counts["stale"]  # The runner may have caught the error, and gone on in Python.
