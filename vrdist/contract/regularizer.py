"""The penalty as a method sees it: its prox on a run's vectors, and which methods may rely on it.

The vectors are typed as NumPy arrays. A `Packed` or a `Symbol` may stand in for any of them.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vrdist.arrays.packed import by_lane
from vrdist.arrays.vector import Vector
from vrdist.compiler.symbols import Symbol
from vrdist.contract.names import names_used
from vrdist.problems.instance import Instance
from vrdist.problems.regularizers.base import Array, Number, scaled_prox

if TYPE_CHECKING:
    from vrdist.contract.method import BaseMethod


def only_calls_prox(method: "type[BaseMethod]") -> bool:
    """Tell whether a method leaves the penalty to `prox`: it calls that, and never reads l1."""
    if method.any_prox is not None or method.smooth_only:
        return method.any_prox is True
    names = names_used(method.__mro__)
    return not names.isdisjoint({"prox", "_minimiser_"}) and "l1" not in names


def penalty_prox(instance: Instance, v: Array, t: Number, l1: Number, scale: Number) -> Array:
    """Apply `scaled_prox` to a run's vector, under this instance's regulariser."""
    is_smooth = type(l1) is float and l1 == 0 and instance.regularizer is None
    if is_smooth and type(v) is np.ndarray:  # a step that runs in Python saves most of its time
        return v / scale
    term = None if instance.regularizer is None else partial(term_prox, instance)
    return scaled_prox(v, t, l1, scale, term)


def term_prox(instance: Instance, v: Array, t: Number, l1: Number) -> Array:
    """Return the prox of t (l1 |x|_1 + h(x)). Outside a compiled step, h sees plain arrays."""
    term = instance.regularizer
    assert term is not None
    if getattr(t, "shape", ())[:1] > (1,) and not term.separable:
        raise ValueError(f"the prox of {term.name} takes one step for all weights, not a vector")
    if isinstance(v, Symbol):
        return term.prox_with_l1(v, t, l1)

    def of_one_run(*operands: Number) -> Array:
        v, t, l1 = (np.array(each, float) for each in operands)
        shape = instance.weight_shape
        step = t.item() if t.size == 1 else np.broadcast_to(t, v.shape).reshape(shape)
        x = np.array(term.prox_with_l1(v.reshape(shape), step, l1.item()), float).reshape(v.shape)
        return x.view(Vector) if x.ndim == 3 else x

    return by_lane(of_one_run, v, t, l1)


def term_value(instance: Instance, x: Array) -> Number:
    term, shape = instance.regularizer, instance.weight_shape
    assert term is not None
    return by_lane(lambda own: np.float64(term.value(np.array(own).reshape(shape))), x)
