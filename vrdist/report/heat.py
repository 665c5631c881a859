"""Heat maps of the last gap over two parameters, as HTML tables."""

from html import escape

import numpy as np

from vrdist.analysis.naming import number
from vrdist.report.charts import final_results
from vrdist.report.comparison import ProblemCurves, TunedCurve

_MOST_VALUES = 40  # along one side
_DARK, _LIGHT = np.array([8, 48, 107]), np.array([240, 246, 252])


def heat_maps(problem: ProblemCurves) -> list[str]:
    """Return a map for each label that varies two parameters or more, all on one colour scale."""
    curves = [curve for curve in problem.curves if len(curve.varied) > 1]
    if not curves:
        return []
    levels = np.concatenate([_levels(curve, problem.floor) for curve in curves])
    levels = levels[np.isfinite(levels)]
    low, high = (levels.min(), levels.max()) if len(levels) else (0, 1)
    scale = low, max(high, low + (1e-12 if problem.floor is None else 1))
    return [_heat_map(curve, problem, scale) for curve in curves]


def _levels(curve: TunedCurve, floor: float | None) -> np.ndarray:
    """Return the logarithms of the gaps, or the objectives if there is no optimum."""
    last = final_results(curve)
    return last if floor is None else np.log10(np.maximum(last, floor))


def _side(values: np.ndarray) -> list[float]:
    """Return the distinct values, thinned if there are very many, always with the winner's."""
    distinct = np.unique(values[~np.isnan(values)])
    kept = distinct[:: -(-len(distinct) // _MOST_VALUES)]
    return np.union1d(kept, distinct[distinct == values[0]]).tolist()


def _heat_map(curve: TunedCurve, problem: ProblemCurves, scale: tuple[float, float]) -> str:
    (x_name, xs), (y_name, ys), *others = curve.varied.items()
    gaps, statuses = final_results(curve), curve.ranking.points["status"].to_pylist()
    levels, floor = _levels(curve, problem.floor), problem.floor
    leader: dict[tuple[float, float], int] = {}
    for k, cell in enumerate(zip(xs.tolist(), ys.tolist(), strict=True)):
        leader.setdefault(cell, k)  # points come best first

    def td(k: int | None) -> str:
        if k is None:
            return "<td></td>"
        if not np.isfinite(gaps[k]):
            return f"<td class=lost>{statuses[k].replace('diverged', 'div.')}</td>"
        share = (levels[k] - scale[0]) / ((scale[1] - scale[0]) or 1)
        shade = bytes((_DARK + share * (_LIGHT - _DARK)).round().astype(np.uint8)).hex()
        style = f"background:#{shade}" + (";color:#fff" if share < 0.5 else "")
        text = f"{levels[k]:.4g}" if floor is None else f"{levels[k]:.1f}"
        if floor is not None and gaps[k] <= floor:
            text = "FAULT" if gaps[k] < 0 else problem.floor_name
        return f'<td{"" if k else " class=winner"} style="{style}">{text}</td>'

    def th(value: float) -> str:
        return f"<th>{number(value if value.is_integer() else float(f'{value:.3g}'))}</th>"

    columns = _side(xs)
    rows = [f"<tr><th>{escape(y_name)} \\ {escape(x_name)}</th>{''.join(map(th, columns))}</tr>"]
    for y in _side(ys):
        rows.append(f"<tr>{th(y)}{''.join(td(leader.get((x, y))) for x in columns)}</tr>")
    rest = f", at the best {', '.join(name for name, _ in others)}" if others else ""
    caption = f"<caption>{escape(curve.name + rest)}</caption>"
    return f"<div class=scroll><table class=heat>{caption}{''.join(rows)}</table></div>"
