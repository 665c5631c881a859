"""Drawing panels as one figure for a paper, with matplotlib."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path

import fontTools.subset  # noqa: F401  (the PDF backend would load it at the last moment)
import matplotlib.style
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  (loaded ahead of need)
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.path import Path as Outline
from matplotlib.text import Text as Label
from matplotlib.transforms import Affine2D

from vrdist.errors import VrdistError
from vrdist.report import scene
from vrdist.report.scene import Area, Line, Mark, Markers, Panel, Text
from vrdist.report.styles import SHAPES
from vrdist.store.files import replacing

_SETTINGS = {
    "pdf.fonttype": 42,  # many venues refuse Type 3 fonts
    "svg.hashsalt": "vrdist",
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "text.hinting": "none",
    "lines.scale_dashes": False,
}
# With no date inside, the same results give the same file.
_UNDATED: dict[str, dict] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_LEGEND_ROW, _LEGEND_SIZE = 11.0, 7.5
_MOST_PIXELS = 12e6


def save(panels: list[Panel], paths: Iterable[Path], columns: int | None = None) -> None:
    """Draw the panels in rows above one legend, as PDF, PNG or SVG by each path's suffix."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _figure(panels, columns or _columns(len(panels)))
        dpi = min(200, int(math.sqrt(_MOST_PIXELS / figure.get_size_inches().prod())))
        for path in paths:
            kind = path.suffix.lower().lstrip(".")
            if kind not in _UNDATED:
                raise VrdistError(f"Cannot draw {path}: the name must end in .pdf, .png or .svg.")
            with replacing(path, durable=False) as file:
                figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED[kind])


def _columns(panels: int) -> int:
    return 2 if panels == 4 else min(panels, 3) if panels <= 18 else 6


def _figure(panels: list[Panel], columns: int) -> Figure:
    width = columns * scene.WIDTH
    legend, legend_height = _legend(panels, width)
    height = math.ceil(len(panels) / columns) * scene.HEIGHT + legend_height
    figure = Figure((width / 72, height / 72))
    _draw(figure, legend, 0, 0)
    for k, panel in enumerate(panels):
        row, column = divmod(k, columns)
        corner = column * scene.WIDTH, height - (row + 1) * scene.HEIGHT
        _draw(figure, scene.panel_marks(panel), *corner)
    return figure


def _legend(panels: list[Panel], width: float) -> tuple[list[Mark], float]:
    styles = scene.legend_of(panels)
    if not styles:
        return [], 0
    cell = min(width - 8, 36 + max(scene.text_width(name, _LEGEND_SIZE) for name in styles))
    rows = math.ceil(len(styles) / max(1, (width - 8) // cell))
    columns = math.ceil(len(styles) / rows)
    marks: list[Mark] = []
    for k, (name, style) in enumerate(styles.items()):
        column, row = divmod(k, rows)
        x, y = (width - columns * cell) / 2 + column * cell + 4, (rows - row) * _LEGEND_ROW - 3
        marks += scene.key_marks(style, x, y)
        marks.append(Text(x + 27, y - 2.5, *scene.fitted(name, _LEGEND_SIZE, cell - 30), "left"))
    return marks, rows * _LEGEND_ROW + 5


def _draw(figure: Figure, marks: list[Mark], x: float, y: float) -> None:
    """Add the marks as bare artists, which draw several times faster than axes with ticks."""
    place = Affine2D().translate(x, y).scale(1 / 72) + figure.dpi_scale_trans
    for mark in marks:
        artist: Line2D | Polygon | Label
        match mark:
            case Line():
                artist = Line2D(*mark.points.T, color=mark.colour, linewidth=mark.width)
                artist.set_linestyle((0, mark.dashes) if mark.dashes else "-")
            case Area():
                artist = Polygon(mark.points, facecolor=mark.colour, alpha=0.18, linewidth=0)
            case Markers(style=style) if style.shape in SHAPES:
                corners = SHAPES[style.shape]
                reach = max(abs(value) for corner in corners for value in corner)
                artist = Line2D(
                    *mark.points.T,
                    linestyle="none",
                    marker=Outline([*corners, corners[0]], closed=True),
                    markersize=2 * reach * scene.MARKER_SIZE * mark.scale,
                    markeredgewidth=0.7 * mark.scale,
                    markeredgecolor=style.colour,
                    markerfacecolor=style.colour if style.filled else "white",
                )
            case Text():
                artist = Label(mark.x, mark.y, mark.text, color=mark.colour, fontsize=mark.size)
                artist.set(
                    ha=mark.align, rotation=0 if mark.upright else 90, rotation_mode="anchor"
                )
            case _:
                continue
        artist.set_transform(place)
        figure.add_artist(artist)
