"""Turning what users pass into float64 arrays, or into an error that names the cause and the remedy."""

import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from gpjax_fit.frames import TIMES, Frame, framed, is_frame, xarray_row_labels
from gpjax_fit.wording import listed, words

MAX_EXACT_RUNS = 20_000  # one n × n matrix is then 3.2 GB, and an evaluation holds several
MAX_RUNS = 2_000_000
MAX_INPUTS = 100

Names = tuple[str, ...] | None


class FitWarning(UserWarning):
    """The fit went through, but there is something that its user should act on."""

    __module__ = "gpjax_fit"


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def rows(flags: np.ndarray) -> str:
    """Name the rows in which any flag is set, as in "rows 3, 7"."""
    found = np.flatnonzero(np.atleast_1d(flags).reshape(len(np.atleast_1d(flags)), -1).any(axis=1))
    return words().given_rows(found.tolist())


def _cell(value: Any) -> float | None:
    """The number in one cell of an object array; None if it holds something else."""
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    try:
        return None if isinstance(value, (str, bytes, complex, *TIMES)) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _holds_masks(value: Any) -> bool:
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        nested = any(issubclass(kind, list | tuple) for kind in kinds)
        return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds) or (
            nested and any(map(_holds_masks, value))
        )
    return isinstance(value, np.ma.MaskedArray)


def unmasked(value: Any) -> Any:
    """Return `value` with NaN in its masked cells, at any depth of lists. NumPy would ignore the mask."""
    if not _holds_masks(value):
        return value
    if isinstance(value, list | tuple):
        return [unmasked(part) for part in value]
    if value.dtype.kind in "cmM" or value.dtype.names:  # `numbers` refuses these types anyway
        return value.data
    kind = float if value.dtype.kind in "fiub" else object
    return np.where(np.ma.getmaskarray(value), np.nan, np.asarray(value.data, kind))[()]


def numbers(name: str, value: Any) -> np.ndarray:
    """`value` as float64, sharing its memory where it can. Masked and missing cells become NaN."""
    if type(value) is np.ndarray and value.dtype == float:  # it can hold no names, masks or text
        return value
    if hasattr(value, "toarray"):
        raise ValueError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if type(value).__name__.endswith("Tracer"):
        raise ValueError(f"{name} is being traced by JAX. Inside jit, vmap or grad, use gp.as_jax().")
    if value is None:
        raise ValueError(f"{name} is None. Pass an array of numbers.")
    if isinstance(value := framed(value), Frame):
        value = value.to_numpy(name)
    elif isinstance(value, Iterator) or hasattr(value, "read_next_batch"):
        raise ValueError(f"{name} is a stream, which can be read only once. Read it into a table or a list.")
    try:
        # A file's variable, such as netCDF's, shows its mask only once it is read.
        value = unmasked(value if isinstance(value, list | tuple) else np.asanyarray(value))
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Give every row the same length.") from error
    if array.dtype.kind in "OUS":
        cells = np.asarray(value, dtype=object)
        parsed = [_cell(cell) for cell in cells.flat]
        bad = np.array([cell is None for cell in parsed], bool).reshape(cells.shape)
        if bad.any():
            raise ValueError(
                f"{name} holds text or other things that are not numbers in {rows(bad)}, such as "
                f"{cells[bad].flat[0]!r:.40}. Convert them to numbers, or leave that column out."
            )
        array = np.array(parsed, float).reshape(cells.shape)
    if array.dtype.kind in "cmM" or array.dtype.names:
        raise ValueError(f"{name} has type {array.dtype}. Convert it to a plain array of real numbers.")
    return array.astype(float, copy=False)


def finite(name: str, array: np.ndarray, remedy: str = "Correct or remove them.") -> np.ndarray:
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than `all` on small arrays
        what = "NaN" if np.isnan(array).any() else "infinity"
        bad = np.isnan(array) if what == "NaN" else np.isinf(array)
        raise ValueError(f"{name} holds {what} in {rows(bad)}. {remedy}")
    return array


def frozen(array: Any) -> np.ndarray:
    """A read-only copy."""
    copy = np.array(array, float, order="C")
    copy.flags.writeable = False
    return copy


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:  # a fast path: the checks below would slow `predict`
        return value
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (isinstance(value, Integral) or value % 1 == 0)
    ):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if not least <= (number := int(value)) <= most:  # type: ignore[call-overload]
        raise ValueError(
            f"{name} must be at least {least}{f' and at most {most}' * (most < math.inf)}, not {value}."
        )
    return number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return str(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def within_limits(n: int, d: int, may_approximate: bool = False) -> None:
    if n > MAX_RUNS:
        raise ValueError(f"X has {n:,} runs, and the limit is {MAX_RUNS:,}. Fit a subset of the runs.")
    if n > MAX_EXACT_RUNS and not may_approximate:
        raise ValueError(
            f"X has {n:,} runs, and the limit is {MAX_EXACT_RUNS:,} for an exact GP, which needs n² memory "
            f"and n³ time. Pass {words().option('neighbors', 'auto')} to the fit, or fit a space-filling "
            "subset of the runs."
        )
    if d > MAX_INPUTS:
        raise ValueError(
            f"X has {d:,} inputs, and the limit is {MAX_INPUTS}. If its rows are the inputs, transpose it; "
            "otherwise screen the inputs first."
        )


def column_names(table: Any) -> Names:
    """A frame's column names, if they are all text. A named series has one."""
    table = framed(table)
    if isinstance(table, Frame):
        names = table.columns
    else:
        names = (table.name,) if hasattr(table, "name") and np.shape(table)[1:] in ((), (1,)) else ()
    return tuple(map(str, names)) if names and all(isinstance(name, str) and name for name in names) else None


def input_labels(names: Sequence[str] | None, d: int) -> tuple[str, ...]:
    """The inputs' names, or x1, x2, ... if they have none."""
    return tuple(f"x{k + 1}" for k in range(d)) if names is None else tuple(map(str, names))


def distinct(name: str, names: Names) -> Names:
    if names and len(set(names)) < len(names):
        twice = sorted({column for column in names if names.count(column) > 1})
        raise ValueError(f"{name} has more than one column named {listed(map(repr, twice))}. Rename them.")
    return names


def by_name(name: str, table: Any, names: Names) -> Any:
    """The named columns of a frame, or of one row of it, in order. Anything else is taken by position."""
    if names is None:
        return table
    table = framed(table)
    if (have := column_names(table) if isinstance(table, Frame) else _row_labels(table)) is None:
        if set(names) <= set(xarray_row_labels(table)):
            raise ValueError(f"{name} has the inputs' names on its rows, not its columns. Pass {name}.T.")
        return table
    if absent := [column for column in names if column not in have]:
        raise ValueError(
            f"{name} has no column {listed(map(repr, absent))}; it has {listed(map(repr, have))}. Rename its "
            "columns as at the fit, or pass a plain array with the columns in the fitted order."
        )
    distinct(name, tuple(column for column in have if column in names))
    if have == names:
        return table
    return table.select(names) if isinstance(table, Frame) else table[list(names)]


def _row_labels(row: Any) -> Names:
    labels = list(row.keys()) if hasattr(row, "keys") and np.ndim(row) == 1 and len(row) > 1 else []
    named_column = isinstance(getattr(row, "name", None), str) and len(labels) > MAX_INPUTS
    return tuple(labels) if labels and not named_column and all(isinstance(k, str) for k in labels) else None


def design(X: Any, name: str = "X", may_approximate: bool = False) -> np.ndarray:
    """Check the inputs of a fit's runs, and return them as (n, d)."""
    X = framed(X)
    shape: Sequence[int] = getattr(X, "shape", ())
    if len(shape) in (1, 2):  # before anything is copied
        within_limits(shape[0], shape[1] if len(shape) == 2 else 1, may_approximate)
    array = numbers(name, X)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or (len(array) and not array.shape[1]):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass (n, d), a row per run, or (n,) for one input."
        )
    within_limits(len(array), array.shape[1], may_approximate)
    if len(array) < 2:
        raise ValueError(
            f"{name} has {('no runs', 'one run')[len(array)]}. A fit needs at least 2 rows, one per run."
        )
    return frozen(finite(name, array))


def points(name: str, value: Any, d: int, names: Names = None) -> np.ndarray:
    """Check new points, and return (N, d). A flat array is N points if d is 1, and otherwise one point."""
    array = value
    if type(value) is not np.ndarray or value.dtype != float:  # only then can it hold names, masks or text
        array = numbers(name, value if d == 1 and not is_frame(value) else by_name(name, value, names))
    if array.ndim < 2 and (d == 1 or array.size in (0, d)):
        array = array.reshape(-1, d)
    if array.ndim != 2 or array.shape[1] != d:
        raise ValueError(
            f"{name} has shape {array.shape}, but there are {d} inputs. Pass (N, {d}), a row each."
        )
    return finite(name, array)


def outputs(name: str, value: Any, n: int) -> np.ndarray:
    """Check one output, and return it as (n,). It may hold NaN."""
    array = np.atleast_1d(numbers(name, value))
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} has shape {array.shape}. Pass one output, ({n},); fit_many takes several.")
    return matching(name, array.reshape(-1), n)


def matching(name: str, array: np.ndarray, n: int) -> np.ndarray:
    if len(array) != n:
        raise ValueError(f"{name} has {len(array)} rows, but the inputs have {n}. Give one row for each run.")
    if np.isinf(array).any():
        raise ValueError(
            f"{name} holds infinity in {rows(np.isinf(array))}. Correct them, or set them to NaN and pass "
            'missing="drop".'
        )
    return array


def _labelled(value: Any, names: tuple[str, ...]) -> list[tuple[Any, Any]] | None:
    """Return labelled bounds as (label, pair), along the axis that names more inputs, or else None."""
    if hasattr(value, "dims") and hasattr(value, "to_pandas") and len(value.dims) <= 2:
        value = value.to_pandas()
    if isinstance(frame := framed(value), Frame):
        cells = frame.to_numpy("bounds")
        ways = [(frame.row_labels, cells), (frame.columns, cells.T)]
        labels, pairs = max(ways, key=lambda way: len(set(names) & set(way[0])))
        found = list(zip(labels, pairs, strict=True))
    else:
        found = list(value.items()) if hasattr(value, "items") else []
    lone_pair = len(found) == 2 and not np.ndim(found[0][1])  # one input's low and high
    return found if any(isinstance(label, str) for label, _ in found) and not lone_pair else None


def _in_order(value: Any, d: int, names: Names) -> Any:
    """Labelled bounds in the inputs' order. Any others are taken by position."""
    wanted = input_labels(names, d)
    if (found := _labelled(value, wanted)) is None:
        return value
    have = tuple(label for label, _ in found)
    absent = [name for name in wanted if name not in have]
    if not isinstance(value, Mapping) and absent and (names is None or len(absent) == d):
        if names is not None and d > 1:
            warn(
                f"bounds is labelled {listed(map(repr, have))}, and the inputs are "
                f"{listed(map(repr, names))}, so it is taken by position. Label it with the inputs' names."
            )
        return [pair for _, pair in found] if np.ndim(value) == 1 else value
    if absent or len(set(have)) < len(have):
        raise ValueError(
            f"bounds is labelled {listed(map(repr, have))}, but the inputs are {listed(map(repr, wanted))}. "
            f"Give each input's low and high once under its name, or pass a plain ({d}, 2) array."
        )
    return [found[have.index(name)][1] for name in wanted]


def box(value: Any, d: int, may_be_flat: bool = False, names: Names = None) -> np.ndarray:
    """Check bounds, and return them as (d, 2). Labelled ones are matched to the inputs' `names`."""
    array = numbers("bounds", _in_order(value, d, names))
    array = array[None] if array.shape == (2,) and d == 1 else array
    if array.shape != (d, 2):
        raise ValueError(f"bounds has shape {array.shape}. Pass ({d}, 2): each input's low and high.")
    low, high = finite("bounds", array).T
    if (empty := low > high if may_be_flat else low >= high).any():
        raise ValueError(f"bounds has a low that is not below its high in {rows(empty)}. Widen or swap them.")
    return frozen(array)


def noise_argument(noise: Any, noise_shape: Any) -> tuple[Any, str]:
    """Return whichever of `noise` and `noise_shape` was given, and its name."""
    if noise is not None and noise_shape is not None:
        raise ValueError(
            "Pass noise or noise_shape, not both: noise gives the variances, and noise_shape gives them up "
            "to a factor."
        )
    return (noise, "noise") if noise_shape is None else (noise_shape, "noise_shape")


def variances(value: Any, n: int, name: str = "noise") -> np.ndarray:
    """Check `noise` or `noise_shape`, and return (n,). It may hold NaN for runs that will be dropped."""
    array = numbers(name, value)
    array = np.full(n, array) if array.ndim == 0 else array
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one variance, or one for each of the {n} runs."
        )
    if (bad := (array < 0) | np.isinf(array)).any():
        raise ValueError(
            f"{name} is negative or infinite in {rows(bad)}. It is a variance: pass finite values ≥ 0."
        )
    return array.reshape(n)
