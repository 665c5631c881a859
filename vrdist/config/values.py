"""The values of one grid axis: a value, a range, or a list of either."""

import math
from typing import Any

from vrdist.base.checks import check_keys, is_number
from vrdist.base.errors import ConfigError
from vrdist.config.text import MOST_VALUES
from vrdist.contract.parameters import Value
from vrdist.runtime.packs import Spaced


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def tidy(value: float) -> float | int:
    """Round a computed value, so that it equals the one a user would type."""
    value = float(f"{value:.12g}")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def expand(place: str, given: object) -> tuple[Value, ...]:
    """Return the distinct values that `given` stands for, in its order."""
    values: list[Value] = []
    for item in as_list(given):
        if item is None or isinstance(item, list):
            raise ConfigError(f"`{place}` holds {'null' if item is None else item}: not a value.")
        values += _range(place, item) if isinstance(item, dict) else [item]
    if not values:
        raise ConfigError(f"`{place}` is empty, so there is nothing to run.")
    return tuple({(isinstance(value, bool), value): value for value in values}.values())


def one_two_five(low: float, high: float) -> list[float | int]:
    """Return the numbers 1, 2 and 5 times a power of ten from `low` to `high`."""
    powers = range(math.floor(math.log10(low)) - 1, math.floor(math.log10(high)) + 2)
    rungs = (float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5))
    return [tidy(rung) for rung in rungs if low <= rung <= high]


def _range(place: str, spec: dict[str, object]) -> list[Value]:
    check_keys(f"{place}.", spec, ("log", "log125", "times"))
    kinds = [kind for kind in ("log", "log125") if spec.get(kind) is not None]
    if len(kinds) != 1:
        raise ConfigError(f"`{place}`: a range has either `log` or `log125`.")
    kind, ends = kinds[0], as_list(spec[kinds[0]])
    if not (
        2 <= len(ends) <= (3 if kind == "log" else 2)
        and all(map(is_number, ends))
        and 0 < ends[0] < ends[1] < math.inf
    ):
        shape = "[LOW, HIGH] or [LOW, HIGH, COUNT]" if kind == "log" else "[LOW, HIGH]"
        raise ConfigError(f"`{place}.{kind}` must be {shape} with 0 < LOW < HIGH, not {ends}.")
    values = _logarithmic(place, *ends) if kind == "log" else one_two_five(*ends)
    if kind == "log125" and [values[:1], values[-1:]] != [ends[:1], ends[1:]]:
        raise ConfigError(f"`{place}.log125`: each end must be 1, 2 or 5 times a power of ten.")
    factor = spec.get("times")
    if factor is not None and not is_number(factor):
        return [f"{value}*({factor})" for value in values]
    values = values if factor is None else [tidy(value * factor) for value in values]
    return [Spaced(value) if isinstance(value, float) else value for value in values]


def _logarithmic(place: str, low: float, high: float, count: float | None = None) -> list[float]:
    first, last = math.log10(low), math.log10(high)
    if count is None:
        count = round(last - first, 9) + 1
        if count % 1:
            raise ConfigError(
                f"`{place}.log`: {low} and {high} are not whole decades apart. Add the number of "
                "values, as in [LOW, HIGH, COUNT]."
            )
    if not 2 <= count <= MOST_VALUES or count % 1:
        raise ConfigError(f"`{place}.log`: COUNT must be a whole number from 2 to {MOST_VALUES:,}.")
    return [tidy(10 ** (first + (last - first) * k / (count - 1))) for k in range(int(count))]
