"""Arranging rows of cells into a table of named columns, with a note on whatever was left out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from .body import ASKED, EARLIER, HEADING, LABELLED, Body
from .choices import Choices
from .column import Column
from .header import descriptions, find_header
from .names import answered, listed, tidy
from .numbers import is_number, is_word, quantity
from .splitting import SAMPLE_ROWS, Row, trimmed
from .statistics import without_statistics
from .table import Table

# What pandas and R's readr call a column of row names once it has been read and written again.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_HEAD_ROWS = 20_000  # comments included
_HEAD_CELLS = 50_000  # of a very wide table, a dozen rows tell enough


def arrange(
    rows: Iterable[Row], source: str, choices: Choices, separator: str = "", unit: str = "line"
) -> Table:
    """Build a table. `unit` is what messages call a row of the file."""
    skipped: list[int] = []
    rows = _unskipped(rows, choices, skipped) if choices.skip else iter(rows)
    head, revived = _head(rows)
    header, begin = find_header(head, source, separator, choices)
    above, below = [row for row in head if row.line < begin], [row for row in head if row.line >= begin]
    if not (first := [row for row in below if not row.mark]):
        raise ValueError(f"{source} has no runs below its header. Check --header.")

    body = Body(above, header, first, choices)
    place = f"{source}, {unit}"
    names = _names(header, body, place, choices, separator) if header else [""] * body.width
    for row in above:
        if not row.mark and (not header or row.line != header.line):
            numbers = header and row.line < header.line and len(row.cells) > 1 and not is_word(row.cells[0])
            body.noted[EARLIER if numbers and any(map(is_number, row.cells)) else HEADING].append(row.line)
    body.noted[LABELLED] += [line for line in revived if line >= begin]
    absent = trimmed(names)[max(len(row.cells) for row in first) :]
    columns, lines = body.read(chain(below, rows), names, place)
    body.noted[ASKED] = skipped
    notes = [
        f"{source}: {note.format(f'{unit} {listed(sorted(where))}')}."
        for note, where in body.noted.items()
        if where
    ]
    if absent:
        notes.append(f"{source}: the first rows stop before {listed(absent)}, so those cells count as empty.")
    if header and choices.header is None:
        if any(map(is_number, header.cells)):
            notes.append(f"{source}: took {unit} {header.line} as the column names, though it holds numbers.")
        elif header.mark:
            notes.append(f"{source}: took the column names from the comment on {unit} {header.line}.")

    if header is None:
        names = [f"column{j + 1}" for j in range(len(names))]
    aliases = {long: short for long, short in descriptions(above).items() if short in names}
    if aliases:
        notes.append(f"{source}: its comments describe the columns as {listed(list(aliases))}.")
    if header and header.mark:
        aliases |= {f"column{j + 1}": name for j, name in enumerate(names)}
    table = Table(
        source=source,
        names=tuple(names),
        columns=tuple(columns),
        lines=lines,
        has_header=header is not None,
        separator=separator,
        decimal=choices.decimal,
        unit=unit,
        notes=tuple(notes),
        aliases=aliases,
    )
    return with_named_columns(without_statistics(table, choices))


def with_named_columns(table: Table) -> Table:
    """The table without its row names, and without the blank columns that have no name of their own."""
    nameless = {j for j, name in enumerate(table.names) if not table.has_header or _NO_NAME.fullmatch(name)}
    blank = {j for j in nameless if _is_blank(table.columns[j])}
    dropped = nameless if table.has_header else blank
    notes = table.notes
    if filled := [j + 1 for j in sorted(dropped - blank)]:
        notes += (f"{table.source}: left out column {listed(filled)} (row names, or no name in the header).",)
    kept = [j for j in range(len(table.names)) if j not in dropped]
    names, columns = tuple(table.names[j] for j in kept), tuple(table.columns[j] for j in kept)
    return replace(table, names=names, columns=columns, notes=notes)


def _is_blank(column: Column) -> bool:
    return column.kind == "empty" and not any(column.cells())


def _unskipped(rows: Iterable[Row], choices: Choices, skipped: list[int]) -> Iterator[Row]:
    for row in rows:
        if choices.skips(row.line):
            skipped.append(row.line)
        else:
            yield row


def _head(rows: Iterator[Row]) -> tuple[list[Row], list[int]]:
    """Return the first rows, which decide the layout, and the lines of comments that were taken as runs.

    If only comments hold numbers, they are runs labelled #1, #2, ...
    """
    head, live, cells = [], 0, 0
    for row in rows:
        head.append(row)
        live += not row.mark
        cells += 0 if row.mark else len(row.cells)
        if live == 2 * SAMPLE_ROWS or len(head) == _HEAD_ROWS or (cells > _HEAD_CELLS and live > 12):
            break
    revived = []
    if not any(quantity(cell) for row in head if not row.mark for cell in row.cells):
        for i, row in enumerate(head):
            if row.mark and (live or row.mark == "#") and sum(map(is_number, row.cells[1:])) > 1:
                head[i] = Row(row.line, [row.mark.lstrip() + row.cells[0], *row.cells[1:]])
                revived.append(row.line)
    return head, revived


def _names(header: Row, body: Body, place: str, choices: Choices, separator: str) -> list[str]:
    """Return one name for each column, empty where the header has none."""
    runs, width = body.sample, body.width
    asked = choices.header is not None or answered(choices.names, header.cells) > 0
    names = [tidy(cell) for cell in header.cells]
    filled = max(len(trimmed(row.cells)) for row in runs)
    if len(names) == width - 1 and filled == width and _are_row_names([row.cells[0] for row in runs]):
        return ["", *names]
    names = trimmed(names)
    too_few = (
        len(header.cells) < width and sum(len(trimmed(r.cells)) > len(names) for r in runs) > len(runs) / 2
    )
    # Rows may leave off empty cells at their end, unless the surplus may be half of a name.
    cut_in_two = separator == " " or any(
        sum(map(name.count, "([")) != sum(map(name.count, ")]")) for name in names
    )
    too_many = len(names) > max(len(row.cells) for row in runs) and (cut_in_two or not asked)
    if (too_few or too_many) and choices.names and not asked:
        raise ValueError(
            f"{place.rpartition(',')[0]} has no row of names with {choices.names[0]!r} in it. Check the "
            "spelling, or give the line of the names with --header."
        )
    if too_few or too_many:
        raise ValueError(
            f"{place} {header.line}: the header has {len(names)} names, but the rows below have {width} "
            "cells. Give each column one name, and put quotes around a name or number that holds the "
            "separator." + f" If this is a title, give --skip {header.line}." * (not asked)
        )
    return names + [""] * (width - len(names))


def _are_row_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdigit() or is_word(cell) for cell in cells)
