"""Reading the results folders of earlier releases.

A column that a release did not write is read as null. That is so of `recorded` and `processor` up
to 0.1.1, and of the `release` of runs and optima up to 0.2.0.
"""

import pyarrow as pa
import pyarrow.compute as pc

from vrdist.base.passwords import hide_passwords

# Release 0.1.1 lacked these columns, so a parameter may have such a name. It then gets the suffix.
_LATER = {"recorded", "processor", "release", "floor_kind"}
_LATER |= {"selected_by", "selected_value", "confirmed", "tuning_gap"}
SUFFIX = ".parameter"


def with_parameters_apart(table: pa.Table) -> pa.Table:
    """Rename the parameters of a plan, or of stored runs, that are called like a later column."""
    names = table.column_names
    clashing = _LATER.intersection(names[: names.index("status")] if "status" in names else names)
    if not clashing or "tuned" not in names:
        return table
    pattern = rf"\b({'|'.join(clashing)})\b"
    tuned = pc.replace_substring_regex(table["tuned"], pattern, rf"\1{SUFFIX}")
    renamed = [name + SUFFIX if name in clashing else name for name in names]
    return table.rename_columns(renamed).set_column(names.index("tuned"), "tuned", tuned)


def hide_stored_passwords(sweep: dict[str, str]) -> None:
    """Mask the passwords that releases up to 0.2.0 left in the record of a sweep."""
    for key in "command", "config":
        sweep[key] = hide_passwords(sweep[key])
