"""A table kept as numbered files, in which a later row supersedes an earlier one with its key.

A part is a file of one number in each of a few folders. The first folder's file holds a row for
each key. It is written last and deleted first, so a part exists just when that file does. Parts
never change: rows are merged or amended by writing a new part and then deleting the old ones. A
kill in between leaves only superseded rows, which readers skip and the next writer removes.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.store.files import Damaged, TableFile, numbered, numbers_in, set_aside, write_table

RUN_FOLDERS, WEIGHT_FOLDERS = ("runs", "traces"), ("weights",)
FULL = 2_000_000  # values in a merged part: about 25 MB in memory
_FAN_IN = 8  # this many parts of a like size are merged into one

Tables = Sequence[pa.Table]


def open_parts(out: Path, folders: Sequence[str]) -> tuple[dict[int, list[TableFile]], list[int]]:
    """Return the parts that open, oldest first, and the numbers of those that do not."""
    while True:
        listed = numbers_in(out / folders[0])
        whole, broken = {}, []
        for number in listed:
            try:
                whole[number] = [TableFile(numbered(out / name, number)) for name in folders]
            except (FileNotFoundError, Damaged):
                broken.append(number)
        if not broken or listed == numbers_in(out / folders[0]):  # else a writer merged them
            return whole, broken


class Parts:
    """Writes and merges the parts. `amend` brings tables up to date before each write."""

    def __init__(
        self, out: Path, folders: Sequence[str], amend: Callable[[Tables], Tables] = list
    ) -> None:
        self._out, self._folders, self._amend = out, folders, amend
        self.home: dict[str, int] = {}  # the part that holds each key's live row
        self.cells: dict[int, int] = {}
        self.last_columns: dict[int, list[str]] = {}  # those of each part's last file
        self._rows: dict[int, int] = {}
        self._last = 0

    def scan(self) -> int:
        """Read every part, clear away what a crash left, and return the number set aside."""
        whole, broken = open_parts(self._out, self._folders)
        self.home, self.cells, self.last_columns, self._rows = {}, {}, {}, {}
        for number in list(whole):
            files = whole.pop(number)
            try:
                tables = [file.read() for file in files]
            except Damaged:
                broken.append(number)
            else:
                self._enter(number, tables[0], files)
        for number in broken:
            for path in self._paths(number):
                set_aside(self._out, path)
        for name in self._folders:
            for number in set(numbers_in(self._out / name)) - self.cells.keys():
                numbered(self._out / name, number).unlink()
        self._last = max([self._last, *self.cells, *broken])
        return len(broken)

    def append(self, tables: Tables) -> None:
        self._last += 1
        tables, paths = self._amend(tables), self._paths(self._last)
        for path, table in reversed(list(zip(paths, tables, strict=True))):
            write_table(path, table)
        self._enter(self._last, tables[0], [TableFile(path) for path in paths])

    def read(self, number: int, folder: int = 0) -> pa.Table:
        """Return the live rows of one of a part's files."""
        paths = self._paths(number)
        table = TableFile(paths[folder]).read()
        keys = TableFile(paths[0]).read(table.column_names[:1])[0].to_pylist()
        live = [key for key in keys if self.home.get(key) == number]
        if len(live) == len(keys):
            return table
        return table.filter(pc.is_in(table[0], pa.array(live, pa.string())))

    def merge_some(self) -> None:
        """Merge parts of a like size, so that files stay few and a row is rewritten few times."""
        by_size = defaultdict(list)
        for number in self._small():
            by_size[int(math.log(self.cells[number] + 1, _FAN_IN))].append(number)
        for alike in by_size.values():
            if len(alike) >= _FAN_IN:
                self._rewrite(alike)

    def tidy(self, outdated: Iterable[int] = (), merge: bool = False) -> None:
        """Rewrite the parts that are outdated or hold superseded rows; `merge` adds small ones."""
        live = Counter(self.home.values())
        chosen = {number for number, rows in self._rows.items() if live[number] < rows}
        if merge and len(self._small()) > 1:
            chosen.update(self._small())
        self._rewrite(sorted(chosen.union(outdated)))

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.home.pop(key, None)
        self.tidy()

    def _small(self) -> list[int]:
        return [number for number, cells in self.cells.items() if cells < FULL // 2]

    def _rewrite(self, numbers: Iterable[int]) -> None:
        batches: list[list[int]] = []
        room = 0
        for number in numbers:
            if not batches or self.cells[number] > room:
                batches.append([])
                room = FULL
            batches[-1].append(number)
            room -= self.cells[number]
        for batch in batches:
            folders = range(len(self._folders))
            pieces = [self._amend([self.read(number, k) for k in folders]) for number in batch]
            tables = [pa.concat_tables(alike) for alike in zip(*pieces, strict=True)]
            if len(tables[0]):
                self.append(tables)
            for number in batch:
                for path in self._paths(number):
                    path.unlink()
                del self.cells[number], self.last_columns[number], self._rows[number]

    def _enter(self, number: int, keyed: pa.Table, files: Sequence[TableFile]) -> None:
        self.home.update(dict.fromkeys(keyed[0].to_pylist(), number))
        self._rows[number] = len(keyed)
        self.cells[number] = sum(file.cells for file in files)
        self.last_columns[number] = files[-1].column_names

    def _paths(self, number: int) -> list[Path]:
        return [numbered(self._out / name, number) for name in self._folders]
