"""Data frames of pandas, Arrow and Polars, whose columns have names and types."""

import re
from typing import TYPE_CHECKING

from vrdist.base.errors import DataError
from vrdist.data.examples import listed

if TYPE_CHECKING:
    import pyarrow as pa

SAVED_INDEX = re.compile(r"__index_level_\d+__")  # pandas' name for an index that has none


def index_columns(schema: "pa.Schema") -> list[str]:
    """Return the columns in which pandas has saved a frame's index."""
    listed_as_index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name in listed_as_index]


def decoded(column: "pa.ChunkedArray") -> "pa.ChunkedArray":
    """Return the values of a categorical column, which Arrow holds as codes into a dictionary.

    Arrow's own conversion turns a null into some category, and fails on the text of Polars.
    """
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        return column
    kind = column.type.value_type
    kind = pa.large_string() if pa.types.is_string_view(kind) else kind
    chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
    return pa.chunked_array(chunks, kind)


def plain(values: object) -> object:
    """Return a frame without a saved index, and with values in place of Arrow's codes."""
    if type(values).__module__.partition(".")[0] == "pyarrow":
        import pyarrow as pa

        if isinstance(values, pa.ChunkedArray):
            return decoded(values)
        if isinstance(values, pa.Table | pa.RecordBatch):
            table = pa.table(values)
            table = table.drop_columns(index_columns(table.schema))
            values = pa.table([*map(decoded, table.columns)], table.column_names)
    names = column_names(values) or []
    kept = [at for at, name in enumerate(names) if not SAVED_INDEX.fullmatch(name)]
    return _with_columns(values, kept) if len(kept) < len(names) else values


def column_names(frame: object) -> list[str] | None:
    """Return the names of a frame's columns, or None if this is not a frame."""
    if len(getattr(frame, "shape", ())) != 2:
        return None
    names = getattr(frame, "column_names", None) or getattr(frame, "columns", None)
    return None if names is None else [str(name) for name in names]


def matched(test: object, training: object) -> object:
    """Give a test frame the training frame's columns, in their order. Arrays go by position."""
    test = plain(test)
    wanted, names = column_names(plain(training)), column_names(test)
    if wanted is None or names is None or wanted == names:
        return test
    if not set(wanted) & set(names) and (_are_unnamed(wanted) or _are_unnamed(names)):
        return test
    places = {name: at for at, name in enumerate(names)}
    if missing := [repr(name) for name in wanted if name not in places]:
        raise DataError(
            f"The test X lacks the columns {listed(missing)} of X. To match columns by position, "
            "give it as an array."
        )
    if len(places) < len(names) or len(set(wanted)) < len(wanted):
        raise DataError("The test X cannot be matched with X, since two columns have one name.")
    return _with_columns(test, [places[name] for name in wanted])


def _are_unnamed(names: list[str]) -> bool:
    """Tell whether these are the names that pandas or Polars gives to the columns of an array."""
    return all(name in (str(at), f"column_{at}") for at, name in enumerate(names))


def _with_columns(frame: object, places: list[int]) -> object:
    if hasattr(frame, "column_names") and hasattr(frame, "select"):  # Arrow's
        return frame.select(places)
    return getattr(frame, "iloc", frame)[:, places]  # type: ignore[index]
