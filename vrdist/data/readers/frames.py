"""Tables with typed columns: Parquet, Feather, Stata. A column of lists is as many columns."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vrdist.base.errors import DataError
from vrdist.data.examples import quoted
from vrdist.data.limits import check_dense, check_unpacked
from vrdist.data.named_columns import decoded, index_columns
from vrdist.data.options import Options
from vrdist.data.readers.selection import LABEL_NAMES
from vrdist.data.readers.streams import reporting_damage, seekable
from vrdist.data.readers.table import FileTable, typed_as_text
from vrdist.data.spelling import fold

_VALUE_LABELS = b"vrdist.value_labels"  # the key of a Stata column's labels in its metadata


def read_frame(kind: str, path: Path, options: Options) -> FileTable:
    source = str(path)
    with reporting_damage(path, kind):
        with seekable(path) as file:
            content = READERS[kind](file.read(), source, path.stat().st_size)
        content.validate(full=True)
        index = index_columns(content.schema)

    table = FileTable(source, kind, [], [])
    for field, column in zip(content.schema, content.columns, strict=True):
        name = field.name
        if name in index:
            table.index.add(len(table.names))
        parts = [column] if name in options.drop else _spread(column, name, options, source)
        table.names += [name] if len(parts) == 1 else [f"{name}[{i}]" for i in range(len(parts))]
        if named := (field.metadata or {}).get(_VALUE_LABELS):
            table.value_labels[len(table.columns)] = json.loads(named)
        table.columns += map(_plain, parts)
    table.typed = typed_as_text(table.columns)
    return table


def _parquet(content: bytes, source: str, size: int) -> pa.Table:
    from pyarrow import parquet

    with parquet.ParquetFile(pa.BufferReader(content)) as file:
        facts = file.metadata
        groups = [facts.row_group(at) for at in range(facts.num_row_groups)]
        check_unpacked(source, size, sum(group.total_byte_size for group in groups))
        rows = max(facts.num_rows, sum(group.num_rows for group in groups))
        check_dense(source, rows, facts.num_columns)
        # Run lengths let a few bytes stand for any number of rows. Real rows differ.
        check_unpacked(source, size, 8 * rows)
        return file.read(use_threads=False)


def _feather(content: bytes, source: str, size: int) -> pa.Table:
    from pyarrow import feather

    with warnings.catch_warnings(action="ignore"):  # that its first version is old
        table = feather.read_table(pa.BufferReader(content), use_threads=False)
    check_dense(source, table.num_rows, table.num_columns)
    return table


def _stata(content: bytes, source: str, size: int) -> pa.Table:
    """Read a Stata file. Its labelled values stay numbers, and their labels go in the metadata."""
    import pandas

    with pandas.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
        table = pa.Table.from_pandas(file.read(), preserve_index=False, nthreads=1)
        sets = file.value_labels()
        # pandas has no public way to tell which set of labels goes with which column.
        named = [{name: int(k) for k, name in sets.get(key, {}).items()} for key in file._lbllist]
    fields = zip(table.schema, named, strict=True)
    schema = pa.schema(
        field.with_metadata({_VALUE_LABELS: json.dumps(own)}) for field, own in fields
    )
    return pa.Table.from_arrays(table.columns, schema=schema)


READERS = {"Parquet": _parquet, "Feather": _feather, "Stata": _stata}


def _spread(
    column: pa.ChunkedArray, name: str, options: Options, source: str
) -> list[pa.ChunkedArray]:
    if not isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return [column]
    lengths = pc.list_value_length(column).fill_null(-1).to_numpy()
    is_label = fold(name) in (LABEL_NAMES if options.label is None else [fold(str(options.label))])
    width = 1 if is_label else int(lengths.max(initial=1))
    for row in np.flatnonzero(lengths != width)[:1]:
        cause = "multi-label rows are not supported" if is_label else f"others hold {width}"
        raise DataError(
            f"{source}, row {row + 1}: column {quoted(name)} holds "
            f"{max(lengths[row], 0)} values, and {cause}. Leave it out with `drop`, or mend it."
        )
    return [pc.list_element(column, at) for at in range(width)]


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Keep numbers and booleans. Anything else becomes text, so that a date is not a number."""
    column = decoded(column)
    if getattr(column.type, "extension_name", "") == "pandas.interval":
        column = pa.chunked_array([chunk.storage for chunk in column.chunks])
    if isinstance(column.type, pa.StructType) and column.type.names == ["left", "right"]:
        left, right = (pc.struct_field(column, at).cast(pa.string()) for at in (0, 1))
        return pc.binary_join_element_wise(left, right, " to ").fill_null("")  # an interval
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    if any(is_kind(column.type) for is_kind in numeric):
        return column
    try:
        if not pa.types.is_duration(column.type):
            return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        pass
    return pa.chunked_array([pa.repeat(f"<{column.type}>", len(column))])
