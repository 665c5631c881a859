"""What a user chooses about figures, and the file that keeps it with a results folder."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from vrdist.analysis.measures import COSTS
from vrdist.base.checks import Reader, one_of, read_as, require, several
from vrdist.base.errors import ConfigError, suggest
from vrdist.base.files import write_text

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

    def updated(self, given: Mapping[str, object]) -> "FigureSettings":
        """Lay checked settings over these. `None` restores a default, and mappings merge."""
        changes: dict[str, Any] = {}
        for key, value in given.items():
            if key not in _RULES:
                raise ConfigError(f"A figure has no setting `{key}`. {suggest(key, _RULES)}")
            if value is None:
                changes[key] = getattr(FigureSettings(), key)
            else:
                changes[key] = read_as(f"`{key}`", value, *_RULES[key])
            if isinstance(value, Mapping) and key in ("names", "colors"):
                merged = getattr(self, key) | changes[key]
                changes[key] = {name: text for name, text in merged.items() if text is not None}
        for key, choices in ("x", COSTS), ("points", ("winners", "all")):
            if given.get(key) is not None:
                one_of(key, given[key], choices)
        return replace(self, **changes)

    def along(self, y: str | None, x: str | None) -> "FigureSettings":
        """Return the settings for other axes. An axis that changes loses its limits."""
        return replace(
            self,
            y=y,
            x=x,
            ylim=self.ylim if (y or "gap") == (self.y or "gap") else (None, None),
            xlim=self.xlim if (x or "passes") == (self.x or "passes") else (None, None),
        )


def read_figure_settings(out: Path) -> FigureSettings:
    path = out / KEPT
    try:
        return FigureSettings().updated(dict(json.loads(path.read_bytes())))
    except FileNotFoundError:
        return FigureSettings()
    except (OSError, TypeError, ValueError) as error:
        raise ConfigError(f"Cannot use {path}: {error} Mend or delete it.") from None


def write_figure_settings(out: Path, settings: FigureSettings) -> None:
    defaults = asdict(FigureSettings())
    chosen = {key: value for key, value in asdict(settings).items() if value != defaults[key]}
    write_text(out / KEPT, json.dumps(chosen, indent=1, ensure_ascii=False) + "\n")


def _text(value: object) -> str:
    return str(require(isinstance(value, str | Real) and str(value).strip(), value))


def _column(value: object) -> object:
    """Read a column's name. Which columns there are depends on the methods that have run."""
    return require(isinstance(value, str) and value.isidentifier(), value)


def _number(value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Read whatever `float` takes, since the command line gives numbers as text."""
    return float(require(not isinstance(value, bool) and above < float(value) < below, value))


def _color(value: object) -> object:
    return require(isinstance(value, str) and re.fullmatch("#[0-9a-f]{6}", value), value)


def _mapping(read: Reader[object]) -> Reader[dict[str, object]]:
    def read_each(value: object) -> dict[str, object]:
        if not isinstance(value, Mapping):
            raise ValueError(value)
        return {str(key): None if item is None else read(item) for key, item in value.items()}

    return read_each


def _pair(value: Any) -> tuple[object, object]:
    first, second = require(not isinstance(value, str), value)
    return first, second


def _size(value: object) -> tuple[float, ...]:
    return tuple(_number(side, 1, 100) for side in _pair(value))


def _limits(value: object) -> Limits:
    low, high = (None if end is None else _number(end) for end in _pair(value))
    return require(low is None or high is None or low < high, (low, high))


def _count(value: object) -> int:
    if isinstance(value, Integral) and int(value) > 0:
        return int(value)
    raise ValueError(value)


def _problem(value: object) -> str | dict[str, object]:
    return dict(value) if isinstance(value, Mapping) else _text(value)


_LABELS = several(_text, may_be_empty=False), "a label or a list of them"
_LIMITS = _limits, "[LOW, HIGH], where either may be null"
_RULES: dict[str, tuple[Reader[object], str]] = {
    "y": (_column, "a column of `traces`"),
    "x": (_text, " or ".join(COSTS)),
    "problems": (
        several(_problem, may_be_empty=False),
        "a list of names, or of mappings such as {l2: 1e-4}",
    ),
    "methods": _LABELS,
    "points": (_text, "winners or all"),
    "gap": (lambda value: _number(value, 0), "a positive number"),
    "names": (_mapping(_text), "a mapping from labels to the names to show"),
    "colors": (_mapping(_color), "a mapping from labels to colours"),
    "order": _LABELS,
    "size": (_size, "[WIDTH, HEIGHT] in inches, each between 1 and 100"),
    "columns": (_count, "1 or more"),
    "xlim": _LIMITS,
    "ylim": _LIMITS,
}
