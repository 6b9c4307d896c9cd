"""Reading a Parquet file, through pyarrow."""

from typing import Any, BinaryIO

import numpy as np

from .body import ASKED
from .choices import Choices
from .column import Column, Forms
from .layout import with_named_columns
from .limits import check_cells
from .names import listed, tidy
from .table import Table

_ROWS_AT_ONCE = 20_000


def read_parquet(file: BinaryIO, source: str, choices: Choices) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            f'Reading {source} needs pyarrow. Install it with pip install ".[parquet]" in the gpjax-fit '
            "folder, or export the table as CSV."
        ) from None
    if choices.header is not None:
        raise ValueError(f"{source} is a Parquet file, which names its own columns. Leave out --header.")
    try:
        stored = pyarrow.parquet.ParquetFile(file)
        count, names = stored.metadata.num_rows, stored.schema_arrow.names
        check_cells(count * len(names), source)
        if not count or not names:
            raise ValueError(f"{source} is empty. Check that the runs were written to it.")
        forms = Forms()
        columns = [
            _column(stored.read([name], use_threads=False).column(names[:j].count(name)), field, forms)
            for j, (name, field) in enumerate(zip(names, stored.schema_arrow, strict=True))
        ]
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{source} is damaged or is not a Parquet file ({error}). Write it again.") from None
    names, columns = _with_index(stored.schema_arrow, count, names, columns)
    lines = np.arange(1, count + 1)
    skipped = np.zeros(count, bool)
    for rows in choices.skip:
        skipped[rows.start - 1 : rows.stop - 1] = True
    notes = [f"{source}: {ASKED.format(f'row {listed(lines[skipped].tolist())}')}."] if skipped.any() else []
    table = Table(
        source, tuple(map(tidy, names)), tuple(columns), lines, True, "", choices.decimal, "row", tuple(notes)
    )
    return with_named_columns(table.take(~skipped))


def _with_index(
    schema: Any, count: int, names: list[str], columns: list[Column]
) -> tuple[list[str], list[Column]]:
    """Return the names and columns, with a named pandas index placed among them as an input would be.

    pandas stores an index after the other columns, or only in the metadata if it is a range. An index of
    text moves to the front, since text that follows the target is taken for a remark.
    """
    try:
        levels = list(schema.pandas_metadata["index_columns"])
        for level in levels:
            if isinstance(level, dict) and level["kind"] == "range" and level["name"] not in (None, *names):
                steps = range(level["start"], level["stop"], level["step"])
                if len(steps) == count:  # rows that were filtered later leave the metadata behind
                    values = np.fromiter(steps, float, count)
                    names, columns = [*names, str(level["name"])], [*columns, Column.of_numbers(values)]
    except (KeyError, TypeError, ValueError, OverflowError):  # pandas did not write this file
        return names, columns
    named = [level for level in levels if isinstance(level, str) and not level.startswith("__index_level_")]
    order = sorted(range(len(names)), key=lambda j: not (names[j] in named and columns[j].kind == "text"))
    return [names[j] for j in order], [columns[j] for j in order]


def _text(cell: object) -> str:
    """Return a cell as text.

    Impala, Hive and others store text as binary, without saying that it is UTF-8.
    """
    if isinstance(cell, bytes):
        cell = cell.rstrip(b"\0").decode(errors="backslashreplace")  # a fixed width is padded with zeros
    return "" if cell is None else str(cell).strip()


def _extension(field: Any) -> bytes | None:
    """Return the name of a column's extension type. It stays in the metadata until its library is loaded."""
    if hasattr(field.type, "extension_name"):
        return str(field.type.extension_name).encode()
    return (field.metadata or {}).get(b"ARROW:extension:name")


def _column(values: Any, field: Any, forms: Forms) -> Column:
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if types.is_decimal(values.type):  # a direct cast makes 0.3 into 0.30000000000000004
        values = values.cast(pyarrow.string()).cast(pyarrow.float64())
    if types.is_temporal(values.type) or _extension(field) == b"pandas.period":
        # Python's dates cannot hold nanoseconds, and a duration written as text would pass for a number.
        values = pyarrow.array(np.where(values.is_null().to_numpy(), "", "time"))
    if types.is_integer(values.type) or types.is_floating(values.type):
        return Column.of_numbers(values.cast(pyarrow.float64(), safe=False).to_numpy())
    parts = (
        values[start : start + _ROWS_AT_ONCE].to_pylist() for start in range(0, len(values), _ROWS_AT_ONCE)
    )
    return Column.of([forms.packed(list(map(_text, part))) for part in parts], forms)
