"""Where runs start: at a point drawn from their seed, or at one from a file."""

import hashlib
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vrdist.base.checks import is_finite, positive, read_as
from vrdist.base.errors import ConfigError

_FORMS = "zeros, {normal: DEVIATION}, {uniform: [LOW, HIGH]} or a file"


@dataclass(frozen=True)
class Start:
    key: tuple[str | float, ...]  # part of a run's identity
    point: np.ndarray | None = field(default=None, compare=False, repr=False)

    def check(self, shape: tuple[int, ...], place: str) -> None:
        if (
            self.point is not None
            and np.squeeze(self.point).shape != np.empty(shape).squeeze().shape
        ):
            raise ConfigError(f"{place} must have shape {shape}, not {self.point.shape}")

    def draw(self, shape: tuple[int, ...], seed: int) -> np.ndarray:
        if self.point is not None:
            return self.point.reshape(shape)
        rng = np.random.default_rng([seed, 1])  # this stream is independent of the method's
        kind, *values = self.key
        low, high = (0.0, *map(float, values))[-2:]
        return (rng.normal if kind == "normal" else rng.uniform)(low, high, shape)


def read_start(key: str, given: object) -> Start | None:
    """Read the setting called `key`. Return None if runs are to start at zero."""
    if given is None or given == "zeros":
        return None
    if isinstance(given, str | os.PathLike):
        point = _read(key, Path(given).expanduser()) + 0.0
        return Start(("file", hashlib.sha256(point.tobytes()).hexdigest()), point)
    if isinstance(given, Mapping) and list(given) == ["normal"]:
        deviation = read_as(f"`{key}.normal`", given["normal"], positive, "a positive number")
        return Start(("normal", deviation))
    if isinstance(given, Mapping) and list(given) == ["uniform"]:
        ends = given["uniform"]
        is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and all(map(is_finite, ends))
        if is_pair and 0 <= ends[1] - ends[0] < math.inf:
            return Start(("uniform", ends[0] + 0.0, ends[1] + 0.0))
        raise ConfigError(f"`{key}.uniform` must be two numbers [LOW, HIGH], not {ends!r}.")
    raise ConfigError(f"`{key}` must be {_FORMS}, not {given!r}.")


def _read(key: str, path: Path) -> np.ndarray:
    if not path.is_file():
        raise ConfigError(f"`{key}` must be {_FORMS}, and there is no file {path}.")
    try:
        if path.suffix == ".npy":
            point = np.load(path).astype(float, casting="same_kind")
        else:
            with warnings.catch_warnings(action="error"):  # as for an empty file
                lines = path.read_text("utf-8-sig").splitlines()
                point = np.loadtxt(lines, delimiter="," if path.suffix == ".csv" else None, ndmin=1)
    except (OSError, ValueError, TypeError, EOFError, AttributeError, UserWarning) as error:
        raise ConfigError(
            f"`{key}`: cannot read {path} as .npy, .csv or a text table of numbers: {error}"
        ) from None
    if not np.isfinite(point).all():
        raise ConfigError(f"`{key}`: {path} holds NaN or infinity.")
    return np.asarray(point)
