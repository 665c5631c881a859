"""What `tuning=halving` would have saved and lost, replayed on exhaustive results.

    python -m tests.benchmarks.halving OUT [OUT ...] [--points 50]

Pausing changes no bit of a run, so the replay takes the very decisions that a live sweep would.
Regret is the gap of halving's winner over the gap of the exhaustive winner.
"""

import argparse
import math
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from vrdist import load_results
from vrdist.planning import halving


class Contest(NamedTuple):
    name: str
    budget: float
    optimum: float
    curves: dict  # for each point, a curve for each seed
    gaps: dict  # for each point, the median final gap


def read_contests(out):
    results = load_results(out)
    stored = halving.curves_of(results.traces)
    optima = {row["problem_id"]: row["estimate"] for row in results.optima.to_pylist()}
    grouped = defaultdict(lambda: defaultdict(list))
    for run in results.runs.to_pylist():
        if run["status"] == "pruned":
            raise SystemExit(f"{out} was not tuned exhaustively.")
        if run["run_id"] in stored:
            name = f"{run['dataset']} l1={run['l1']:g} l2={run['l2']:g} {run['label']}"
            grouped[name, run["budget"], run.get("threads") or 1][run["point_id"]].append(run)
    for (name, budget, _), points in grouped.items():
        curves, gaps = {}, {}
        for point, runs in points.items():
            done = [run["status"] in ("finished", "converged") for run in runs]
            own = zip(runs, done, strict=True)
            curves[point] = [stored[run["run_id"]]._replace(lost=not ok) for run, ok in own]
            gaps[point] = statistics.median(
                run["gap"] if ok else math.inf for run, ok in zip(runs, done, strict=True)
            )
        yield Contest(name, budget, optima[runs[0]["problem_id"]], curves, gaps)


def replay(contest):
    """Return the passes that exhaustive tuning and halving spend, and halving's regret."""
    alive, spent = dict(contest.curves), 0.0
    exhaustive = sum(curve.passes[-1] for seeds in alive.values() for curve in seeds)
    referee = halving.Referee(contest.budget)
    for at in halving.pauses(contest.budget):
        kept = referee.survivors(alive, contest.optimum)
        for point in alive.keys() - kept:
            spent += sum(c.passes[halving.rows_by(c, at) - 1] for c in alive.pop(point))
    spent += sum(curve.passes[-1] for seeds in alive.values() for curve in seeds)
    best, found = min(contest.gaps.values()), min(contest.gaps[point] for point in alive)
    return exhaustive, spent, 1.0 if found == best else found / best


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", metavar="OUT")
    parser.add_argument("--points", type=int, default=50, help="leave out smaller grids")
    options = parser.parse_args()
    outcomes = []
    print(f"{'points':>7} {'saving':>7} {'regret':>9} {'best gap':>9}")
    for out in options.folders:
        for contest in read_contests(out):
            if len(contest.curves) >= options.points:
                outcomes.append(replay(contest))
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
