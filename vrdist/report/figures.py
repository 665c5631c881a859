"""From a user's settings to a matplotlib figure, which is imported only when it is needed."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import yaml

from vrdist.analysis.figure_settings import FigureSettings, read_figure_settings
from vrdist.analysis.measures import COSTS, measurable
from vrdist.analysis.results import ResultTables, stored_results
from vrdist.base.checks import one_of
from vrdist.base.errors import ConfigError, VrdistError, suggest
from vrdist.base.metrics import METRICS, TWO_EVALS
from vrdist.report import charts
from vrdist.report.comparison import Comparison, share_styles
from vrdist.report.curves import tuned_curves
from vrdist.report.profile import profile
from vrdist.report.scene import Panel
from vrdist.report.tex import MathName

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
        with suppress(Exception):  # the report will raise the same error, and explain it
            _mpl()

    threading.Thread(target=load, name="preload").start()


def _mpl() -> ModuleType:
    """Import the drawing code. It uses no back end, but matplotlib checks $MPLBACKEND on import."""
    with _drawing:
        if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
            try:
                with suppress(ValueError):
                    import_module("matplotlib").rcParams["backend"] = backend
            finally:
                os.environ["MPLBACKEND"] = backend
        return import_module("vrdist.report.mpl")


def save(panels: list[Panel], paths: Iterable[Path], settings: FigureSettings) -> None:
    with _drawing, ExitStack() as stack:
        if gc.isenabled():  # Collections would take a fifth of the time, and free next to nothing.
            gc.disable()
            stack.callback(gc.enable)
        _mpl().save(_mpl().new_figure(panels, settings.columns, settings.size), paths)


def plot(results: ResultTables, kind: str, ax: object, changes: Mapping[str, object]) -> "Figure":
    """Do the work of `Results.plot`."""
    if kind not in KINDS:
        raise ConfigError(f"`kind` cannot be '{kind}'. {suggest(str(kind), KINDS)}")
    settings = read_figure_settings(stored_results(results).path)
    if kind != "curves":
        settings = replace(settings, size=None, xlim=(None, None), ylim=(None, None))
    comparison = compare(results, settings, changes)
    if not (panels := KINDS[kind](comparison, comparison.settings)):
        raise VrdistError(f"There is nothing to draw: {_NOTHING[kind]}.")
    with _drawing:
        if ax is not None:
            return _mpl().draw_on(ax, panels)
        return _mpl().new_figure(panels, comparison.settings.columns, comparison.settings.size)


def compare(results: ResultTables, kept: FigureSettings, changes: Mapping[str, Any]) -> Comparison:
    """Lay changes over kept settings, and refuse any that name what the results do not have."""
    changes = dict(changes)
    if isinstance(colours := changes.get("colors"), Mapping):
        changes["colors"] = {
            label: None if colour is None else _mpl().hex_colour(colour)
            for label, colour in colours.items()
        }
    if (kept.problems or kept.methods) and not Comparison(results, kept).chosen(kept):
        kept = replace(kept, problems=None, methods=None)  # they were chosen of an earlier sweep
    given = FigureSettings().updated(changes)
    settings = kept.along(changes.get("y", kept.y), changes.get("x", kept.x)).updated(changes)
    for name in given.names.values():
        if "$" in name:
            _mpl().check_mathematics(MathName(name))
    comparison = Comparison(results, settings)
    columns = measurable(comparison.stored.traces_schema)
    if given.y is not None:
        one_of("y", given.y, columns)
    labels = [name for curve in comparison.curves for name in (curve.key, curve.best["label"])]
    titles = [problem.key for problem in comparison.problems]
    for key, names, known in (
        ("methods", given.methods or (), labels + [c.best["method"] for c in comparison.curves]),
        ("order", given.order, labels),
        ("colors", given.colors, labels),
        ("names", given.names, labels + titles + columns),
    ):
        for name in (name for name in names if name not in known):
            raise ConfigError(f"`{key}`: these results have no '{name}'. {suggest(name, known)}")
    for wanted in given.problems or ():
        if not any(problem.is_named(wanted) for problem in comparison.problems):
            raise ConfigError(
                f"`problems`: none matches {wanted!r}. They are: {'; '.join(titles)}."
            )
    if comparison.curves and not comparison.chosen(settings):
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
            **{name: f"Sweep again with record=[{name}]." for name in METRICS},
        }.get(column, "No winner's method lists it in its `records`.")
        raise ConfigError(f"These runs have no `{column}`. {advice}")


def read_settings(arguments: Iterable[str]) -> dict[str, object]:
    """Read `KEY=VALUE` as YAML, but `names.LABEL=TEXT` and `colors.LABEL=COLOUR` as they stand."""
    changes: dict[str, object] = {}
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
        old = changes.get(group)
        changes[group] = old | value if isinstance(old, dict) and isinstance(value, dict) else value
    return changes


def draw_curves(
    results: ResultTables | Iterable[ResultTables],
    paths: Iterable[str | os.PathLike[str]],
    against: str | None = None,
    columns: int | None = None,
) -> None:
    """Draw the problems of one sweep or several, in order, to each of `paths`.

    `against` is a cost, or `threads` for the speed-up. By default it is passes, unless a high-order
    method takes part.
    """
    if against not in (None, "threads", *COSTS):
        raise VrdistError(f"Curves are drawn against {', '.join(COSTS)} or threads, not {against}.")
    comparisons = [
        Comparison(r) for r in ([results] if isinstance(results, ResultTables) else results)
    ]
    fair = "seconds" if any(c.fair_axis == "seconds" for c in comparisons) else "passes"
    settings = FigureSettings(x=against or fair, columns=columns)
    share_styles(comparisons)
    draw = KINDS["speed_up" if against == "threads" else "curves"]
    if not (panels := [panel for c in comparisons for panel in draw(c, settings)]):
        raise VrdistError("There are no stored runs to draw.")
    save(panels, map(Path, paths), settings)
