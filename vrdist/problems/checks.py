"""Trying a user's loss or regulariser against its own definition. A check raises ValueError."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from vrdist.base.errors import ConfigError
from vrdist.compiler.losses import trace_loss

if TYPE_CHECKING:  # these packages import this module
    from vrdist.problems.losses import Loss
    from vrdist.problems.regularizers import Regularizer

Checks = dict[str, Callable[[], None]]  # by the titles that `vrdist check` shows
Step = float | np.ndarray  # one for all the weights, or one for each


def as_labels(loss: Loss, y: np.ndarray) -> np.ndarray:
    """Turn real numbers into labels that a loss with one output takes."""
    return np.sign(y) if loss.labels == "binary" else np.clip(y, *loss.label_range)


def _rows(loss: Loss) -> tuple[np.ndarray, np.ndarray]:
    """Return margins z and labels y of several sizes."""
    rng, sizes = np.random.default_rng(0), np.repeat([1.0, 0.1, 8.0], 400)
    z, y = sizes * rng.normal(size=(2, len(sizes)))
    return z, as_labels(loss, y)


def _all(holds: np.ndarray, fault: str, z: np.ndarray, y: np.ndarray, *shown: np.ndarray) -> None:
    """Raise for the first row where `holds` is false. Its values in `shown` fill in `fault`."""
    for k in np.flatnonzero(~holds)[:1]:
        values = (np.broadcast_to(each, z.shape)[k] for each in shown)
        raise ValueError(f"at z = {z[k]:.6g} and y = {y[k]:.6g}, {fault.format(*values)}")


def _is_declared(loss: Loss) -> None:
    if not loss.smooth or loss.quadratic or loss.third_derivative:
        raise ValueError("only built-in losses set `smooth`, `quadratic` or `third_derivative`")
    if loss.labels not in ("real", "binary"):
        raise ValueError(f"`labels` must be 'real' or 'binary', not {loss.labels!r}")
    c = getattr(loss, "smoothness", None)
    if not isinstance(c, int | float) or not 0 < c < math.inf:
        raise ValueError(f"`smoothness` must be a positive number, not {c!r}")


def _compiles(loss: Loss) -> None:
    for formula in loss.value, loss.derivative, loss.second_derivative:
        trace_loss(formula, 2)
    if loss.implicit_slope:
        trace_loss(loss.implicit_slope, 3)


def _is_not_negative(loss: Loss) -> None:
    z, y = _rows(loss)
    values = np.broadcast_to(loss.value(z, y), z.shape)
    fault = "`value` is {:.6g}. It must be finite and 0 or more; a constant may be added"
    _all((values >= 0) & (values < np.inf), fault, z, y, values)


def _differentiates(loss: Loss, of: str, name: str) -> None:
    """The derivative must lie between the differences to the left and right, even at a kink."""
    z, y = _rows(loss)
    h = 1e-6 * np.maximum(np.abs(z), 1)
    below, here, above = (getattr(loss, of)(z + k * h, y) + 0 * z for k in (-1, 0, 1))
    left, right, given = (here - below) / h, (above - here) / h, getattr(loss, name)(z, y)
    allowed = 1e-6 * np.abs(given) + 1e-14 * (np.abs(here) + np.median(np.abs(here))) / h
    holds = np.abs(given - (left + right) / 2) <= np.abs(right - left) + allowed
    fault = f"`{name}` is {{:.8g}}, but differences of `{of}` give {{:.8g}}"
    _all(holds, fault, z, y, given, (left + right) / 2)


def _curves_as_declared(loss: Loss) -> None:
    z, y = _rows(loss)
    second, c = loss.second_derivative(z, y) + 0 * z, loss.smoothness
    fault = "`second_derivative` is {:.6g}"
    _all(np.abs(second) <= c * (1 + 1e-9), f"{fault}, beyond `smoothness`, {c:.6g}", z, y, second)
    if loss.convex:
        _all(second >= -1e-12 * c, f"{fault}. Set `convex = False`", z, y, second)


def _extras_agree(loss: Loss) -> None:
    z, y = _rows(loss)
    value, slope = loss.value(z, y), loss.derivative(z, y)
    if loss.conjugate:
        given, right = loss.conjugate(slope, y), slope * z - value
        holds = np.abs(given - right) <= 1e-9 * (np.abs(slope * z) + value + 1)
        _all(holds, "`conjugate` of the derivative is {:.8g}, not {:.8g}", z, y, given, right)
    for Q in (0.0, 0.3, 30.0) if loss.implicit_slope else ():
        assert loss.implicit_slope
        given = loss.implicit_slope(z + Q * slope, y, np.full(len(z), Q))
        holds = np.abs(given - slope) <= 1e-9 * (np.abs(slope) + 1)
        _all(
            holds, f"`implicit_slope` with Q = {Q:g} is {{:.8g}}, not {{:.8g}}", z, y, given, slope
        )


def of_loss(loss: Loss) -> Checks:
    return {
        "its labels and smoothness are declared": lambda: _is_declared(loss),
        "its formulas can be compiled": lambda: _compiles(loss),
        "it is never negative": lambda: _is_not_negative(loss),
        "the derivative matches differences": lambda: _differentiates(loss, "value", "derivative"),
        "so does the second": lambda: _differentiates(loss, "derivative", "second_derivative"),
        "its smoothness and convexity hold": lambda: _curves_as_declared(loss),
        "any conjugate and implicit slope agree": lambda: _extras_agree(loss),
    }


def _proxes(
    term: Regularizer, shape: tuple[int, ...], l1: float, spread: bool = False
) -> Iterator[tuple[np.ndarray, Step, float, np.ndarray]]:
    """Yield v, t, the weight of l1 and the prox. With `spread`, each weight has its own step."""
    rng = np.random.default_rng(0)
    for size, step in (1.0, 0.3), (1.0, 300.0), (0.01, 1.0), (100.0, 30.0):
        v = size * rng.normal(size=shape)
        t = step * rng.uniform(0.2, 1, shape) if spread else step
        x = np.asarray(term.prox_with_l1(v.copy(), t, l1 * size / step))
        if x.shape != shape:
            raise ValueError(f"`prox` must return an array shaped like v, {shape}, not {x.shape}")
        if np.ndim(value := term.value(x)) or not 0 <= value < math.inf:
            raise ValueError(
                f"`value` must be one finite number, 0 or more, at a prox: not {value}"
            )
        yield v, t, l1 * size / step, x


def _minimises(term: Regularizer, shape: tuple[int, ...], l1: float, spread: bool = False) -> None:
    """No point on the way to some rivals may do better than the prox."""
    for v, t, weight, x in _proxes(term, shape, l1, spread):

        def cost(u: np.ndarray, v: np.ndarray = v, t: Step = t, weight: float = weight) -> float:
            return float(term.value(u) + weight * np.abs(u).sum() + np.sum((u - v) ** 2 / t) / 2)

        least, step = cost(x), float(np.mean(t))
        moved = x - np.sign(x) * np.minimum(np.abs(x), weight * step)
        rivals = [term.prox(p.copy(), k * step) for p in (v, moved) for k in (0.5, 1, 2)]
        rivals += [v, 0 * v, 2 * x, np.roll(x, 1), np.maximum(x, 0), np.minimum(x, 0)]
        rivals.append(x - step * ((x - v) / t + weight * np.sign(x)))
        rivals.append(term.prox(rivals[-1].copy(), step))
        for rival in rivals:
            for share in 1, 1e-3:
                if (found := cost(x + share * (rival - x))) < least * (1 - 1e-9):
                    raise ValueError(
                        f"with t = {step:g}, another point has {found:.10g} for h(x) + "
                        f"{'l1 |x|_1 + ' * bool(l1)}|x - v|^2 / (2 t), and "
                        f"{'soft thresholding, then ' * bool(l1)}`prox` {least:.10g}"
                    )


def _is_shaped_as_declared(term: Regularizer, shape: tuple[int, ...]) -> None:
    points = [x for *_, x in _proxes(term, shape, 0.0)]
    for x in points:
        value = term.value(x)
        for other in (*points, np.roll(x, 1), 0 * x) if term.convex else ():
            if term.value((x + other) / 2) > (value + term.value(other)) / 2 * (1 + 1e-9):
                raise ValueError("it is higher between two points than their mean: not `convex`")
        if term.is_norm and not math.isclose(term.value(3 * x), 3 * value, rel_tol=1e-9):
            raise ValueError("h(3 x) is not 3 h(x), as `is_norm` has it")
        if np.linalg.norm(x) > term.reach(value, x.size) * (1 + 1e-9):
            raise ValueError(f"a point with the value {value:.6g} lies beyond its `reach`")


def of_regularizer(term: Regularizer, shape: tuple[int, ...]) -> Checks:
    checks: Checks = {"its prox minimises": lambda: _minimises(term, shape, 0.0)}
    if term.follows_l1:
        checks["it does so after soft thresholding"] = lambda: _minimises(term, shape, 0.5)
    if term.separable:
        checks["and with a step for each weight"] = lambda: _minimises(term, shape, 0.0, True)
    return checks | {"what it declares holds": lambda: _is_shaped_as_declared(term, shape)}


def vet_loss(loss: Loss) -> None:
    """Refuse a user's loss that fails a check, since its numbers would be wrong."""
    _vet(loss, of_loss(loss))


@functools.lru_cache(maxsize=64)
def vet_regularizer(term: Regularizer, shape: tuple[int, ...]) -> None:
    """Refuse a user's regulariser that fails a check. It may rely on the problem's own shape."""
    _vet(term, of_regularizer(term, shape))


def _vet(term: Loss | Regularizer, checks: Checks) -> None:
    try:
        with np.errstate(all="ignore"):
            for check in checks.values() if term.code else ():
                check()
    except Exception as error:
        raise ConfigError(explain(term, error)) from None


def explain(term: Loss | Regularizer, error: Exception) -> str:
    """Say why a check failed, and where in the user's file."""
    text = term.code.explain(error) if term.code else str(error)
    return text.replace(": ValueError: ", ": ").replace(": NotImplementedError: ", ": ")
