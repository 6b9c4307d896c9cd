"""Fits to arrays and back. One emulator is stored as a set of one."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit import kinds as kinds  # importing them makes their names known to `records`
from gpjax_fit.checks import Names
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.declared import Categorical
from gpjax_fit.data.inputs import Inputs
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.io import container, migrations, records
from gpjax_fit.io.container import Arrays, column, flatten, unflatten
from gpjax_fit.io.records import shared

SAVED_CLASSES = ("emulator", "emulators")
LOW = "low."  # begins the name of each array of the cheap emulators


class Saved(NamedTuple):
    many: bool
    fits: Sequence[Fit]
    output_names: Names


def columns_to_json(columns: Columns) -> dict[str, Any]:
    return {"log": columns.log, "integer": columns.integer, "levels": columns.levels}


def _given_noise(runs: Runs) -> np.ndarray:
    """Return the noise as the user gave it. A shape's factor is saved with the model, which estimated it."""
    return next(one for one in (runs.noise_shape, runs.noise, np.empty(0)) if one is not None)


def to_arrays(saved: Saved) -> Arrays:
    """Return the arrays of a file. The cheap emulators have arrays of the same form, under a prefix."""
    arrays = _one_level(saved)
    lows = [fit.runs.low for fit in saved.fits]
    if distinct := list(dict.fromkeys(low for low in lows if low is not None)):
        places = {low: place for place, low in enumerate([None, *distinct])}
        arrays["low_index"] = np.array([places[low] for low in lows], np.int64)
        arrays |= {LOW + name: array for name, array in to_arrays(Saved(True, distinct, None)).items()}
    return arrays


def _one_level(saved: Saved) -> Arrays:
    runs = [fit.runs for fit in saved.fits]
    designs, design_index = shared([one.design for one in runs])
    columns, columns_index = shared([design.inputs.columns for design in designs])
    recipes, recipe_index = shared([fit.recipe for fit in saved.fits])
    found, metadata = records.to_arrays(saved.fits)
    arrays = {
        **flatten("X", [design.X for design in designs], 2),
        **flatten("failed", [design.failed for design in designs], 2),
        **flatten("bounds", [design.inputs.bounds for design in designs], 2),
        **flatten("guessed", [design.inputs.guessed.astype(float) for design in designs], 1),
        "columns_index": columns_index,
        **flatten("y", [one.y for one in runs], 1),
        **flatten("noise", list(map(_given_noise, runs)), 1),
        "has_noise": np.array(
            [(one.noise is not None) + (one.noise_shape is not None) for one in runs], np.int64
        ),
        "dropped": np.array([one.dropped for one in runs], np.int64),
        "design_index": design_index,
        "recipe_index": recipe_index,
    }
    metadata |= {
        "input_names": columns[0].names,
        "output_names": saved.output_names,
        "columns": [columns_to_json(one) for one in columns],
        "recipes": [one.to_json() for one in recipes],
    }
    return container.with_metadata(arrays | found, SAVED_CLASSES[saved.many], metadata)


def _names(names: Any, counts: set[int]) -> Names:
    if names is not None and ({len(names)} != counts or not all(isinstance(name, str) for name in names)):
        raise ValueError("its names do not match its arrays")
    return None if names is None else tuple(names)


def _columns(saved: dict[str, Any], names: Names) -> Columns:
    log, integer = (tuple(checks.flag(key, flag) for flag in saved[key]) for key in ("log", "integer"))
    levels = tuple(None if own is None else Categorical(own).levels for own in saved["levels"])
    if not len(log) == len(integer) == len(levels):
        raise ValueError("its columns do not agree with each other")
    return Columns(names, log, integer, levels)


def _sound(design: Design) -> Design:
    columns, (_, d) = design.inputs.columns, design.X.shape
    if not (d == columns.d == design.failed.shape[1] == len(design.inputs.guessed)):
        raise ValueError("its arrays do not agree with each other")
    if not columns.plain:
        rows, counts = (
            np.vstack([design.X, design.failed, design.inputs.bounds.T[:1]]),
            np.array(columns.counts),
        )
        codes = rows[:, counts > 0]
        if (rows[:, columns.log] <= 0).any() or (
            (codes % 1 != 0) | (codes < 0) | (codes >= counts[counts > 0])
        ).any():
            raise ValueError("its runs do not agree with its kinds of input")
    return design


def _designs(arrays: Arrays, metadata: dict[str, Any]) -> list[Design]:
    runs = unflatten(arrays, "X", 2)
    for X in runs:
        checks.within_limits(len(X), checks.finite("X", X).shape[1], True)
    boxes = [checks.box(box, X.shape[1]) for X, box in zip(runs, unflatten(arrays, "bounds", 2), strict=True)]
    if metadata["version"] == 1:
        names, widths = metadata["input_names"], {X.shape[1] for X in runs}
        # Release 1 took the name of a whole two-dimensional array for that of its only column.
        mistaken = names is not None and len(names) == 1 and widths != {1}
        return migrations.format_1_designs(runs, boxes, None if mistaken else _names(names, widths))
    names = _names(metadata["input_names"], {X.shape[1] for X in runs})
    columns = [_columns(saved, names) for saved in metadata["columns"]]
    rest = (
        unflatten(arrays, "guessed", 1),
        unflatten(arrays, "failed", 2),
        column(arrays, "columns_index", "i"),
    )
    return [
        _sound(Design(X, Inputs.within(columns[index], box, guessed > 0), checks.finite("failed", failed)))
        for X, box, guessed, failed, index in zip(runs, boxes, *rest, strict=True)
    ]


def read_fits(arrays: Arrays, metadata: dict[str, Any], fitted: Sequence[tuple[Runs, Recipe]]) -> list[Fit]:
    """Read the fit of each of these runs and recipes, from a file or a checkpoint of any format."""
    reader = records if metadata["version"] >= 3 else migrations
    return reader.from_arrays(arrays, metadata, fitted)


def _cheap_fits(arrays: Arrays) -> list[Fit | None]:
    """Read the cheap emulator of each emulator, or None for one that has none."""
    if "low_index" not in arrays:
        return [None] * len(column(arrays, "design_index", "i"))
    own = {name.removeprefix(LOW): array for name, array in arrays.items() if name.startswith(LOW)}
    lows = [None, *from_arrays(own).fits]
    return [lows[place] for place in column(arrays, "low_index", "i")]


def from_arrays(arrays: Arrays) -> Saved:
    metadata = container.metadata_of(arrays)
    if metadata["kind"] not in SAVED_CLASSES:
        raise ValueError(f"it is a {metadata['kind']}, not a saved emulator")
    designs, fitted, old = _designs(arrays, metadata), [], metadata["version"] < 3

    @cache
    def saved_recipe(index: int, d: int) -> Recipe:
        if old:
            return migrations.recipe(Options.from_json(d, metadata["options"][index]))
        return Recipe.from_json(d, metadata["recipes"][index])

    for y, noise, has_noise, dropped, place, choice, low in zip(
        unflatten(arrays, "y", 1),
        unflatten(arrays, "noise", 1),
        *(column(arrays, name, "i") for name in ("has_noise", "dropped", "design_index")),
        column(arrays, "options_index" if old else "recipe_index", "i"),
        _cheap_fits(arrays),
        strict=True,
    ):
        n, d = designs[place].X.shape
        recipe = saved_recipe(choice, d)
        checks.within_limits(n, d, recipe.options.may_approximate)
        if (
            y.shape != (n,)
            or not np.isfinite(y).all()
            or (has_noise and not (noise.shape == (n,) and (noise >= 0).all()))
        ):
            raise ValueError("its arrays do not agree with each other")
        if low is not None and low.runs.design.inputs.columns.counts != designs[place].inputs.columns.counts:
            raise ValueError("its cheap emulator has other inputs")
        runs = Runs(designs[place], y, noise if has_noise else None, dropped, low=low)
        runs = runs.with_relative_noise() if has_noise == 2 else runs
        fitted.append((runs, recipe.resolved(runs) if old else recipe))
    fits, many = read_fits(arrays, metadata, fitted), metadata["kind"] == SAVED_CLASSES[1]
    if not fits or (len(fits) > 1 and not many):
        raise ValueError(f"it holds {len(fits)} emulators")
    return Saved(many, fits, _names(metadata["output_names"], {len(fits)}))


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    container.write_checked(path, to_arrays(saved), from_arrays)
