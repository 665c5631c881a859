"""One sweep, from its config to its report."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from vrdist.analysis.results import ResultTables
from vrdist.base.console import say, show, show_paths
from vrdist.base.errors import VrdistError
from vrdist.base.plurals import counted
from vrdist.cluster.connection import Connection
from vrdist.config.design import Design
from vrdist.config.schema import Config
from vrdist.data import Dataset, DataWarning, is_present, load_dataset, published_test
from vrdist.data.memory import Arrays
from vrdist.driver.dispatcher import Dispatcher
from vrdist.driver.preview import describe_plan, describe_work
from vrdist.driver.tuning import tune
from vrdist.planning.plan import Plan
from vrdist.report import winners_text, write_report
from vrdist.store import ResultsFolder
from vrdist.tracking.tracker import Tracker


def sweep(
    config: Config, design: Design, command: str, arrays: Mapping[str, Arrays] | None = None
) -> int:
    """Run a sweep to its end, and return the exit status. `arrays` are data sets in memory."""
    out = Path(str(config.out)).expanduser()
    with ExitStack() as stack:
        connection = stack.enter_context(Connection(config.ray.address, config.workers))
        if _has_work(config, design, out):
            connection.start()
        datasets = _load(config, design, arrays or {})
        tracker = None
        if not config.dry_run:
            folder = stack.enter_context(ResultsFolder(out))
            if config.mlflow.enabled:
                tracker = Tracker(out, config.mlflow.uri or None, config.mlflow.max_runs)
                stack.callback(tracker.close)
                tracker.start()
        plan = Plan(design, datasets)
        for note in (*design.notes, *plan.notes):
            say(f"Note: {note}")
        show(describe_plan(plan))
        if config.dry_run:
            show(describe_work(plan, config, connection.is_local))
            return 0

        if tracker is not None and (warning := tracker.check()):
            say(warning)
        dispatcher = Dispatcher(config, plan, folder, connection)
        results = tune(dispatcher, config, command)
        if tracker is not None:
            tracker.all_stored()
        connection.release()
        is_reported = _report(dispatcher, results, out)
        if tracker is not None:
            show(tracker.finish())
    _list_failures(dispatcher)
    return 1 if dispatcher.failures or not is_reported else 0


def _has_work(config: Config, design: Design, out: Path) -> bool:
    """Say whether Ray is sure to be needed soon, so that it may start while the data loads."""
    is_new = config.rerun or not (out / "plans").exists()
    is_here = all(is_present(item.name, config.data_dir) for item in design.data)
    return is_new and is_here and not config.dry_run


def _load(config: Config, design: Design, arrays: Mapping[str, Arrays]) -> list[Dataset]:
    datasets, shown = [], set()
    for item in design.data:
        options = item.options
        if design.recording.needing("test") and published_test(item.name, config.data_dir):
            options = {"test": True} | options
        if item.name in arrays:
            data = arrays[item.name].load(item.name, item.normalize, item.options)
        else:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # see `describe`
                data = load_dataset(
                    item.name, normalize=item.normalize, data_dir=config.data_dir, **options
                )
        if data.digest not in shown:
            shown.add(data.digest)
            show(data.describe())
        data.targets(item.loss)  # refuses labels that do not suit the loss
        datasets.append(data)
    return datasets


def _report(dispatcher: Dispatcher, results: ResultTables, out: Path) -> bool:
    """Show the winners and write the report. Return whether it could be written."""
    tally = Counter(dispatcher.status[key] for key in dispatcher.plan.runs)
    statuses = ", ".join(f"{count:,} {status}" for status, count in tally.most_common())
    show(f"\n{winners_text(results)}\n")
    computed = len(dispatcher.computed)
    show(f"{counted(tally.total(), 'run')}: {statuses}. Computed now: {computed:,}.")
    try:
        paths = write_report(out, results)
    except Exception as error:  # whatever it is, MLflow must still get the runs
        cause = error if isinstance(error, VrdistError) else f"{type(error).__name__}: {error}"
        say(f"The report is incomplete: {cause}\nEvery run is stored. Retry: vrdist report {out}")
        paths = {}
    show_paths(paths | {"results": out})
    return bool(paths)


def _list_failures(dispatcher: Dispatcher) -> None:
    by_cause = defaultdict(list)
    for what, why in dispatcher.failures.values():
        by_cause[why].append(what)
    for why, failed in by_cause.items():
        say("\n  ".join([f"Failed: {why}", *failed]))
    if by_cause:
        say(f"{counted(len(dispatcher.failures), 'failure')}. The same command tries them again.")
