"""The stream of row numbers that a pack visits."""

import weakref

import numpy as np

from vrdist.base.errors import ConfigError
from vrdist.problems.instance import Instance
from vrdist.simd.aliases import Floats, Indices
from vrdist.simd.sampling import Alias, Sampler, alias_table

MOST_DRAWS = 2**32  # They are held in memory together, and take four bytes each.

_IMPORTANCE: weakref.WeakKeyDictionary[Instance, tuple[Alias, Floats]] = weakref.WeakKeyDictionary()


def importance_sampling(instance: Instance) -> tuple[Alias, Floats]:
    """Return the table that draws rows in proportion to L_i, and the weights 1/(n q_i)."""
    if instance not in _IMPORTANCE:
        norms = instance.squared_norms
        weights = np.divide(norms.mean(), norms, out=np.zeros(instance.n), where=norms > 0)
        _IMPORTANCE[instance] = alias_table(norms), weights
    return _IMPORTANCE[instance]


class SampleStream:
    """Rows are drawn from the seed in the given order, unless the user has `given` them all."""

    def __init__(
        self,
        instance: Instance,
        seed: int,
        order: str = "uniform",
        batch: int = 1,
        given: Indices | None = None,
    ) -> None:
        self.is_weighted = order == "importance"
        alias, weights = importance_sampling(instance) if self.is_weighted else (None, np.zeros(0))
        self.weights: Floats = weights
        self._sampler, self._given = Sampler(seed, instance.n, order, batch, alias), given
        self.position = 0

    def draw(self, count: int) -> Indices:
        first, count = self.position, int(count)
        if count > MOST_DRAWS:
            raise ConfigError(f"an epoch may visit at most {MOST_DRAWS:,} rows, not {count:,}")
        self.position += count
        if self._given is None:
            return self._sampler(first, count)
        if self.position > len(self._given):
            raise ConfigError(
                f"samples holds {len(self._given)} row numbers, but the run needs at least "
                f"{self.position}"
            )
        return self._given[first : self.position]
