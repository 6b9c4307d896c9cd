"""From chosen columns to the arrays that the library takes, with faults traced to their lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed
from gpjax_fit.tables.numbers import parse


@dataclass(frozen=True)
class Frame:
    """An array with column names, which is all that the library asks of a data frame."""

    values: np.ndarray
    columns: tuple[str, ...]

    @property
    def name(self) -> str | None:
        return self.columns[0] if len(self.columns) == 1 else None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class Runs:
    X: Frame
    Y: Frame  # NaN where a run gave only some of the targets
    noise: float | np.ndarray | None
    lines: list[int]
    unit: str  # "line", or "row" in a workbook

    def with_lines(self, message: str) -> str:
        """A library message that lists groups of rows, reworded to cite the file's own line numbers."""

        def renumbered(rows: str) -> str:
            return re.sub(r"\d+\b(?! more)", lambda row: str(self.lines[int(row[0])]), rows)

        return re.sub(
            r"rows (\(.*), counting from 0", lambda rows: f"{self.unit}s {renumbered(rows[1])}", message
        )


def read_points(table: Table, columns: Sequence[int], rows: np.ndarray | None = None) -> np.ndarray:
    """The columns' values, in all rows or in those marked, none of which may be missing."""
    values = table.numbers(columns)
    gaps = np.isnan(values) if rows is None else np.isnan(values) & rows[:, None]
    if gaps.any():
        row, k = np.argwhere(gaps)[0]
        raise ValueError(
            f"{table.place(row, columns[k])}: the value is missing, and only a target may be. Fill it in or "
            "remove the row."
        )
    return values if rows is None else values[rows]


def read_runs(
    table: Table,
    inputs: Sequence[int],
    targets: Sequence[int],
    noise: str | None,
    noise_column: Sequence[int],
) -> Runs:
    """The runs, without those that failed: the ones with no value for any target."""
    Y = table.numbers(targets)
    target_names = tuple(table.names[j] for j in targets)
    done = ~np.isnan(Y).all(axis=1)
    if not done.any():
        raise ValueError(
            f"{table.source} has no values for {listed(target_names)}. Fill in the runs' results."
        )
    X = read_points(table, inputs, done)
    lines = np.array(table.lines)
    if not done.all():
        console.note(
            f"Left out as failed runs, having no result: {table.unit} {listed(lines[~done].tolist())}."
        )
    if partial := [name for name, y in zip(target_names, Y[done].T, strict=True) if np.isnan(y).any()]:
        console.note(f"Some runs have no value for {listed(partial)}. Each target uses the runs that it has.")

    variance: float | np.ndarray | None = None
    if noise_column:
        variance = read_points(table, noise_column, done)[:, 0]
        if (variance < 0).any():
            place = table.place(np.flatnonzero(done)[variance.argmin()], noise_column[0])
            raise ValueError(f"{place}: a noise variance cannot be negative. Correct it.")
    elif noise is not None and (number := parse(noise)):
        if not 0 <= number.value < np.inf:
            raise ValueError(
                f"--noise is a variance, so it cannot be {noise}. Give a finite number, 0 or more."
            )
        variance = number.value
    input_names = tuple(table.names[j] for j in inputs)
    return Runs(
        Frame(X, input_names), Frame(Y[done], target_names), variance, lines[done].tolist(), table.unit
    )
