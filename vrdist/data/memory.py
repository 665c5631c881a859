"""A data set whose rows are arrays or frames in memory."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

from vrdist.base.errors import ConfigError
from vrdist.data.arrays import as_examples, as_test_examples
from vrdist.data.cache import content_digest
from vrdist.data.dataset import Dataset
from vrdist.data.examples import DataWarning, Examples
from vrdist.data.loading import assemble
from vrdist.data.options import check_options
from vrdist.data.sources import DataSource

IN_MEMORY = "arrays in memory"


@dataclass(frozen=True, eq=False)
class Arrays:
    """A user's `X` and `y`, with any `test` pair. `origin` is the data set they came from."""

    X: object
    y: object
    test: object = None
    origin: Dataset | None = None

    def load(self, name: str, normalize: str, options: Mapping[str, object]) -> Dataset:
        """Preprocess a copy, as for a file. Later changes to the arrays do not reach it."""
        chosen = check_options(name, options, {})
        for key in chosen.for_reader():
            raise ConfigError(f"{name}: `{key}` says how to read a file, and these are arrays.")
        if chosen.test and not isinstance(chosen.test, float):
            raise ConfigError(f"{name}: the `test` of arrays is a pair (X, y), or a share of them.")
        rows = as_examples(self.X, self.y, finite=False)
        if self.origin is not None:
            rows = replace(rows, is_nominal=self.origin._rows.is_nominal)
        held = (
            None if self.test is None else as_test_examples(self.X, rows, self.test, finite=False)
        )
        test = _source(held, f"test {IN_MEMORY}") if held else None
        data = assemble(name, _source(rows, IN_MEMORY), test, chosen, normalize)
        for warning in data.warnings:
            warnings.warn(warning, DataWarning, stacklevel=5)  # the caller of `vrdist.run`
        if self.origin is None:
            return data
        return replace(data, source=self.origin.source, credit=self.origin.credit)


def _source(rows: Examples, title: str) -> DataSource:
    recipe = [content_digest(rows), rows.classes, rows.is_nominal, rows.warnings, title]
    return DataSource(title, [], recipe, lambda: rows)
