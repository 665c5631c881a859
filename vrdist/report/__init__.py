"""Figures, tables and the HTML page, all worked out from a results folder."""

from vrdist.report.build import draw_curves, preload, write_report
from vrdist.report.tables import winners_text

__all__ = ["draw_curves", "preload", "winners_text", "write_report"]
