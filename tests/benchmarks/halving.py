"""What `tuning=halving` would have saved and lost, replayed on exhaustive results.

    python -m tests.benchmarks.halving OUT [OUT ...] [--points 50]

Pausing changes no bit of a run, so the replay takes the very decisions that a live sweep would.
Regret is the gap of halving's winner over the gap of the exhaustive winner.
"""

import argparse
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from vrdist import load_results
from vrdist.analysis.ranking import tuned_names
from vrdist.analysis.results import stored_results
from vrdist.planning import halving
from vrdist.planning.neighbours import Lattice


class Contest(NamedTuple):
    name: str
    budget: float
    optimum: float
    curves: dict  # for each point, a curve for each seed
    gaps: dict  # for each point, best first, the median final gap
    given: dict  # for each point, the values that it was given


def read_contests(out):
    contents = stored_results(load_results(out))
    stored = {}
    for traces in contents.epoch_parts(contents.runs):
        stored.update(halving.histories_of(traces))
    optima = {row["problem_id"]: row["estimate"] for row in contents.optima.to_pylist()}
    for contest in contents.rankings:
        curves = defaultdict(list)
        for run in contest.runs.to_pylist():
            if run["status"] == "pruned":
                raise SystemExit(f"{out} was not tuned exhaustively.")
            if run["run_id"] in stored and run["seed"] not in contents.sweep.rules.confirm:
                lost = run["status"] not in ("finished", "converged")
                curves[run["point_id"]].append(stored[run["run_id"]]._replace(lost=lost))
        points = {p["point_id"]: p for p in contest.points.to_pylist() if p["point_id"] in curves}
        gaps = {key: math.inf if p["gap"] is None else p["gap"] for key, p in points.items()}
        given = {key: {name: p[name] for name in tuned_names(p)} for key, p in points.items()}
        name = f"{run['dataset']} l1={run['l1']:g} l2={run['l2']:g} {run['label']}"
        if curves:
            yield Contest(name, run["budget"], optima[run["problem_id"]], curves, gaps, given)


def replay(contest, search=True):
    """Return the passes that exhaustive tuning and halving spend, and halving's regret."""
    alive, dropped = dict(contest.curves), {}
    pruner = halving.Pruner(contest.budget)
    for at in halving.pauses(contest.budget):
        for point in alive.keys() - pruner.survivors(alive, contest.optimum):
            seeds = alive.pop(point)
            if any(halving.rows_by(curve, at) < len(curve.passes) for curve in seeds):
                dropped[point] = sum(c.passes[halving.rows_by(c, at) - 1] for c in seeds)
    lattice = Lattice(contest.given)
    while True:
        winner = next(point for point in contest.gaps if point not in dropped)
        nearby = lattice.around(winner) if contest.gaps[winner] < math.inf else set(dropped)
        if not (search and nearby & dropped.keys()):
            break
        dropped = {point: passes for point, passes in dropped.items() if point not in nearby}
    whole = {point: sum(c.passes[-1] for c in seeds) for point, seeds in contest.curves.items()}
    best, found = min(contest.gaps.values()), contest.gaps[winner]
    return (
        sum(whole.values()),
        sum((whole | dropped).values()),
        1 if found == best else found / best,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", metavar="OUT")
    parser.add_argument("--points", type=int, default=50, help="leave out smaller grids")
    parser.add_argument("--no-search", action="store_true", help="stop after the last stage")
    options = parser.parse_args()
    outcomes = []
    print(f"{'points':>7} {'saving':>7} {'regret':>9} {'best gap':>9}")
    for out in options.folders:
        for contest in read_contests(out):
            if len(contest.curves) >= options.points:
                outcomes.append(replay(contest, not options.no_search))
                exhaustive, spent, regret = outcomes[-1]
                miss = "  <- misses" if regret > 2 or exhaustive < 3 * spent else ""
                print(
                    f"{len(contest.curves):7,} {exhaustive / spent:6.2f}x {regret:8.3g}x "
                    f"{min(contest.gaps.values()):9.1e}  {contest.name}{miss}"
                )
    if not outcomes:
        raise SystemExit(f"No grid has {options.points} points or more.")
    exhaustive, spent, regret = np.transpose(outcomes)
    print(
        f"{len(regret)} grids: {exhaustive.sum() / spent.sum():.2f}x fewer passes in all; "
        f"{np.sum(exhaustive >= 3 * spent)} save 3x or more; {np.sum(regret <= 2)} end within 2x "
        f"of the true winner's gap; the worst regret is {regret.max():.3g}x"
    )


if __name__ == "__main__":
    main()
