"""Checking the argument `low` against the costly runs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.arguments import read_design
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.inputs import RUN_RANGES, Inputs
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import Fit
from gpjax_fit.frames import framed
from gpjax_fit.wording import listed, words


def require_options(options: Options) -> None:
    low = words().option("low")
    if not options.auto:
        raise ValueError(f"{low} compares several models, so it needs {words().option('auto', True)}.")
    if options.neighbors is not None:
        raise ValueError(
            f"With {low} the costly runs are fitted exactly. Leave out {words().option('neighbors')}; the "
            "cheap emulator may have it."
        )


def read_costly_design(
    cheap: Fit, X: Any, inputs: Any, bounds: Any, _: bool, name: str = "X"
) -> tuple[np.ndarray, Columns, Callable[[np.ndarray], Inputs]]:
    """Do as `read_design` does, with the cheap emulator's kinds of input.

    A few costly runs span little of the box. So the bounds default to the cheap emulator's region, widened
    to take in the runs.
    """
    columns, X = cheap.runs.design.inputs.columns, framed(X)
    if inputs is not None:
        design, declared, mapped = read_design(X, inputs, bounds, False, name)
        if replace(declared, names=None) != replace(columns, names=None) or (
            columns.names not in (None, declared.names)
        ):
            raise ValueError(
                f"{words().option('inputs')} must list the cheap emulator's inputs, in the same "
                f"order and of the same kinds: {listed(checks.input_labels(columns.names, columns.d))}. "
                "Leave it out to take the cheap emulator's."
            )
        return design, declared, mapped
    try:
        design = checks.design(columns.read(name, X), name, False)
    except ValueError as error:
        raise ValueError(f"The costly runs must have the cheap emulator's inputs. {error}") from None
    if columns.names is None and len(names := checks.column_names(X) or ()) == columns.d:
        columns = replace(columns, names=checks.distinct(name, names))
    if bounds is None or bounds is RUN_RANGES:
        (low, high), region = cheap.runs.design.inputs.bounds.T, cheap.runs.design.region
        low, high = np.where(np.ptp(region, axis=1) > 0, region.T, [low, high])
        box = np.column_stack([np.minimum(low, design.min(axis=0)), np.maximum(high, design.max(axis=0))])
    else:
        box = checks.box(bounds, columns.d, names=columns.names)
        if (box[:, 0] <= 0)[list(columns.log)].any():
            raise ValueError("The cheap emulator has an input on a log scale, whose bounds must lie above 0.")
    known = Inputs.within(columns, box)
    return design, columns, lambda _: known


def with_low(runs: Runs, cheap: Fit, options: Options) -> Runs:
    """Return the runs with their cheap emulator."""
    if cheap.options.backend != "jax":
        raise ValueError('backend="numpy" only fits and predicts. Fit the cheap emulator with backend="jax".')
    if options.transform and (cheap.runs.y <= 0).any():
        raise ValueError(
            f"{words().option('transform', options.transform)} relates the two simulators' logarithms, but "
            "some cheap runs are 0 or below. Fit with no transform."
        )
    return replace(runs, low=cheap)
