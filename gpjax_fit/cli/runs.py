"""Converting a table's chosen columns to the library's arrays. Errors name the line at fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.data.columns import WHOLE, Columns
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, loose, matches, tidy
from gpjax_fit.tables.numbers import parse

_NO_LEVEL = ("", "na", "n/a", "nan", "<na>", "#n/a", "null")  # "none" and "-" may well be levels


@dataclass(frozen=True)
class NamedArray:
    """An array with column names, which is all that the library asks of a data frame."""

    values: np.ndarray
    columns: tuple[str, ...]

    @property
    def name(self) -> str | None:
        return self.columns[0] if len(self.columns) == 1 else None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def dtypes(self) -> list[np.dtype]:
        return [self.values.dtype] * len(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[:, self.columns.index(name)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class TableRuns:
    """The runs that were read from a table, with the line of the file that each came from."""

    X: NamedArray
    Y: NamedArray  # NaN where a run failed, or gave only some of the targets
    noise: float | np.ndarray | None
    lines: np.ndarray
    unit: str  # "line", or "row" where the file is not text

    @property
    def done(self) -> np.ndarray:
        return ~np.isnan(self.Y.values).all(axis=1)

    def take(self, kept: np.ndarray) -> "TableRuns":
        """Return only the runs marked."""
        X, Y = (NamedArray(frame.values[kept], frame.columns) for frame in (self.X, self.Y))
        noise = self.noise[kept] if isinstance(self.noise, np.ndarray) else self.noise
        return TableRuns(X, Y, noise, self.lines[kept], self.unit)

    def lines_of(self, y: np.ndarray) -> np.ndarray:
        """Return the table's lines for the last values of a fit's y, by finding the target that matches."""
        found = self.lines[:0]
        for column in self.Y.values.T:
            used = ~np.isnan(column)
            if used.sum() > len(found) and np.array_equal(column[used], y[-used.sum() :]):
                found = self.lines[used]
        return found


def read_points(table: Table, columns: Sequence[int], kinds: Columns) -> np.ndarray:
    """The inputs in every row, as floats, or as objects if any is text."""
    values, gaps = _read(table, columns, kinds)
    _refuse_gaps(table, columns, gaps)
    return values


def as_columns(X: np.ndarray, kinds: Columns) -> list[np.ndarray]:
    """Convert rows of inputs to columns for writing, with integers and levels in their own types."""
    columns = []
    for column, whole, levels in zip(X.T, kinds.integer, kinds.levels, strict=True):
        if levels:
            same = {level: level for level in levels}
            columns.append(np.array([same[value] for value in column.tolist()], object))
        else:
            columns.append(column.astype(float).round().astype(np.int64) if whole else column.astype(float))
    return columns


def check_results(table: Table, targets: Sequence[int]) -> None:
    if np.isnan(table.numbers(targets)).all():
        names = listed([table.names[j] for j in targets])
        raise ValueError(f"{table.source} has no values for {names}. Fill in the runs' results.")


def read_runs(
    table: Table,
    inputs: Sequence[int],
    kinds: Columns,
    targets: Sequence[int],
    noise: str | None,
    noise_column: Sequence[int],
    field: bool = False,
) -> TableRuns:
    """Read the runs. One with no value for any target has failed, and is kept if it has all its inputs."""
    Y = table.numbers(targets, console.note)
    X, gaps = _read(table, inputs, kinds)
    done = ~np.isnan(Y).all(axis=1)
    _refuse_gaps(table, inputs, gaps & done[:, None])
    kept = np.asarray(~gaps.any(axis=1))
    if not kept.all():
        console.note(f"Left out, having no result and not every input: {table.rows_named(~kept)}.")
    if (kept & ~done).any():
        console.note(
            f"Taken as failed runs, having no result: {table.rows_named(kept & ~done)}. They are not fitted, "
            "and suggest steers away from them. Write pending for a run that is still to be made."
        )
    target_names = tuple(table.names[j] for j in targets)
    partial = [name for name, y in zip(target_names, Y[done].T, strict=True) if np.isnan(y).any()]
    if partial and not field:  # A field says for itself what it does with gaps.
        console.note(f"Some runs have no value for {listed(partial)}. Each target uses the runs that it has.")

    rows = slice(None) if kept.all() else kept
    variance: float | np.ndarray | None = None
    if noise_column:
        known = np.where(done, table.numbers(noise_column, console.note)[:, 0], 0.0)
        _refuse_gaps(table, noise_column, np.isnan(known)[:, None])
        if (known < 0).any():
            place = table.place(int(known.argmin()), noise_column[0])
            raise ValueError(f"{place}: a noise variance cannot be negative. Correct it.")
        variance = known[rows]
    elif noise is not None and (number := parse(noise)):
        if not 0 <= number.value < np.inf:
            raise ValueError(
                f"--noise is a variance, so it cannot be {noise}. Give a finite number, 0 or more."
            )
        variance = number.value
    input_names = tuple(table.names[j] for j in inputs)
    return TableRuns(
        NamedArray(X[rows], input_names),
        NamedArray(Y[rows], target_names),
        variance,
        table.lines[rows],
        table.unit,
    )


def levels_in(table: Table, column: int) -> tuple[str, ...]:
    """The levels of a categorical input that was not declared."""
    return tuple(sorted(label for label in set(table.labels(column)) if label.lower() not in _NO_LEVEL))


def _read(table: Table, columns: Sequence[int], kinds: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The inputs, each checked against its kind, and where they are missing."""
    texts = [
        k for k, levels in enumerate(kinds.levels) if any(isinstance(v, str | bool) for v in levels or ())
    ]
    texts = [
        k for k in texts if table.kind(columns[k]) != "numbers" or str in map(type, kinds.levels[k] or ())
    ]
    numeric = [k for k in range(len(columns)) if k not in texts]
    values = table.numbers([columns[k] for k in numeric], console.note)
    gaps = np.zeros((len(values), len(columns)), bool)
    gaps[:, numeric] = np.isnan(values)
    for k, x in zip(numeric, values.T, strict=True):
        if kinds.integer[k]:
            fractions = np.abs(x - x.round()) > WHOLE * np.maximum(np.abs(x), 1)
            _refuse(table, columns[k], fractions, "is not a whole number, as this input was declared to be")
        if kinds.log[k]:
            _refuse(table, columns[k], x <= 0, "is not above 0, as this input's log scale needs")
        if levels := kinds.levels[k]:
            _refuse(table, columns[k], ~np.isin(x, levels) & ~gaps[:, k], _no_level(levels))
    if not texts:
        return values, gaps
    mixed = np.empty(gaps.shape, object)
    mixed[:, numeric] = values
    for k in texts:
        levels, labels = kinds.levels[k] or (), table.labels(columns[k])
        words = [tidy(str(level)) for level in levels]
        meant = {cell: levels[found[0]] for cell in set(labels) if cell and (found := matches(cell, words))}
        mixed[:, k] = [meant.get(cell) for cell in labels]
        unknown = np.array([cell not in meant for cell in labels])
        gaps[unknown, k] = [loose(labels[row]) in ("", *_NO_LEVEL) for row in np.flatnonzero(unknown)]
        _refuse(table, columns[k], unknown & ~gaps[:, k], _no_level(levels))
    return mixed, gaps


def _no_level(levels: Sequence[object]) -> str:
    return f"is not among this input's levels ({listed(levels)})"


def _refuse(table: Table, column: int, rows: np.ndarray, fault: str) -> None:
    if rows.any():
        row = int(rows.argmax())
        raise ValueError(
            f"{table.place(row, column)}: {table.columns[column].cell(row)[:40]!r} {fault}. Correct it, or "
            "declare the input otherwise with fit --bounds."
        )


def _refuse_gaps(table: Table, columns: Sequence[int], gaps: np.ndarray) -> None:
    if gaps.any():
        row, k = np.argwhere(gaps)[0]
        raise ValueError(
            f"{table.place(row, columns[k])}: the value is missing, and only a target may be. Fill it in, or "
            f"give --skip {table.lines[row]}."
        )
