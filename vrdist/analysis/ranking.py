"""Choosing the best grid point of each problem and label.

A contest is the set of grid points that are tuned against each other. A point's score is the
median over its seeds of the last objective, where a run that did not complete counts as infinity.
Points tie only within rounding of the best score, and then the first to get there wins, so no
bound on the optimum can make a worse point win. A rule of `select` comes before all this.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.analysis import merit
from vrdist.store import gaps
from vrdist.store.columns import (
    BEST,
    COMPLETE,
    GAPS,
    METRIC_SIGNS,
    PLAN,
    STATUSES,
    flags,
    is_number,
    numbers,
    parameters,
    with_columns,
)

# Runs compete with each other only if they agree in all of these columns.
_CONTEST = ("problem_id", "dataset", "label", "method_version", "budget", "threads")
_TIE = 256 * np.finfo(float).eps  # the largest share of an objective that can be its rounding
_MOST_TIES = 32  # tied points that are searched for one inside the grid
_CHOICES = ("threads", "option", "theorem", "order")  # numbers that name a variant, not an amount


@dataclass(frozen=True)
class Ranking:
    """The outcome of one contest: `points` has its grid points, best first, and `runs` their runs.

    `confirmed` holds the best point on fresh seeds. Those runs come last in `runs`.
    """

    points: pa.Table
    runs: pa.Table
    confirmed: "Ranking | None" = None

    @property
    def winning_runs(self) -> pa.Table:
        """The runs that report the best point, one for each seed; none if no point completed."""
        if self.confirmed:
            return self.confirmed.runs
        first = self.points.slice(0, 1).to_pylist()[0]
        return self.runs.slice(0, first["seeds"] if first["status"] in COMPLETE else 0)


def codes(table: pa.Table, names: Sequence[str]) -> np.ndarray:
    """Number the distinct combinations of these columns in order of first appearance."""
    code = np.zeros(len(table), np.int64)
    for name in names:
        one = pc.dictionary_encode(table[name].combine_chunks(), null_encoding="encode")
        mixed = code * len(one.dictionary) + one.indices.to_numpy()
        code = pc.dictionary_encode(pa.array(mixed)).indices.to_numpy().astype(np.int64)
    return code


def rank(
    runs: pa.Table, traces: merit.TraceReader, select: str = "last", confirm: Sequence[int] = ()
) -> list[Ranking]:
    """Rank the grid points by `select`, on all seeds but those of `confirm`."""
    if not len(runs):
        return []
    fresh = pc.is_in(runs["seed"], pa.array(confirm, pa.int64()))
    keys = with_columns(runs, threads=_threads(runs), fresh=fresh)
    group = codes(keys, [*_CONTEST, "fresh"])
    point = codes(keys, [*_CONTEST, "fresh", "point_id"])
    ranked = _ranked(runs, group, point, traces, select)
    # Fresh seeds were ranked apart, after the tuning seeds of their contest if it has any.
    first = np.unique(group, return_index=True)[1]
    contest, is_fresh = codes(keys, _CONTEST)[first], flags(fresh)[first]
    found: dict[int, Ranking] = {}
    for k in np.lexsort((is_fresh, contest)):
        tuned = found.get(contest[k])
        found[contest[k]] = ranked[k] if tuned is None else _confirmed(tuned, ranked[k])
    return list(found.values())


def _confirmed(tuned: Ranking, fresh: Ranking) -> Ranking:
    winner = pc.field("point_id").isin(tuned.winning_runs["point_id"])
    own = Ranking(fresh.points.filter(winner), fresh.runs.filter(winner))
    runs = pa.concat_tables([tuned.runs, fresh.runs])
    return replace(tuned, runs=runs, confirmed=own if len(own.runs) else None)


def _ranked(
    runs: pa.Table, contest: np.ndarray, point: np.ndarray, traces: merit.TraceReader, select: str
) -> list[Ranking]:
    def medians(values: np.ndarray) -> tuple[np.ndarray, ...]:
        return _medians(np.where(complete, values, np.inf), point, numbers(runs["seed"]))

    status = pc.index_in(runs["status"], pa.array(STATUSES)).to_numpy()
    objective = numbers(runs["objective"])
    complete = (status < len(COMPLETE)) & np.isfinite(objective)
    score, middle = medians(objective)
    fault = np.bincount(point, flags(runs["below_optimum"])) > 0
    mishap = np.full(len(score), len(STATUSES) - 1)
    np.minimum.at(mishap, point[~complete], np.maximum(status[~complete], len(COMPLETE)))
    outcome = np.where(np.isfinite(score), status[middle], mishap)

    level, optimum = _tie_level(runs, contest, score[point]), numbers(runs["optimum"])
    target = merit.target_of(select)
    limits = [
        np.where(objective - optimum <= level, level, np.nan),
        np.where(flags(runs["at_floor"]), numbers(runs["floor"]), np.nan),
        np.full(len(runs), np.nan) if target is None else gaps.showing(target, runs),
    ]
    arrivals = merit.passes_to(runs, np.where(complete, limits, np.nan), traces)
    to_level, to_floor, selected = (medians(passes)[0] for passes in arrivals)
    if select in METRIC_SIGNS:
        selected = medians(merit.last_values(runs, complete, select, traces))[0]

    points, gap = runs.take(middle), score - optimum[middle]
    to_level = np.where(gap <= level[middle], to_level, np.inf)
    floor = numbers(points["floor"])
    gap = np.where(fault & (gap < -floor), gap, np.maximum(gap, floor))
    at_floor = (gap == floor) & gaps.is_tight(points)
    points = with_columns(
        points,
        status=pa.array(STATUSES).take(outcome),
        objective=pa.array(score, mask=np.isinf(score)),
        gap=pa.array(gap, mask=~np.isfinite(gap)),
        at_floor=pa.array(at_floor),
        below_optimum=pa.array(fault),
        reproducible=pa.array(np.bincount(point, ~flags(runs["reproducible"])) == 0),
        seeds=pa.array(np.bincount(point)),
        passes_to_floor=pa.array(to_floor, mask=~at_floor | np.isinf(to_floor)),
        selected_by=pa.repeat(select, len(score)),
        selected_value=pa.array(METRIC_SIGNS.get(select, 1) * selected, mask=np.isinf(selected)),
    )
    by_id = pc.rank(points["point_id"].combine_chunks()).to_numpy()  # not the grid's own order
    order = np.lexsort((by_id, outcome, score, to_level, selected, contest[middle]))
    standing = np.c_[selected, to_level, np.where(np.isinf(to_level), score, 0)][order]
    runs = runs.take(np.lexsort((numbers(runs["seed"]), np.argsort(order)[point])))
    rankings = map(Ranking, _split(points.take(order), contest[middle]), _split(runs, contest))
    standings = np.split(standing, np.cumsum(np.bincount(contest[middle]))[:-1])
    return list(map(_prefer_inside, rankings, standings))


def _tie_level(runs: pa.Table, contest: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Return the gap under which points tie: the floor, if it is within rounding of the best."""
    best = np.full(contest.max() + 1, np.inf)
    np.minimum.at(best, contest, score)
    best = best[contest]
    rounding = _TIE * np.fmax(np.abs(best), _TIE * np.abs(numbers(runs["first_objective"])))
    return np.minimum(numbers(runs["floor"]), best - numbers(runs["optimum"]) + rounding)


def _prefer_inside(ranking: Ranking, standing: np.ndarray) -> Ranking:
    """Among points that tie exactly, put one with the fewest edges first: no wider grid is due."""
    points = ranking.points
    tied = np.flatnonzero((standing == standing[0]).all(1))[:_MOST_TIES]
    if len(tied) < 2 or np.isinf(standing[0, -1]):
        return ranking
    rows = points.take(tied).to_pylist()
    chosen = min(zip(tied, rows, strict=True), key=lambda pair: len(_edges(points, *pair)))[0]
    last = np.arange(len(points)) != chosen
    runs = np.argsort(np.repeat(last, points["seeds"].to_numpy()), kind="stable")
    return Ranking(points.take(np.argsort(last, kind="stable")), ranking.runs.take(runs))


def _threads(runs: pa.Table) -> pa.Array:
    if "threads" in runs.column_names and is_number(runs["threads"].type):
        return pa.array(np.nan_to_num(numbers(runs["threads"]), nan=1))
    return pa.array(np.ones(len(runs)))


def _medians(values: np.ndarray, group: np.ndarray, tie: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each group's median, and the row of its lower middle value."""
    order = np.lexsort((tie, values, group))
    size = np.bincount(group)
    start = np.cumsum(size) - size
    low, high = order[start + (size - 1) // 2], order[start + size // 2]
    return values[low] / 2 + values[high] / 2, low


def _split(table: pa.Table, group: np.ndarray) -> Iterator[pa.Table]:
    size = np.bincount(group)
    return map(table.slice, np.cumsum(size) - size, size)


def amounts(points: pa.Table, name: str) -> np.ndarray:
    """Return a parameter's values as numbers: NaN where it was not given or is not an amount."""
    column = points[name]
    if pa.types.is_string(column.type):  # such as `restart`, which is a word or a count
        counts = pc.match_substring_regex(column, r"^\d+(\.\d+)?$")
        column = pc.if_else(counts, column, None)
    elif name in _CHOICES or not is_number(column.type):
        return np.full(len(points), np.nan)
    given = flags(pc.match_substring_regex(points["tuned"], rf"(^|,)\Q{name}\E(,|$)"))
    return np.where(given, numbers(column), np.nan)


def tuned_names(row: dict) -> list[str]:
    return [name for name in (row["tuned"] or "").split(",") if name in row]


def _edges(points: pa.Table, at: int, winner: dict) -> list[str]:
    """Return `name:low` or `name:high` for each parameter in which no point lies beyond."""
    # Values may be written relative to the batch size, as in m = 2n/b, so compare within one.
    batches = codes(points, ["batch"] if "batch" in winner else [])
    alike = batches == batches[at]
    edges = []
    for name in tuned_names(winner):
        values = amounts(points, name)
        own, tried = values[at], values[~np.isnan(values) & (alike | (name == "batch"))]
        if not np.isnan(own) and tried.min() < tried.max() and own in (tried.min(), tried.max()):
            edges.append(f"{name}:{'low' if own == tried.min() else 'high'}")
    return edges


def best_table(rankings: Sequence[Ranking], schema: pa.Schema) -> pa.Table:
    """Return each contest's winner. Where nothing completed, only the status is filled in."""
    names = parameters(schema)
    of_winner = ["run_id", "point_id", "seed", "passes", "seconds", "lanes"]
    of_winner += [name for name in names if name != "threads"]
    rows = []
    for ranking in rankings:
        row = ranking.points.slice(0, 1).to_pylist()[0]
        edges = []
        if row["status"] in COMPLETE:
            edges = _edges(ranking.points, 0, row)
        else:
            row.update(dict.fromkeys(of_winner))
        if ranking.confirmed:
            row = ranking.confirmed.points.to_pylist()[0] | {"tuning_gap": row["gap"]}
        row.update(on_edge=bool(edges), edges=",".join(edges), confirmed=bool(ranking.confirmed))
        rows.append(row)
    kept = [*PLAN.names, *names, "status", "reason", "passes", "objective", *GAPS.names]
    kept += ["seconds", "lanes", "reproducible"]
    return pa.Table.from_pylist(rows, pa.schema([*map(schema.field, kept), *BEST]))
