"""The report as one HTML page that loads nothing from anywhere."""

import base64
import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from html import escape
from importlib import resources
from pathlib import Path

from vrdist.analysis.measures import measure
from vrdist.analysis.naming import number
from vrdist.base.errors import VrdistError
from vrdist.base.metrics import TWO_EVALS
from vrdist.base.plurals import counted
from vrdist.report import svg, tables
from vrdist.report.comparison import SPEED_UP_TARGET, Comparison
from vrdist.report.heat import heat_maps
from vrdist.report.scene import Panel, legend_of
from vrdist.report.table_formats import ReportTable
from vrdist.store.columns import STATUSES, own_columns

_CLAIM_FIELDS = ("id", "paper", "claim", "test", "verdict", "numbers")
_BUTTONS = {TWO_EVALS: "passes, 2 evaluations an SVRG step"}
_OPEN_UP_TO = 60  # rows of a table that is shown unfolded


@dataclass
class Charts:
    curves: dict[str | None, dict[str, list[Panel]]]  # by column, None for the main one, and cost
    profile: list[Panel]
    sensitivity: list[Panel]
    speed_up: list[Panel]


def read_claims(path: Path) -> ReportTable | None:
    if not path.exists():
        return None
    try:
        claims = json.loads(path.read_bytes())
        rows = [[str(claim[name]) for name in _CLAIM_FIELDS] for claim in claims]
    except (ValueError, KeyError, TypeError) as error:
        raise VrdistError(
            f"{path} must be a JSON list of objects with {', '.join(_CLAIM_FIELDS)} ({error!r})."
        ) from error
    return ReportTable(list(_CLAIM_FIELDS), rows) if rows else None


def _heading(column: str | None) -> str:
    if column is None:
        return "Tuned curves"
    return f"Recorded: {column}" if own_columns([column]) else measure(column).label.capitalize()


def page(comparison: Comparison, charts: Charts, claims: ReportTable | None) -> str:
    stored, costs = comparison.stored, list(charts.curves[None])
    reach = {axis: _table(tables.reach(comparison, axis), "rows") for axis in costs}
    sections = {
        **{
            _heading(y): _curves(comparison, by_cost)
            for y, by_cost in charts.curves.items()
            if comparison.curves
        },
        "Performance profile": _chart(
            charts.profile,
            "The share of the problems on which a method reaches the gap within a multiple of the "
            "least cost that any method takes.",
        ),
        "Claims": claims.html() if claims else "",
        "Winners": _table(tables.winners(comparison), "winners"),
        "Cost to reach a gap": _by_axis(reach) if comparison.curves else "",
        "Speed-up": _chart(
            charts.speed_up,
            f"Time to a gap of {number(SPEED_UP_TARGET)} on the fewest threads, over that on each "
            "number of threads. Each is tuned by itself.",
        )
        + _table(tables.speed_ups(comparison), "rows"),
        "Sensitivity": _chart(
            charts.sensitivity,
            "The last result at each value, median over seeds, with the others at their best.",
        ),
        "Heat maps": _heat_maps(comparison),
        **{
            f"{status.capitalize()} runs": _table(tables.mishaps(comparison, status), "rows")
            for status in ("failed", "diverged", "skipped")
        },
        "Optima": _table(tables.optima(comparison), "problems"),
        "Reproduce": _reproduce(comparison),
    }
    shown = [(f"s{k}", *entry) for k, entry in enumerate(sections.items()) if entry[1]]
    counts = Counter(stored.runs["status"].to_pylist())
    tally = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])
    alerts = [f"<p class=fault>{escape(line)}</p>" for line in tables.faults(comparison)]
    if counts["failed"]:
        alerts.append(f"<p class=fault>{counted(counts['failed'], 'run')} failed: see below.</p>")
    alerts += [f"<p class=caution>{escape(line)}</p>" for line in tables.cautions(comparison)]
    style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = escape(stored.sweep.name)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}: vrdist report</title><style>{style}</style></head>",
            f'<body data-axis="{comparison.main_cost}">',
            f"{svg.shape_definitions()}<h1>{title}</h1>",
            f"<p>{counted(len(stored.runs), 'run')} on "
            f"{counted(len(comparison.problems), 'problem')}: {tally or 'none stored yet'}.</p>",
            *alerts,
            "<nav>" + "".join(f'<a href="#{id}">{name}</a>' for id, name, _ in shown) + "</nav>",
            *(f'<section id="{id}"><h2>{name}</h2>{body}</section>' for id, name, body in shown),
            f"<script>{script}</script></body></html>\n",
        ]
    )


def _table(table: ReportTable, what: str) -> str:
    if len(table.rows) <= _OPEN_UP_TO:
        return table.html() if table.rows else ""
    return f"<details><summary>{len(table.rows):,} {what}</summary>{table.html()}</details>"


def _chart(panels: list[Panel], caption: str) -> str:
    if not panels:
        return ""
    keys = "".join(
        f'<button data-series="{escape(name)}">{svg.key_svg(style)}{escape(name)}</button>'
        for name, style in legend_of(panels).items()
    )
    drawn = "".join(f"<div>{svg.panel_svg(panel)}</div>" for panel in panels)
    return (
        f"<figure><div class=legend>{keys}</div><div class=panels>{drawn}</div>"
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _by_axis(bodies: dict[str, str]) -> str:
    buttons = "".join(f'<button data-choose="{x}">{_BUTTONS.get(x, x)}</button>' for x in bodies)
    views = "".join(f'<div data-view="{axis}">{body}</div>' for axis, body in bodies.items())
    return f"<div class=switch>{buttons}</div>{views}"


def _curves(comparison: Comparison, charts: dict[str, list[Panel]]) -> str:
    caption = (
        "Each method at its best grid point. A line is the median over seeds, and a band their "
        "range. Point at a name to pick it out; click to hide it."
    )
    if comparison.settings.points == "all":
        caption = "Every grid point, as the median over its seeds. The winners are thicker."
    return _by_axis({axis: _chart(panels, caption) for axis, panels in charts.items()})


def _heat_maps(comparison: Comparison) -> str:
    blocks: list[str] = []
    for problem in comparison.problems:
        if maps := heat_maps(problem):
            name = escape(problem.name + " (optimum uncertified)" * problem.uncertified)
            name += " (no gap: the last objective)" * (problem.floor is None)
            blocks.append(
                f"<details{'' if blocks else ' open'}><summary>{name}</summary>"
                f"<div class=maps>{''.join(maps)}</div></details>"
            )
    about = "log<sub>10</sub> of the last gap: darker is better, and the winner is outlined."
    return f"<p class=note>{about}</p>{''.join(blocks)}" if blocks else ""


def _reproduce(comparison: Comparison) -> str:
    sweep, runs = comparison.stored.sweep, comparison.stored.runs
    about = ["dataset", "data_source", "data_hash"]
    sources = dict.fromkeys(zip(*(runs[name].to_pylist() for name in about), strict=True))
    data = ReportTable(["data set", "source", "hash"], [[c or "" for c in row] for row in sources])
    versions = ", ".join(f"{name} {version}" for name, version in sweep.versions.items())
    return (
        f"<pre id=command>{escape(sweep.command)}</pre>{_table(data, 'data sets')}"
        f"<p class=note>{escape(versions)}</p>"
        f"<details><summary>Resolved configuration</summary><pre>{escape(sweep.config)}</pre>"
        "</details>"
    )
