"""A problem's regulariser within a method: who may have it, and its prox on a run's vectors."""

from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from vrdist.arrays.packed import by_lane
from vrdist.arrays.vector import Vector
from vrdist.compiler.symbols import Symbol
from vrdist.problems.instance import Instance

_VERDICTS: dict[type, bool] = {}


def only_calls_prox(method: Any) -> bool:
    """Tell whether a method leaves the penalty to `prox`: it calls that, and never reads l1."""
    if method.any_prox is not None or method.smooth_only:
        return method.any_prox is True
    if method not in _VERDICTS:
        _VERDICTS[method] = _reads_as_proximal(method)
    return _VERDICTS[method]


def _reads_as_proximal(method: type) -> bool:
    own = [kind for kind in method.__mro__ if kind.__module__ != "vrdist.contract.method"]
    members = [getattr(each, "fget", each) for kind in own for each in vars(kind).values()]
    names = {name for f in members if isinstance(f, FunctionType) for name in _names(f.__code__)}
    return not names.isdisjoint({"prox", "_minimiser_"}) and "l1" not in names


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def term_prox(instance: Instance, v: Any, t: Any, l1: Any) -> Any:
    """The prox of t (l1 |x|_1 + h(x)). Outside a compiled step, h sees plain arrays."""
    term = instance.regularizer
    assert term is not None
    if getattr(t, "shape", ())[:1] > (1,) and not term.separable:
        raise ValueError(f"the prox of {term.name} takes one step for all weights, not a vector")
    if isinstance(v, Symbol):
        return term.prox_with_l1(v, t, l1)

    def plainly(*operands: Any) -> Any:
        v, t, l1 = (np.array(each, float) for each in operands)
        shape = instance.weight_shape
        step = t.item() if t.size == 1 else np.broadcast_to(t, v.shape).reshape(shape)
        x = np.array(term.prox_with_l1(v.reshape(shape), step, l1.item()), float).reshape(v.shape)
        return x.view(Vector) if x.ndim == 3 else x

    return by_lane(plainly, v, t, l1)


def term_value(instance: Instance, x: Any) -> Any:
    term = instance.regularizer
    assert term is not None
    return by_lane(
        lambda own: np.float64(term.value(np.array(own).reshape(instance.weight_shape))), x
    )
