"""Matching a test column with a training column where a Stata file gives names to its numbers.

Each file numbers the values that it holds, so one number may stand for two values in two files.
"""

import itertools
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.data.examples import ValueLabels, quoted
from vrdist.data.readers.table import FileTable
from vrdist.data.spelling import exact_number, fold


def recode(
    table: FileTable, at: int, training: ValueLabels, is_text: bool, is_feature: bool
) -> None:
    """Write a test column as the training file has it: in that file's numbers, or as text.

    `is_text` says that the training column holds words. `is_feature` says that its numbers are
    used as they are, and not as classes or categories.
    """
    own = {Decimal(number): name for name, number in table.value_labels.get(at, {}).items()}
    spells_numbers = all(exact_number(name) is not None for name in own.values())
    if not (training or (own and (is_text or spells_numbers))):
        return
    numbers = {fold(name): number for name, number in training.items()} | training
    cells = table.columns[at]
    cells = cells.cast(pa.float64()) if pa.types.is_floating(cells.type) else cells
    cells = cells.cast(pa.string())
    distinct = pc.unique(cells).drop_null()
    # A file without value labels may hold the names or the numbers, and names may spell numbers.
    holds_names = not own and set(distinct.to_pylist()) <= numbers.keys()
    spare = itertools.count(max([*training.values(), *map(int, own)]) + 1)

    def recoded(cell: str) -> str:
        code = exact_number(cell)
        name = cell if code is None or holds_names else own.get(code)
        if name is None or not training:
            return name or cell
        if (number := numbers.get(name, numbers.get(fold(name)))) is not None:
            return str(number)
        if code not in training.values():  # a new value, which passes for no other
            return cell
        cause = f"holds {quoted(name)}, for which the training file has no number"
        if is_feature:
            row = pc.index(cells, cell).as_py()
            raise table.error(row, at, f"{cause}. Give both the same labels, or use `one_hot`.")
        number = next(spare)
        table.warnings.append(f"{table.title(at)} {cause}, so it is read as {number}.")
        return str(number)

    new = pa.array([recoded(cell) for cell in distinct.to_pylist()], pa.string())
    if not new.equals(distinct):
        table.columns[at] = pa.chunked_array([new]).take(pc.index_in(cells, distinct))
        table.typed.discard(at)
