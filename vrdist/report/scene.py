"""A chart as data, which SVG and matplotlib both draw. Lengths are in points."""

import math
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from vrdist.analysis.figure_settings import Limits
from vrdist.analysis.naming import number, superscript
from vrdist.analysis.styles import Style
from vrdist.base.errors import ConfigError

WIDTH, HEIGHT = 180.0, 162.0  # of a panel: three make the width of a two-column page
LEFT, RIGHT, BOTTOM, TOP = 38.0, 8.0, 29.0, 24.0  # its margins
PLOT_WIDTH, PLOT_HEIGHT = WIDTH - LEFT - RIGHT, HEIGHT - BOTTOM - TOP
INK, MUTED, GRID, ALARM = "#1a1a1a", "#5f5f5f", "#e6e6e6", "#c00000"
MARKER_SIZE, LINE_WIDTH = 2.3, 1.1
_MARKER_SPACING = 40.0


@dataclass
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    fixed: dict[float, str] | None = None  # ticks, where round numbers will not do

    @property
    def ticks(self) -> dict[float, str]:
        return self.fixed or round_ticks(self.low, self.high, self.log)

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """Return how far along the axis these values lie: 0 to 1 if they are on it."""
        scale = np.log10 if self.log else np.asarray
        with np.errstate(all="ignore"):
            shares = (scale(values) - scale(self.low)) / (scale(self.high) - scale(self.low))
        return np.asarray(np.clip(shares, -100, 100))

    def at(self, share: float) -> float:
        """Return the value that lies this far along."""
        if self.log:
            return float(self.low ** (1 - share) * self.high**share)
        return self.low + share * (self.high - self.low)

    def limit(self, limits: Limits) -> None:
        low, high = limits
        self.low, self.high = self.low if low is None else low, self.high if high is None else high
        if self.log and min(self.low, self.high) <= 0:
            raise ConfigError(f"The axis of {self.label} is logarithmic: its limits must exceed 0.")
        if self.low >= self.high:
            raise ConfigError(f"The limits {list(limits)} leave nothing of the axis {self.label}.")


@dataclass
class Series:
    """One line. `marks` puts markers on `some` or `all` points; `none` also omits its legend."""

    name: str
    style: Style
    x: np.ndarray
    y: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None = None
    marks: str = "some"
    steps: bool = False  # it keeps each value until the next point


@dataclass
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    note: str = ""
    alarm: bool = False  # the note reports a fault
    levels: dict[float, str] = field(default_factory=dict)  # dotted, labelled horizontal lines

    def weight(self, series: Series) -> float:
        """Return the scale of a series' line and markers. A crowd is drawn more finely."""
        if series.marks == "none":
            return 0.5
        named = sum(each.marks != "none" for each in self.series)
        return (1.0 if named <= 7 else 0.85 if named <= 12 else 0.7) * emphasis(series.style)

    def layered(self) -> list[tuple[Series, list[int]]]:
        """Return the series from back to front, each with the points that get a marker."""
        phases = (np.arange(len(self.series)) * 0.618 + 0.3) % 1  # out of step with each other
        pairs = [(s, self._marked(s, phase)) for s, phase in zip(self.series, phases, strict=True)]
        return sorted(pairs, key=lambda pair: (pair[0].marks != "none", pair[0].style.bold))

    def _marked(self, series: Series, phase: float) -> list[int]:
        x, y = self.x.share(series.x), self.y.share(series.y)
        seen = np.flatnonzero((abs(x - 0.5) <= 0.5) & (abs(y - 0.5) <= 0.5))
        if series.marks != "some" or len(seen) < 2:
            return [] if series.marks == "none" else seen.tolist()
        strides = np.hypot(np.diff(x[seen]) * PLOT_WIDTH, np.diff(y[seen]) * PLOT_HEIGHT)
        along = np.r_[0, np.cumsum(strides)]
        wanted = np.arange(phase * _MARKER_SPACING, along[-1], _MARKER_SPACING)
        # The first point is every curve's, so a marker there would tell nothing.
        nearest = [1 + abs(along[1:] - spot).argmin() for spot in wanted] or [len(seen) - 1]
        return np.unique(seen[nearest]).tolist()


def emphasis(style: Style) -> float:
    return 1.25 if style.bold else 0.9


def linear_axis(label: str, low: float, high: float) -> Axis:
    """Return an axis with a margin, but none below 0 if it starts there."""
    span = max(high - low, 1e-9 * abs(high)) if high > low else abs(high) or 1.0
    if low == 0:
        return Axis(label, 0, 1.02 * span)
    return Axis(label, low - 0.04 * span, high + 0.04 * span)


def log_axis(label: str, low: float, high: float) -> Axis:
    """Return a logarithmic axis that holds at least two powers of ten."""
    low, high = np.log10(np.clip([low, high], 1e-200, 1e200)).tolist()
    if math.floor(high) - math.ceil(low) < 1 or high - low < 1.5:
        low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    margin = 0.04 * (high - low)
    return Axis(label, 10 ** (low - margin), 10 ** (high + margin), log=True)


def round_ticks(low: float, high: float, log: bool) -> dict[float, str]:
    if log:
        first, last = math.log10(low), math.log10(high)
        step = math.ceil((last - first) / 7.5)
        powers = range(math.ceil(first / step - 1e-9) * step, math.floor(last + 1e-9) + 1, step)
        if len(powers) > 1:
            return {float(f"1e{k}"): "10" + superscript(str(k)) for k in powers}
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step_size = next(unit * k for k in (1, 2, 5, 10, 20) if (high - low) / (unit * k) <= 5.7)
    counts = range(math.ceil(low / step_size), math.floor(high / step_size) + 1)
    ticks = [float(f"{count * step_size:.14g}") for count in counts]
    is_brief = len(set(map(number, ticks))) == len(ticks)
    return {tick: number(tick) if is_brief else repr(tick) for tick in ticks}


def text_width(text: str, size: float) -> float:
    """Estimate the width of a text in DejaVu Sans, the wider of the fonts used."""
    narrow = sum(c in "iljtfrI.,:;()'|- " for c in text)
    wide = sum(c in "mwMW%@=<>&" or unicodedata.east_asian_width(c) in "WF" for c in text)
    return size * (0.63 * len(text) - 0.28 * narrow + 0.3 * wide)


def fitted(text: str, size: float, width: float) -> tuple[str, float]:
    """Return the text and a size at which it fits, cut in the middle if it must be."""
    size = max(0.7 * size, min(size, size * width / max(text_width(text, size), 1)))
    whole, keep = text, min(len(text) // 2, 60)
    while text_width(text, size) > width * 1.001 and keep > 1:
        keep -= 1
        text = f"{whole[:keep]}…{whole[-keep:]}"
    return text, size


def legend_of(panels: list[Panel]) -> dict[str, Style]:
    return {s.name: s.style for panel in panels for s in panel.series if s.marks != "none"}
