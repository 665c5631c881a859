"""Taking a plan to its winners: growing the grid, confirming them, and keeping their weights."""

from vrdist.analysis.results import ResultTables, load_tables, stored_results
from vrdist.base.console import say
from vrdist.compat.results_folder import SUFFIX
from vrdist.config.compose import to_yaml
from vrdist.config.schema import Config
from vrdist.driver.dispatcher import Dispatcher
from vrdist.driver.reuse import OUTDATED
from vrdist.driver.stages import run_in_stages
from vrdist.planning.edges import extend
from vrdist.planning.plan import Plan
from vrdist.planning.table import plan_table
from vrdist.store.columns import COMPLETE
from vrdist.store.plans import Rules


def tune(dispatcher: Dispatcher, config: Config, command: str) -> ResultTables:
    """Compute what is missing, growing the grid as often as `extend` allows."""
    plan, folder, name = dispatcher.plan, dispatcher.folder, str(config.name)

    def begin() -> None:
        rules = Rules(plan.select, plan.fresh_seeds, plan.recording.every is not None)
        folder.begin(plan_table(plan), to_yaml(config), command, name, rules)

    for extensions in range(config.extend + 1):
        is_exhaustive = config.tuning == "exhaustive"
        runs = dispatcher.unfinished()
        outdated = [run for run in runs if dispatcher.status.get(run.id) == OUTDATED]
        if not is_exhaustive:  # whether a pruned run is needed shows only in the stages
            runs = [run for run in runs if run.id not in dispatcher.status]
        # Packing refuses what no node can take, before this sweep replaces the folder's last.
        jobs = dispatcher.jobs(runs, dispatcher.unsolved())
        begin()
        dispatcher.record_skipped()
        if is_exhaustive:
            dispatcher.complete(name, jobs)
        else:
            # A stored run that came to its end must not give way to a pruned one.
            if outdated:
                dispatcher.complete(name, dispatcher.jobs(outdated, dispatcher.unsolved()))
            run_in_stages(dispatcher)
        results = _results(dispatcher)
        if extensions == config.extend or not _extend(plan, results):
            break
    if plan.fresh_seeds:
        for row in results.best.to_pylist():
            if row["status"] in COMPLETE:
                contest = plan.contests[row["problem_id"], row["label"]]
                plan.confirm(contest, contest.points[row["point_id"]])
        begin()
        runs = [run for run in dispatcher.unfinished() if run.seed in plan.fresh_seeds]
        dispatcher.complete("Winners on fresh seeds", dispatcher.jobs(runs, []))
        results = _results(dispatcher)
    return _with_weights(dispatcher, results)


def _results(dispatcher: Dispatcher) -> ResultTables:
    dispatcher.folder.flush()
    return load_tables(dispatcher.folder.path)


def _with_weights(dispatcher: Dispatcher, results: ResultTables) -> ResultTables:
    """Store every winner's weights. A threaded run that is repeated may change the winners."""
    folder = dispatcher.folder
    while True:
        winners = _winners(results)
        missing = [
            key for key in winners if not (folder.has_weights(key) or key in dispatcher.failures)
        ]
        if not dispatcher.restore_weights([dispatcher.plan.runs[key] for key in missing]):
            break
        results = _results(dispatcher)
    folder.keep_weights(winners)
    return results


def _winners(results: ResultTables) -> list[str]:
    """Return the completed runs of every winning point."""
    rankings = stored_results(results).rankings
    runs = (run for ranking in rankings for run in ranking.winning_runs.to_pylist())
    return list(dict.fromkeys(run["run_id"] for run in runs if run["status"] in COMPLETE))


def _extend(plan: Plan, results: ResultTables) -> bool:
    grown = False
    for row in results.best.to_pylist():
        contest = plan.contests[row["problem_id"], row["label"]]
        for edge in filter(None, row["edges"].split(",")):
            name, side = edge.replace(SUFFIX, "").split(":")
            value = extend(plan, contest, contest.points[row["point_id"]], name, side)
            if value is not None:
                say(f"Extending {contest.label} on {contest.problem} to {name}={value}")
                grown = True
    return grown
