"""Finding the row of names among titles, export details, group names and units."""

import re
from statistics import median_high

from .numbers import is_missing, is_number, is_word
from .splitting import SAMPLE_ROWS, Row, trimmed

_UNIT = re.compile(
    r"|-+|[\[(].*[\])]|.*[/%°^²³].*|units?|deg\w*|rad|min|bar|mbar|atm|psi|ppm|rpm|days?|years?|[CFKh]"
    r"|[nµμumckMG]?(m[23]?|s|g|Pa|N|J|W|V|A|Hz|[lL]|mol|eV)"
)


def find_header(rows: list[Row], source: str) -> tuple[Row | None, list[Row]]:
    """Return the header, if there is one, and the rows of data below it."""
    live = [row for row in rows if not row.commented]
    counts = [sum(map(is_number, row.cells)) for row in live[:SAMPLE_ROWS]]
    if not any(counts):
        raise ValueError(
            f"{source} has no rows of numbers. A table needs one run on each line, with its cells parted by "
            "commas, semicolons, tabs or spaces; a line that starts with # is a comment."
        )
    # The first row as rich in numbers as most is surely data. Failed runs may come before it.
    usual = median_high(count for count in counts if count)
    first = next(i for i, count in enumerate(counts) if count >= usual)
    sample = live[first : first + SAMPLE_ROWS]
    numeric = {j for row in sample for j, cell in enumerate(row.cells) if is_number(cell)}
    width = median_high(len(row.cells) for row in sample)

    named = [row for row in live[:first] if _could_name(row.cells, numeric, width)]
    if named:
        # The fullest row; of equals the lowest, unless that holds the units.
        header = max(named, key=lambda row: (_distinct_words(row), not _is_units(row), row.line))
        below = [row for row in live if row.line > header.line]
        while len(below) > 1 and _is_subheading(below[0], numeric):
            del below[0]
        return header, below

    start = next(i for i, row in enumerate(live) if i == first or _could_be_run(row.cells, numeric))
    if len(live) > start + 1 and _counts_columns(live[start].cells):
        return live[start], live[start + 1 :]
    for row in reversed([row for row in rows if row.commented and row.line < live[start].line]):
        fits = len(trimmed(row.cells)) <= width <= len(row.cells)
        if fits and _could_name(row.cells, numeric, width) and not row.cells[0].endswith(":"):
            return row, live[start:]
    return None, live[start:]


def _could_name(cells: list[str], numeric: set[int], width: int) -> bool:
    """Whether a row has names for most columns of numbers. Outputs may be named by numbers: x, 0.1, 0.2."""
    kinds = [is_number(cell) for cell in cells if cell]
    if any(kinds) and (len(cells) < width or cells[0].endswith(":")):
        return False
    if len(cells) == width - 1:
        cells = ["", *cells]  # R writes no name above its row names
    above = [cell for j, cell in enumerate(cells) if j in numeric]
    if not any(map(is_word, above)) or kinds != sorted(kinds):
        return False
    filled = sum(map(bool, above))
    if any(kinds):
        return filled >= len(numeric - {0})
    return filled > 1 or filled == len(numeric) or (not cells[0] and len(numeric) == 2)


def _could_be_run(cells: list[str], numeric: set[int]) -> bool:
    """Whether a row is a run, if a faulty one, and not a title or a detail such as `Runs: 50`."""
    above = [cell for j, cell in enumerate(cells) if j in numeric]
    return bool(above) and not is_word(above[0]) and any(map(is_number, above)) and not cells[0].endswith(":")


def _distinct_words(row: Row) -> int:
    return len(set(filter(is_word, row.cells)))


def _is_units(row: Row) -> bool:
    return sum(_UNIT.fullmatch(cell) is not None for cell in row.cells) > len(row.cells) / 2


def _is_subheading(row: Row, numeric: set[int]) -> bool:
    """Units or descriptions below the names. A pure number's unit may be written 1."""
    above = [cell for j, cell in enumerate(row.cells) if j in numeric and not is_missing(cell)]
    words = sum(map(is_word, above))
    return words == len(above) or (words > 0 and _is_units(row) and words + above.count("1") == len(above))


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row is the 0, 1, 2, ... that pandas writes above unnamed columns. 0, 1 alone may be a run."""
    labels = cells if cells[0] else cells[1:]
    return labels == [str(j) for j in range(len(labels))] and (len(labels) > 2 or not cells[0])
