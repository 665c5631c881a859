"""What a user chooses about figures, and the file that keeps it with a results folder."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from vrdist.analysis.measures import COSTS, measurable
from vrdist.base.errors import ConfigError, suggest
from vrdist.store.files import write_text

KEPT = "figures.json"
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class FigureSettings:
    """docs/report.md explains each setting. `None` leaves the choice to the figure."""

    y: str | None = None
    x: str | None = None
    problems: tuple[str | dict[str, object], ...] | None = None
    methods: tuple[str, ...] | None = None
    points: str = "winners"
    gap: float = 1e-6
    names: dict[str, str] = field(default_factory=dict)
    colors: dict[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    size: tuple[float, float] | None = None
    columns: int | None = None
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)

    def updated(self, given: Mapping[str, Any]) -> "FigureSettings":
        """Lay checked settings over these. `None` restores a default, and mappings merge."""
        changes: dict[str, Any] = {}
        for key, value in given.items():
            if key not in _RULES:
                raise ConfigError(f"A figure has no setting `{key}`. {suggest(key, _RULES)}")
            read, expected = _RULES[key]
            try:
                changes[key] = getattr(FigureSettings(), key) if value is None else read(value)
            except (TypeError, ValueError):
                raise ConfigError(f"`{key}` must be {expected}, not {value!r}.") from None
            if isinstance(value, Mapping) and key in ("names", "colors"):
                merged = getattr(self, key) | changes[key]
                changes[key] = {name: text for name, text in merged.items() if text is not None}
        for key, choices in ("y", measurable()), ("x", COSTS), ("points", ("winners", "all")):
            if (value := given.get(key)) is not None and value not in choices:
                raise ConfigError(f"`{key}` cannot be '{value}'. {suggest(value, choices)}")
        return replace(self, **changes)

    def along(self, y: str | None, x: str | None) -> "FigureSettings":
        """Return the look of other axes, without the limits that were meant for these."""
        return replace(
            self,
            y=y,
            x=x,
            ylim=self.ylim if (y or "gap") == (self.y or "gap") else (None, None),
            xlim=self.xlim if (x or "passes") == (self.x or "passes") else (None, None),
        )


def kept_look(out: Path) -> FigureSettings:
    path = out / KEPT
    try:
        return FigureSettings().updated(dict(json.loads(path.read_bytes())))
    except FileNotFoundError:
        return FigureSettings()
    except (OSError, TypeError, ValueError) as error:
        raise ConfigError(f"Cannot use {path}: {error} Mend or delete it.") from None


def keep_look(out: Path, look: FigureSettings) -> None:
    values = {each.name: getattr(look, each.name) for each in fields(FigureSettings)}
    chosen = {
        key: value for key, value in values.items() if value != getattr(FigureSettings(), key)
    }
    write_text(out / KEPT, json.dumps(chosen, indent=1, ensure_ascii=False) + "\n")


def _require(holds: object, value: Any) -> Any:
    if not holds:
        raise ValueError(value)
    return value


def _text(value: object) -> str:
    return str(_require(isinstance(value, str | Real) and str(value).strip(), value))


def _number(value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    return float(_require(not isinstance(value, bool) and above < float(value) < below, value))


def _several(read: Callable[[Any], object]) -> Callable[[Any], tuple[object, ...]]:
    def each(value: Any) -> tuple[object, ...]:
        items = [value] if isinstance(value, str | Real | Mapping) else list(value)
        return tuple(map(read, _require(items, items)))

    return each


def _mapping(read: Callable[[Any], str]) -> Callable[[Any], dict[str, str | None]]:
    def each(value: Any) -> dict[str, str | None]:
        items = _require(isinstance(value, Mapping), value).items()
        return {str(key): None if item is None else read(item) for key, item in items}

    return each


def _size(value: Any) -> tuple[float, float]:
    width, height = (_number(side, 1, 100) for side in _require(not isinstance(value, str), value))
    return width, height


def _limits(value: Any) -> Limits:
    ends = _require(not isinstance(value, str), value)
    low, high = (None if end is None else _number(end) for end in ends)
    return _require(low is None or high is None or low < high, (low, high))


_LABELS = _several(_text), "a label or a list of them"
_LIMITS = _limits, "[LOW, HIGH], where either may be null"
_RULES: dict[str, tuple[Callable[[Any], object], str]] = {
    "y": (_text, "a column of `traces`"),
    "x": (_text, " or ".join(COSTS)),
    "problems": (
        _several(lambda item: dict(item) if isinstance(item, Mapping) else _text(item)),
        "a list of names, or of mappings such as {l2: 1e-4}",
    ),
    "methods": _LABELS,
    "points": (_text, "winners or all"),
    "gap": (lambda value: _number(value, 0), "a positive number"),
    "names": (_mapping(_text), "a mapping from labels to the names to show"),
    "colors": (
        _mapping(lambda value: _require(re.fullmatch("#[0-9a-f]{6}", value), value)),
        "a mapping from labels to colours",
    ),
    "order": _LABELS,
    "size": (_size, "[WIDTH, HEIGHT] in inches, each between 1 and 100"),
    "columns": (lambda n: int(_require(isinstance(n, Integral) and int(n) > 0, n)), "1 or more"),
    "xlim": _LIMITS,
    "ylim": _LIMITS,
}
