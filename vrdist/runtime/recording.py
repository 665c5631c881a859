"""What a trace is to hold beyond its usual columns and rows: `record` and `record_every`."""

from dataclasses import dataclass, replace

from vrdist.base.checks import positive, read_as
from vrdist.base.errors import ConfigError, suggest
from vrdist.base.metrics import TWO_EVALS
from vrdist.problems import metrics
from vrdist.problems.instance import Instance

MOST_ROWS = 100_000  # `record_every` may give one trace at most this many rows


@dataclass(frozen=True)
class Recording:
    names: tuple[str, ...] = ()
    every: float | None = None  # the passes between two rows

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != TWO_EVALS)

    def needing(self, what: str) -> tuple[str, ...]:
        return metrics.needing(what, self.metrics)

    def on(self, instance: Instance, name: str) -> "Recording":
        """Return what can be recorded on this data. Test metrics are dropped if it has no test."""
        lacking = () if instance.test else self.needing("test")
        own = replace(self, names=tuple(each for each in self.names if each not in lacking))
        for metric in own.metrics:
            try:
                if hasattr(module := metrics.load(metric), "check"):
                    module.check(instance)
            except ConfigError as error:
                raise ConfigError(f"On {name}, {metric} {error}.") from None
        return own


def read_recording(record: object, every: object, passes: float | None) -> Recording:
    names = [] if record is None else record if isinstance(record, list | tuple) else [record]
    known = (*metrics.NAMES, TWO_EVALS)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ConfigError(f"`record` cannot hold {name!r}. {suggest(str(name), known)}")
    chosen = tuple(sorted(set(map(str, names))))
    if every is None:
        return Recording(chosen)
    interval = read_as("`record_every`", every, positive, "a positive number of passes")
    if (passes or 1) / interval > MOST_ROWS:
        raise ConfigError(f"record_every={every} would give a trace over {MOST_ROWS:,} rows.")
    return Recording(chosen, interval)
