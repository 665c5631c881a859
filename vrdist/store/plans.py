"""The record of each sweep: the runs it planned, and what it was started with."""

import json
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib import metadata
from pathlib import Path

import pyarrow as pa
import yaml

import vrdist
from vrdist.base.passwords import hide_passwords
from vrdist.compat.results_folder import hide_stored_passwords
from vrdist.store.files import Damaged, TableFile, numbered, numbers_in, write_table

CONFIG = "resolved-config.yaml"  # a copy of the latest sweep's config, for people to read
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "ray", "mlflow")


@dataclass(frozen=True)
class Rules:
    """How a sweep picks its winners, and which rows of its traces it shows."""

    select: str = "last"  # or `gap 1e-06`, or a recorded column
    confirm: tuple[int, ...] = ()  # the seeds that report a winner and do not pick it
    within_epochs: bool = False  # whether it asked for rows within an epoch


USUAL = Rules()


@dataclass(frozen=True)
class SweepRecord:
    name: str = "vrdist"
    command: str = ""
    config: str = ""  # resolved, as YAML
    versions: dict[str, str] = field(default_factory=dict)
    rules: Rules = USUAL

    @cached_property
    def experiment(self) -> str:
        """Return the name of the sweep's experiment in MLflow."""
        with suppress(yaml.YAMLError, KeyError, TypeError):
            return str(yaml.safe_load(self.config)["mlflow"]["experiment"] or self.name)
        return self.name


def describe_sweep(name: str, command: str, config: str, rules: Rules = USUAL) -> SweepRecord:
    versions = {"vrdist": vrdist.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    versions["platform"] = f"{platform.system()} {platform.machine()}"
    return SweepRecord(name, hide_passwords(command), hide_passwords(config), versions, rules)


def write_plan(out: Path, number: int, plan: pa.Table, sweep: SweepRecord) -> None:
    about = asdict(sweep)
    notes = {"vrdist.rules": json.dumps(about.pop("rules")), "vrdist.sweep": json.dumps(about)}
    write_table(numbered(out / "plans", number), plan, notes)


def plan_files(out: Path) -> list[Path]:
    return [numbered(out / "plans", number) for number in numbers_in(out / "plans")]


def experiment_names(out: Path) -> set[str]:
    """Return the MLflow experiments of all the sweeps whose plans can still be read."""
    names = set()
    for path in plan_files(out):
        with suppress(Damaged, FileNotFoundError):
            about = json.loads(TableFile(path).notes[b"vrdist.sweep"])
            names.add(SweepRecord(about["name"], config=about["config"]).experiment)
    return names


def read_latest_plan(out: Path) -> tuple[pa.Table, SweepRecord] | None:
    if not (paths := plan_files(out)):
        return None
    file = TableFile(paths[-1])
    rules = json.loads(file.notes.get(b"vrdist.rules", "{}"))
    rules["confirm"] = tuple(rules.get("confirm", ()))
    about = json.loads(file.notes[b"vrdist.sweep"])
    hide_stored_passwords(about)
    return file.read(), SweepRecord(**about, rules=Rules(**rules))
