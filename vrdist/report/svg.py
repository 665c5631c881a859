"""Drawing panels as inline SVG for the HTML page."""

from html import escape

import numpy as np

from vrdist.analysis.styles import SHAPES, Style
from vrdist.report import scene
from vrdist.report.scene import INK, MUTED, PLOT_HEIGHT, PLOT_WIDTH, Panel, Series, fitted

_LEFT, _RIGHT = scene.LEFT, scene.LEFT + PLOT_WIDTH
_TOP, _BOTTOM = scene.TOP, scene.TOP + PLOT_HEIGHT
_MOST_POINTS = 400  # on one curve


def shape_definitions() -> str:
    """Return the markers and the plotting area, which the page holds once."""
    paths = "".join(
        f'<path id="shape-{name}" d="{_path(np.array(outline) * scene.MARKER_SIZE * (1, -1))}Z"/>'
        for name, outline in SHAPES.items()
    )
    area = f'<rect x="{_LEFT}" y="{_TOP}" width="{PLOT_WIDTH}" height="{PLOT_HEIGHT}"/>'
    definitions = f'{paths}<clipPath id="area">{area}</clipPath>'
    return f'<svg class="shapes" aria-hidden="true"><defs>{definitions}</defs></svg>'


def panel_svg(panel: Panel) -> str:
    curves = (_series(panel, series, marked) for series, marked in panel.layered())
    body = "".join([*_frame(panel), *curves])
    about = escape(f"{panel.title}: {panel.y.label} against {panel.x.label}")
    box = f"0 0 {scene.WIDTH:g} {scene.HEIGHT:g}"
    return f'<svg class="panel" viewBox="{box}" role="img" aria-label="{about}">{body}</svg>'


def key_svg(style: Style) -> str:
    width = scene.LINE_WIDTH * scene.emphasis(style) ** 1.5
    line = _line("M0 4H24", style.colour, width, style.dashes)
    marker = _markers(np.array([[12, 4]]), style, 1)
    return f'<svg class="key" viewBox="0 0 24 8" aria-hidden="true">{line}{marker}</svg>'


def _frame(panel: Panel) -> list[str]:
    xs = {_LEFT + PLOT_WIDTH * panel.x.share(at): text for at, text in panel.x.ticks.items()}
    ys = {_BOTTOM - PLOT_HEIGHT * panel.y.share(at): text for at, text in panel.y.ticks.items()}
    grid = [f"M{x:.1f} {_TOP}V{_BOTTOM}" for x in xs] + [f"M{_LEFT} {y:.1f}H{_RIGHT}" for y in ys]
    ticks = [f"M{x:.1f} {_BOTTOM}v2.5" for x in xs] + [f"M{_LEFT} {y:.1f}h-2.5" for y in ys]
    middle, colour = (_LEFT + _RIGHT) / 2, scene.ALARM if panel.alarm else MUTED
    parts = [
        _line("".join(grid), scene.GRID, 0.5),
        _line(f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}{''.join(ticks)}", INK, 0.6),
        *(_text(x, _BOTTOM + 10.5, text, 7) for x, text in xs.items()),
        *(_text(_LEFT - 4, y + 2.4, text, 7, "end") for y, text in ys.items()),
        _text(middle, _BOTTOM + 22, *fitted(panel.x.label, 7.5, 148)),
        _text(7, (_TOP + _BOTTOM) / 2, *fitted(panel.y.label, 7.5, 125), turn=-90),
        _text(middle, _TOP - 12, *fitted(panel.title, 8, 148)),
        _text(middle, _TOP - 3.5, *fitted(panel.note, 6.5, 148), colour=colour),
    ]
    for level, text in panel.levels.items():
        y = float(_BOTTOM - PLOT_HEIGHT * panel.y.share(level))
        parts.append(_line(f"M{_LEFT} {y:.1f}H{_RIGHT}", MUTED, 0.6, (0.8, 1.6)))
        parts.append(_text(_LEFT + 2.5, y - 2.5, text, 6, "start", MUTED))
    return parts


def _series(panel: Panel, series: Series, marked: list[int]) -> str:
    def placed(y: np.ndarray) -> np.ndarray:
        across, up = panel.x.share(series.x), panel.y.share(y)
        return np.column_stack([_LEFT + PLOT_WIDTH * across, _BOTTOM - PLOT_HEIGHT * up])

    style, weight, points = series.style, panel.weight(series), placed(series.y)
    last = min(int((series.x <= panel.x.high).sum()), len(points) - 1)
    rows = np.union1d(np.linspace(0, last, _MOST_POINTS).round(), marked).astype(int)
    line = points[rows]
    if series.steps:
        line = np.column_stack([np.repeat(line[:, 0], 2)[1:], np.repeat(line[:, 1], 2)[:-1]])
    body = _line(_path(line), style.colour, scene.LINE_WIDTH * weight**1.5, style.dashes)
    if series.band is not None:
        low, high = (placed(side)[rows] for side in series.band)
        outline = _path(np.vstack([low, high[::-1]]))
        body = f'<path d="{outline}Z" fill="{style.colour}" opacity=".18"/>{body}'
    name, faint = escape(series.name), ' opacity=".45"' * (series.marks == "none")
    return (
        f'<g data-series="{name}"><title>{name}</title><g clip-path="url(#area)"{faint}>{body}</g>'
        f"{_markers(points[marked], style, weight)}</g>"
    )


def _path(points: np.ndarray) -> str:
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points.tolist() if y == y)


def _line(path: str, colour: str, width: float, dashes: tuple[float, ...] = ()) -> str:
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.2g}" '
        f'stroke-dasharray="{" ".join(map(str, dashes)) or "none"}"/>'
    )


def _markers(points: np.ndarray, style: Style, scale: float) -> str:
    uses = "".join(
        f'<use href="#shape-{style.shape}" '
        f'transform="translate({x:.1f} {y:.1f}) scale({scale:g})"/>'
        for x, y in points.tolist()
        if style.shape in SHAPES
    )
    fill = style.colour if style.filled else "#fff"
    return f'<g fill="{fill}" stroke="{style.colour}" stroke-width=".7">{uses}</g>'


def _text(
    x: float,
    y: float,
    text: str,
    size: float,
    anchor: str = "middle",
    colour: str = INK,
    turn: int = 0,
) -> str:
    return (
        f'<text transform="translate({x:.1f} {y:.1f}) rotate({turn})" font-size="{size:.1f}" '
        f'text-anchor="{anchor}" fill="{colour}">{escape(text)}</text>'
    )
