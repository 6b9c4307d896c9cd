"""From rows of cells to named columns of equal length."""

import re
from collections import Counter

from .header import find_header
from .names import listed, loose, tidy
from .numbers import is_number, is_word
from .splitting import Row, is_unsplit, trimmed
from .table import Table

# What pandas and R's readr call a column of row names once it has been read and written again.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_TOTALS = {"total", "totals", "sum", "mean", "average"}


def arrange(rows: list[Row], source: str, separator: str = "", unit: str = "line") -> Table:
    """Build a table. `unit` is what messages call a row of the file."""
    header, data = find_header(rows, source)
    runs = _runs(data, header)
    width = Counter(len(row.cells) for row in runs).most_common(1)[0][0]
    names = _names(header, runs, width, f"{source}, {unit}") if header else [""] * width
    _square(runs, names, width, f"{source}, {unit}")

    notes = []
    used = {row.line for row in runs}
    titles = header.cells if header else None
    if skipped := [r.line for r in rows if not r.commented and r.line not in used and r.cells != titles]:
        notes.append(f"{source}: skipped {unit} {listed(skipped)} (titles, units or totals, not runs).")
    if header and any(map(is_number, header.cells)):
        notes.append(f"{source}: took {unit} {header.line} as the column names, though it holds numbers.")

    kept: list[tuple[str, tuple[str, ...]]] = []
    nameless = []
    columns = zip(*(row.cells for row in runs), strict=True)
    for j, (name, cells) in enumerate(zip(names, columns, strict=True), start=1):
        if header and not _NO_NAME.fullmatch(name):
            kept.append((name, cells))
        elif any(cells) and not header:
            kept.append((f"column{j}", cells))
        elif any(cells):
            nameless.append(j)
    if nameless:
        notes.append(f"{source}: left out column {listed(nameless)} (row names, or no name in the header).")
    return Table(
        source=source,
        names=tuple(name for name, _ in kept),
        cells=tuple(cells for _, cells in kept),
        lines=tuple(row.line for row in runs),
        has_header=header is not None,
        separator=separator,
        unit=unit,
        notes=tuple(notes),
    )


def _runs(data: list[Row], header: Row | None) -> list[Row]:
    """The rows without repeats of the header, lone remarks and closing totals."""
    wide = any(len(trimmed(row.cells)) > 1 for row in data)

    def is_remark(cells: list[str]) -> bool:
        return wide and not any(cells[1:]) and is_word(cells[0]) and not is_unsplit(cells[0])

    repeat = header.cells if header and not all(map(is_number, filter(None, header.cells))) else None
    runs = [row for row in data if row.cells != repeat and not is_remark(row.cells)]
    while len(runs) > 1 and loose(next(filter(None, runs[-1].cells))).rstrip(":") in _TOTALS:
        runs.pop()
    return runs or data


def _names(header: Row, runs: list[Row], width: int, place: str) -> list[str]:
    """One name for each column, empty where the header has none."""
    names = [tidy(cell) for cell in header.cells]
    filled = max(len(trimmed(row.cells)) for row in runs)
    if len(names) == width - 1 and filled == width and _are_row_names([row.cells[0] for row in runs]):
        return ["", *names]
    names = trimmed(names)
    too_few = (
        len(header.cells) < width and sum(len(trimmed(r.cells)) > len(names) for r in runs) > len(runs) / 2
    )
    if too_few or len(names) > max(len(row.cells) for row in runs):
        raise ValueError(
            f"{place} {header.line}: the header has {len(names)} names, but the rows below have {width} "
            "cells. Give each column one name, and put quotes around a name or number that holds the "
            "separator. If this is a title, start it with #."
        )
    return names + [""] * (width - len(names))


def _are_row_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdigit() or is_word(cell) for cell in cells)


def _square(runs: list[Row], names: list[str], width: int, place: str) -> None:
    """Bring every row to one cell for each name, where that cannot move a number to the wrong column."""
    uneven = [row for row in runs if len(row.cells) != len(names)]
    if not uneven:
        return
    # A row may stop early if it lacks only remarks, and run on if it adds only empty cells.
    shortest = min(len(row.cells) for row in uneven)
    needed = max(
        (
            j
            for row in runs
            for j, cell in enumerate(row.cells[shortest : len(names)], shortest + 1)
            if _is_value(cell)
        ),
        default=0,
    )
    allowed = len(trimmed(names)) or width
    for row in uneven:
        count = len(row.cells)
        if count < needed or len(trimmed(row.cells)) > allowed:
            remedy = (
                "Write NA for a missing value, or remove the row if it is cut short."
                if count < needed
                else "Put quotes around a cell that holds the separator, such as a decimal comma."
            )
            raise ValueError(f"{place} {row.line}: expected {len(names)} cells but found {count}. {remedy}")
        row.cells[:] = (row.cells + [""] * len(names))[: len(names)]


def _is_value(cell: str) -> bool:
    return bool(cell) and not is_word(cell)
