"""How a sweep measures its runs, picks its winners and reports them."""

from vrdist.base.checks import check_keys, one_of, positive, read_as
from vrdist.base.errors import ConfigError
from vrdist.config.schema import Config
from vrdist.config.values import as_list, expand
from vrdist.problems import metrics
from vrdist.runtime.recording import Recording, read_recording


def read_seeds(config: Config) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the seeds that pick a winner, and those that confirm it."""
    seeds = _seeds("seeds", config.seeds)
    confirm = () if config.confirm in (None, []) else _seeds("confirm", config.confirm)
    if shared := sorted(set(seeds) & set(confirm)):
        raise ConfigError(f"`confirm` must hold fresh seeds, but `seeds` has {shared[0]} too.")
    return seeds, confirm


def _seeds(key: str, given: object) -> tuple[int, ...]:
    values = expand(key, given)
    seeds = tuple(seed for seed in values if type(seed) is int and 0 <= seed < 2**63)
    if len(seeds) < len(values):
        raise ConfigError(f"`{key}` must be whole numbers from 0, not {given}.")
    return seeds


def read_stop_gap(config: Config) -> float | None:
    return None if config.stop_gap is None else _gap("stop_gap", config.stop_gap)


def read_select(config: Config) -> str:
    """Return `last`, a metric's name, or a rule such as `gap 1e-06`."""
    select, stop = config.select, read_stop_gap(config)
    if select == "last" and stop is not None:  # how far a stopped run overshot says nothing
        return f"gap {stop!r}"
    if not isinstance(select, dict):
        return one_of("select", select, ("last", *metrics.NAMES))
    check_keys("select.", select, ("gap",))
    target = _gap("select.gap", select.get("gap"))
    if target < (stop or 0):
        raise ConfigError(f"`select.gap` lies below stop_gap={stop:g}, where every run stops.")
    return f"gap {target!r}"


def read_record(config: Config) -> Recording:
    """Return what `record` asks for, together with the metric that picks the winners."""
    names = [] if config.record is None else as_list(config.record)
    selected = [config.select] if config.select in metrics.NAMES else []
    return read_recording([*names, *selected], config.record_every, config.passes)


def _gap(key: str, value: object) -> float:
    """Read a target gap. `floor`, the smallest gap that can be measured, is returned as 0."""
    if value == "floor":
        return 0.0
    return read_as(f"`{key}`", value, positive, "a positive number or `floor`")
