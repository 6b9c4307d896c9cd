"""What `Field.plot` and a field's report draw."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from gpjax_fit.field.cells import Axis, Grid
from gpjax_fit.field.model import FieldModel
from gpjax_fit.plot import fields
from gpjax_fit.plot.grid import Scale, anchor, held


def section(grid: Grid, index: Any = None) -> tuple[tuple[Any, ...], Sequence[Axis], str]:
    """Choose the curve or map to draw. Return its index in the field, its axes, and where it lies.

    `index` picks places along the first dimensions. By default they are the middles of all but the last two.
    """
    if index is None:
        index = tuple(size // 2 for size in grid.shape[:-2])
    index = tuple(index) if isinstance(index, tuple | list) else (index,)
    within = all(
        isinstance(k, Integral) and -size <= int(k) < size for k, size in zip(index, grid.shape, strict=False)
    )
    if not within or not 1 <= len(grid.shape) - len(index) <= 2:
        raise ValueError(
            f"index must pick a curve or a map out of the shape {grid.shape}, by positions along its first "
            f"dimensions, not {index!r}."
        )
    where = ", ".join(f"{axis.name} {axis.label(k)}" for axis, k in zip(grid.axes, index, strict=False))
    return index, grid.axes[len(index) :], where


def plot_field(model: FieldModel, at: Any, index: Any, ax: Any) -> Any:
    design, grid = model.runs.design, model.runs.grid
    scales = [Scale.of(design, k) for k in range(design.X.shape[1])]
    point, (index, axes, place) = anchor(at, scales), section(grid, index)
    found, name = model.predict(point[None]), grid.quantity or "output"
    where = "; ".join(filter(None, [held(scales, point, range(len(scales))), place]))
    if len(axes) == 2:
        return fields.plot_maps(axes, found.mean[0][index], found.std[0][index], name, where, ax)
    runs, band = model.runs.Y.reshape(-1, *grid.shape)[:, *index], [end[0][index] for end in found.interval()]
    return fields.plot_curve(axes[0], runs, found.mean[0][index], band, name, where, ax)


def error_drawings(
    grid: Grid, rmse: np.ndarray, claimed: np.ndarray, spread: np.ndarray
) -> list[tuple[Any, str]]:
    """Return functions that draw where the errors lie on given axes, each with its caption."""
    if len(grid.shape) == 1:
        caption = (
            "The error along the curve, and the standard error that was claimed. The emulator is poor where "
            "its RMSE nears the spread of the runs."
        )
        return [
            (
                partial(fields.plot_errors, grid.axes[0], rmse, claimed, spread, grid.quantity or "output"),
                caption,
            )
        ]
    worst = np.unravel_index(np.nanargmax(rmse), grid.shape)
    index, axes, place = section(grid, tuple(map(int, worst[:-2])))
    place = f", at {place}" * bool(place)
    relative = np.minimum(rmse / np.where(spread > 0, spread, np.nan), 1.0)
    maps = {
        "RMSE": (rmse, f"The error in each cell{place}."),
        "RMSE over the runs' spread": (
            relative,
            f"The same over each cell's spread{place}. It is poor near 1.",
        ),
    }
    return [
        (partial(fields.plot_map, axes, values.reshape(grid.shape)[index], name, colours="magma"), caption)
        for name, (values, caption) in maps.items()
    ]
