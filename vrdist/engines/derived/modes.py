"""Splitting a linear inner step into a slow and a fast mode, for the O(nnz) engine.

Without l1, most inner steps are linear. For the one or two vectors s that a step assigns, the
vectors c that it only reads, and the sparse correction e of the gradient estimate,

    point = p.s + p'.c,        s <- M s + N c + h e.

In the eigenvectors of M this becomes two scalar recurrences. With every constant moved into Q and
C, and the fast mode F measured from its resting value, they are

    point = Q + reach F,       Q <- slow Q + C + push e,       F <- fast F + nudge e.

Every number here is an array with an entry for each lane.
"""

import functools
from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import WEIGHTS_AXIS, Formula, Op, uses
from vrdist.compiler.linear import BATCH, NotLinear, fixed_step
from vrdist.compiler.tracing import TracedStep
from vrdist.engines.derived.printed import number_inputs
from vrdist.simd.aliases import Lanes

# The fast mode is forgotten after this many steps, by when it has shrunk to 1e-20 or less.
MEMORY, _FASTEST_DECAY = 128, 0.7


class Rates(NamedTuple):
    slow: Lanes
    push: Lanes
    fast: Lanes
    nudge: Lanes
    reach: Lanes
    from_slow: Lanes  # the averaged vector is from_slow Q + from_fast F + constants
    from_fast: Lanes


class Modes(NamedTuple):
    fit: np.ndarray  # the lanes for which all this holds, and is well conditioned
    rates: Rates
    enter: np.ndarray  # (Q, C, F) from (s, c, gradient)
    leave: np.ndarray  # (s, mean) from (Q, F, mean of the modes' part, c, gradient)
    constants: list[int]  # the nodes of c


def _dot(row: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.asarray(row[0] * vector[0] + row[1] * vector[1])


def _factor(projector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write a projector of rank one as (right eigenvector) (left eigenvector)^T."""
    first = np.abs(projector[0, 0]) >= np.abs(projector[1, 1])
    right = np.where(first, projector[:, 0] / projector[0, 0], projector[:, 1] / projector[1, 1])
    return right, np.where(first, projector[0], projector[1])


def split(traced: TracedStep, width: int) -> Modes | None:
    """Return the modes, which nothing may change, or None if no lane's step has them."""
    return _split(traced.formula, number_inputs(traced, width)[1][:-1].tobytes(), width)


@functools.lru_cache(maxsize=4)  # most methods take the same step in every epoch
def _split(formula: Formula, numbers: bytes, width: int) -> Modes | None:
    state, results = [old for old, _ in formula.writes], [new for _, new in formula.writes]
    vectors = [k for k in formula.inputs if formula.shapes[k].axis == WEIGHTS_AXIS]
    constants = [k for k in vectors if k not in state]
    if len(state) not in (1, 2) or formula.averaged not in (None, *results):
        return None
    if Op.GRADIENT in uses(formula):
        return None
    try:
        point, writes, cuts = fixed_step(formula, np.frombuffer(numbers).reshape(-1, width))
    except NotLinear:
        return None
    fit = np.ones(width, bool)
    for cut in [*cuts, *(form.cut for form in writes if form.cut is not None)]:
        fit &= cut == 0
    if not fit.any():
        return None

    # A lone vector gets a partner that is always zero, so that one derivation serves both cases.
    count, order = len(state), [*state, None][:2] + constants + [BATCH]
    system = np.zeros((3, len(order), width))
    for row, terms in zip(system, [point, *(form.terms for form in writes)], strict=False):
        for vector, coefficient in terms.items():
            row[order.index(vector)] = coefficient
    p, p_constants, M, N = system[0, :2], system[0, 2:], system[1:, :2], system[1:, 2:]
    h = N[:, -1]  # the correction enters just as the snapshot's gradient does

    half, coupling = (M[0, 0] - M[1, 1]) / 2, M[0, 1] * M[1, 0]
    shift = coupling / (half + np.copysign(np.sqrt(half * half + coupling), half))
    roots = M[0, 0] + shift, M[1, 1] - shift  # exact when M is triangular
    slow, fast = np.maximum(*roots), np.minimum(*roots)
    identity = np.eye(2)[:, :, None]
    slow_right, slow_left = _factor((M - fast * identity) / (slow - fast))
    fast_right, fast_left = _factor((slow * identity - M) / (slow - fast))
    seen = _dot(p, slow_right)
    slow_right, slow_left, reach = slow_right / seen, slow_left * seen, _dot(p, fast_right)

    rest = _dot(fast_left, N) / (1 - fast)  # where the fast mode settles
    offset = p_constants + reach * rest
    enter = np.zeros((3, *system.shape[1:]))
    enter[0, :2], enter[0, 2:] = slow_left, offset
    enter[1, 2:] = (1 - slow) * offset + _dot(slow_left, N)
    enter[2, :2], enter[2, 2:] = fast_left, -rest
    leave = np.zeros((count + 1, 3 + len(offset), width))
    for k in range(count):
        leave[k, 0], leave[k, 1] = slow_right[k], fast_right[k]
        leave[k, 3:] = fast_right[k] * rest - slow_right[k] * offset
    mean = 0 if formula.averaged is None else results.index(formula.averaged)
    leave[count, 2], leave[count, 3:] = 1, leave[mean, 3:]

    fit &= (np.abs(fast) <= _FASTEST_DECAY) & (np.abs(fast) <= 0.9 * slow)
    fit &= (slow >= 1e-50) & (slow <= 1 + 1e-12)
    fit &= (np.abs(slow_right) <= 1e6).all(axis=0) & (np.abs(fast_left) <= 1e3).all(axis=0)
    pushes = _dot(slow_left, h), _dot(fast_left, h)
    rates = Rates(slow, pushes[0], fast, pushes[1], reach, slow_right[mean], fast_right[mean])
    # The other lanes' results are discarded; these rates keep them from slowing the rest.
    rates = Rates(np.where(fit, slow, 1.0), *(np.where(fit, rate, 0.0) for rate in rates[1:]))
    enter = np.delete(enter, 1, axis=1) if count == 1 else enter
    return Modes(fit, rates, enter, leave, constants) if fit.any() else None
