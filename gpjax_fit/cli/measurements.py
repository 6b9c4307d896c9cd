"""Reading a table of measurements, which has a row for each value or a row for each experiment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.runs import read_points
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, matches

# What may head the columns of a table that has a row for each value.
OUTPUT, VALUE, SD = ("output", "target", "name"), ("value", "observed"), ("sd", "std")


class Measurements(NamedTuple):
    """k experiments. The arrays are (k, m), with NaN where the table gives nothing."""

    conditions: dict[int, np.ndarray]  # by the inputs' positions
    lines: np.ndarray  # where each experiment starts in the table
    observed: np.ndarray
    sd: np.ndarray
    discrepancy: np.ndarray


class _Columns:
    """Finds a table's columns by name, and remembers which were used."""

    def __init__(self, table: Table) -> None:
        self.table, self.used = table, set[int]()
        self._exact = {name.casefold() for name in table.names}

    def find(self, *names: str) -> int | None:
        """Return the first of these columns that the table has, and that is not yet used."""
        for name in names:
            # A field has thousands of names, and comparing each loosely with every column would be slow.
            present = name.casefold() in self._exact or not name.isascii()
            if present and matches(name, self.table.names) and (j := self.table.find(name)) not in self.used:
                self.used.add(j)
                return j
        return None

    def numbers(self, column: int | None) -> np.ndarray:
        if column is None:
            return np.full(len(self.table.lines), np.nan)
        return self.table.numbers([column], console.note)[:, 0]


def _outputs_named(table: Table, column: int, targets: Sequence[str]) -> list[int]:
    places, found = {name: j for j, name in enumerate(targets)}, []
    for row, name in enumerate(table.labels(column)):
        if len(meant := [places[name]] if name in places else matches(name, targets)) != 1:
            raise ValueError(
                f"{table.place(row, column)}: {name[:40]!r} is not an output of the model. Correct it, or "
                f"give --skip {table.lines[row]}. The outputs are {listed(targets)}."
            )
        found += meant
    return found


def _by_value(
    columns: _Columns, output: int, targets: Sequence[str], settings: np.ndarray
) -> tuple[Any, Any]:
    """Gather rows of single values into experiments. Return each one's first row, and the three arrays."""
    table = columns.table
    if (value := columns.find(*VALUE)) is None:
        raise ValueError(f"{table.source} names an output in each row, so it needs a column named 'value'.")
    cells = np.array([columns.numbers(j) for j in (value, columns.find(*SD), columns.find("discrepancy"))])
    outputs, experiments, seen = (
        _outputs_named(table, output, targets),
        dict[Any, int](),
        dict[Any, list[int]](),
    )
    places = []
    for row, (j, setting) in enumerate(zip(outputs, map(tuple, settings.tolist()), strict=True)):
        earlier = seen.setdefault((j, setting), [])
        if earlier and not setting:
            raise ValueError(
                f"{table.source} gives {targets[j]!r} in both {table.unit} {table.lines[earlier[0]]} and "
                f"{table.unit} {table.lines[row]}. Give their mean, or add the inputs in which they differ."
            )
        places.append(
            experiments.setdefault((setting, len(earlier)), len(experiments))
        )  # a repeat is a new one
        earlier.append(row)
    arrays = np.full((3, len(experiments), len(targets)), np.nan)
    arrays[:, places, outputs] = cells
    return np.unique(places, return_index=True)[1], arrays


def _by_experiment(columns: _Columns, found: Sequence[int | None], targets: Sequence[str]) -> np.ndarray:
    """Return the three arrays. `found` has each target's column."""
    arrays = np.full((3, len(columns.table.lines), len(targets)), np.nan)
    common = columns.numbers(columns.find(*SD)), columns.numbers(columns.find("discrepancy"))
    for j, (name, column) in enumerate(zip(targets, found, strict=True)):
        if column is not None:
            own = columns.find(*(f"{name}_{word}" for word in SD)), columns.find(f"{name}_discrepancy")
            arrays[0, :, j] = columns.numbers(column)
            arrays[1:, :, j] = [
                both if k is None else columns.numbers(k) for k, both in zip(own, common, strict=True)
            ]
    return arrays


def _column_of_names(columns: _Columns, targets: Sequence[str]) -> int | None:
    """Return the column that names each row's output, if any. A column of experiments' names is not that."""
    table = columns.table
    for j in (j for name in OUTPUT for j in matches(name, table.names) if j not in columns.used):
        if not set(targets) & set(table.names) or set(targets) & set(table.labels(j)):
            columns.used.add(j)
            return j
    return None


def read_measurements(table: Table, model: Model) -> Measurements:
    """Read either layout. A column that is named after one of the model's inputs is a known condition."""
    columns = _Columns(table)
    known = {k: j for k, name in enumerate(model.inputs) if (j := columns.find(name)) is not None}
    if len(known) == len(model.inputs):
        raise ValueError(
            f"{table.source} has a column for every input, so nothing is unknown. Remove those that you seek."
        )
    kinds = model.columns.subset(list(known))
    settings = read_points(table, list(known.values()), kinds) if known else np.empty((len(table.lines), 0))
    if (named := _column_of_names(columns, model.targets)) is not None:
        firsts, arrays = _by_value(columns, named, model.targets, settings)
    else:
        found = [columns.find(name) for name in model.targets]
        if all(j is None for j in found):
            raise ValueError(
                f"{table.source} has no column for any output ({listed(model.targets)}). Give it those, "
                "with a row for each experiment, or give it the columns output, value and sd."
            )
        if len(table.lines) > 1 and not known:
            raise ValueError(
                f"{table.source} has {len(table.lines):,} experiments, but no column for any input "
                f"({listed(model.inputs)}). Add the inputs in which they differ, or give their mean."
            )
        firsts, arrays = np.arange(len(table.lines)), _by_experiment(columns, found, model.targets)
    if unused := [name for j, name in enumerate(table.names) if j not in columns.used]:
        console.note(f"Not used, being no input or output of the model: {listed(unused)}.")
    return Measurements(dict(zip(known, settings[firsts].T, strict=True)), table.lines[firsts], *arrays)
