"""Figures, tables and the HTML page, all worked out from a results folder.

`comparison` gathers the winners. `curves`, `charts` and `profile` turn them into the panels of
`scene`, which `svg` draws for the page and `mpl` draws with matplotlib. `build` writes it all.
"""

from vrdist.report.build import write_report
from vrdist.report.figures import draw_curves, plot, preload, read_settings
from vrdist.report.tables import winners_html, winners_text

__all__ = [
    "draw_curves",
    "plot",
    "preload",
    "read_settings",
    "winners_html",
    "winners_text",
    "write_report",
]
