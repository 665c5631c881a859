"""Taking a plan to its winners: growing the grid, confirming them, and keeping their weights."""

from vrdist.analysis.results import Results, load_results, snapshot_of
from vrdist.base.console import say
from vrdist.config.compose import to_yaml
from vrdist.config.schema import Config
from vrdist.driver.dispatcher import Dispatcher
from vrdist.driver.reuse import OUTDATED
from vrdist.driver.stages import run_in_stages
from vrdist.planning.edges import extend
from vrdist.planning.plan import Plan
from vrdist.store.columns import COMPLETE, SUFFIX
from vrdist.store.plans import Rules


def tune(engine: Dispatcher, config: Config, command: str) -> Results:
    """Compute what is missing, growing the grid as often as `extend` allows."""
    plan, folder, name = engine.plan, engine.folder, str(config.name)

    def begin() -> None:
        rules = Rules(plan.select, plan.fresh_seeds, plan.recording.every is not None)
        folder.begin(plan.table(), to_yaml(config), command, name, rules)

    for extensions in range(config.extend + 1):
        is_exhaustive = config.tuning == "exhaustive"
        tasks = engine.unfinished()
        outdated = [task for task in tasks if engine.status.get(task.id) == OUTDATED]
        if not is_exhaustive:  # whether a pruned run is needed shows only in the stages
            tasks = [task for task in tasks if task.id not in engine.status]
        # Packing refuses what no node can take, before this sweep replaces the folder's last.
        jobs = engine.jobs(tasks, engine.unsolved())
        begin()
        engine.record_skipped()
        if is_exhaustive:
            engine.complete(name, jobs)
        else:
            # A stored run that came to its end must not give way to a pruned one.
            engine.complete(name, engine.jobs(outdated, engine.unsolved() if outdated else []))
            run_in_stages(engine)
        results = _results(engine)
        if extensions == config.extend or not _extend(plan, results):
            break
    if plan.fresh_seeds:
        for row in results.best.to_pylist():
            if row["status"] in COMPLETE:
                contest = plan.contests[row["problem_id"], row["label"]]
                plan.confirm(contest, contest.points[row["point_id"]])
        begin()
        tasks = [task for task in engine.unfinished() if task.seed in plan.fresh_seeds]
        engine.complete("Winners on fresh seeds", engine.jobs(tasks, []))
        results = _results(engine)
    return _with_weights(engine, results)


def _results(engine: Dispatcher) -> Results:
    engine.folder.flush()
    return load_results(engine.folder.path)


def _with_weights(engine: Dispatcher, results: Results) -> Results:
    folder = engine.folder
    while True:
        winners = _winners(results)
        missing = [
            key for key in winners if not (folder.has_weights(key) or key in engine.failures)
        ]
        if not engine.restore_weights([engine.plan.tasks[key] for key in missing]):
            break
        results = _results(engine)
    folder.keep_weights(winners)
    return results


def _winners(results: Results) -> list[str]:
    """Return the completed runs of every winning point."""
    contests = snapshot_of(results).contests
    runs = (run for contest in contests for run in contest.winning_runs.to_pylist())
    return list(dict.fromkeys(run["run_id"] for run in runs if run["status"] in COMPLETE))


def _extend(plan: Plan, results: Results) -> bool:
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
