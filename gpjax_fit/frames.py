"""Reading the data frames of any library alike: pandas, polars, pyarrow, xarray and others.

narwhals knows each library's columns and types. It is imported only once a frame is met.

- Columns are matched by name, and a lazy frame is collected.
- A text column is a categorical input, also if it is stored as UTF-8 bytes. Its levels are the values that
  occur. A categorical column has the levels that its type lists, but polars' `Categorical` lists none.
- A column of dates, times or durations is refused if it is used.
- An xarray dataset is a frame, and so is an array with text labels on its columns. An array's own name is no
  column's name.
"""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def from_xarray(value: Any) -> Any:
    """Convert an xarray table with named columns, or a labelled row, to pandas. Return others as they are."""
    if not hasattr(type(value), "to_pandas") or not 0 < len(getattr(value, "dims", ())) <= 2:
        return value
    if hasattr(value, "data_vars"):
        return value.to_dataframe()[list(value.data_vars)]
    labels = value.indexes.get(value.dims[-1], ())
    return value.to_pandas() if len(labels) and all(isinstance(label, str) for label in labels) else value


def xarray_row_labels(value: Any) -> tuple[Any, ...]:
    """Return the labels along the first of a two-dimensional xarray array's dimensions, if it has any."""
    is_table = hasattr(type(value), "to_pandas") and len(getattr(value, "dims", ())) == 2
    return tuple(value.indexes.get(value.dims[0], ())) if is_table and hasattr(value, "coords") else ()


def is_frame(value: Any) -> bool:
    """Whether `value` is a table with labelled columns."""
    return _has_columns(from_xarray(value))


def _has_columns(value: Any) -> bool:
    # Do not read the attribute: a lazy frame would compute it, and a series may have a row of that name.
    return hasattr(type(value), "columns") or "columns" in getattr(value, "__dict__", ())


def framed(value: Any) -> Any:
    """`value` as a `Frame` if it is a table with labelled columns, and otherwise as it is."""
    value = from_xarray(value)
    if isinstance(value, Frame) or not _has_columns(value):
        return value
    typed = None if _is_float_array(value) else _NarwhalsSource.of(value)
    if (source := typed or _ArraySource.of(value)) is None:
        return value
    index = value.index if hasattr(type(value), "index") else None
    row_labels = index if isinstance(index, Collection) else range(source.length)
    return Frame(source, tuple(range(len(source.labels))), row_labels)


def _is_float_array(table: Any) -> bool:
    """Return whether every column is a NumPy float array. That case skips narwhals, which is slower."""
    kinds = set(table.dtypes) if hasattr(type(table), "dtypes") and hasattr(table, "__array__") else ()
    return bool(kinds) and all(isinstance(kind, np.dtype) and kind.kind == "f" for kind in kinds)


class _NarwhalsSource:
    """The columns of a frame that narwhals knows, by position."""

    def __init__(self, labels: Sequence[Any], table: Any) -> None:
        self.labels, self._table, self._keys = tuple(labels), table, table.columns
        self.length = len(table)

    @classmethod
    def of(cls, native: Any) -> "_NarwhalsSource | None":
        import narwhals.stable.v2 as nw

        if (pyarrow := nw.dependencies.get_pyarrow()) and isinstance(native, pyarrow.RecordBatch):
            native = pyarrow.Table.from_batches([native])
        # narwhals needs distinct names, which pandas and pyarrow do not.
        labels = None
        if nw.dependencies.is_pyarrow_table(native):
            labels = native.column_names
            native = native.rename_columns(list(map(str, range(len(labels)))))
        elif nw.dependencies.is_pandas_like_dataframe(native):
            labels, native = native.columns.tolist(), native.copy(deep=False)
            native.columns = list(map(str, range(len(labels))))
        table: Any = nw.from_native(native, pass_through=True)
        if isinstance(table, nw.LazyFrame):
            table = table.collect()
        if not isinstance(table, nw.DataFrame):
            return None
        return cls(table.columns if labels is None else labels, table)

    @cached_property
    def _dtypes(self) -> list[Any]:
        return list(self._table.schema.values())

    def is_numeric(self, k: int) -> bool:
        return bool(self._dtypes[k].is_integer() or self._dtypes[k].is_float())

    def is_temporal(self, k: int) -> bool:
        return bool(self._dtypes[k].is_temporal())

    def numbers(self, positions: list[int] | None) -> np.ndarray:
        return np.asarray((self._table if positions is None else self._table[:, positions]).to_numpy())

    def cells(self, k: int) -> list[Any]:
        return list(self._table.get_column(self._keys[k]).to_list())

    def categories(self, k: int) -> list[Any] | None:
        import narwhals.stable.v2 as nw

        dtype, column = self._dtypes[k], self._table.get_column(self._keys[k])
        if isinstance(dtype, nw.Enum):
            return list(dtype.categories)
        if dtype != nw.Categorical:
            return None
        if self._table.implementation.is_polars():  # its categories are shared by the whole process
            return sorted(column.drop_nulls().unique().to_list())
        if self._table.implementation.is_pandas_like() and not hasattr(column.to_native(), "cat"):
            return None  # pandas shows no categories for a dictionary that pyarrow holds
        return list(column.cat.get_categories().to_list())


class _ArraySource:
    """The columns of a table that has `columns` and converts to an array."""

    def __init__(self, labels: Any, array: np.ndarray) -> None:
        self.labels, self._array = tuple(labels.tolist() if hasattr(labels, "tolist") else labels), array
        self.length = len(array)

    @classmethod
    def of(cls, native: Any) -> "_ArraySource | None":
        array = np.asarray(native)
        return (
            cls(native.columns, array) if array.ndim == 2 and array.shape[1] == len(native.columns) else None
        )

    def is_numeric(self, k: int) -> bool:
        return self._array.dtype.kind in "fiu"

    def is_temporal(self, k: int) -> bool:
        return self._array.dtype.kind in "mM"

    def numbers(self, positions: list[int] | None) -> np.ndarray:
        return self._array if positions is None else self._array[:, positions]

    def cells(self, k: int) -> list[Any]:
        return list(self._array[:, k].tolist())

    def categories(self, k: int) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Frame:
    """Some columns of a user's table. A column's cells are read only if it is used."""

    _source: _NarwhalsSource | _ArraySource
    _positions: tuple[int, ...]
    row_labels: Collection[Any]  # the index, or the rows' numbers if the library has none

    ndim = 2

    @property
    def columns(self) -> tuple[Any, ...]:
        """The columns' labels, which need be neither text nor distinct."""
        return tuple(self._source.labels[k] for k in self._positions)

    @property
    def shape(self) -> tuple[int, int]:
        return self._source.length, len(self._positions)

    def __len__(self) -> int:
        return self._source.length

    @property
    def is_numeric(self) -> bool:
        """Whether every column's type is one of integers or floats."""
        return all(map(self._source.is_numeric, self._positions))

    def select(self, labels: Sequence[Any]) -> "Frame":
        """The columns that have these labels, in that order."""
        position = dict(zip(self.columns, self._positions, strict=True))
        return replace(self, _positions=tuple(position[label] for label in labels))

    def categories(self, k: int) -> list[Any] | None:
        """The categories of column k, if its type is categorical."""
        found = self._source.categories(self._positions[k])
        return None if found is None else list(map(_decoded, found))

    def cells(self, name: str, k: int) -> list[Any]:
        """Column k as Python values. Dates and times are refused, as part of the argument called `name`."""
        temporal = self._source.is_temporal(self._positions[k])
        cells = [] if temporal else self._source.cells(self._positions[k])
        kinds = set(map(type, cells))
        if temporal or any(issubclass(kind, TIMES) for kind in kinds):
            raise ValueError(
                f"{name} holds dates or times in column {self.columns[k]!r}. Convert them to numbers, such "
                "as days since the first, or leave that column out."
            )
        return list(map(_decoded, cells)) if any(issubclass(kind, bytes) for kind in kinds) else cells

    def to_numpy(self, name: str) -> np.ndarray:
        """All the cells: numbers if every column's type is numeric, and otherwise objects."""
        if self._positions and self.is_numeric:
            every = self._positions == tuple(range(len(self._source.labels)))
            return self._source.numbers(None if every else list(self._positions))
        return self.to_objects(name)

    def to_objects(self, name: str) -> np.ndarray:
        """All the cells, each with its own type."""
        array = np.empty(self.shape, object)
        for k in range(self.shape[1]):
            array[:, k] = np.fromiter(self.cells(name, k), object, len(self))
        return array


def _decoded(cell: Any) -> Any:
    """Bytes as text, if they are UTF-8. netCDF, HDF5 and some Parquet files keep text so."""
    try:
        return cell.decode() if isinstance(cell, bytes) else cell
    except UnicodeDecodeError:
        return cell
