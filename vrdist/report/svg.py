"""Drawing panels as inline SVG for the HTML page."""

from html import escape

import numpy as np

from vrdist.report import scene
from vrdist.report.scene import Area, Line, Mark, Markers, Panel, Text
from vrdist.report.styles import SHAPES, Style

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def shape_definitions() -> str:
    """Return the markers, which the page holds once."""
    paths = (
        f'<path id="shape-{name}" d="{_path(np.array(outline) * scene.MARKER_SIZE, 0)}Z"/>'
        for name, outline in SHAPES.items()
    )
    return f'<svg class="shapes" aria-hidden="true"><defs>{"".join(paths)}</defs></svg>'


def panel_svg(panel: Panel) -> str:
    marks = "".join(_element(mark, scene.HEIGHT) for mark in scene.panel_marks(panel))
    about = escape(f"{panel.title}: {panel.y.label} against {panel.x.label}")
    box = f"0 0 {scene.WIDTH:g} {scene.HEIGHT:g}"
    return f'<svg class="panel" viewBox="{box}" role="img" aria-label="{about}">{marks}</svg>'


def key_svg(style: Style) -> str:
    marks = "".join(_element(mark, 8) for mark in scene.key_marks(style, 0, 4))
    return f'<svg class="key" viewBox="0 0 24 8" aria-hidden="true">{marks}</svg>'


def _path(points: np.ndarray, height: float) -> str:
    steps, pen = [], "M"
    for x, y in points.tolist():
        if x != x:
            pen = "M"
        else:
            steps.append(f"{pen}{x:.1f} {height - y:.1f}")
            pen = "L"
    return "".join(steps)


def _element(mark: Mark, height: float) -> str:
    match mark:
        case Text():
            turn = "" if mark.upright else " rotate(-90)"
            return (
                f'<text transform="translate({mark.x:.1f} {height - mark.y:.1f}){turn}" '
                f'font-size="{mark.size:.1f}" text-anchor="{_ANCHORS[mark.align]}" '
                f'fill="{mark.colour}">{escape(mark.text)}</text>'
            )
        case Line():
            dashes = " ".join(map(str, mark.dashes)) or "none"
            body = (
                f'<path d="{_path(mark.points, height)}" fill="none" stroke="{mark.colour}" '
                f'stroke-width="{mark.width:.2g}" stroke-dasharray="{dashes}"/>'
            )
        case Area():
            body = f'<path d="{_path(mark.points, height)}Z" fill="{mark.colour}" opacity=".18"/>'
        case Markers(style=style):
            uses = "".join(
                f'<use href="#shape-{style.shape}" '
                f'transform="translate({x:.1f} {height - y:.1f}) scale({mark.scale:g})"/>'
                for x, y in mark.points.tolist()
            )
            fill = style.colour if style.filled else "#fff"
            body = f'<g fill="{fill}" stroke="{style.colour}" stroke-width=".7">{uses}</g>'
    if mark.series is None:
        return body
    name = escape(mark.series)
    return f'<g data-series="{name}"><title>{name}</title>{body}</g>'
