"""Finding and dropping rows of statistics, such as totals and means, by their label, their values or both."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import numpy as np

from .body import SUMMARY
from .choices import Choices
from .table import Table
from .words import MEAN, TOTAL

_CLOSING_ROWS = 15  # how far from the end a row with no such label is still tried
_MOST_CELLS = 1_000_000  # in a larger table, which no spreadsheet's user has summed up, a label is needed
_MOST_LABELS = 500  # more are the levels of an input
_FEWEST_RUNS = 4
_DESIGN_LEVELS = 5  # of a central composite design, whose centre point may equal the mean of the other runs
# Values count as a statistic when a run would come as close to it in every column less often than this.
_CHANCE = 1e-4
# A statistic may have been taken before the runs were rounded. This share of their range allows for that.
_ROUNDING = 2e-4
# No run lies at these by design. A centre point does lie at the mean, and a corner at the minimum.
_TELLING = {"sum", "standard deviation", "variance"}
_EXTREMES = {"minimum", "maximum"}
_IN_PROPORTION = 0.9999  # a correlation
_DIGITS = re.compile(r"\d+")


def without_statistics(table: Table, choices: Choices) -> Table:
    labels = _labels(table)
    n = len(table.lines)
    if n < 2 or (not labels and (n <= _FEWEST_RUNS or n * len(table.columns) > _MOST_CELLS)):
        return table
    rows = _Rows(table, labels)
    dropped = np.zeros(n, bool)
    doubted = np.zeros(n, bool)
    for row in sorted({*labels, *range(rows.closing, n)}):
        if not choices.keeps(table.lines[row]):
            follows = row > 0 and dropped[row - 1]
            dropped[row] = (
                rows.is_labelled(row, follows) if row in labels else rows.is_unlabelled(row, follows)
            )
            doubted[row] = row in labels and not dropped[row] and not rows.recurs(row)
    # A header above the statistics goes with them.
    for row in np.flatnonzero(dropped[1:] & ~dropped[:-1]).tolist():
        dropped[row] = all(np.isnan(values[row]) for values in rows.values) and rows.has_words(row)
    if dropped.all():
        return table
    notes = [SUMMARY.format(table.rows_named(dropped))] if dropped.any() else []
    if doubted.any():
        notes.append(
            f"took {table.rows_named(doubted)} as a run, though labelled like a statistic (see --skip)"
        )
    return replace(table.take(~dropped), notes=(*table.notes, *(f"{table.source}: {n}." for n in notes)))


def _labels(table: Table) -> dict[int, int]:
    """Map each row that holds a word such as Total to the column that the word is in."""
    found: dict[int, int] = {}
    for j, column in reversed(list(enumerate(table.columns))):
        if 0 < column.count(lambda one: one.kind == "statistic") <= _MOST_LABELS:
            found |= dict.fromkeys(np.flatnonzero(column.where(lambda f: f.kind == "statistic")).tolist(), j)
    # Quantiles are labelled 25%, 50% and so on, which in a column of run numbers would pass for numbers.
    n, first = len(table.lines), table.columns[0]
    if closing := [row for row, j in found.items() if j == 0 and row >= n - _CLOSING_ROWS]:
        shares = np.flatnonzero(first.where(lambda one: one.unit == "%"))
        if len(shares) and shares[0] > min(closing):
            found |= dict.fromkeys(shares.tolist(), 0)
    return found


class _Rows:
    """The evidence on each row. `closing` is the first of those at the end that may be statistics."""

    def __init__(self, table: Table, labels: dict[int, int]) -> None:
        self.table, self.labels = table, labels
        n = len(table.lines)
        self.values = [column.values for column in table.columns if column.kind == "numbers"]
        self.plain = np.ones(n, bool)
        self.plain[list(labels)] = False
        self.words = {row: table.columns[j].cell(row).casefold().rstrip(":= ") for row, j in labels.items()}
        self.uses = Counter(self.words.values())
        small = n * len(table.columns) <= _MOST_CELLS
        for self.closing in range(max(n - _CLOSING_ROWS, min(_FEWEST_RUNS, n - 1)), n + 1):
            row = self.closing
            if row == n or (not self.recurs(row) if row in labels else small and self._opens(row)):
                break

    def recurs(self, row: int) -> bool:
        return self.uses[self.words[row]] > 1

    def has_words(self, row: int) -> bool:
        return any(c.kind == "numbers" and c.forms[c.codes[row]].is_word for c in self.table.columns)

    def is_labelled(self, row: int, follows: bool) -> bool:
        """Whether a row with a label such as Max is that statistic, and not a run of that name."""
        j, word = self.labels[row], self.words[row]
        leads = not any(column.cell(row) for column in self.table.columns[:j])
        if self.table.kind(j) == "numbers" and (leads or self._agrees(row)):
            return True
        if self.recurs(row):
            return bool(self._agrees(row) - _EXTREMES)
        if self._agrees(row, chance=1e-2):
            return True
        last = not self.plain[row:].any()
        apart = follows or (last and self._after_gap(row)) or self._has_blanks(row)
        return leads and bool(apart or TOTAL.fullmatch(word) or (last and MEAN.fullmatch(word)))

    def is_unlabelled(self, row: int, follows: bool) -> bool:
        """Whether a closing row is a statistic, though it has no label or one that we do not know."""
        found = self._agrees(row)
        if found & _TELLING or (follows and (found or self._looks_different(row))):
            return True
        later = range(row + 1, len(self.plain))
        if not all(r in self.labels or self._agrees(r) or self._looks_different(r) for r in later):
            return False  # runs follow it
        if "mean" not in found:
            return self._opens(row)
        if (
            self._looks_different(row)
            or self._after_gap(row)
            or any(self._agrees(r) & _TELLING for r in later)
        ):
            return True
        if later or "centre" in found:
            return False
        line = self.table.lines[row]
        raise ValueError(
            f"{self.table.source}, {self.table.unit} {line} holds the mean of the rows above it in every "
            f"column. Give --skip {line} if it is their average, or --keep {line} if it is a run."
        )

    def _opens(self, row: int) -> bool:
        found = self._agrees(row)
        if not found or found & _TELLING or "mean" in found:
            return bool(found)
        paired = row + 1 < len(self.plain) and found | self._agrees(row + 1) >= _EXTREMES
        return paired or self._looks_different(row) or (self._after_gap(row) and bool(found & _EXTREMES))

    def _agrees(self, row: int, chance: float = _CHANCE) -> set[str]:
        """Return the statistics that the row holds, of the runs or of those since the last labelled row."""
        runs = self.plain.copy()
        runs[max(self.closing, 1) :] = False
        group = runs.copy()
        above = np.flatnonzero(runs[:row])
        group[row:] = False
        group[: max([r for r in self.labels if len(above) and r < above[-1]], default=0)] = False
        filled = [values for values in self.values if np.isfinite(values[row])]
        found: set[str] = set()
        for rows in [runs] if np.array_equal(runs, group) else [runs, group]:
            found |= _statistics([(values[row], values[rows]) for values in filled], chance)
        return found

    def _after_gap(self, row: int) -> bool:
        lines = self.table.lines[: row + 1]
        return row > 1 and lines[-1] - lines[-2] > np.median(np.diff(lines[:-1]))

    def _has_blanks(self, row: int) -> bool:
        """Whether the row lacks a value that every plain row has."""
        return any(np.isnan(v[row]) and not np.isnan(v[self.plain]).any() for v in self.values)

    def _looks_different(self, row: int) -> bool:
        """Whether the row's first cell is a blank or a word, and unlike that of any run."""
        column = self.table.columns[0]
        if column.kind == "numbers":
            return bool(np.isnan(column.values[row]))
        stems = {_DIGITS.sub("", column.cell(r)) for r in range(max(self.closing - 30, 0), self.closing)}
        return _DIGITS.sub("", column.cell(row)) not in stems and (len(stems) < 4 or not column.cell(row))


def _statistics(columns: list[tuple[float, np.ndarray]], chance: float) -> set[str]:
    """Return the statistics that every value equals for its column, within rounding and beyond `chance`."""
    found: set[str] | None = None
    odds, centred, tried = 1.0, 0, 0
    for value, column in columns:
        column = column[np.isfinite(column)]
        if len(column) < 2:
            continue
        low, high = column.min(), column.max()
        with warnings.catch_warnings(action="ignore"):  # squares of huge values overflow, and then differ
            places = Decimal(repr(float(value)).removesuffix(".0")).as_tuple().exponent
            within = 0.51 * 10.0 ** int(places) + _ROUNDING * (high - low)
            candidates = {
                "sum": [column.sum()],
                "mean": [column.mean()],
                "standard deviation": [column.std(), column.std(ddof=1)],
                "variance": [column.var(), column.var(ddof=1)],
                "minimum": [low],
                "maximum": [high],
                "range": [high - low],
                "count": [len(column)],
                **{f"{q}% quantile": [np.percentile(column, q)] for q in (25, 50, 75)},
            }
            here = {name for name, all_ in candidates.items() if any(abs(value - v) <= within for v in all_)}
            centred += abs(value - (low + high) / 2) <= within and len(np.unique(column)) <= _DESIGN_LEVELS
            odds *= min(1.0, 2 * within / (high - low)) if high > low else 1.0
        tried += 1
        found = here if found is None else found & here
        if not found:
            return set()
    if not found or odds > chance or (chance <= _CHANCE and _as_one([column for _, column in columns])):
        return set()
    return found | ({"centre"} if centred >= tried - 1 and "mean" in found else set())


def _as_one(columns: list[np.ndarray]) -> bool:
    """Whether the columns are all in proportion, and so tell no more than one of them."""
    values = np.array(columns)
    values = values[:, np.isfinite(values).all(axis=0)]
    values = values[np.ptp(values, axis=1) > 0] if values.size else values[:0]
    if len(values) < 2:
        return True
    return bool(
        np.abs(np.corrcoef(values / np.abs(values).max(axis=1, keepdims=True))[0]).min() > _IN_PROPORTION
    )
