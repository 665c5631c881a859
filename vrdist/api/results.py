"""The results that users get: the tables of a folder, with their figures and display."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from vrdist import report
from vrdist.analysis import results as tables

if TYPE_CHECKING:
    from IPython.lib.pretty import RepresentationPrinter
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(tables.ResultTables):
    """A sweep's results, as they stood when they were loaded. A notebook shows their winners."""

    def plot(
        self,
        y: str | None = None,
        x: str | None = None,
        *,
        kind: str = "curves",
        ax: "Axes | Iterable[Axes] | None" = None,
        **settings: object,
    ) -> "Figure":
        """Return a matplotlib figure of the column `y` of `traces` against `x`, a panel a problem.

        `x` is passes, passes_two_evals or seconds. `kind` may also be profile, sensitivity or
        speed_up. `ax` is an Axes to draw on, or one for each panel. The settings are `problems`,
        `methods`, `points`, `gap`, `names`, `colors`, `order`, `size`, `columns`, `xlim` and
        `ylim`, as in docs/report.md. Those that `vrdist report` has kept are the defaults.
        """
        axes = {key: value for key, value in (("y", y), ("x", x)) if value is not None}
        return report.plot(self, kind, ax, axes | settings)

    def _repr_html_(self) -> str:
        return report.winners_html(self)

    def _repr_pretty_(self, printer: "RepresentationPrinter", _: bool) -> None:
        printer.text(report.winners_text(self))


def load_results(out: str | os.PathLike[str], everything: bool = False) -> Results:
    """Read the results folder `out`, which may be unfinished or still being written.

    The results are those of the latest sweep in the folder, so that runs on data or code that has
    since changed stay out of the comparison. With `everything`, they are all the stored runs.
    """
    return Results(tables.stored_results(tables.load_tables(out, everything)))
