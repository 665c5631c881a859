"""Running a paper's sweeps, each in a results folder of its own."""

from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from vrdist import sweep
from vrdist.analysis.naming import Row
from vrdist.analysis.ranking import tuned_names
from vrdist.analysis.results import ResultTables, load_tables
from vrdist.base.console import say
from vrdist.base.errors import ConfigError
from vrdist.base.limits import usable_cpus
from vrdist.config.compose import compose_configs
from vrdist.config.design import Design, read_design
from vrdist.config.schema import Config
from vrdist.data import MissingData, is_present, load_dataset
from vrdist.replicate.paper import Paper
from vrdist.report import write_report
from vrdist.tracking.tracker import Tracker


def _hydra(value: object) -> str:
    """Write a value as Hydra's override grammar reads it."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_hydra(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_hydra, value))}]"
    if isinstance(value, str):
        return str(QuotedString(value, Quote.single).with_quotes())
    return str(value).lower()


def _winners(results: ResultTables) -> list[Row]:
    return [row for row in results.best.to_pylist() if row["point_id"] is not None]


def _winning_points(results: ResultTables, design: Design, varied: dict[str, object]) -> list[str]:
    """Return overrides that run only the winners of the tuning sweep, whose design is given."""
    rows = _winners(results)
    if len({(row["label"], row["l1"], row["l2"], row.get("threads")) for row in rows}) < len(rows):
        raise ConfigError(
            "`winners_of` takes a sweep on one data set, under one loss. Give each a tuning sweep "
            "of its own."
        )
    written = {entry.method.name: entry.written for entry in design.method_grids}
    methods = [
        {
            "name": written[row["method"]],
            "label": row["label"],
            "when": {"l1": row["l1"], "l2": row["l2"]},
            "grid": {name: row[name] for name in tuned_names(row)} | varied,
        }
        for row in rows
    ]
    return ["grid=null", "batch=null", "extend=0", "add_methods=null", f"methods={_hydra(methods)}"]


class Replication:
    def __init__(self, paper: Paper, folder: Path, out: Path, overrides: list[str]) -> None:
        self._paper, self._folder, self._out, self._overrides = paper, folder, out, overrides
        self.results: dict[str, ResultTables] = {}
        self.missing = dict.fromkeys(paper.sweeps, "left out by --only")
        self._configs = {name: self._compose(name) for name in paper.sweeps}
        self.is_dry = any(config.dry_run for config in self._configs.values())

    def _arguments(self, name: str) -> list[str]:
        spec = self._paper.sweeps[name]
        place = [f"name={_hydra(f'{self._folder.name}-{name}')}"]
        place.append(f"out={_hydra(str(self._out / name))}")
        seeds = [f"seeds={_hydra(spec.seeds)}"] if spec.seeds else []
        return [f"+experiment={spec.experiment}", *spec.set, *seeds, *self._overrides, *place]

    def _compose(self, name: str) -> Config:
        return compose_configs(self._arguments(name), str(self._folder))[0]

    def run(self, chosen: list[str]) -> int:
        """Return the worst exit status, and stop at the first above 1."""
        # A mistake in any sweep's settings is refused before the first one starts.
        designs = {name: read_design(self._configs[name]) for name in chosen}
        worst = 0
        for name, spec in self._paper.sweeps.items():
            if name not in chosen:
                continue
            if reason := self._obstacle(name, designs[name]):
                self.missing[name] = reason
                say(f"\n== {name}: not run, since {reason}")
                continue
            arguments = ["--config-dir", str(self._folder), *self._arguments(name)]
            if spec.winners_of:
                source = spec.winners_of
                arguments += _winning_points(self.results[source], designs[source], spec.grid)
            say(f"\n== {name}")
            worst = max(worst, sweep.run(arguments))
            if worst > 1:
                break
            if not self.is_dry:
                self.results[name] = load_tables(self._out / name)
        return worst

    def _obstacle(self, name: str, design: Design) -> str:
        spec, data_dir = self._paper.sweeps[name], self._configs[name].data_dir
        if spec.winners_of and spec.winners_of not in self.results:
            return "it follows a dry run" if self.is_dry else self.missing[spec.winners_of]
        if spec.winners_of and not _winners(self.results[spec.winners_of]):
            return f"the sweep {spec.winners_of} has no winner"
        for item in design.data:
            if spec.optional and not is_present(item.name, data_dir):
                return f"the data set {item.name} is absent"
            try:
                load_dataset(item.name, normalize=item.normalize, data_dir=data_dir, **item.options)
            except MissingData as error:
                say(str(error))
                return f"the data set {item.name} is absent"
        if not self._configs[name].ray.address and usable_cpus() < spec.cpus:
            return f"it needs {spec.cpus} CPUs, and this machine has {usable_cpus()}"
        return ""

    def refresh_report(self, name: str) -> None:
        """Bring the claims into a sweep's page, and into MLflow's copy of it."""
        write_report(self._out / name, self.results[name])
        mlflow = self._configs[name].mlflow
        if mlflow.enabled:
            Tracker(self._out / name, mlflow.uri or None, mlflow.max_runs).finish()
