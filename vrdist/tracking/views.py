"""Saved views of MLflow's UI: a table with the winners first, and each problem's curves.

The UI reads a view from a tag of the experiment. Views need tags on the runs too, which change as
a sweep's ranking does.
"""

import hashlib
import json
from collections.abc import Mapping

import pyarrow as pa

from vrdist.analysis import naming
from vrdist.analysis.figure_settings import FigureSettings, read_figure_settings
from vrdist.analysis.measures import measure, recorded
from vrdist.analysis.stored import StoredResults
from vrdist.analysis.styles import curve_order, styles_for
from vrdist.base.errors import VrdistError
from vrdist.compat.mlflow_runs import have_curve_of_passes
from vrdist.tracking.run_content import SUMMARY, run_name, short

TAG = "mlflow.sharedViewState."
MOST_CHARTS = 24  # problems
_UNPLACED = dict.fromkeys(("vrdist.best", "vrdist.edges", "vrdist.order"))
RETIRED = {**_UNPLACED, "vrdist.current": "false"}  # no longer of the folder's latest sweep


def table_key(folder: str | None) -> str:
    """Return the key of a folder's table view, with which the keys of all its views start."""
    return f"vrdist-{(folder or '')[:8]}"


def page(experiment: object, view: str, charts: bool = False) -> str:
    """Return the UI's address for a view. Left alone, it opens in its GenAI mode."""
    query = f"workflowType=machine_learning&viewStateShareKey={view}"
    return f"/#/experiments/{experiment}/runs?{query}" + "&compareRunsMode=CHART" * charts


def chart_keys(stored: StoredResults) -> dict[str, naming.Row]:
    """Return the key of each problem's view, with a winner that has the problem's title."""
    rows, found = stored.best.to_pylist(), dict[str, naming.Row]()
    for row, title in zip(rows, naming.problem_names(rows), strict=True):
        key = f"{table_key(stored.id)}-{hashlib.sha256(title.encode()).hexdigest()[:8]}"
        if row["point_id"] is not None and len(found) < MOST_CHARTS:
            found.setdefault(key, row | {"title": title})
    return found


def run_tags(stored: StoredResults, logged: set[str]) -> dict[str, dict[str, str | None]]:
    """Return, by run id, the tags that say where each logged run of the latest sweep stands."""
    rows = stored.best.to_pylist()
    titles, names, order = naming.problem_names(rows), naming.curve_names(rows), curve_order(rows)
    styles = styles_for(((names[k], rows[k]) for k in order), _figure_settings(stored).colors)
    place = {title: k for k, title in enumerate(dict.fromkeys(titles))}
    winners: dict[str, dict[str, str | None]] = {}
    others: dict[str, dict[str, str | None]] = {}
    for k in sorted(order, key=lambda k: place[titles[k]]):
        ranking = stored.rankings[k]
        about = {
            "vrdist.current": "true",
            "vrdist.problem": short(titles[k]),
            "vrdist.problem_id": rows[k]["problem_id"],
            "mlflow.runColor": styles[names[k]].colour,
        }
        won = {"vrdist.best": "true", "vrdist.edges": rows[k]["edges"] or None}
        for tags, runs, standing in (
            (winners, ranking.winning_runs, won),
            (others, ranking.runs, {}),
        ):
            ids = runs["run_id"].to_pylist()
            here = pa.array([key in logged and key not in winners for key in ids], pa.bool_())
            for run in runs.filter(here).to_pylist():
                point = {
                    "vrdist.point": short(naming.settings(run) or "defaults"),
                    "vrdist.gap": None if run["gap"] is None else naming.gap_text(run),
                }
                tags[run["run_id"]] = {**_UNPLACED, **about, **point, **standing}
    known = {SUMMARY: dict[str, str | None](), **others, **winners}
    ordered = dict.fromkeys([*winners, SUMMARY, *others])
    return {key: known[key] | {"vrdist.order": f"{k:06d}"} for k, key in enumerate(ordered)}


def _figure_settings(stored: StoredResults) -> FigureSettings:
    try:
        return read_figure_settings(stored.path)
    except VrdistError:  # the report says what is wrong with it
        return FigureSettings()


def saved_views(stored: StoredResults, user: str) -> dict[str, str]:
    """Return the experiment's tags."""
    ours = f"tags.`vrdist.folder` = '{stored.id}' and tags.`vrdist.order` LIKE '%'"
    winners = [ranking.winning_runs for ranking in stored.rankings]
    further = recorded(*stored.traces_by_run(*winners).values())
    by_metric = all(map(have_curve_of_passes, winners))
    has_gap = stored.best["optimum"].is_valid().to_pylist()
    results = ["objective"] * (not all(has_gap)) + further
    longest = max((len(run_name(row)) for row in stored.best.to_pylist()), default=0)
    widths = {  # results come first, since a narrow window has the rest in the run's name
        **({"tags.`vrdist.gap`": 105} if any(has_gap) else {}),
        "tags.`vrdist.status`": 115,
        **{f"metrics.`{name}`": 200 for name in results},  # any less would hide the exponent
        "params.`label`": 100,
        "tags.`vrdist.point`": 120,
        "tags.`vrdist.problem`": 160,
        "tags.`vrdist.best`": 100,
        "tags.`vrdist.edges`": 110,
        "params.`seed`": 70,
    }
    table = {
        "searchFilter": ours,
        "orderByKey": "tags.`vrdist.order`",
        "orderByAsc": True,
        "selectedColumns": list(widths),
        "columnOrder": ["attributes.`Run Name`", *widths],
        "columnWidths": {"attributes.`Run Name`": min(7 * longest + 70, 520), **widths},
        "runsHiddenMode": "SHOW_ALL",
    }
    views = {table_key(stored.id): _envelope(f"Runs, winners first ({user})", table)}
    for key, row in chart_keys(stored).items():
        only = f"tags.`vrdist.best` = 'true' and tags.`vrdist.problem_id` = '{row['problem_id']}'"
        columns = ["objective" if row["optimum"] is None else "log10_gap", *further]
        charts = _charts(columns, by_metric)
        state = {**table, "searchFilter": f"{ours} and {only}", **charts}
        views[key] = _envelope(f"Curves: {row['title'][:200]} ({user})", state)
    return {TAG + key: view for key, view in views.items()}


def _charts(columns: list[str], by_metric: bool) -> dict[str, object]:
    section = {"uuid": "curves", "name": "Winners' curves", "display": True, "isReordered": True}
    others = {"uuid": "others", "name": "Model metrics", "display": False, "isReordered": False}
    charts = [
        {
            "uuid": column,
            "type": "LINE",
            "metricSectionId": "curves",
            "metricKey": column,
            "selectedMetricKeys": [column],
            "scaleType": "log" if measure(column).vanishes else "linear",
            "xAxisKey": "metric" if by_metric else "step",
            "selectedXAxisMetricKey": "passes" if by_metric else "",
            "useGlobalXaxisKey": False,
            "lineSmoothness": 0,
            "deleted": False,
            "isGenerated": False,
        }
        for column in columns
    ]
    sections = [section | {"columns": min(len(charts), 2), "cardHeight": 520}, others]
    return dict(compareRunCharts=charts, compareRunSections=sections, isAccordionReordered=True)


def _envelope(name: str, state: Mapping[str, object]) -> str:
    return json.dumps({"name": name, "createdAt": 0, "state": json.dumps(state)})
