"""What the text of a config means, on the command line and in YAML alike."""

import math
import re
from fractions import Fraction

from vrdist.base.errors import ConfigError

DEEPEST = 30  # lists and mappings may be nested this deep
MOST_VALUES = 100_000  # one range may stand for this many values
_NAMES = re.compile(
    r"name|out|mlflow\.experiment|data_dir|datasets(\.(name|title|labels|matrix|sheet|test\.(name|labels|matrix|sheet)))?"
    r"|(add_)?methods\.(label|when\.dataset)"
)
_RANGE = re.compile(r"\s*range\((.*)\)\s*")


def stays_text(path: str, text: str) -> bool:
    """Tell whether a plain word at this place is a name, though it may look like a number.

    `path` is the keys that lead to it, joined by dots, without positions in lists.
    """
    if re.fullmatch(r"start|datasets\.(label|drop|one_hot|test)", path):
        return "_" in text  # here, 202601 is a number and 2026_01 a name
    return bool(_NAMES.fullmatch(path))


def with_ranges(value: object, path: str) -> object:
    """Replace each `range(...)`, as Hydra writes it, by its numbers."""
    if isinstance(value, dict):
        return {key: with_ranges(item, f"{path}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        items: list[object] = []
        for old in value:
            new = with_ranges(old, path)
            items += new if isinstance(old, str) and isinstance(new, list) else [new]
        return items
    match = _RANGE.fullmatch(value) if isinstance(value, str) else None
    return _range(match[1], path) if match and not stays_text(path, match[0]) else value


def _range(arguments: str, path: str) -> list[int | float]:
    given = {}
    try:
        texts = arguments.split(",")
        order = ("start", "stop", "step") if len(texts) > 1 else ("stop",)
        for name, text in zip(order[: len(texts)], texts, strict=True):
            keyword, _, number = text.rpartition("=")
            given[keyword.strip() or name] = Fraction(repr(float(number)))
        start, stop, step = given.pop("start", 0), given.pop("stop"), given.pop("step", 1)
        count = 0 if given else math.ceil((stop - start) / step)
    except (ValueError, KeyError, ZeroDivisionError):
        raise ConfigError(
            f"`{path}`: cannot read range({arguments}). Write range(STOP), range(START, STOP) or "
            "range(START, STOP, STEP), with numbers."
        ) from None
    if not 0 < count <= MOST_VALUES:
        size = "no values" if count <= 0 else f"more than {MOST_VALUES:,} values"
        raise ConfigError(f"`{path}`: range({arguments}) has {size}.")
    kind = int if start % 1 == step % 1 == 0 else float
    return [kind(start + at * step) for at in range(count)]
