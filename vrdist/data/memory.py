"""A data set whose rows are arrays or frames in memory."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from vrdist.base.errors import ConfigError
from vrdist.data.arrays import as_rows, as_test_rows
from vrdist.data.dataset import Dataset
from vrdist.data.examples import DataWarning, Examples
from vrdist.data.loading import assemble
from vrdist.data.options import check_options
from vrdist.data.sources import DataSource

IN_MEMORY = "arrays in memory"


@dataclass(frozen=True, eq=False)
class Arrays:
    """`test` is a pair like `X` and `y`. `origin` is the loaded data set that they are of."""

    X: Any
    y: Any
    test: object = None
    origin: Dataset | None = None

    def load(self, name: str, normalize: str, options: Mapping[str, Any]) -> Dataset:
        """Preprocess a copy, as for a file. Later changes to the arrays do not reach it."""
        chosen = check_options(name, options, {})
        for key in chosen.for_reader():
            raise ConfigError(f"{name}: `{key}` says how to read a file, and these are arrays.")
        if chosen.test and not isinstance(chosen.test, float):
            raise ConfigError(f"{name}: the `test` of arrays is a pair (X, y), or a share of them.")
        rows = as_rows(self.X, self.y, finite=False)
        if self.origin is not None:
            rows = replace(rows, is_nominal=self.origin._rows.is_nominal)
        held = None if self.test is None else as_test_rows(self.X, rows, self.test, finite=False)
        test = _source(held, f"test {IN_MEMORY}") if held else None
        data = assemble(name, _source(rows, IN_MEMORY), test, chosen, normalize)
        for warning in data.warnings:
            warnings.warn(warning, DataWarning, stacklevel=5)  # the caller of `vrdist.run`
        if self.origin is None:
            return data
        return replace(data, source=self.origin.source, credit=self.origin.credit)


def _source(rows: Examples, title: str) -> DataSource:
    X, content = rows.X, hashlib.sha256()
    for part in (*((X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)), rows.y):
        content.update(f"{part.dtype.str}{part.shape}".encode())
        content.update(part.data)
    facts = rows.classes, rows.is_nominal, rows.warnings, title
    recipe = [content.hexdigest(), list(map(int, X.shape)), *facts]
    return DataSource(title, [], recipe, lambda: rows)
