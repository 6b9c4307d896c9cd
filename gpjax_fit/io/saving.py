"""Fits to arrays and back. One emulator is stored as a set of one."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checks import Names
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.declared import Categorical
from gpjax_fit.data.inputs import Inputs, default_bounds
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.engine.fits import Fit
from gpjax_fit.io import container, members
from gpjax_fit.io.container import Arrays, flatten, unflatten
from gpjax_fit.io.members import column, shared

KINDS = ("emulator", "emulators")


class Saved(NamedTuple):
    many: bool
    fits: Sequence[Fit]
    output_names: Names


def columns_to_json(columns: Columns) -> dict[str, Any]:
    return {"log": columns.log, "integer": columns.integer, "levels": columns.levels}


def to_arrays(saved: Saved) -> Arrays:
    runs = [fit.runs for fit in saved.fits]
    designs, design_index = shared([one.design for one in runs])
    columns, columns_index = shared([design.inputs.columns for design in designs])
    options, options_index = shared([fit.options for fit in saved.fits])
    found, metadata = members.to_arrays(saved.fits)
    arrays = {
        **flatten("X", [design.X for design in designs]),
        **flatten("failed", [design.failed for design in designs]),
        **flatten("bounds", [design.inputs.bounds for design in designs]),
        **flatten("guessed", [design.inputs.guessed.astype(float) for design in designs]),
        "columns_index": columns_index,
        **flatten("y", [one.y for one in runs]),
        **flatten("noise", [np.empty(0) if one.noise is None else one.noise for one in runs]),
        "has_noise": np.array([one.noise is not None for one in runs], np.int64),
        "dropped": np.array([one.dropped for one in runs], np.int64),
        "design_index": design_index,
        "options_index": options_index,
    }
    metadata |= {
        "input_names": columns[0].names,
        "output_names": saved.output_names,
        "columns": [columns_to_json(one) for one in columns],
        "options": [one.to_json() for one in options],
    }
    return container.with_metadata(arrays | found, KINDS[saved.many], metadata)


def _names(names: Any, counts: set[int]) -> Names:
    if names is not None and ({len(names)} != counts or not all(isinstance(name, str) for name in names)):
        raise ValueError("its names do not match its arrays")
    return None if names is None else tuple(names)


def _format_1_designs(runs: list[np.ndarray], boxes: list[np.ndarray], names: Any) -> list[Design]:
    widths = {X.shape[1] for X in runs}
    # Release 1 took the name of a whole two-dimensional array for that of its only column.
    names = None if names is not None and len(names) == 1 and widths != {1} else _names(names, widths)
    designs = []
    for X, bounds in zip(runs, boxes, strict=True):
        # It does not say whether bounds were given. Those that are just the default are taken not to be.
        default, wide = default_bounds(X) if len(X) else (bounds, False)
        guessed = (bounds == default).all(axis=1) & wide
        designs.append(Design(X, Inputs.within(Columns.real(X.shape[1], names), bounds, guessed), X[:0]))
    return designs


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
        return _format_1_designs(runs, boxes, metadata["input_names"])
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


def from_arrays(arrays: Arrays) -> Saved:
    metadata = container.metadata_of(arrays)
    if metadata["kind"] not in KINDS:
        raise ValueError(f"it is a {metadata['kind']}, not a saved emulator")
    designs, fitted = _designs(arrays, metadata), []

    @cache
    def saved_options(index: int, d: int) -> Options:
        return Options.from_json(d, metadata["options"][index])

    for y, noise, has_noise, dropped, place, choice in zip(
        unflatten(arrays, "y", 1),
        unflatten(arrays, "noise", 1),
        *(column(arrays, name, "i") for name in ("has_noise", "dropped", "design_index", "options_index")),
        strict=True,
    ):
        n, d = designs[place].X.shape
        options = saved_options(choice, d)
        checks.within_limits(n, d, options.may_approximate)
        if (
            y.shape != (n,)
            or not np.isfinite(y).all()
            or (has_noise and not (noise.shape == (n,) and (noise >= 0).all()))
        ):
            raise ValueError("its arrays do not agree with each other")
        fitted.append((Runs(designs[place], y, noise if has_noise else None, dropped), options))
    results = members.from_arrays(arrays, metadata, fitted)
    fits, many = (
        [Fit(*pair, *result) for pair, result in zip(fitted, results, strict=True)],
        metadata["kind"] == KINDS[1],
    )
    if not fits or (len(fits) > 1 and not many):
        raise ValueError(f"it holds {len(fits)} emulators")
    return Saved(many, fits, _names(metadata["output_names"], {len(fits)}))


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    """Nothing is written that `from_arrays` would refuse."""
    arrays = to_arrays(saved)
    try:
        from_arrays(arrays)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"{path} was not written, because load would refuse it ({str(error).rstrip('.')}). This is a "
            "fault in gpjax-fit: keep the runs, which are the emulator's X and y, and please report it."
        ) from error
    container.write(path, arrays)
