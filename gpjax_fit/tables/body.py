"""The rows below the header: telling runs from the rest, and packing them into columns as they arrive."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from .choices import Choices
from .column import Block, Column, Forms
from .limits import check_cells
from .names import listed, loose
from .numbers import form, is_number, is_word, quantity
from .splitting import Row, is_unsplit, trimmed

# The notes that say why a row was skipped. The last is for rows that were kept though they look like
# comments.
HEADING = "skipped {} (titles, units or remarks, not runs)"
EARLIER = "skipped {} (numbers above the header, which belong to another table or to no table)"
REPEAT = "skipped {} (the header again)"
COMMENTED = "skipped {} (commented out; --keep takes a line as a run)"
SUMMARY = "skipped {} (statistics of the runs, such as totals; --keep takes a line as a run)"
ASKED = "skipped {} (--skip)"
LABELLED = "took {} as runs whose labels start like a comment (--skip leaves a line out)"

_CELLS_AT_ONCE = 50_000  # few enough to stay in the processor's cache
_BUFFERED_ROWS = 50  # held back until the end is known
_DETAIL = re.compile(r"[^\d,;|]+: ")  # as in "Date: Jan 05 2026"
_DIGITS = re.compile(r"\d+")


class Body:
    """The reader of the rows below the header, which tells runs from the rest by a sample of the first rows.

    `noted` has the lines that each note is about.
    """

    def __init__(self, above: list[Row], header: Row | None, first: list[Row], choices: Choices) -> None:
        self.noted: defaultdict[str, list[int]] = defaultdict(list)
        self._choices = choices
        self._names = sorted(map(loose, header.cells)) if header else []
        self._headings = [
            row.cells
            for row in [*above, *([header] if header else [])]
            if (not row.mark or row is header) and not all(map(is_number, filter(None, row.cells)))
        ]
        self._wide = any(len(trimmed(row.cells)) > 1 for row in first)
        self.sample = [r for r in first if r.cells not in self._headings and not self._is_remark(r.cells)]
        self.sample = [row for row in self.sample if any(map(quantity, row.cells))] or first
        self.width = Counter(len(row.cells) for row in self.sample).most_common(1)[0][0]
        found = Counter(j for row in self.sample for j, cell in enumerate(row.cells) if quantity(cell))
        self._numeric = [j for j in range(self.width) if 2 * found[j] >= len(self.sample)]
        self._labels = {_DIGITS.sub("", row.cells[0]) for row in self.sample}
        self._short: dict[int, int] = {}  # for each number of cells that is too few, the first such line

    def read(self, rows: Iterable[Row], names: list[str], place: str) -> tuple[list[Column], np.ndarray]:
        """Read the rows, and return a column for each name and the line number of each run."""
        forms, count = Forms(), len(names)
        blocks: list[list[Block]] = [[] for _ in names]
        lines: list[np.ndarray] = []

        def pack(runs: list[Row]) -> None:
            runs = [row for row in runs if len(row.cells) == count or self._squared(row, names, place)]
            if runs:
                lines.append(np.array([row.line for row in runs]))
                check_cells(count * sum(map(len, lines)), place.rpartition(",")[0])
                for packed, cells in zip(blocks, zip(*[row.cells for row in runs], strict=True), strict=True):
                    packed.append(forms.packed(cells))

        # A full row with a number where most have one needs no second look.
        probe = max([j for j in self._numeric if j < count], default=0)
        heads = {cells[probe] for cells in self._headings if probe < len(cells)}
        runs: list[Row] = []
        full = max(_CELLS_AT_ONCE // count, 200) + _BUFFERED_ROWS
        words: list[Row] = []  # the rows of words alone since the last run
        for row in rows:
            cells = row.cells
            if words and not row.mark and any(map(is_number, cells)):
                self._refuse_another_table(words, row, place)
                words = []
            if (
                len(cells) == count
                and cells[probe][-1:].isdigit()
                and cells[probe] not in heads
                and not row.mark
            ):
                runs.append(row)
            else:
                if runs and not row.mark and not any(map(is_number, cells)):
                    words.append(row)
                if run := self._run(row, place):
                    runs.append(run)
            if len(runs) == full:
                pack(runs[:-_BUFFERED_ROWS])
                del runs[:-_BUFFERED_ROWS]
        while len(runs) > 1 and self._is_footer(runs[-1]):
            self.noted[HEADING].append(runs.pop().line)
        pack(runs)
        if not lines:
            raise ValueError(f"{place.rpartition(',')[0]} has no runs below its header. Check --header.")
        columns = [Column.of(packed, forms) for packed in blocks]
        self._check_short_rows(columns, place)
        return columns, np.concatenate(lines)

    def _refuse_another_table(self, words: list[Row], below: Row, place: str) -> None:
        """Refuse a second header among the runs: a row with a plain word above each number below it."""
        numeric = [j for j, cell in enumerate(below.cells) if is_number(cell)]
        if len(numeric) < 2 or form(below.cells[0]).kind == "statistic":
            return
        for row in words:
            if row.cells in self._headings or self._choices.keeps(row.line):
                continue
            if len(row.cells) == len(below.cells) and all(form(row.cells[j]).kind == "word" for j in numeric):
                raise ValueError(
                    f"{place} {row.line} names other columns ({listed(trimmed(row.cells))}), so the file "
                    "holds several tables. Join them into one, with a row for each run, or give --skip "
                    f"{words[0].line}- to read the first alone."
                )

    def _run(self, row: Row, place: str) -> Row | None:
        """Return the row as a run, or None if it is not one."""
        kept = self._choices.keeps(row.line)
        if row.mark:
            return self._commented(row, kept, place)
        if not kept and (row.cells in self._headings or self._is_remark(row.cells)):
            self.noted[REPEAT if row.cells in self._headings else HEADING].append(row.line)
            return None
        return row

    def _commented(self, row: Row, kept: bool, place: str) -> Row | None:
        """Return a comment line as a run if it is one, or else None.

        A comment may be prose, a run that was commented out, or a run with a label such as #9.
        """
        cells = row.cells
        if len(cells) == len(self._names) and cells not in self._headings and not any(map(is_number, cells)):
            order = [loose(cell) for cell in cells]
            if sorted(order) == self._names and order not in ([*map(loose, one)] for one in self._headings):
                raise ValueError(
                    f"{place} {row.line} names the columns again, in another order. Give all rows one order."
                )
        values = [cells[j] for j in self._numeric if 0 < j < len(cells) or j == 0 == self.width - 1]
        like_run = any(map(quantity, values)) and not any(form(cell).is_word for cell in values)
        if not kept and not (like_run and len(cells) >= len(self._numeric)):
            return None
        labelled = row._replace(cells=[row.mark.lstrip() + cells[0], *cells[1:]], mark="")
        if kept:
            return row._replace(mark="") if 0 in self._numeric else labelled
        if 0 not in self._numeric and len(cells) == self.width and self._is_label(row):
            self.noted[LABELLED].append(row.line)
            return labelled
        self.noted[COMMENTED].append(row.line)
        return None

    def _is_label(self, row: Row) -> bool:
        """Whether the comment mark is part of the row's label, as in #9.

        Without its mark, a run that was commented out has a label like the others', and #9 does not.
        """
        stem = _DIGITS.sub("", row.cells[0])
        if row.mark.lstrip() + stem in self._labels:
            return True
        if stem in self._labels:
            return False
        return row.cells[0][:1].isdigit() or (row.mark == "#" and len(self._labels) == 1)

    def _is_remark(self, cells: list[str]) -> bool:
        prose = is_word(cells[0]) and (not is_unsplit(cells[0]) or _DETAIL.match(cells[0]) is not None)
        return self._wide and not any(cells[1:]) and prose

    def _is_footer(self, row: Row) -> bool:
        """Whether a last row is prose, units, or a detail such as `Elapsed time: 12 s`."""
        if self._choices.keeps(row.line) or (len(row.cells) == 1 and is_unsplit(row.cells[0])):
            return False
        forms = [form(row.cells[j]) for j in self._numeric if j < len(row.cells)]
        if not any(one.kind == "number" for one in forms):
            return self._wide and any(one.is_word for one in forms) and not any(map(is_unsplit, row.cells))
        misplaced = len(row.cells) != self.width or forms[0].is_word
        return (
            misplaced and is_word(row.cells[0]) and any(cell.endswith((":", "=")) for cell in row.cells[:4])
        )

    def _squared(self, row: Row, names: list[str], place: str) -> bool:
        """Bring a row to one cell for each name, or return False if it is a row of statistics."""
        count = len(row.cells)
        label = " ".join(cell for cell in row.cells if not is_number(cell)).strip()
        if not is_number(row.cells[0]) and form(label).kind == "statistic" and count != self.width:
            self.noted[SUMMARY].append(row.line)
            return False
        if len(trimmed(row.cells)) > (len(trimmed(names)) or self.width):
            raise ValueError(
                f"{place} {row.line}: expected {len(names)} cells but found {count}. Put quotes around a "
                f"cell that holds the separator, such as a decimal comma, or give --skip {row.line} if it is "
                "no run."
            )
        # A run that ends in a word such as FAILED has no further values to be out of place.
        if count < len(names) and form(row.cells[-1]).kind != "failure":
            self._short.setdefault(count, row.line)
        row.cells[:] = (row.cells + [""] * len(names))[: len(names)]
        return True

    def _check_short_rows(self, columns: list[Column], place: str) -> None:
        """A row may stop early if it lacks only remarks, since then no number can be in the wrong column."""
        needed = 1 + max(
            (j for j, c in enumerate(columns) if c.count(lambda f: f.kind == "number")), default=0
        )
        for count, line in self._short.items():
            if count < needed:
                raise ValueError(
                    f"{place} {line}: expected {len(columns)} cells but found {count}. Write NA for a "
                    f"missing value, or give --skip {line} if the row is cut short."
                )
