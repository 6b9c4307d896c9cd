"""Finding the row of names among titles, comments, export details, group names and units."""

import re
from collections.abc import Callable, Iterator
from statistics import median_high

from .choices import Choices
from .names import MOST_REQUESTS, answered, matches
from .numbers import is_missing, is_number, is_word, quantity
from .splitting import SAMPLE_ROWS, Row, cells_of, trimmed
from .words import UNIT, UNIT_LIKE

# What programs put before or around the names: "Columns: x y", Tecplot's VARIABLES, Fluent's ("x" "y").
_LEAD_IN = re.compile(r'\s*(?:(?:columns?|fields?|variables|names|header)\s*[:=]\s*(.*)|\((".*")\))', re.I)
_GAP = re.compile(r"\s{2,}|\t")
_SPACE_BEFORE_NAME = re.compile(r"\s+(?![\s(\[])(?![^()]*\)|[^\[\]]*\])")
_GAP_OR_END_OF_UNIT = re.compile(r"\s{2,}|\t|(?<=[)\]]) (?=[^\W\d])")
_PROSE = frozenset({"in", "is", "are", "of", "the", "by", "and", "for", "with", "from", "on", "at"})
_MOST_TRIED = 1000  # rows from the top, in which the names asked for are looked for
_DESCRIBED = re.compile(r'\b(P\d+) - [^,;\t"]+')  # in the comments of an ANSYS Workbench export


def find_header(rows: list[Row], source: str, separator: str, choices: Choices) -> tuple[Row | None, int]:
    """Return the header, if there is one, and the line on which the runs begin."""
    live = [row for row in rows if not row.mark]
    named_first = len(live) > 1 and choices.wanted and all(matches(n, live[0].cells) for n in choices.wanted)
    if named_first and not any(quantity(cell) for row in live for cell in row.cells):
        return live[0], live[1].line  # the points of a model whose inputs are all categorical
    # Nothing above the names can be a run, however many numbers it holds.
    if anchor := _anchor(rows, separator, choices):
        live = [row for row in live if row.line >= anchor.line]
    if not (found := _sample(live)):
        raise ValueError(
            f"{source} has no rows of numbers. A table needs one run on each line, with its cells parted by "
            "commas, semicolons, tabs or spaces; a line that starts with # is a comment."
        )
    sample, first = found
    numeric = {j for row in sample for j, cell in enumerate(row.cells) if quantity(cell)}
    width = median_high(len(row.cells) for row in sample)

    def fitted(row: Row) -> Row:
        return _fitted(row, width, separator, sample)

    def merit(row: Row) -> tuple[int, ...]:
        """Rank a row as the header: by the names asked for, then fullest, then lowest without units."""
        asked = answered(choices.wanted, row.cells)
        prose = bool(row.mark) and not _PROSE.isdisjoint(row.cells)
        return asked, not prose, len(set(filter(is_word, row.cells))), not _is_units(row), row.line

    start = next(row for i, row in enumerate(live) if i == first or _could_be_run(row.cells, numeric))
    comments = [
        row
        for row in (fitted(row) for row in rows if row.mark and row.line < start.line)
        if len(trimmed(row.cells)) <= width <= len(row.cells)
        and _could_name(row.cells, numeric, width)
        and not row.cells[0].endswith(":")
    ]
    named = [row for row in map(fitted, live[:first]) if _could_name(row.cells, numeric, width)]
    if choices.header == 0:
        return None, start.line
    if choices.header is not None:
        chosen = [row for row in rows if row.line == choices.header]
        if not chosen:
            raise ValueError(
                f"--header {choices.header} is empty, or not near the top of {source}. Check it."
            )
        header = fitted(chosen[0])
    elif named:
        header = max(named, key=merit)
        if _is_units(header) and comments and merit(rival := max(comments, key=merit))[0] > merit(header)[0]:
            header = rival
    elif start is not live[-1] and _counts_columns(start.cells):
        header = start
    elif comments or (anchor and anchor.mark and separator != " "):
        header = max(comments or filter(None, [anchor]), key=merit)
        return header, header.line + 1 if start is live[0] and not anchor else start.line
    else:
        return None, 1 if start is live[0] else start.line
    begin = header.line + 1
    for row in [row for row in live if row.line > header.line][:-1]:
        if not _is_subheading(fitted(row), numeric, sample[-1]) or choices.keeps(row.line):
            break
        header, begin = _with_index_names(header, row), row.line + 1
    return header, begin


def _with_index_names(header: Row, below: Row) -> Row:
    """Under several rows of names, pandas gives the index's names a row of their own."""
    names = trimmed(below.cells)
    if all(names) and len(names) < len(header.cells) and not any(header.cells[: len(names)]):
        return header._replace(cells=[*names, *header.cells[len(names) :]])
    return header


def descriptions(rows: list[Row]) -> dict[str, str]:
    """Map the long names that comments give to columns to their short ones: "P1 - L [mm]" to P1."""
    texts = (row.text or ",".join(row.cells) for row in rows if row.mark)
    return {match[0].strip(): match[1] for text in texts for match in _DESCRIBED.finditer(text)}


def _anchor(rows: list[Row], separator: str, choices: Choices) -> Row | None:
    """Return the row that --header gives, or else the one that holds most of the names asked for.

    It must have runs below it, and about as many cells as they have. A row that is no comment goes first.
    """
    if choices.header is not None:
        return next((row for row in rows if row.line == choices.header and _runs_below(rows, row)), None)
    wanted, ranked = choices.names, []
    for row in rows[:_MOST_TRIED] if wanted else ():
        if 2 * sum(map(is_number, row.cells)) > len(row.cells):
            continue  # most likely a run, so the slower tests can be spared
        if (asked := answered(wanted, row.cells)) and (runs := _runs_below(rows, row)):
            width = median_high(len(run.cells) for run in runs)
            cells = _fitted(row, width, separator, runs).cells
            numeric = {j for run in runs for j, cell in enumerate(run.cells) if quantity(cell)}
            if len(cells) < width - 1 or not _could_name(cells, numeric, width):
                continue
            if _has_runs_above(rows, row, numeric, width):
                break
            ranked.append(((not row.mark, asked, -abs(len(cells) - width), -row.line), row))
            if not row.mark and len(cells) == width and asked == len(wanted[:MOST_REQUESTS]):
                break
    return max(ranked)[1] if ranked else None


def _has_runs_above(rows: list[Row], heading: Row, numeric: set[int], width: int) -> bool:
    """Whether the rows above a heading belong with those below it, and so are no preamble.

    Under names of their own they are another table, unless the heading is only a comment.
    """
    for row in rows:
        if row.line < heading.line and not row.mark and len(row.cells) == width:
            if all(is_number(row.cells[j]) for j in numeric if j < width):
                return True
            if not heading.mark and all(map(is_word, filter(None, row.cells))):
                return False
    return False


def _runs_below(rows: list[Row], heading: Row) -> list[Row]:
    found = _sample([row for row in rows if row.line > heading.line and not row.mark])
    return found[0] if found else []


def _sample(live: list[Row]) -> tuple[list[Row], int] | None:
    """Return rows that are surely data, from the first as rich in numbers as most, and its position."""
    tests: list[Callable[[str], object]] = [is_number, quantity]
    for test in tests:
        counts = [sum(bool(test(cell)) for cell in row.cells) for row in live[:SAMPLE_ROWS]]
        if any(counts):
            usual = median_high(count for count in counts if count)
            first = next(i for i, count in enumerate(counts) if count >= usual)
            return live[first : first + SAMPLE_ROWS], first
    return None


def _fitted(row: Row, width: int, separator: str, sample: list[Row]) -> Row:
    """Split the row again so that it has a name for each column, if it can. A quoted name stays whole."""
    if row.text and (len(row.cells) != width or _LEAD_IN.fullmatch(row.text) or row.cells[0].endswith(",")):
        for cells in _splits(row, separator, sample):
            if len(cells) == width and not any(cell.count('"') % 2 for cell in cells if '"' in cell[:1]):
                return row._replace(cells=cells)
    return row


def _splits(row: Row, separator: str, sample: list[Row]) -> Iterator[list[str]]:
    text = row.text.strip()
    if match := _LEAD_IN.fullmatch(text):
        text = match[1] or match[2] or ""
    if separator == " " and not re.search(r"[,;]\s\s", text):
        yield _GAP.split(text)
    if match or row.mark:
        yield from (cells_of(text, other) for other in (",", ";", separator) if other in text)
    if separator == " " or (separator not in text and (row.mark or separator == "\t")):
        # Names with spaces in them, as in "L (mm)    Stress (MPa)".
        yield from (gap.split(text) for gap in (_GAP, _SPACE_BEFORE_NAME, _GAP_OR_END_OF_UNIT))
    counter = [str(first + i) for first in (0, 1) for i in range(len(sample))]
    if row.mark and [one.cells[0] for one in sample] in (counter[: len(sample)], counter[len(sample) :]):
        yield [row.mark.strip(), *row.cells]  # "# x y" above "1 0.5 2": the mark names the run numbers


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


def _is_units(row: Row) -> bool:
    return sum(bool(UNIT.fullmatch(c) or UNIT_LIKE.fullmatch(c)) for c in row.cells) > len(row.cells) / 2


def _is_subheading(row: Row, numeric: set[int], run: Row) -> bool:
    """Whether a row holds units or descriptions below the names. A pure number's unit may be written 1."""
    above = [cell for j, cell in enumerate(row.cells) if j in numeric and not is_missing(cell)]
    with_units = any(quantity(cell) and not is_number(cell) for cell in run.cells)
    words = sum(is_word(cell) and not (with_units and quantity(cell)) for cell in above)
    return words == len(above) or (words > 0 and _is_units(row) and words + above.count("1") == len(above))


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row is the 0, 1, 2, ... that pandas writes above unnamed columns. 0, 1 alone may be a run."""
    labels = cells if cells[0] else cells[1:]
    return labels == [str(j) for j in range(len(labels))] and (len(labels) > 2 or not cells[0])
