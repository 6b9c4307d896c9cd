"""Named columns of cells, which become numbers or labels on request."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .column import Column
from .names import listed, matches, short_forms, tidy
from .number_formats import Fault, Marks, check_units, with_marks

_MOST_TURNED = 1000  # rows, in a table that may have one for each variable


@dataclass(frozen=True)
class Table:
    """A table's named columns, and the line of the file that each row came from.

    A faulty cell is an error only once its column is asked for, so unused columns may hold anything.
    """

    source: str
    names: tuple[str, ...]  # column1, column2, ... without a header
    columns: tuple[Column, ...]
    lines: np.ndarray  # where each row stands in the file
    has_header: bool = True
    separator: str = ""
    decimal: str = ""  # the decimal mark that the user gave, if any
    unit: str = "line"  # or "row", where the file is not text
    notes: tuple[str, ...] = ()  # what was skipped or assumed, for the user to check
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names that the file gives a column

    def find(self, name: str) -> int:
        """Return the index of the one column with this name."""
        found = self._places.get(name) or matches(name, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"{self.source} has {len(found)} columns named {name!r}. Rename all but one.")
        if self.kind(0) == "text" and len(self.lines) <= _MOST_TURNED and matches(name, self.labels(0)):
            raise ValueError(
                f"{self.source} has {name!r} at the start of a {self.unit}, so its runs seem to stand in "
                "columns. Transpose it, to have one run in each row."
            )
        close = difflib.get_close_matches(name, self.names, n=1) if self.has_header else []
        hint = f" Did you mean {close[0]!r}?" if close else ""
        lead = "Its columns are" if self.has_header else "It has no header, so its columns are called"
        remedy = "" if close else f" If the names are on another {self.unit}, give it with --header."
        raise ValueError(f"{self.source} has no column {name!r}.{hint} {lead}: {listed(self.names)}.{remedy}")

    def full_name(self, name: str) -> str:
        """Return the name of the one column that answers to `name` in short, or else `name` itself."""
        if matches(name, self.names):
            return name
        others = [*zip(self.names, self.names, strict=True), *self.aliases.items()]
        found = {full for other, full in others if matches(name, short_forms(other))}
        return found.pop() if len(found) == 1 else name

    def kind(self, column: int) -> Literal["numbers", "text", "empty"]:
        return self.columns[column].kind

    def numbers(self, columns: Sequence[int], note: Callable[[str], object] = str) -> np.ndarray:
        """Return the columns as float64, (rows, columns), with NaN for a missing value or a failed run.

        `note` is told of whatever was not read as Python would read it.
        """
        values = np.empty((len(self.lines), len(columns)))
        remarked: dict[str, list[str]] = {}
        for k, j in enumerate(columns):
            try:
                values[:, k], remarks = self._read(self.columns[j])
            except Fault as fault:
                row, problem = fault.args
                cell = self.columns[j].cell(row)[:40]
                raise ValueError(f"{self.place(row, j)}: {cell!r} {problem}") from None
            for remark in remarks:
                remarked.setdefault(remark, []).append(self.names[j])
        for remark, names in remarked.items():
            note(f"{self.source}: {remark.format(listed(names))}.")
        return values

    def labels(self, column: int) -> list[str]:
        """Return the column's cells as text, tidied as names are."""
        cells = self.columns[column].cells()
        tidied = {cell: tidy(cell) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def place(self, row: int, column: int) -> str:
        """Say where a cell is, for a message."""
        return f"{self.source}, {self.unit} {self.lines[row]}, column {self.names[column]!r}"

    def rows_named(self, rows: np.ndarray) -> str:
        """Say where the marked rows are, for a message."""
        return f"{self.unit} {listed(self.lines[rows].tolist())}"

    def take(self, kept: np.ndarray) -> "Table":
        """Return the table with only the rows marked."""
        if kept.all():
            return self
        return replace(self, columns=tuple(c.take(kept) for c in self.columns), lines=self.lines[kept])

    def without_values(self, rows: np.ndarray, columns: Sequence[int]) -> "Table":
        """Return the table with these cells counting as missing, whatever they hold."""
        changed = (c.without_values(rows) if j in columns else c for j, c in enumerate(self.columns))
        return replace(self, columns=tuple(changed)) if rows.any() else self

    def _read(self, column: Column) -> tuple[np.ndarray, list[str]]:
        remedy = (
            "Correct it, or write NA if the run failed. --failed WORD takes a word as a failed run, and "
            f"--skip {self.unit.upper()} leaves a row out."
        )
        if column.count(lambda one: one.is_word):
            raise Fault(column.where(lambda one: one.is_word).argmax(), f"is not a number. {remedy}")
        if (infinite := np.isinf(column.values)).any():
            raise Fault(infinite.argmax(), f"is not a finite number. {remedy}")
        values, remarks = with_marks(column, self._marks, self.separator, self.decimal)
        return values, remarks + check_units(column, values)

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            places.setdefault(name, []).append(j)
        return places

    @cached_property
    def _marks(self) -> Marks:
        return Marks.of(self.columns)
