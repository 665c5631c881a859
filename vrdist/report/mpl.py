"""Drawing panels on matplotlib's axes. No back end is used, and no global setting is changed."""

import io
import math
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import fontTools.subset  # noqa: F401  (the PDF backend would load it at the last moment)
import matplotlib.style
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  (loaded ahead of need)
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.path import Path as Outline
from matplotlib.typing import ColorType

from vrdist.analysis.styles import SHAPES, Style
from vrdist.base.errors import ConfigError, VrdistError
from vrdist.base.files import replacing
from vrdist.report import scene
from vrdist.report.scene import INK, MUTED, Axis, Panel, fitted
from vrdist.report.tex import MathName, for_matplotlib

_HOUSE = {
    "font.size": 7,
    "axes.linewidth": 0.6,
    "axes.edgecolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": scene.GRID,
    "grid.linewidth": 0.5,
}
_ON_SAVING = {
    "pdf.fonttype": 42,  # many venues refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "vrdist",
    "text.hinting": "none",
}
# With no date inside, the same results give the same file.
_UNDATED: dict[str, dict] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_LEGEND_ROW, _LEGEND_SIZE = 11.0, 7.5
_MOST_PIXELS = 12e6


class PaperFigure(Figure):
    """A figure that embeds TrueType fonts, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.style.context(_ON_SAVING):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=min(150, _most_dpi(self)))
        return image.getvalue()


class _RoundTicks(ticker.Locator, ticker.Formatter):
    """The page's ticks, which follow the limits if a user changes them."""

    def __init__(self, log: bool) -> None:
        self._log = log

    def __call__(self, value: float | None = None, _: int | None = None) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks = scene.round_ticks(low, high, self._log)
        return np.array([*ticks]) if value is None else ticks.get(value, f"{value:g}")


def hex_colour(colour: ColorType) -> str:
    try:
        return colors.to_hex(colour)
    except (ValueError, TypeError):
        raise ConfigError(f"`colors`: {colour!r} is no colour that matplotlib knows.") from None


def check_mathematics(name: MathName) -> None:
    if not name.is_balanced:
        raise ConfigError(f"`names`: {name.source} has a lone $. A dollar sign is written \\$.")
    try:
        with warnings.catch_warnings(action="ignore"):
            MathTextParser("path").parse(name.source)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("(at char")[0]
        raise ConfigError(f"`names`: cannot set {name.source}: {cause.strip()}.") from None


def save(figure: Figure, paths: Iterable[Path]) -> None:
    """Write PDF, PNG or SVG, by each path's suffix."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for path in paths:
            kind = path.suffix.lower().lstrip(".")
            if kind not in _UNDATED:
                raise VrdistError(f"Cannot draw {path}: the name must end in .pdf, .png or .svg.")
            with replacing(path, durable=False) as file:
                dpi = min(200, _most_dpi(figure))
                figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED[kind])


def _most_dpi(figure: Figure) -> int:
    return int(math.sqrt(_MOST_PIXELS / figure.get_size_inches().prod()))


def new_figure(
    panels: list[Panel], columns: int | None, size: tuple[float, float] | None
) -> Figure:
    """Draw the panels in rows above one legend. `size` is the whole figure's, in inches."""
    count = len(panels)
    columns = columns or (2 if count == 4 else min(count, 3) if count <= 18 else 6)
    rows, grown = math.ceil(count / columns), 1.35 if count == 1 else 1  # alone, it fills a column
    width = 72 * size[0] if size else columns * scene.WIDTH * grown
    styles = scene.legend_of(panels)
    widest = max((scene.text_width(name, _LEGEND_SIZE) for name in styles), default=0)
    legend_rows = math.ceil(len(styles) / max(1, width // (widest + 36)))
    foot = legend_rows * _LEGEND_ROW + 5
    height = 72 * size[1] if size else rows * scene.HEIGHT * grown**0.5 + foot
    plot_width = width / columns - scene.LEFT - scene.RIGHT
    plot_height = (height - foot) / rows - scene.BOTTOM - scene.TOP
    if min(plot_width, plot_height) < 20:
        raise ConfigError("`size` is too small for these panels and their legend.")
    with matplotlib.style.context(["default", _HOUSE]):
        figure = PaperFigure((width / 72, height / 72))
        figure.subplots_adjust(
            left=scene.LEFT / width,
            right=1 - scene.RIGHT / width,
            bottom=(foot + scene.BOTTOM) / height,
            top=1 - scene.TOP / height,
            wspace=(scene.LEFT + scene.RIGHT) / plot_width,
            hspace=(scene.BOTTOM + scene.TOP) / plot_height,
        )
        for k, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, k + 1)
            axes.tick_params(labelsize=7, length=2.5, width=0.6, pad=1.5, color=INK)
            _draw(axes, panel, 7.5)
            # Fixed places spare matplotlib a search round the ticks, which is half of its time.
            axes.xaxis.set_label_coords(0.5, -15.5 / plot_height)
            axes.yaxis.set_label_coords(-29.5 / plot_width, 0.5)
        if styles:
            _legend(figure, styles, _LEGEND_SIZE, width - 40, legend_rows)
    return figure


def draw_on(given: object, panels: list[Panel]) -> Figure:
    """Draw on a user's axes, in the user's own fonts, with a legend on the first."""
    axes: Sequence[Axes] = np.ravel(np.array(given, dtype=object)).tolist()
    if not all(isinstance(each, Axes) for each in axes):
        raise ConfigError(f"`ax` must be matplotlib's Axes, or a list of them, not {given!r}.")
    if len(axes) < len(panels):
        raise ConfigError(
            f"There are {len(panels)} panels for {len(axes)} axes. Give as many, or choose with "
            f"`problems` from: {'; '.join(dict.fromkeys(panel.title for panel in panels))}."
        )
    size = float(axes[0].xaxis.label.get_fontsize())
    for each, panel in zip(axes, panels, strict=False):
        _draw(each, panel, size)
    if styles := scene.legend_of(panels):
        _legend(axes[0], styles, 0.85 * size, math.inf, min(len(styles), 12))
    return axes[0].figure.figure  # the axes may be on a subfigure


def _draw(axes: Axes, panel: Panel, size: float) -> None:
    box = axes.get_window_extent()
    width, height = (side * 72 / axes.figure.dpi + 14 for side in (box.width, box.height))

    axes.set_xscale("log" if panel.x.log else "linear")
    axes.set_yscale("log" if panel.y.log else "linear")
    axes.set(xlim=(panel.x.low, panel.x.high), ylim=(panel.y.low, panel.y.high))
    for side, axis, room in (axes.xaxis, panel.x, width), (axes.yaxis, panel.y, height):
        _set_ticks(side, axis)
        label, options = _fitted(axis.label, size, room)
        side.set_label_text(label, **options)
    title, options = _fitted(panel.title, size * 1.07, width)
    axes.set_title(title, y=1, pad=1.6 * size, **options)
    if panel.note:
        note, options = _fitted(panel.note, size * 0.87, width)
        options.update(color=scene.ALARM if panel.alarm else MUTED, ha="center")
        axes.annotate(note, (0.5, 1), (0, 3.5), "axes fraction", "offset points", **options)
    for level, name in panel.levels.items():
        axes.axhline(level, color=MUTED, linewidth=0.6, linestyle=":")
        place = (0, level), (2.5, 2.5), ("axes fraction", "data"), "offset points"
        axes.annotate(name, *place, fontsize=0.8 * size, color=MUTED)

    for series, marked in panel.layered():
        style, is_faint = series.style, series.marks == "none"
        if series.band is not None:
            low, high = (_drawable(side, panel.y) for side in series.band)
            axes.fill_between(series.x, low, high, color=style.colour, alpha=0.18, linewidth=0)
        line = _line(style, panel.weight(series) * size / 7.5)
        line.set_data(series.x, _drawable(series.y, panel.y))
        line.set(markevery=marked, label="_" * is_faint + for_matplotlib(series.name))
        line.set(alpha=0.45 if is_faint else 1, drawstyle="steps-post" if series.steps else None)
        axes.add_line(line)


def _fitted(words: str, size: float, room: float) -> tuple[str, dict[str, Any]]:
    """Return text that fits the room, escaped for matplotlib, and the options that it needs."""
    short, fontsize = fitted(words, size, room)
    shown = for_matplotlib(words if isinstance(words, MathName) else short)
    return shown, {"fontsize": fontsize, "parse_math": True, "usetex": False}


def _drawable(values: np.ndarray, axis: Axis) -> np.ndarray:
    """Let a curve that soars or vanishes leave the panel, where matplotlib would break it off."""
    far = 1e12 * max(abs(axis.low), abs(axis.high))
    return np.clip(values, 1e-300, 1e300) if axis.log else np.clip(values, -far, far)


def _set_ticks(side: XAxis | YAxis, axis: Axis) -> None:
    side.set_minor_locator(ticker.NullLocator())
    if axis.fixed:
        side.set_ticks(list(axis.fixed), list(axis.fixed.values()))
    else:
        side.set_major_locator(_RoundTicks(axis.log))
        side.set_major_formatter(_RoundTicks(axis.log))


def _line(style: Style, weight: float) -> Line2D:
    width = scene.LINE_WIDTH * weight**1.5
    line = Line2D([], [], color=style.colour, linewidth=width, marker="none", linestyle="-")
    if style.dashes:
        unit = width if matplotlib.rcParams["lines.scale_dashes"] else 1
        line.set_dashes([length / unit for length in style.dashes])
    if corners := SHAPES.get(style.shape):
        reach = max(abs(value) for corner in corners for value in corner)
        line.set(
            marker=Outline([*corners, corners[0]], closed=True),
            markersize=2 * reach * scene.MARKER_SIZE * weight,
            markeredgewidth=0.7 * weight,
            markeredgecolor=style.colour,
            markerfacecolor=style.colour if style.filled else "white",
        )
    return line


def _legend(
    owner: Figure | Axes, styles: dict[str, Style], size: float, room: float, rows: int
) -> None:
    legend = owner.legend(
        [_line(style, scene.emphasis(style) * size / 7.5) for style in styles.values()],
        ["name"] * len(styles),  # matplotlib would drop one that starts with an underscore
        loc="best" if isinstance(owner, Axes) else "lower center",
        ncols=math.ceil(len(styles) / rows),
        fontsize=size,
        frameon=isinstance(owner, Axes),
        handlelength=3.2,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.4,
        borderaxespad=0.1 if isinstance(owner, Figure) else 0.5,
    )
    for label, name in zip(legend.get_texts(), styles, strict=True):
        shown, options = _fitted(name, size, room)
        label.set(text=shown, **options)
