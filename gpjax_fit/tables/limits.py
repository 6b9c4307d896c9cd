"""How large a table may be: room for the two million runs that a fit takes, with 100 columns."""

MAX_BYTES = 4_000_000_000
MAX_CELLS = 200_000_000
# A workbook's cells pass through Python one by one and are all held at once, which takes about 1 GB here.
MAX_WORKBOOK_CELLS = 10_000_000
MAX_WORKBOOK_BYTES = 500_000_000

_REMEDY = "Leave out the columns that you do not need, or pass arrays to the Python interface."


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{source} holds more than {MAX_BYTES / 1e9:g} GB, the limit for a table. {_REMEDY}")


def check_cells(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{source} holds more than {MAX_CELLS:,} cells, the limit for a table. {_REMEDY}")


def check_workbook(source: str, unpacked: int = 0, cells: int = 0) -> None:
    if unpacked > MAX_WORKBOOK_BYTES or cells > MAX_WORKBOOK_CELLS:
        raise ValueError(
            f"{source} holds more than {MAX_WORKBOOK_BYTES / 1e6:g} MB once unpacked, or more than "
            f"{MAX_WORKBOOK_CELLS:,} cells, the limit for a workbook. Export the sheet as CSV."
        )
