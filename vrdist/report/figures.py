"""From a user's settings to a matplotlib figure, which is imported only when it is needed."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import yaml

from vrdist.analysis.figure_settings import FigureSettings, kept_look
from vrdist.analysis.measures import COSTS, TWO_EVALS, measurable
from vrdist.analysis.results import Results, snapshot_of
from vrdist.base.errors import ConfigError, VrdistError, suggest
from vrdist.report import charts
from vrdist.report.comparison import Comparison, share_styles
from vrdist.report.curves import tuned_curves
from vrdist.report.profile import profile
from vrdist.report.scene import Panel
from vrdist.report.tex import Math

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS: dict[str, Callable[[Comparison, FigureSettings], list[Panel]]] = {
    "curves": tuned_curves,
    "profile": profile,
    "sensitivity": charts.sensitivity,
    "speed_up": charts.speed_up,
}
_NOTHING = {
    "curves": "no runs are stored",
    "profile": "no problem has an optimum that is known to within `gap`",
    "sensitivity": "no parameter takes several values",
    "speed_up": "`threads` does not vary",
}
_drawing = threading.RLock()  # matplotlib's imports and settings are not safe across threads


def preload() -> None:
    """Start importing matplotlib in the background, so that the report need not wait for it."""

    def load() -> None:
        with suppress(Exception):  # the report will meet it again
            _paper()

    threading.Thread(target=load, name="preload").start()


def _paper() -> ModuleType:
    """Import the drawing code. It uses no back end, but matplotlib checks $MPLBACKEND on import."""
    with _drawing:
        if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
            try:
                with suppress(ValueError):
                    import_module("matplotlib").rcParams["backend"] = backend
            finally:
                os.environ["MPLBACKEND"] = backend
        return import_module("vrdist.report.mpl")


def save(panels: list[Panel], paths: Iterable[Path], look: FigureSettings) -> None:
    with _drawing:
        _paper().save(_paper().new_figure(panels, look.columns, look.size), paths)


def plot(results: Results, kind: str, ax: Any, settings: Mapping[str, Any]) -> "Figure":
    """Do the work of `Results.plot`."""
    if kind not in KINDS:
        raise ConfigError(f"`kind` cannot be '{kind}'. {suggest(str(kind), KINDS)}")
    look = kept_look(snapshot_of(results).path)
    if kind != "curves":
        look = replace(look, size=None, xlim=(None, None), ylim=(None, None))
    comparison = compare(results, look, settings)
    if not (panels := KINDS[kind](comparison, comparison.look)):
        raise VrdistError(f"There is nothing to draw: {_NOTHING[kind]}.")
    with _drawing:
        if ax is not None:
            return _paper().draw_on(ax, panels)
        return _paper().new_figure(panels, comparison.look.columns, comparison.look.size)


def compare(results: Results, kept: FigureSettings, settings: Mapping[str, Any]) -> Comparison:
    """Lay settings over the kept ones, and refuse any that name what the results do not have."""
    settings = dict(settings)
    if isinstance(colours := settings.get("colors"), Mapping):
        settings["colors"] = {
            label: None if colour is None else _paper().hex_colour(colour)
            for label, colour in colours.items()
        }
    if (kept.problems or kept.methods) and not Comparison(results, kept).chosen(kept):
        kept = replace(kept, problems=None, methods=None)  # they were chosen of an earlier sweep
    given = FigureSettings().updated(settings)
    look = kept.along(settings.get("y", kept.y), settings.get("x", kept.x)).updated(settings)
    for name in given.names.values():
        if "$" in name:
            _paper().check_mathematics(Math(name))
    comparison = Comparison(results, look)
    labels = [name for curve in comparison.curves for name in (curve.key, curve.best["label"])]
    titles = [problem.key for problem in comparison.problems]
    for key, names, known in (
        ("methods", given.methods or (), labels + [c.best["method"] for c in comparison.curves]),
        ("order", given.order, labels),
        ("colors", given.colors, labels),
        ("names", given.names, labels + titles + measurable()),
    ):
        for name in (name for name in names if name not in known):
            raise ConfigError(f"`{key}`: these results have no '{name}'. {suggest(name, known)}")
    for wanted in given.problems or ():
        if not any(problem.is_named(wanted) for problem in comparison.problems):
            raise ConfigError(
                f"`problems`: none matches {wanted!r}. They are: {'; '.join(titles)}."
            )
    if comparison.curves and not comparison.chosen(look):
        raise ConfigError("None of the chosen `methods` ran on the chosen `problems`.")
    for column in filter(None, (given.y, given.x)):
        _check_recorded(comparison, column)
    return comparison


def _check_recorded(comparison: Comparison, column: str) -> None:
    ran = [curve for curve in comparison.curves if curve.runs]
    if ran and not any(column in curve.seeds for curve in ran):
        advice = {
            "gap": "No problem has an optimum: draw y=objective.",
            TWO_EVALS: "They come from an older vrdist: sweep again with rerun=true.",
            **dict.fromkeys(("gradients", "hessians", "trials"), "High-order methods count it."),
        }.get(column, f"Sweep again with record=[{column}].")
        raise ConfigError(f"These runs have no `{column}`. {advice}")


def read_settings(arguments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` as YAML, but `names.LABEL=TEXT` and `colors.LABEL=COLOUR` as they stand."""
    settings: dict[str, Any] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        group, _, label = key.partition(".")
        if not equals:
            raise ConfigError(f"'{argument}' is not of the form KEY=VALUE.")
        try:
            value = {label: None if text == "null" else text} if label else yaml.safe_load(text)
        except yaml.YAMLError:
            raise ConfigError(
                f"Cannot read '{argument}'. Close every bracket, and put text with special "
                "characters in single quotes."
            ) from None
        is_more = isinstance(value, dict) and isinstance(settings.get(group), dict)
        settings[group] = settings[group] | value if is_more else value
    return settings


def draw_curves(
    results: Results | Iterable[Results],
    paths: Iterable[str | os.PathLike[str]],
    against: str | None = None,
    columns: int | None = None,
    **settings: Any,
) -> None:
    """Draw the problems of one sweep or several, in order, to each of `paths`.

    `against` is a cost, or `threads` for the speed-up. By default it is passes, unless a high-order
    method takes part.
    """
    if against not in (None, "threads", *COSTS):
        raise VrdistError(f"Curves are drawn against {', '.join(COSTS)} or threads, not {against}.")
    comparisons = [Comparison(r) for r in ([results] if isinstance(results, Results) else results)]
    fair = "seconds" if any(c.fair_axis == "seconds" for c in comparisons) else "passes"
    look = FigureSettings(x=against or fair, columns=columns).updated(settings)
    share_styles(comparisons)
    draw = KINDS["speed_up" if against == "threads" else "curves"]
    if not (panels := [panel for c in comparisons for panel in draw(c, look)]):
        raise VrdistError("There are no stored runs to draw.")
    save(panels, map(Path, paths), look)
