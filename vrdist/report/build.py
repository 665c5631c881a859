"""Writing a results folder's report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from vrdist.analysis.figure_settings import (
    FigureSettings,
    read_figure_settings,
    write_figure_settings,
)
from vrdist.analysis.measures import COSTS, measurable, recorded
from vrdist.analysis.results import ResultTables, load_tables
from vrdist.base.files import write_text, writing
from vrdist.base.metrics import TWO_EVALS
from vrdist.report import charts, figures, tables
from vrdist.report.comparison import Comparison
from vrdist.report.curves import tuned_curves
from vrdist.report.page import Charts, page, read_claims
from vrdist.report.profile import profile
from vrdist.report.scene import Panel
from vrdist.report.table_formats import csv_text

_TABLES = ("winners", "reach", "speed-up")
_PROFILE_FROM = 4  # problems


def write_report(
    out: str | os.PathLike[str],
    results: ResultTables | None = None,
    settings: Mapping[str, object] | None = None,
) -> dict[str, Path]:
    """Write OUT/report.html, OUT/figures and OUT/tables. `settings` are kept for the next time.

    Returns the page as `report` and, if any run is stored, the main figure's PNG as `figure` and
    the folders `figures` and `tables`.
    """
    out = Path(out).expanduser()
    comparison = figures.compare(
        results or load_tables(out), read_figure_settings(out), settings or {}
    )
    chosen, drawn = comparison.settings, _charts(comparison)
    written = {"report": out / "report.html"}
    claims = read_claims(out / "claims.json")
    write_text(written["report"], page(comparison, drawn, claims), durable=False)

    texts = _tables(comparison) if comparison.curves else {}
    files = {
        f"{y or comparison.measure}-{x}": (panels, chosen)
        for y, by_cost in drawn.curves.items()
        for x, panels in by_cost.items()
        if x != TWO_EVALS or x == chosen.x
    }
    for name in "profile", "sensitivity", "speed-up":  # the chosen size would not fit these
        files[name] = getattr(drawn, name.replace("-", "_")), FigureSettings()
    with writing(out):  # an earlier sweep's files must not pass for this one's
        for name in (f"{table}.{kind}" for table in _TABLES for kind in ("csv", "tex")):
            if name in texts:
                write_text(out / "tables" / name, texts[name], durable=False)
            else:
                (out / "tables" / name).unlink(missing_ok=True)
        columns = measurable(comparison.stored.traces_schema)
        for name in {f"{y}-{x}": None for y in columns for x in COSTS} | files:
            _figure(out / "figures" / name, *files.get(name, ([], chosen)))
    if settings:
        write_figure_settings(out, chosen)
    main = f"{chosen.y or comparison.measure}-{comparison.main_cost}"
    if files.get(main, [None])[0]:
        written.update(figure=out / "figures" / f"{main}.png", figures=out / "figures")
    return written | ({"tables": out / "tables"} if texts else {})


def _figure(stem: Path, panels: list[Panel], settings: FigureSettings) -> None:
    paths = [stem.with_suffix(kind) for kind in (".png", ".pdf")]
    if panels:
        figures.save(panels, paths, settings)
    else:
        for path in paths:
            path.unlink(missing_ok=True)


def _charts(comparison: Comparison) -> Charts:
    settings = comparison.settings
    costs = ["passes", "seconds"]
    if settings.x == TWO_EVALS or any(curve.pays_twice for curve in comparison.curves):
        costs.insert(1, TWO_EVALS)
    columns = (settings.y, *recorded(*comparison.traces.values()))
    further = dict.fromkeys(y for y in columns if y not in (None, comparison.measure))
    curves = {
        y: {x: tuned_curves(comparison, settings.along(y, x)) for x in costs}
        for y in (None, *further)
    }
    free = replace(settings, xlim=(None, None), ylim=(None, None))
    many = len(comparison.chosen(settings)) >= _PROFILE_FROM
    return Charts(
        curves,
        profile(comparison, free) if many else [],
        charts.sensitivity(comparison, free),
        charts.speed_up(comparison, free),
    )


def _tables(comparison: Comparison) -> dict[str, str]:
    texts = {
        "winners.csv": csv_text(tables.winners_data(comparison)),
        "winners.tex": tables.winners(comparison).latex(),
        "reach.csv": csv_text(tables.reach_data(comparison)),
        "reach.tex": tables.reach(comparison, comparison.main_cost).latex(),
    }
    if (table := tables.speed_ups(comparison)).rows:
        texts["speed-up.tex"] = table.latex()
        rows = [dict(zip(table.head, row, strict=True)) for row in table.rows]
        texts["speed-up.csv"] = csv_text(rows)
    return texts
