"""The two layouts of many outputs: columns on one design, or a list with a design each."""

from collections.abc import Sized
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.frames import framed, is_frame


def is_list_of_designs(X: Any, Y: Any, widths: list[int] | None = None) -> bool:
    """Whether X lists designs, rather than the rows of one. `widths` has each emulator's d, if known.

    Flat entries are one-input designs if Y's entries pair up with them. Plain nested lists are read
    that way only if, as rows, they would have more inputs than runs.
    """
    if not isinstance(X, list | tuple):
        return getattr(X, "ndim", 0) == 3
    if not X or (depth := _depth(X[0])) != 1:
        return bool(X) and depth > 1
    if len({len(x) if _depth(x) else 0 for x in X}) > 1:
        return True
    paired = isinstance(Y, list | tuple) and len(Y) == len(X) and _depth(Y[0]) > 0 and len(Y[0]) == len(X[0])
    if widths is not None:
        return paired and widths == [1] * len(X)
    return paired and len(X[0]) > 1 and (not isinstance(X[0], list | tuple) or len(X[0]) > len(X))


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    if is_frame(value):
        return 2
    is_series = isinstance(value, Sized) and hasattr(value, "to_numpy")  # not every library's has ndim
    return int(getattr(value, "ndim", is_series))


def require_one_each(name: str, value: Any, m: int) -> None:
    if not (isinstance(value, list | tuple) or _depth(value) >= 1) or is_frame(value) or len(value) != m:
        raise ValueError(
            f"With a list of designs, {name} must be a list of {m} entries, one for each emulator."
        )


def columns(name: str, Y: Any, n: int, m: int | None = None) -> np.ndarray:
    """Copy the outputs on one design into an (m, n) array, so that each is a contiguous row."""
    array = checks.numbers(name, Y)
    if array.ndim < 2:
        array = array.reshape((1, -1) if m is not None and m > 1 and n == 1 else (-1, 1))
    if array.ndim != 2 or not array.shape[1] or array.shape[1] != (m or array.shape[1]):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass ({n}, {m or 'm'}): a row per run, a column per output."
        )
    return np.array(checks.matching(name, array, n).T, order="C")


def noise_by_column(noise: Any, n: int, m: int, names: checks.Names, name: str) -> np.ndarray | None:
    """Broadcast noise to (m, n), from a number, a value per run (n,), per output (1, m), or both (n, m)."""
    if noise is None:
        return None
    if is_frame(noise := framed(noise)) and len(noise.columns) > 1:
        noise = checks.by_name(name, noise, names)
    array = checks.numbers(name, noise)
    if array.ndim > 0 and array.shape not in ((n,), (n, 1), (1, m), (n, m)):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass a number, ({n},) for each run, (1, {m}) for each output, "
            f"or ({n}, {m})."
        )
    array = np.broadcast_to(array.reshape(-1, 1) if array.ndim < 2 else array, (n, m)).T
    checks.variances(array[((array < 0) | np.isinf(array)).any(axis=1).argmax()], n, name)
    return array


def noise_by_design(noise: Any, m: int, name: str) -> Any:
    if _depth(noise) == 0:
        return [noise] * m
    require_one_each(name, noise, m)
    return noise
