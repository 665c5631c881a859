"""Checking the values that a user gave, and filling in the other parameters of a run."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from vrdist.base.errors import ConfigError, suggest
from vrdist.contract.method import BaseMethod, NotApplicable
from vrdist.contract.parameters import (
    DUMMY_L2,
    Parameter,
    Sampling,
    Settings,
    Value,
    data_smoothness,
)
from vrdist.contract.regularizer import only_calls_prox
from vrdist.problems.instance import Instance
from vrdist.runtime import expressions
from vrdist.runtime.packs import MethodRef, RunParameters, Spaced
from vrdist.runtime.registry import load_method

__all__ = ["NotApplicable", "check_values", "declared", "replaced_by", "resolve"]

# A kernel is unrolled over the weight vectors, and takes minutes to compile beyond this.
MOST_CLASSES = 128


@functools.cache
def declared(ref: MethodRef) -> dict[str, Parameter]:
    return {each.name: each for each in (*load_method(ref).parameters, DUMMY_L2)}


def replaced_by(ref: MethodRef) -> dict[str, tuple[str, ...]]:
    parameters = declared(ref).values()
    return {each.name: each.replaced_by for each in parameters if each.replaced_by}


def sampling_of(ref: MethodRef, run: RunParameters) -> tuple[str, int]:
    """Return the order in which a run draws its rows, and the size of its batches.

    A user's own parameter called `sampling` keeps its own meaning.
    """
    order, batch = run.params.get("sampling", "uniform"), run.params.get("batch", 1)
    is_ours = order == "importance" or isinstance(declared(ref).get("sampling"), Sampling)
    return str(order) if is_ours else "uniform", batch if type(batch) is int else 1


def check_values(ref: MethodRef, given: Mapping[str, object]) -> None:
    """Refuse unknown names and bad values, as far as that can be done without the data."""
    parameters = declared(ref)
    for name, value in given.items():
        if name not in parameters:
            raise ConfigError(f"{ref.name} has no parameter '{name}'. {suggest(name, parameters)}")
        _canonical(ref, parameters[name], value, None)


def _canonical(
    ref: MethodRef, parameter: Parameter, value: object, names: Mapping[str, float] | None
) -> Value:
    try:
        return _convert(parameter, value, names)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ConfigError(f"{ref.name}: {parameter.name}={value!r} is refused: {error}") from None


def _convert(parameter: Parameter, value: Any, names: Mapping[str, float] | None) -> Value:
    kind = parameter.kind
    if parameter.parse:
        return parameter.parse(value)
    if kind in (bool, str):
        if not isinstance(value, str if kind is str else bool | np.bool_):
            raise ValueError("it must be text" if kind is str else "it must be true or false")
    elif isinstance(value, str):
        formula = expressions.parse(value)
        if names is None:
            return value
        value = formula(names)
        value = _round_up(value) if kind is int else value
    elif isinstance(value, Spaced) and kind is int:
        value = _round_up(value)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("it must be a number")
    if kind in (int, float):
        _check_range(parameter, value)
    if parameter.choices and value not in parameter.choices:
        raise ValueError(f"choose from {', '.join(map(str, parameter.choices))}")
    return value + 0.0 if kind is float and type(value) is float else kind(value)  # -0.0 is 0.0


def _round_up(value: float) -> int:
    """Round up, but not for a rounding error: 0.07 * 100 is 7.000000000000001, and means 7."""
    return math.ceil(value * (1 - 1e-15))


def _check_range(parameter: Parameter, value: float) -> None:
    if not math.isfinite(value):
        raise ValueError("it must be finite")
    if parameter.kind is int and (value != int(value) or abs(value) >= 2**62):
        raise ValueError("it must be a whole number, below 2^62")
    if parameter.at_least is not None:
        if value < parameter.at_least:
            raise ValueError(f"it must be at least {parameter.at_least:g}")
    elif parameter.above is not None and value <= parameter.above:
        raise ValueError(f"it must be above {parameter.above:g}")
    if value > parameter.at_most:
        raise ValueError(f"it must be at most {parameter.at_most:g}")


def _refusal(method: type[BaseMethod], p: Settings) -> str | None:
    if p.instance.loss not in method.losses:
        return f"takes the {' or '.join(method.losses)} loss, not {p.instance.loss}"
    if method.smooth_only and p.l1 > 0:
        return "needs a smooth problem, l1 = 0"
    if (term := p.instance.regularizer) and not only_calls_prox(method):
        if method.smooth_only:
            return f"needs a smooth problem, without {term.name}"
        is_ours = method.__module__.startswith("vrdist.")
        hint = "" if is_ours else " (if it does, set any_prox = True)"
        return f"cannot take {term.name}: it does not leave the whole penalty to `prox`{hint}"
    if method.needs_l2 and p.l2 == 0:
        return "needs l2 > 0, or a dummy_l2"
    if p.instance.outputs >= MOST_CLASSES:
        return f"takes at most {MOST_CLASSES} classes"
    if not 0 < p.instance.L_max < math.inf:
        return "needs rows that are not all zero, and whose squared norms do not overflow"
    return None


def resolve(
    ref: MethodRef, instance: Instance, l1: float, l2: float, given: Mapping[str, object]
) -> RunParameters:
    """Fill in the defaults. Raises NotApplicable where the method and the problem do not fit."""
    method, parameters = load_method(ref), declared(ref)
    if not given.keys() <= parameters.keys():
        check_values(ref, given)
    L = data_smoothness(instance, given)
    names: dict[str, Any] = dict(n=instance.n, d=instance.d, b=1, L=L, l1=l1, l2=l2)
    if "batch" in given:
        names["b"] = _canonical(ref, parameters["batch"], given["batch"], names)
    elif ref.source is None and "batch" in parameters:
        names["b"] = _default(parameters["batch"], Settings(instance, l1, l2, {}))
    exact = {
        name: _canonical(ref, parameters[name], given[name], names) for name in sorted(given)
    } | ({"batch": names["b"]} if "batch" in given else {})

    p = Settings(instance, l1, l2, exact)
    if reason := _refusal(method, p):
        raise NotApplicable(f"{ref.name} {reason}")
    params: dict[str, Value] = {}
    try:
        for name, parameter in parameters.items():
            replaced = parameter.replaced_by and all(by in exact for by in parameter.replaced_by)
            if replaced and name in exact:
                others = " and ".join(parameter.replaced_by)
                raise NotApplicable(f"would ignore {name}, since {others} takes its place")
            value = exact[name] if name in exact else _default(parameter, p)
            setattr(p, name, value)
            if value is not None and not replaced:
                params[name] = value
        if params.get("sampling") == "distinct" and p.batch > p.n:
            raise NotApplicable(f"cannot draw {p.batch} distinct rows from {p.n}")
        method.check(p)
    except NotApplicable as error:
        raise NotApplicable(f"{ref.name} {error}") from None
    except ArithmeticError as error:
        raise NotApplicable(f"{ref.name} has no finite defaults here: {error}") from None
    return RunParameters(l1, l2, exact, params)


def _default(parameter: Parameter, p: Settings) -> Value | None:
    value = parameter.default(p) if callable(parameter.default) else parameter.default
    if value is None:
        return None
    if parameter.kind is int:
        return min(_round_up(value) if isinstance(value, float) else int(value), 2**62)
    return parameter.kind(value)
