"""What a config asks for, checked as far as it can be without the data."""

import itertools
from dataclasses import dataclass
from typing import Any

from vrdist.base.checks import check_keys, is_number, one_of
from vrdist.base.choices import NORMALIZATIONS
from vrdist.base.errors import ConfigError
from vrdist.config.grids import MethodGrid, read_method_grids
from vrdist.config.penalties import Penalty, as_written, read_weight
from vrdist.config.schema import Config
from vrdist.config.selection import read_record, read_seeds, read_select, read_stop_gap
from vrdist.config.values import as_list, expand
from vrdist.data import OPTIONS
from vrdist.problems.losses import Loss, find_loss
from vrdist.problems.regularizers import Regularizer, find_regularizer
from vrdist.runtime.packs import Budget
from vrdist.runtime.recording import Recording
from vrdist.runtime.start import Start, read_start
from vrdist.simd.memory import WIDTHS

MOST_RUNS = 10_000_000

_PENALTY_KEYS = ("l1", "l2", "penalties")
_TERM_KEYS = ("constraint", "regularizer")


@dataclass(frozen=True)
class DataItem:
    """One item of `datasets`, with the problems posed on it."""

    name: str
    title: str | None
    loss: Loss
    normalize: str
    options: dict[str, Any]
    penalties: list[Penalty]
    regularizer: Regularizer | None

    @property
    def names(self) -> set[str]:
        """The names by which a method's `when` may refer to this data set."""
        return {self.name, self.title or self.name}


@dataclass(frozen=True)
class Design:
    data: list[DataItem]
    method_grids: list[MethodGrid]
    seeds: tuple[int, ...]
    budget: Budget
    notes: list[str]  # they point out settings that have less effect than they seem to
    select: str
    confirm: tuple[int, ...]
    stop_gap: float | None  # 0 stands for `floor`
    start: Start | None
    recording: Recording


def read_design(config: Config) -> Design:
    """Raise ConfigError for any fault that shows without loading a data set."""
    if not config.datasets:
        raise ConfigError(
            "`datasets` is empty. Choose an experiment, as in +experiment=quickstart, or list "
            "data, as in 'datasets=[my.svm]'. --help shows every key."
        )
    items = [i if isinstance(i, dict) else {"name": i} for i in as_list(config.datasets)]
    items = [{key: value for key, value in i.items() if value is not None} for i in items]
    shared = {key: value for key in _PENALTY_KEYS if (value := getattr(config, key)) is not None}
    _penalties("", shared)
    find_loss(config.loss)
    data = [_read_data(f"datasets[{k}].", item, config, shared) for k, item in enumerate(items)]
    for key in shared:
        if all(key not in _inherited(shared, item) for item in items):
            raise ConfigError(f"`{key}` has no effect: every data set has penalties of its own.")
    for key in _TERM_KEYS:
        if getattr(config, key) is not None and all(key in item for item in items):
            raise ConfigError(f"`{key}` has no effect: every data set has one of its own.")
    methods = [*as_list(config.methods or []), *as_list(config.add_methods or [])]
    method_grids, notes = read_method_grids(methods, config.grid, config.batch)
    notes += _overruled(config, data)
    seeds, confirm = read_seeds(config)
    notes += _check_size(data, method_grids, len(seeds))
    if (config.lanes or 1) > WIDTHS[-1]:
        notes.append(f"A pack holds at most {WIDTHS[-1]} runs, so lanes={config.lanes} means that.")
    budget = Budget(passes=config.passes, tol=config.tol)
    return Design(
        data,
        method_grids,
        seeds,
        budget,
        notes,
        select=read_select(config),
        confirm=confirm,
        stop_gap=read_stop_gap(config),
        start=read_start("start", config.start),
        recording=read_record(config),
    )


def refuse_if_too_many(runs: int) -> None:
    if runs > MOST_RUNS:
        raise ConfigError(
            f"This grid has at least {runs:,} runs, and the limit is {MOST_RUNS:,}. Use fewer "
            "values, or part it into several sweeps."
        )


def _overruled(config: Config, data: list[DataItem]) -> list[str]:
    """Return a note for each top-level setting that every data set replaces with another."""
    settings = ("loss", find_loss(config.loss), "logistic"), ("normalize", config.normalize, "none")
    return [
        f"{key}={value} has no effect: every data set has a `{key}` of its own."
        for key, value, default in settings
        if value not in (default, *(getattr(item, key) for item in data))
    ]


def _read_data(
    place: str, item: dict[str, object], config: Config, shared: dict[str, object]
) -> DataItem:
    check_keys(
        place, item, ("name", "title", "loss", "normalize", *_PENALTY_KEYS, *_TERM_KEYS, *OPTIONS)
    )
    if not isinstance(item.get("name"), str | int):
        raise ConfigError(f"`{place[:-1]}` needs a catalogue name or the path of a file.")
    own = {key: item[key] for key in _PENALTY_KEYS if key in item}
    return DataItem(
        name=str(item["name"]),
        title=str(item["title"]) if "title" in item else None,
        loss=find_loss(item["loss"], f"{place}loss") if "loss" in item else find_loss(config.loss),
        normalize=one_of(
            f"{place}normalize", item.get("normalize", config.normalize), NORMALIZATIONS
        ),
        options={key: value for key, value in item.items() if key in OPTIONS},
        penalties=_penalties(place, _inherited(shared, item) | own),
        regularizer=find_regularizer(
            item.get("constraint", config.constraint),
            item.get("regularizer", config.regularizer),
            place if item.keys() & _TERM_KEYS else "",
        ),
    )


def _inherited(shared: dict[str, object], item: dict[str, object]) -> dict[str, object]:
    """Return the top-level penalty keys that a data set's own leave standing."""
    if "penalties" in item:
        return {}
    displaced = {"penalties", *item} if "l1" in item or "l2" in item else set()
    return {key: value for key, value in shared.items() if key not in displaced}


def _penalties(place: str, given: dict[str, object]) -> list[Penalty]:
    if "penalties" not in given:
        l1, l2 = (
            [read_weight(place + key, value) for value in expand(place + key, given.get(key, 0))]
            for key in ("l1", "l2")
        )
        refuse_if_too_many(len(l1) * len(l2))
        return list(itertools.product(l1, l2))
    if len(given) > 1:
        raise ConfigError(
            f"`{place}penalties` lists pairs in place of l1 and l2: give either it or them. "
            "null removes a key."
        )
    pairs = as_list(given["penalties"])
    if not pairs:
        raise ConfigError(f"`{place}penalties` is empty, so there is nothing to run.")
    if is_number(pairs[0]) or isinstance(pairs[0], str):
        pairs = [pairs]
    return list(dict.fromkeys(_pair(f"{place}penalties", pair) for pair in pairs))


def _pair(place: str, pair: object) -> Penalty:
    if isinstance(pair, dict):
        check_keys(f"{place}.", pair, ("l1", "l2"))
        pair = [pair.get("l1", 0), pair.get("l2", 0)]
    if not isinstance(pair, list) or len(pair) != 2:
        raise ConfigError(f"`{place}` holds {pair}, which is not a pair [l1, l2].")
    return read_weight(place, pair[0]), read_weight(place, pair[1])


def _check_size(data: list[DataItem], method_grids: list[MethodGrid], seeds: int) -> list[str]:
    """Refuse an empty or a vast sweep. Return notes on methods and problems that go unused."""
    runs, idle, notes = 0, dict(enumerate(method_grids)), []
    sizes = [listed.size * seeds for listed in method_grids]
    for item in data:
        for l1, l2 in item.penalties:
            used = [k for k, each in enumerate(method_grids) if each.applies(item.names, l1, l2)]
            runs += sum(sizes[k] for k in used)
            refuse_if_too_many(runs)
            for k in used:
                idle.pop(k, None)
            if not used:
                penalty = f"l1={as_written(l1)}, l2={as_written(l2)}"
                notes.append(f"No method's `when` admits {item.name} with {penalty}.")
    if not runs:
        raise ConfigError("No method's `when` admits any problem, so there is nothing to run.")
    return notes + [f"methods[{k}] ({e.label}): `when` admits no problem." for k, e in idle.items()]
