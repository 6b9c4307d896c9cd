"""Reading an Excel workbook, through openpyxl."""

import io
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from .choices import Choices
from .layout import arrange
from .limits import check_workbook
from .names import MOST_REQUESTS, answered, listed, matches
from .numbers import is_number, parse
from .splitting import Row, comment_mark
from .table import Table
from .xlsx_markup import Markup, Merged, read_markup

Address = tuple[int, int]  # a cell's row and column, counting from 1


def read_workbook(data: bytes, source: str, choices: Choices) -> Table:
    """Read the table on the sheet chosen, or else on the first visible sheet that has one."""
    with _damage_reported(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        remedy = "Give the table of runs, as CSV or .xlsx."
        if any(member.filename.endswith(".npy") for member in members):
            raise ValueError(f"{source} is a saved model or other NumPy archive, not a table. {remedy}")
        raise ValueError(f"{source} is a zip archive, but not an Excel workbook. {remedy}")
    check_workbook(source, unpacked=sum(member.file_size for member in members))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions, which do not matter here
        with closing(_open(data, source)) as book:
            titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
            tried = titles if choices.sheet is None else [_chosen(book, titles, choices.sheet, source)]
            title, rows, blanks = _first_with_runs(book, tried, choices.wanted, source)
    place = f"{source} (sheet {title!r})" if len(titles) > 1 else source
    with _damage_reported(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        markup = read_markup(archive, title) if tried else Markup(False)
    _refuse_uncomputed([cell for cell in markup.formulas if cell in blanks], "has no stored result", place)
    width = max((len(row.cells) for row in rows), default=0)
    check_workbook(place, cells=width * len(rows))
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    table = arrange(_unmerged(rows, markup.merged), place, choices, unit="row")
    if markup.awaits_calculation:
        zeros = _placeholders(rows, markup.formulas, set(table.lines.tolist()))
        _refuse_uncomputed(zeros, "was never computed, and the 0 stored for it is a placeholder", place)
    if others := [repr(other) for other in tried if other != title]:
        note = f"{source}: read sheet {title!r}, not {listed(others)}. Choose another with --sheet."
        return replace(table, notes=(note, *table.notes))
    return table


@contextmanager
def _damage_reported(source: str) -> Iterator[None]:
    """Turn any error in the block into one ValueError that says that the workbook is damaged.

    A damaged workbook fails in the zip, XML or spreadsheet layer, each with errors of its own.
    """
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{source} is damaged or is not an .xlsx workbook ({error}). Save it again, or export it as CSV."
        ) from None


def _open(data: bytes, source: str) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            f'Reading {source} needs openpyxl. Install it with pip install ".[xlsx]" in the gpjax-fit '
            "folder, or export the sheet as CSV."
        ) from None
    with _damage_reported(source):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)


def _sheet_rows(sheet: Any, source: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs record a wrong size
    with _damage_reported(source):
        yield from sheet.iter_rows()


def _chosen(book: Any, visible: list[str], sheet: str, source: str) -> str:
    """Return the title of the sheet so named, even a hidden one, or of the visible one at that position."""
    titles = [one.title for one in book.worksheets]
    if found := matches(sheet, titles):
        return str(titles[found[0]])
    if sheet.isdecimal() and 1 <= int(sheet) <= len(visible):
        return visible[int(sheet) - 1]
    raise ValueError(f"{source} has no sheet {sheet!r}. Its sheets are: {listed([*map(repr, titles)])}.")


def _first_with_runs(
    book: Any, titles: list[str], wanted: tuple[str, ...], source: str
) -> tuple[str, list[Row], set[Address]]:
    """Read the first sheet with runs under the names wanted, or else the likeliest one.

    A sheet of notes may hold a number or two, so numbers alone do not decide.
    """
    best: tuple[str, list[Row], set[Address]] = ("", [], set())
    most = (-1, -1, -1)
    for title in titles:
        rows, blanks = _read_sheet(book[title], source)
        counts = [sum(map(is_number, row.cells)) for row in rows[:50]]
        has_runs = sum(count > 1 for count in counts) > 1
        found = max((answered(wanted, row.cells) for row in rows[:20]), default=0)
        if has_runs and found == min(len(wanted), MOST_REQUESTS):
            return title, rows, blanks
        merit = (has_runs, found * has_runs, 0 if has_runs else sum(counts))
        if merit > most:
            best, most = (title, rows, blanks), merit
    return best


def _read_sheet(sheet: Any, source: str) -> tuple[list[Row], set[Address]]:
    """Return the rows, and the addresses of cells that are stored but have no value."""
    rows, count = [], 0
    blanks: set[Address] = set()
    for number, stored in enumerate(_sheet_rows(sheet, source), start=1):
        count += len(stored) or 1
        check_workbook(source, cells=count)
        blanks.update(
            (number, cell.column)
            for cell in stored
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        )
        cells = [_text(cell.value) for cell in stored]
        if any(cells):
            rows.append(_row(number, cells))
    return rows, blanks


def _row(number: int, cells: list[str]) -> Row:
    mark = comment_mark(cells[0])
    return Row(number, [cells[0][len(mark) :], *cells[1:]], mark)


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    # A stored 1.234 is a fraction for certain, which 1.2340 makes plain.
    if isinstance(value, float) and (number := parse(text)) and number.doubt:
        return f"{text}0"
    return text


def _unmerged(rows: list[Row], merged: list[Merged]) -> list[Row]:
    """Return the rows, with each merged range's value in every row that it spans, in its first column.

    Above the runs, a name is carried down only from beside a group's name, to the row that names the
    group's columns. Otherwise the row below holds units or remarks, and must not pass for the header.
    """
    rows, lines = list(rows), [row.line for row in rows]
    first_run = next((row.line for row in rows if sum(map(is_number, row.cells)) > 1), 0)
    with_groups = {one.top for one in merged if one.right > one.left}
    for left, top, _, bottom in merged:
        first, end, j = bisect_left(lines, top), bisect_right(lines, bottom), left - 1
        if first == end or lines[first] != top or j >= len(rows[first].cells):
            continue
        value = rows[first].mark * (j == 0) + rows[first].cells[j]
        for i in range(first + 1, end):
            row = rows[i]
            heading = row.line < first_run and not any(map(is_number, row.cells))
            if not row.cells[j] and (top in with_groups or not heading):
                cells = [*row.cells[:j], value, *row.cells[left:]]
                rows[i] = _row(row.line, cells) if j == 0 else row._replace(cells=cells)
    return rows


def _placeholders(rows: list[Row], formulas: list[Address], runs: set[int]) -> list[Address]:
    """Return the formulas in the rows `runs`, in those columns where every formula has the result 0.

    XlsxWriter stores 0 unless it is told the result, so a column with any other result was told them.
    """
    cells = {row.line: row.cells for row in rows if row.line in runs}
    among = [(row, column) for row, column in formulas if row in cells]
    computed = {column for row, column in among if cells[row][column - 1] != "0"}
    return [(row, column) for row, column in among if column not in computed]


def _refuse_uncomputed(formulas: list[Address], fault: str, source: str) -> None:
    """Refuse formulas that no spreadsheet has computed, which would pass for failed runs or for zeros."""
    if formulas:
        from openpyxl.utils import get_column_letter

        row, column = formulas[0]
        raise ValueError(
            f"{source}, cell {get_column_letter(column)}{row}: the formula {fault}. Open the workbook in a "
            "spreadsheet program, recalculate it and save it."
        )
