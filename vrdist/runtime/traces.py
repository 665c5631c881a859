"""The rows of a pack's traces, kept for all lanes at once."""

from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# Each value is a number for the whole pack, or an array with one for each lane.
Row = dict[str, Any]


class Traces:
    def __init__(self, width: int, has_within: bool) -> None:
        self._width, self._has_within = width, has_within
        self.ends: list[Row] = []  # a row for the end of each epoch
        self.within: list[Row] = []

    def restore(self, traces: list[dict[str, np.ndarray]]) -> None:
        """Take up the lanes' own traces again, which have as many rows as each other."""
        columns = {name: np.stack([each[name] for each in traces], 1) for name in traces[0]}
        columns["epoch"] = traces[0]["epoch"]
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            (self.within if np.any(row.pop("within_epoch", False)) else self.ends).append(row)

    def mark_reported(self, epoch: int, lanes: np.ndarray) -> None:
        """Say in which lanes the rows within the latest epoch belong to the reported sequence."""
        for row in takewhile(lambda row: row["epoch"] == epoch, reversed(self.within)):
            row["reported"] = lanes

    def columns(self) -> dict[str, np.ndarray]:
        """Return a row x lane array for each column. A count that is not yet kept is 0."""
        rows = self.ends
        if self._has_within:
            # Drop the rows of a discarded epoch, and any that repeat the end of their epoch.
            kept = [row for row in self.within if row["epoch"] < len(rows)]
            kept = [row for row in kept if np.all(row["passes"] < rows[row["epoch"]]["passes"])]
            for row in kept:
                row["seconds"] = np.minimum(row["seconds"], rows[row["epoch"]]["seconds"])
            marked = [row | {"within_epoch": True} for row in kept]
            marked += [row | {"within_epoch": False, "reported": True} for row in rows]
            rows = sorted(marked, key=lambda row: row["epoch"])
        return {name: self._column([row.get(name, 0) for row in rows]) for name in rows[-1]}

    def _column(self, values: list[ArrayLike]) -> np.ndarray:
        column = np.empty((len(values), self._width), np.asarray(values[-1]).dtype)
        for k, value in enumerate(values):
            column[k] = value
        return column


def own_trace(columns: dict[str, np.ndarray], lane: int, epochs: int) -> dict[str, np.ndarray]:
    """Return a lane's rows of the epochs before this number."""
    length = columns["epoch"][:, lane].searchsorted(epochs)
    return {name: column[:length, lane].copy() for name, column in columns.items()}
