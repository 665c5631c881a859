"""The typed schema of a sweep. conf/config.yaml holds the defaults and says what each key means.

OmegaConf checks each key against its annotation. The keys that take several shapes, such as a
value, a list or a range, have to be left open here, and `design.py` checks them.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

from vrdist.base.checks import one_of
from vrdist.base.choices import NORMALIZATIONS
from vrdist.base.errors import ConfigError


@dataclass
class RayConfig:
    address: str | None


@dataclass
class MlflowConfig:
    enabled: bool
    uri: str | None
    max_runs: int | None
    experiment: str | None


@dataclass
class Config:
    name: str | None
    out: str | None
    datasets: Any
    data_dir: str | None
    normalize: str
    loss: Any
    l1: Any
    l2: Any
    penalties: Any
    constraint: Any
    regularizer: Any
    methods: Any
    add_methods: Any
    grid: Any
    batch: Any
    passes: float
    tol: float | None
    stop_gap: Any
    start: Any
    record: Any
    record_every: float | None
    seeds: Any
    tuning: str
    extend: int
    select: Any
    confirm: Any
    workers: int | None
    lanes: int | None
    memory_gb: float | None
    time_limit: float | None
    ray: RayConfig
    mlflow: MlflowConfig
    rerun: bool
    dry_run: bool

    def __post_init__(self) -> None:
        one_of("normalize", self.normalize, NORMALIZATIONS)
        one_of("tuning", self.tuning, ("exhaustive", "halving"))
        for key in "passes", "tol", "workers", "lanes", "memory_gb", "time_limit":
            value = getattr(self, key)
            if value is not None and not 0 < value < math.inf:
                raise ConfigError(f"`{key}` must be a positive number, not {value}.")
        for key, value in ("extend", self.extend), ("mlflow.max_runs", self.mlflow.max_runs):
            if value is not None and value < 0:
                raise ConfigError(f"`{key}` must be 0 or more, not {value}.")
        if "://" in (self.ray.address or ""):
            raise ConfigError(
                f"`ray.address` (or $RAY_ADDRESS) is {self.ray.address}. The driver has to run on "
                "a node of the cluster: give auto or the head's HOST:PORT there, use "
                "`ray job submit`, or set ray.address=local to work on this machine."
            )


KEYS = tuple(field.name for field in fields(Config))
OPEN_KEYS = tuple(field.name for field in fields(Config) if field.type is Any)
