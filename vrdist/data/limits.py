"""Limits that stop a damaged file before it takes the machine's memory."""

from vrdist.base.errors import DataError

MAX_COLUMNS = 250_000_000
UNPACK_ALLOWANCE = 64 << 20
UNPACK_RATIO = 250


def most_unpacked(packed: int) -> int:
    return UNPACK_ALLOWANCE + UNPACK_RATIO * packed


def check_unpacked(source: str, packed: int, unpacked: int) -> None:
    """Refuse compressed content that grows far more than data does."""
    if unpacked > most_unpacked(packed):
        raise DataError(
            f"{source}: the archive unpacks past the limit of {UNPACK_ALLOWANCE >> 20} MiB plus "
            f"{UNPACK_RATIO} times its packed size. If you trust it, store it uncompressed."
        )


def check_columns(source: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"{source}: {columns:,} columns are past the limit of {MAX_COLUMNS:,}.")


def check_dense(source: str, rows: int, columns: int) -> None:
    """Refuse a dense matrix that this machine cannot hold."""
    import psutil

    from vrdist.base.limits import memory_limit

    size, memory = 8 * rows * columns, min(psutil.virtual_memory().total, memory_limit())
    if size > memory:
        raise DataError(
            f"{source}: {rows:,} rows of {columns:,} columns need {size / 1e9:,.0f} GB as a dense "
            f"matrix, and this machine has {memory / 1e9:,.0f} GB."
        )
