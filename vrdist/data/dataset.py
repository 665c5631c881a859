"""A loaded data set."""

from dataclasses import dataclass, field

import numpy as np

from vrdist.base.plurals import counted
from vrdist.data import labels
from vrdist.data.examples import Examples, Matrix, is_sparse, listed


@dataclass(frozen=True, eq=False)
class Dataset:
    """Preprocessed rows `X` and labels `y`, both float64 and read-only.

    `X` is a CSR matrix if the file is sparse, else a C-ordered array. `source` is the file or
    address that they came from, and `digest` is a hash of their content. `test` holds the test
    rows, if there are any, with the same columns and classes.
    """

    name: str
    source: str
    credit: str
    digest: str
    _rows: Examples = field(repr=False)
    test: "Dataset | None" = None
    _training: Examples | None = field(default=None, repr=False)  # if these are test rows

    @property
    def X(self) -> Matrix:
        return self._rows.X

    @property
    def y(self) -> np.ndarray:
        return self._rows.y

    def targets(self, loss: str) -> np.ndarray:
        """Return the labels as `loss` needs them, or raise DataError if they do not suit it."""
        if self._training:
            return labels.targets(self._training, loss, self.source, test=self._rows)
        return labels.targets(self._rows, loss, self.source)

    @property
    def warnings(self) -> list[str]:
        """The guesses that may be wrong, each with the option that settles it."""
        found = list(self._rows.warnings)
        # Many classes, or one that is written like 4.0, suggest measurements and not codes.
        classes = self._rows.classes
        may_be_measured = len(classes) > 10 or any(name.endswith(".0") for name in classes)
        if may_be_measured and (reason := labels.why_not_numbers(self._rows)):
            found.append(f"the labels were read as text: {reason}")
        if self.test:
            found += [f"test rows: {text}" for text in self.test.warnings if text not in found]
            if self.test.digest == self.digest:
                found.append("`test` names the training rows themselves.")
        return found

    def describe(self) -> str:
        """Say what was understood of the file and what was done to it."""
        rows, (n, d) = self._rows, self.X.shape
        storage = "sparse" if is_sparse(self.X) else "dense"
        density = (self.X.nnz if is_sparse(self.X) else np.count_nonzero(self.X)) / (n * d)
        lines = [
            f"{self.name}: {counted(n, 'row')}, {counted(d, 'column')}, density {density:.3g} "
            f"({storage}), {counted(rows.dropped, 'row')} dropped",
            f"source: {self.source} ({rows.format})",
            f"label: {rows.label}",
            self._describe_labels(),
            *rows.notes,
        ]
        if test := self.test:
            size = f"{counted(len(test.y), 'row')} of {test.source}"
            dropped = f" ({test._rows.dropped:,} dropped)" if test._rows.dropped else ""
            lines.append(f"test: {size}{dropped}; {test._describe_labels()}")
        if self.credit:
            lines.append(f"credit: {self.credit}")
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n  ".join(lines)

    def _describe_labels(self) -> str:
        values, counts = np.unique(self.y, return_counts=True)
        is_continuous = labels.is_continuous(values, len(self.y), self._rows.is_nominal)
        if is_continuous and not self._rows.classes:
            return f"targets: {len(values):,} values from {values[0]:.6g} to {values[-1]:.6g}"
        shown = [
            f"{labels.class_name(self._rows, value)} ({counted(count, 'row')})"
            for value, count in zip(values, counts, strict=True)
        ]
        return f"classes ({len(values):,}): {listed(shown, 10)}"
