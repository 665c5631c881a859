"""A paper's folder: the sweeps, figures and claims in its paper.yaml."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from vrdist.errors import ConfigError, suggest
from vrdist.paths import shipped


@dataclass
class Sweep:
    experiment: str
    set: list[str] = field(default_factory=list)  # overrides
    optional: bool = False  # its data is never downloaded
    winners_of: str | None = None  # run only that sweep's winning points, on `seeds`
    seeds: list[int] | None = None


@dataclass
class Figure:
    sweeps: list[str]
    against: str | None = None
    columns: int | None = None


@dataclass
class Claim:
    """A test is a `ratio` of costs or a `diverged` status, judged on each of `sweeps` apart.

    `where`, `fast`, `slow` and the pair in `relative_to` select by columns of the results.
    """

    id: str
    claim: str
    sweeps: list[str]
    where: dict[str, Any] = field(default_factory=dict)
    fast: dict[str, Any] = field(default_factory=dict)
    slow: list[dict[str, Any]] = field(default_factory=list)
    ratio: list[float] | None = None  # the least and, if given, the most
    unit: str = "passes"
    gap: float | None = None
    relative_to: list[dict[str, Any]] | None = None
    diverged: bool | None = None


@dataclass
class Paper:
    title: str
    sweeps: dict[str, Sweep]
    notes: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)


def known_papers() -> list[str]:
    return sorted(path.parent.name for path in shipped("sweeps").glob("*/paper.yaml"))


def find_paper(name: str) -> Path:
    """Return the folder of a shipped paper, or of a user's own."""
    if name in known_papers():
        return shipped("sweeps") / name
    if (Path(name) / "paper.yaml").is_file():
        return Path(name).resolve()
    raise ConfigError(f"There is no paper '{name}'. {suggest(name, known_papers())}")


def read_paper(folder: Path) -> Paper:
    path = folder / "paper.yaml"
    try:
        paper = cast(Paper, OmegaConf.to_object(OmegaConf.merge(Paper, OmegaConf.load(path))))
    except (OmegaConfBaseException, YAMLError, UnicodeError) as error:
        raise ConfigError(f"{path}: {' '.join(str(error).split())}") from None
    for name in *paper.sweeps, *paper.figures:
        if not name.replace("-", "").replace("_", "").isalnum():
            raise ConfigError(
                f"{path}: '{name}' names a file, so keep to letters, digits, - and _."
            )
    users: list[Claim | Figure] = [*paper.claims, *paper.figures.values()]
    named = [name for user in users for name in user.sweeps]
    for name in *named, *(each.winners_of for each in paper.sweeps.values() if each.winners_of):
        if name not in paper.sweeps:
            raise ConfigError(f"{path}: there is no sweep '{name}'. {suggest(name, paper.sweeps)}")
    for fault in _faults(paper):
        raise ConfigError(f"{path}: {fault}.")
    return paper


def _faults(paper: Paper) -> Iterator[str]:
    """Find the mistakes that would otherwise show only after the sweeps have run."""
    for place, (name, sweep) in enumerate(paper.sweeps.items()):
        if sweep.winners_of and sweep.winners_of not in list(paper.sweeps)[:place]:
            yield f"`winners_of` in {name} must name an earlier sweep"
    for name, figure in paper.figures.items():
        if figure.against not in (None, "passes", "seconds"):
            yield f"{name} must be drawn against passes or seconds"
        if (figure.columns or 1) < 1:
            yield f"`columns` in {name} must be 1 or more"
    for claim in paper.claims:
        compares = bool(claim.slow and claim.ratio and len(claim.ratio) <= 2)
        if compares == (claim.diverged is not None):
            yield f"claim {claim.id} needs `slow` and `ratio`, or `diverged`"
        if claim.unit not in ("passes", "epoch", "seconds"):
            yield f"the unit of {claim.id} must be passes, epoch or seconds"
        if claim.relative_to and len(claim.relative_to) != 2:
            yield f"`relative_to` in {claim.id} must be a [fast, slow] pair"
        for selector in claim.where, claim.fast, *claim.slow, *(claim.relative_to or ()):
            for key, value in selector.items():
                if not isinstance(value, str | int | float):
                    yield f"`{key}` in {claim.id} must be one word or number"
