"""How large a table may be. Cells are held as Python strings, so these keep a read near 1 GB of memory."""

MAX_BYTES = 100_000_000
MAX_CELLS = 10_000_000

_REMEDY = "Split it into several files, or pass arrays to the Python interface."


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{source} holds more than {MAX_BYTES / 1e6:g} MB, the limit for a table. {_REMEDY}")


def check_cells(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{source} holds more than {MAX_CELLS:,} cells, the limit for a table. {_REMEDY}")
