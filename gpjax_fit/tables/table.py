"""Named columns of cells, which become numbers on request."""

import difflib
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .names import listed, matches
from .numbers import Marks, groups_thousands, is_missing, is_number, parse


@dataclass(frozen=True)
class Table:
    """A faulty cell is an error only once its column is asked for, so unused columns may hold anything."""

    source: str
    names: tuple[str, ...]  # column1, column2, ... without a header
    cells: tuple[tuple[str, ...], ...]  # by column
    lines: tuple[int, ...]  # where each row stands in the file
    has_header: bool
    separator: str
    unit: str  # "line", or "row" in a workbook
    notes: tuple[str, ...]  # what was skipped or assumed, for the user to check

    def find(self, name: str) -> int:
        """The index of the one column with this name."""
        found = matches(name, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"{self.source} has {len(found)} columns named {name!r}. Rename all but one.")
        close = difflib.get_close_matches(name, self.names, n=1) if self.has_header else []
        hint = f" Did you mean {close[0]!r}?" if close else ""
        lead = "Its columns are" if self.has_header else "It has no header, so its columns are called"
        raise ValueError(f"{self.source} has no column {name!r}.{hint} {lead}: {listed(self.names)}.")

    def kind(self, column: int) -> Literal["numbers", "text", "empty"]:
        """A column in which words outnumber numbers is text; in any other, a word is a mistake."""
        if self._plain(column) is not None:
            return "numbers"
        present = [cell for cell in self.cells[column] if not is_missing(cell)]
        if not present:
            return "empty"
        return "numbers" if 2 * sum(map(is_number, present)) >= len(present) else "text"

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """The columns as a float64 array (rows, columns), with NaN where a value is missing."""
        values = np.empty((len(self.lines), len(columns)))
        for k, column in enumerate(columns):
            plain = self._plain(column)
            values[:, k] = self._spelled(column) if plain is None else plain
        return values

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, {self.unit} {self.lines[row]}, column {self.names[column]!r}"

    def _plain(self, column: int) -> np.ndarray | None:
        """The common case, at speed: finite numbers as Python writes them, and no rival decimal mark."""
        cells = self.cells[column]
        with suppress(ValueError):
            values = np.fromiter(map(float, cells), float, len(cells))
            if np.isfinite(values).all() and "_" not in "".join(cells) and not self._has_decimal_comma:
                return values
        return None

    def _spelled(self, column: int) -> list[float]:
        cells = self.cells[column]
        parsed = [parse(cell) for cell in cells]
        marks = Marks.of(parsed)
        values = []
        for row, (cell, number) in enumerate(zip(cells, parsed, strict=True)):
            if number is None and is_missing(cell):
                values.append(math.nan)
            elif number is None or math.isinf(number.value):
                raise ValueError(
                    f"{self.place(row, column)}: {cell[:40]!r} is not a {'finite ' if number else ''}number. "
                    "Correct it, or write NA if the run failed."
                )
            elif number.doubt:
                # The whole table is consulted only if the column cannot speak for itself.
                table = marks if marks.decimal == {number.doubt} else self._marks
                grouped = groups_thousands(number.doubt, marks, table, self.separator)
                whole = float(round(number.value * 1000))
                if grouped is None:
                    raise ValueError(
                        f"{self.place(row, column)}: {cell!r} could mean {number.value:g} or {whole:g}. "
                        "Save the table with decimal points throughout and no thousands separators."
                    )
                values.append(whole if grouped else number.value)
            else:
                values.append(number.value)
        return values

    @cached_property
    def _has_decimal_comma(self) -> bool:
        return "," in Marks.of(parse(cell) for cells in self.cells for cell in cells if "," in cell).decimal

    @cached_property
    def _marks(self) -> Marks:
        return Marks.of(parse(cell) for cells in self.cells for cell in cells)
