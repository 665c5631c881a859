"""The record of each sweep: the runs it planned, and what it was started with."""

import json
import platform
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

import pyarrow as pa

import vrdist
from vrdist.store.files import Damaged, TableFile, numbered, numbers_in, write_table

CONFIG = "resolved-config.yaml"  # a copy of the latest sweep's, for people to read
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "ray", "mlflow")


@dataclass(frozen=True)
class Sweep:
    name: str = "vrdist"
    command: str = ""
    config: str = ""  # resolved, as YAML
    versions: dict[str, str] = field(default_factory=dict)


def describe_sweep(name: str, command: str, config: str) -> Sweep:
    versions = {"vrdist": vrdist.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    versions["platform"] = f"{platform.system()} {platform.machine()}"
    return Sweep(name, hide_passwords(command), hide_passwords(config), versions)


def hide_passwords(text: str) -> str:
    """Mask the password in any address, since results and reports get passed around."""
    return re.sub(r"(://[^\s/:@]*):[^\s/]+@", r"\1:***@", text)


def write_plan(out: Path, number: int, plan: pa.Table, sweep: Sweep) -> None:
    write_table(numbered(out / "plans", number), plan, {"vrdist.sweep": json.dumps(asdict(sweep))})


def sweep_names(out: Path) -> set[str]:
    """The names of all the sweeps whose plans can still be read."""
    names = set()
    for number in numbers_in(out / "plans"):
        with suppress(Damaged, FileNotFoundError):
            notes = TableFile(numbered(out / "plans", number)).notes
            names.add(json.loads(notes[b"vrdist.sweep"])["name"])
    return names


def read_latest_plan(out: Path) -> tuple[pa.Table, Sweep] | None:
    numbers = numbers_in(out / "plans")
    if not numbers:
        return None
    file = TableFile(numbered(out / "plans", numbers[-1]))
    return file.read(), Sweep(**json.loads(file.notes[b"vrdist.sweep"]))
