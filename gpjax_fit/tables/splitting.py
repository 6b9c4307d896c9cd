"""From lines of text to rows of cells: finding the separator, and setting comments apart."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .limits import check_cells
from .numbers import is_missing, is_number

SEPARATORS = "\t;|, "  # in order of preference; a space stands for any run of spaces and tabs
SAMPLE_ROWS = 200  # the rows that decide the layout

_COMMENT = re.compile(r"\s*(?:#+|(?:%+|!+|//)(?=\s|$)) *")
_DECORATION = re.compile(r"\s*(?:```.*|[|+: ]*[-=_]{3}[-=_|+: ]*)")  # code fences and ruled lines
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_ANY_SEPARATOR = re.compile(r"[,;|\s]+")
# The separator is chosen from the start of the file, however long its lines are.
_SAMPLE_CELLS = 20_000


class Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool = False


def split(lines: list[str], source: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator."""
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        lines, separator = ["", *lines[1:]], hint[1]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _merit(lines, candidate))
    # Counting separators refuses an oversized table at once. Runs of spaces need the count below.
    check_cells(sum(line.count(separator) + 1 for line in lines) if separator != " " else len(lines), source)
    rows, cells = [], 0
    for row in _rows(lines, separator, source):
        cells += len(row.cells)
        check_cells(cells, source)
        rows.append(row)
    return rows, separator


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last that is not empty."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def comment_text(line: str) -> str | None:
    """What follows a line's comment mark, or None if it is no comment. #N/A is a cell."""
    mark = _COMMENT.match(line)
    if mark is None or is_missing(_ANY_SEPARATOR.split(line.strip(), maxsplit=1)[0]):
        return None
    return line[mark.end() :]


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if not line or _DECORATION.fullmatch(line):
            continue
        comment = comment_text(line)
        try:
            if comment is None:
                cells = _cells(line, (later for _, later in numbered), separator)
            else:
                cells = _cells(comment, (), separator)
        except (EOFError, csv.Error):
            if comment is not None:
                continue
            raise ValueError(
                f'{source}, line {number}: a quotation mark (") opens a cell and is never closed, or the '
                "cell is far too long. Close the mark or remove it."
            ) from None
        if any(cells):
            yield Row(number, cells, comment is not None)


def _cells(line: str, following: Iterable[str], separator: str) -> list[str]:
    """Split one record, which takes lines from `following` while a quoted cell is open."""
    if separator == " ":
        line = line.replace("\t", " ").replace("\xa0", " ").partition(" # ")[0].strip()
    if '"' not in line:
        cells = line.split(separator)
        return [cell.strip() for cell in cells if cell or separator != " "]

    def record() -> Iterator[str]:
        yield from (f"{part}\n" for part in chain([line], following))
        raise EOFError

    return [cell.strip() for cell in next(csv.reader(record(), delimiter=separator, skipinitialspace=True))]


def _merit(lines: list[str], separator: str) -> tuple[int, bool]:
    """How well a separator explains the file: even rows of numbers, under a header of the same width."""
    rows: list[list[str]] = []
    room = _SAMPLE_CELLS
    try:
        for row in islice((row for row in _rows(lines, separator, "") if not row.commented), SAMPLE_ROWS):
            rows.append(row.cells[:_SAMPLE_CELLS])
            room -= max(len(row.cells), sum(map(len, row.cells)) // 8)
            if room < 0 and len(rows) > 5:
                break
    except ValueError:
        pass  # the rows before an open quotation mark still count, and the real pass reports it
    data = [i for i, cells in enumerate(rows) if any(map(is_number, cells))]
    if not data:
        return 0, False
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0]
    even = [i for i in data if len(rows[i]) == width]
    score = sum(2 if any(map(is_unsplit, rows[i])) else 3 for i in even)
    above = [cells for cells in rows[: even[0]] if not any(map(is_unsplit, cells))]
    # One name fits any title, so it speaks for a single column only if every later row is one number.
    if any(len(cells) == width for cells in above) and (width > 1 or len(even) == len(rows) - even[0]):
        score *= 2
    return score, width > 1


def is_unsplit(cell: str) -> bool:
    """Whether a cell looks like numbers that another separator would part: `5;2`, `1,` or `3 4`."""
    if is_number(cell):
        return False
    numbers = sum(map(is_number, _ANY_SEPARATOR.split(cell, maxsplit=8)))
    return numbers > 1 or (numbers == 1 and any(mark in cell for mark in ",;|\t"))
