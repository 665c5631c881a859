"""The code of the metrics that `base/metrics.py` declares, in a module named after each.

A module defines `measure(at)`, which returns a number for each lane. It may define
`check(instance)`, which raises ConfigError where the metric has no meaning.
"""

from importlib import import_module
from types import ModuleType

from vrdist.base.metrics import METRICS

NAMES = tuple(sorted(METRICS))


def load(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")


def needing(what: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if what == METRICS[name].needs)
