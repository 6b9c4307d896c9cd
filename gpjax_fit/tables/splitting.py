"""Splitting lines of text into rows of cells: finding the separator, and setting comments apart."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .numbers import is_missing, is_number, quantity

SEPARATORS = "\t;|, "  # in order of preference; a space stands for any run of spaces and tabs
SAMPLE_ROWS = 200  # the rows that decide the layout

_COMMENT = re.compile(r"\s*(?:#+|(?:%+|!+|//)(?=\s|$)) *")
_DECORATION = re.compile(r"\s*(?:```.*|[|+: ]*[-=_]{3}[-=_|+: ]*)")  # code fences and ruled lines
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_ANY_SEPARATOR = re.compile(r"[,;|\s]+")
# The separator is chosen from the start of the file, however long its lines are.
_SAMPLE_CELLS = 20_000
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 20_000, 4_000_000
_SPECIAL_STARTS = frozenset("#%!/`|+:=_- \t\xa0")  # how a comment or a decoration can begin


class Row(NamedTuple):
    line: int
    cells: list[str]
    mark: str = ""  # what makes the line a comment; it is not part of the cells
    text: str = ""  # the line after that mark


def split(lines: Iterable[str], source: str) -> tuple[Iterator[Row], str]:
    """Return the rows that are not empty, as they are read, and the separator."""
    lines, start, size = iter(lines), [], 0
    for line in islice(lines, _SAMPLE_LINES):
        start.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(start) > 20:
            break
    if len(start) < _SAMPLE_LINES and not any(map(str.strip, start)):
        raise ValueError(f"{source} is empty. Check that the runs were written to it.")
    if hint := _EXCEL_HINT.fullmatch(start[0]):
        start[0], separator = "", hint[1]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _merit(start, candidate))
    return _rows(chain(start, lines), separator, source), separator


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells up to the last that is not empty."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def comment_mark(line: str) -> str:
    """Return the start of a line that makes it a comment, or nothing. #N/A is a cell."""
    mark = _COMMENT.match(line)
    return "" if mark is None or is_missing(_ANY_SEPARATOR.split(line.strip(), maxsplit=1)[0]) else mark[0]


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    numbered = enumerate(lines, start=1)
    waiting: list[str] = []

    def feed() -> Iterator[str]:
        """Yield the line that begins a record, and those after it while a quoted cell is open."""
        while True:
            if waiting:
                yield waiting.pop()
            elif following := next(numbered, None):
                yield f" {following[1]}"
            else:
                raise EOFError

    records = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    for number, line in numbered:
        if not line:
            continue
        if line[0] in _SPECIAL_STARTS:
            if _DECORATION.fullmatch(line):
                continue
            if mark := comment_mark(line):
                if any(cells := cells_of(line[len(mark) :], separator)):
                    yield Row(number, cells, mark, line[len(mark) :])
                continue
        waiting.append(_spaced(line) if separator == " " else line)
        try:
            cells = next(records)
        except (EOFError, csv.Error):
            raise ValueError(
                f'{source}, line {number}: a quotation mark (") opens a cell and is never closed, or the '
                "cell is far too long. Close the mark or remove it."
            ) from None
        if " " in line or "\t" in line or '"' in line or not line.isascii():
            cells = list(map(str.strip, cells))
        if any(cells):
            yield Row(number, cells, "", line)


def cells_of(text: str, separator: str) -> list[str]:
    """Split one line on its own, where a quotation mark that is left open does no harm."""
    line = _spaced(text) if separator == " " else text
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def _spaced(line: str) -> str:
    return line.replace("\t", " ").replace("\xa0", " ").partition(" # ")[0].strip()


def _merit(lines: list[str], separator: str) -> tuple[int, bool]:
    """Score how well a separator explains the file: even rows of numbers, under a header as wide."""
    rows: list[list[str]] = []
    labelled: list[list[str]] = []  # lines such as "#9,1,2", which may be the only runs
    room = _SAMPLE_CELLS
    try:
        for row in _rows(lines, separator, ""):
            if not row.mark:
                rows.append(row.cells[:_SAMPLE_CELLS])
                room -= max(len(row.cells), sum(map(len, row.cells)) // 8)
            elif len(labelled) < 20 and (rows or row.mark == "#"):
                labelled.append(row.cells[:_SAMPLE_CELLS])
            if len(rows) == SAMPLE_ROWS or (room < 0 and len(rows) > 5):
                break
    except ValueError:
        pass  # the rows before an open quotation mark still count, and the real pass reports it
    if not any(any(map(_has_value, cells)) for cells in rows) and len(rows) < 3:
        rows += labelled
    data = [i for i, cells in enumerate(rows) if any(map(_has_value, cells))]
    if not data:  # a table of labels alone
        return 0, len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0]
    even = [i for i in data if len(rows[i]) == width]
    score = sum(2 if any(map(is_unsplit, rows[i])) else 3 for i in even)
    above = [cells for cells in rows[: even[0]] if not any(map(is_unsplit, cells))]
    # One name fits any title, so it speaks for a single column only if every later row is one number.
    if any(len(cells) == width for cells in above) and (width > 1 or len(even) == len(rows) - even[0]):
        score *= 2
    return score, width > 1


def _has_value(cell: str) -> bool:
    return quantity(cell) is not None


def is_unsplit(cell: str) -> bool:
    """Whether a cell looks like numbers that another separator would part: `5;2`, `1,` or `3 4`."""
    if _has_value(cell):
        return False
    numbers = sum(map(is_number, _ANY_SEPARATOR.split(cell, maxsplit=8)))
    return numbers > 1 or (numbers == 1 and any(mark in cell for mark in ",;|\t"))
