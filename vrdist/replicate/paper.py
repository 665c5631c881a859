"""A paper's folder: the sweeps, figures and claims in its paper.yaml."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from vrdist.base.errors import ConfigError, suggest
from vrdist.base.paths import shipped

UNITS = "passes", "epoch", "seconds"

T = TypeVar("T")
# A selector picks the rows of the results that have these values.
Selector = dict[str, Any]


@dataclass
class Sweep:
    experiment: str
    set: list[str] = field(default_factory=list)  # overrides
    optional: bool = False  # its data is never downloaded
    winners_of: str | None = None  # run only that sweep's winning points, on `seeds`
    seeds: list[int] | None = None
    grid: dict[str, Any] = field(default_factory=dict)  # what is varied on those points
    cpus: int = 1  # on a machine with fewer, it is not run
    aliases: list[str] = field(default_factory=list)  # other names for `--only`


@dataclass
class Figure:
    sweeps: list[str]
    against: str | None = None
    columns: int | None = None


@dataclass
class Reading:
    """One answer to a question that the paper leaves open, as a change to a claim's test."""

    sweeps: dict[str, str] = field(default_factory=dict)  # a value replaces its key's sweep
    labels: dict[str, str] = field(default_factory=dict)  # a value replaces its key's label
    where: Selector = field(default_factory=dict)  # it is added to the claim's `where`
    cost: dict[str, float] = field(default_factory=dict)  # the axis, as a weighted sum of units
    of: str | None = None  # the one label that `cost` is for
    gap: float | None = None


@dataclass
class Claim:
    """What a paper claims, with its test: either a `ratio` of costs or a `diverged` status.

    It has a verdict for each of `sweeps`, of `each` and of `slow`. `where`, `each`, `fast`, `slow`
    and the pair in `relative_to` select by columns of the results.
    """

    id: str
    claim: str
    sweeps: list[str]
    where: Selector = field(default_factory=dict)
    fast: Selector = field(default_factory=dict)
    slow: list[Selector] = field(default_factory=list)
    ratio: list[float] | None = None  # the least and, if given, the most
    unit: str = "passes"
    gap: float | None = None
    relative_to: list[Selector] | None = None
    diverged: bool | None = None
    each: list[Selector] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)  # the open questions that bear on it
    measurement: bool = False  # the paper does not claim it, so it gets no verdict
    changed: str | None = None  # how the test was changed after its outcome was seen

    @property
    def selectors(self) -> list[Selector]:
        return [self.where, *self.each, self.fast, *self.slow, *(self.relative_to or ())]


@dataclass
class Paper:
    title: str
    sweeps: dict[str, Sweep]
    notes: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    readings: dict[str, dict[str, Reading]] = field(default_factory=dict)  # by question and answer
    names: dict[str, str] = field(default_factory=dict)  # the paper's words for ours


def known_papers() -> list[str]:
    return sorted(path.parent.name for path in shipped("sweeps").glob("*/paper.yaml"))


def find_paper(name: str) -> Path:
    """Return the folder of a shipped paper, or of a user's own."""
    if name in known_papers():
        return shipped("sweeps") / name
    if (Path(name) / "paper.yaml").is_file():
        return Path(name).resolve()
    raise ConfigError(f"There is no paper '{name}'. {suggest(name, known_papers())}")


def _structured(kind: type[T], values: object) -> T:
    return cast(T, OmegaConf.to_object(OmegaConf.merge(kind, values)))


def read_paper(folder: Path) -> Paper:
    path = folder / "paper.yaml"
    try:
        paper = _structured(Paper, OmegaConf.load(path))
        for answers in paper.readings.values():  # OmegaConf leaves a dict of dicts unchecked
            answers.update({name: _structured(Reading, each) for name, each in answers.items()})
    except (OmegaConfBaseException, YAMLError, TypeError, ValueError) as error:
        raise ConfigError(f"{path}: {' '.join(str(error).split())}") from None
    for name in *paper.sweeps, *paper.figures:
        if not name.replace("-", "").replace("_", "").isalnum():
            raise ConfigError(
                f"{path}: '{name}' names a file, so keep to letters, digits, - and _."
            )
    users: list[Claim | Figure] = [*paper.claims, *paper.figures.values()]
    named = [name for user in users for name in user.sweeps]
    for answers in paper.readings.values():
        for reading in answers.values():
            named += itertools.chain(*reading.sweeps.items())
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
        if sweep.grid and not sweep.winners_of:
            yield f"`grid` in {name} goes with `winners_of`; otherwise put it in `set`"
    for name, figure in paper.figures.items():
        if figure.against not in (None, "passes", "seconds", "threads"):
            yield f"{name} must be drawn against threads, passes or seconds"
        if (figure.columns or 1) < 1:
            yield f"`columns` in {name} must be 1 or more"
    for question, answers in paper.readings.items():
        if len(answers) < 2:
            yield f"the question '{question}' needs two readings or more"
        for name, reading in answers.items():
            if not reading.cost.keys() <= set(UNITS) or (reading.of and not reading.cost):
                yield f"the reading '{name}' needs a `cost` made of passes, epoch or seconds"
            yield from _selector_faults([reading.where], f"the reading '{name}'")
            if not _is_gap(reading.gap):
                yield f"`gap` in the reading '{name}' must be above 0"
    for claim in paper.claims:
        yield from _claim_faults(claim, paper)


def _is_gap(gap: float | None) -> bool:
    return gap is None or 0 <= gap < math.inf


def _claim_faults(claim: Claim, paper: Paper) -> Iterator[str]:
    if claim.measurement:
        if not claim.slow or claim.ratio or claim.diverged is not None:
            yield f"the measurement {claim.id} needs `slow`, and neither `ratio` nor `diverged`"
    elif bool(claim.slow and claim.ratio and len(claim.ratio) <= 2) == (claim.diverged is not None):
        yield f"claim {claim.id} needs `slow` and `ratio`, or `diverged`"
    if claim.unit not in UNITS:
        yield f"the unit of {claim.id} must be passes, epoch or seconds"
    if not _is_gap(claim.gap):
        yield f"`gap` in {claim.id} must be above 0"
    if claim.relative_to and len(claim.relative_to) != 2:
        yield f"`relative_to` in {claim.id} must be a [fast, slow] pair"
    for question in claim.readings:
        if question not in paper.readings:
            yield f"{claim.id} names the question '{question}', which `readings` lacks"
    yield from _selector_faults(claim.selectors, claim.id)


def _selector_faults(selectors: list[Selector], place: str) -> Iterator[str]:
    for selector in selectors:
        for key, value in selector.items():
            if not isinstance(value, str | int | float):
                yield f"`{key}` in {place} must be one word or number"
