"""Reading a field's outputs: their shape, names and coordinates, and the runs that failed."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checks import Names
from gpjax_fit.data.inputs import Inputs
from gpjax_fit.data.runs import Design
from gpjax_fit.wording import listed, words

if TYPE_CHECKING:
    from gpjax_fit.engine.fits import Fit
    from gpjax_fit.field.model import FieldModel

FEWEST_DISTINCT_RUNS = 3
_NUMBERED = re.compile(r"(.*?)[ _=]?(-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)")  # such as t0.25 or year_1850


class Axis(NamedTuple):
    """One dimension of a field. `values` are numbers, dates or text, one for each place along it."""

    name: str
    values: np.ndarray

    def label(self, k: int) -> str:
        value = self.values[k]
        if self.values.dtype.kind == "M":
            return str(np.datetime_as_string(value, unit="auto"))
        return f"{value:.7g}" if self.values.dtype.kind == "f" else str(value)

    def stretch(self, first: int, last: int) -> str:
        return f"{self.name} {self.label(first)}" + f" to {self.label(last)}" * (last > first)


def _coordinates(values: np.ndarray) -> np.ndarray:
    """Return coordinates as floats or dates, and any other kind as text."""
    if values.dtype.kind in "fiu" and np.isfinite(values).all():
        return values.astype(float)
    return values.copy() if values.dtype.kind == "M" else np.array([str(value) for value in values])


def _agree(new: np.ndarray, fitted: np.ndarray) -> bool:
    """Whether coordinates are the same, though either may have been through float32.

    Julian days and Unix times are so large that a relative tolerance alone would span several steps.
    """
    step = np.diff(np.unique(fitted)).min(initial=np.inf)
    tolerance = np.minimum(1e-6 * (np.abs(fitted) + np.ptp(fitted)), step / 10)
    with np.errstate(over="ignore"):
        rounded = any(np.array_equal(a.astype(np.float32), b) for a, b in ((new, fitted), (fitted, new)))
    return rounded or bool((np.abs(new - fitted) <= tolerance).all())


def _is_labelled(Y: Any) -> bool:
    """Whether Y is an xarray DataArray."""
    return hasattr(type(Y), "dims") and hasattr(type(Y), "coords") and not hasattr(type(Y), "data_vars")


@dataclass(frozen=True, eq=False)
class Grid:
    """The layout of one run's outputs. Cells are numbered in C order.

    `names` are a frame's column names. `dimensions` and `quantity` come from a labelled array.
    """

    shape: tuple[int, ...]
    names: Names = None
    dimensions: tuple[Axis, ...] | None = None
    quantity: str | None = None

    @classmethod
    def of(cls, Y: Any, shape: tuple[int, ...]) -> "Grid":
        names = checks.distinct("Y", checks.column_names(Y)) if len(shape) == 1 else None
        if not _is_labelled(Y) or len(Y.dims) < 2:
            return cls(shape, names)
        dimensions = tuple(Axis(str(dim), _coordinates(np.asarray(Y[dim]))) for dim in Y.dims[1:])
        quantity = None if Y.name is None else str(Y.name)
        if quantity and "units" in Y.attrs:
            quantity += f" ({Y.attrs['units']})"
        return cls(shape, names, dimensions, quantity)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """The dimensions to draw and to describe. Names such as t0.1, t0.2, ... give an axis t."""
        if self.dimensions:
            return self.dimensions
        if self.names:
            parts = [match.groups() for name in self.names if (match := _NUMBERED.fullmatch(name))]
            if len(parts) == self.size and len({stem for stem, _ in parts}) == 1:
                values = np.array([float(number) for _, number in parts])
                if np.isfinite(values).all() and abs(np.sign(np.diff(values)).sum()) == self.size - 1:
                    return (Axis(parts[0][0] or "output", values),)
            return (Axis("output", np.array(self.names)),)
        names = {1: ["output"], 2: ["row", "column"]}.get(len(self.shape))
        return tuple(
            Axis(names[k] if names else f"axis {k}", np.arange(float(size)))
            for k, size in enumerate(self.shape)
        )

    def label(self, cell: int) -> str:
        """Name a cell for a message."""
        if self.names:
            return self.names[cell]
        places = zip(self.axes, np.unravel_index(cell, self.shape), strict=True)
        return ", ".join(f"{axis.name} {axis.label(int(k))}" for axis, k in places)

    def patch(self, box: tuple[slice, ...]) -> str:
        """Name the cells within a slice of each dimension."""
        if self.names:
            return " to ".join(dict.fromkeys([self.names[box[0].start], self.names[box[0].stop - 1]]))
        return ", ".join(
            axis.stretch(own.start, own.stop - 1) for axis, own in zip(self.axes, box, strict=True)
        )

    def aligned(self, name: str, Y: Any) -> Any:
        """Put a labelled array's dimensions in the fitted order, and check that its coordinates agree."""
        if not self.dimensions or not _is_labelled(Y):
            return Y
        own = {str(dim): dim for dim in Y.dims}
        if absent := [axis.name for axis in self.dimensions if axis.name not in own]:
            raise ValueError(
                f"{name} has no dimension {listed(map(repr, absent))}. Name its dimensions as at the fit, or "
                "pass a plain array."
            )
        for axis in () if self.names else self.dimensions:
            if own[axis.name] in Y.coords:
                values = _coordinates(np.asarray(Y[own[axis.name]]))
                same = values.shape == axis.values.shape and values.dtype.kind == axis.values.dtype.kind
                if same and values.dtype.kind == "f":
                    same = _agree(values, axis.values)
                elif same:
                    same = np.array_equal(values, axis.values)
                if not same:
                    raise ValueError(
                        f"{name} has other coordinates along {axis.name!r} than the field was fitted on. "
                        "Reindex or interpolate it to those."
                    )
        return Y.transpose(..., *(own[axis.name] for axis in self.dimensions))

    def read(self, name: str, Y: Any, count: int) -> np.ndarray:
        """Read the outputs of `count` further runs, (count, m). Labels are matched to the fitted ones."""
        array = checks.numbers(name, checks.by_name(name, self.aligned(name, Y), self.names))
        array = array[None] if array.shape == self.shape and count == 1 else array
        array = array[:, None] if array.ndim == 1 and self.shape == (1,) else array
        if array.shape[1:] != self.shape:
            raise ValueError(f"{name} has shape {array.shape}. Pass {(count, *self.shape)}: a field per run.")
        return checks.matching(name, array, count).reshape(count, self.size)


def read_outputs(Y: Any, count: int) -> tuple[np.ndarray, Grid]:
    """Read the outputs of a fit as (n, m), sharing the user's memory where possible."""
    array = checks.numbers("Y", Y)
    if array.ndim < 2 or not array.size:
        raise ValueError(
            f"Y has shape {array.shape}. Pass ({count}, m) or ({count}, *shape): a curve or a map for each "
            f"run. For a single output, use {words().function('fit_auto')}."
        )
    if len(array) != count and count in array.shape[1:]:
        raise ValueError(
            f"Y has shape {array.shape}, but the inputs have {count} rows. Transpose Y, so that the runs "
            "are along its first axis."
        )
    return checks.matching("Y", array, count).reshape(count, -1), Grid.of(Y, array.shape[1:])


def failed_runs(name: str, Y: np.ndarray, grid: Grid, blank: np.ndarray, missing: str) -> np.ndarray:
    """Flag the runs that are NaN throughout. Any other run must be NaN in exactly the `blank` cells."""
    lost = np.isnan(Y)
    failed = lost.all(axis=1)
    if missing == "raise" and failed.any():
        raise ValueError(
            f"{name} is all NaN in {checks.rows(failed)}. Pass {words().option('missing', 'drop')} to leave "
            "those runs out."
        )
    lost ^= blank
    if (odd := lost.any(axis=1) & ~failed).any():
        cell = int(lost[odd.argmax()].argmax())
        if blank[cell]:
            raise ValueError(
                f"{name} has a value at {grid.label(cell)} in {checks.rows(odd)}, but that cell was NaN in "
                "every fitted run. Set it to NaN, or fit again."
            )
        raise ValueError(
            f"{name} lacks only some of its cells in {checks.rows(odd)}, the first at {grid.label(cell)}. A "
            f"field needs whole runs. Fill them in, or {words().mark_failed('all their outputs')}, "
            "or leave those cells out of every run. "
            f"An emulator for each output, from {words().function('fit_many')}, can use runs with gaps."
        )
    return failed


class CheapField(NamedTuple):
    """The field of a cheaper simulator, with a fit for each of its scores."""

    model: "FieldModel"
    fits: tuple["Fit", ...]


class FieldRuns(NamedTuple):
    """A field's checked runs. Y is (n, m), and is NaN only in cells that are so in every run."""

    design: Design
    Y: np.ndarray
    grid: Grid
    low: CheapField | None = None

    @classmethod
    def of(
        cls, X: np.ndarray, Y: np.ndarray, grid: Grid, missing: str, inputs: Callable[[np.ndarray], Inputs]
    ) -> "FieldRuns":
        """Copy the runs that worked. `inputs` makes the map to the unit cube from them."""
        failed = failed_runs("Y", Y, grid, np.isnan(Y).all(axis=0), missing)
        if len(np.unique(X[~failed], axis=0)) < FEWEST_DISTINCT_RUNS:
            raise ValueError(
                f"A field needs at least {FEWEST_DISTINCT_RUNS} distinct runs that are not NaN. Add runs."
            )
        design = Design(checks.frozen(X[~failed]), inputs(X[~failed]), checks.frozen(X[failed]))
        return cls(design, _read_only(Y[~failed]), grid)

    @property
    def blank(self) -> np.ndarray:
        """Which cells are NaN in every run."""
        return np.isnan(self.Y[0])  # type: ignore[no-any-return]

    def subset(self, rows: np.ndarray) -> "FieldRuns":
        return FieldRuns(self.design.subset(rows), _read_only(self.Y[rows]), self.grid, self.low)

    def followed_by(self, X: np.ndarray, Y: np.ndarray, missing: str, growing: bool) -> "FieldRuns":
        failed = failed_runs("Ynew", Y, self.grid, self.blank, missing)
        design = self.design.followed_by(Design(X[~failed], self.design.inputs, X[failed]), growing)
        checks.within_limits(len(design.X), X.shape[1], True)
        return FieldRuns(design, _read_only(np.concatenate([self.Y, Y[~failed]])), self.grid, self.low)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
