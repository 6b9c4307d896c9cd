"""Reading the arguments X, `inputs` and `bounds` into checked runs and their map to the unit cube."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data import declared
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.inputs import RUN_RANGES, Inputs
from gpjax_fit.data.options import Options
from gpjax_fit.data.outputs import require_transformable
from gpjax_fit.data.runs import Runs, assemble
from gpjax_fit.frames import framed


def read_design(
    X: Any, inputs: Any, bounds: Any, may_approximate: bool, name: str = "X"
) -> tuple[np.ndarray, Columns, Callable[[np.ndarray], Inputs]]:
    """Return X as numbers, its columns, and a function that makes the unit-cube map from the runs kept."""
    if inputs is not None and bounds is not None:
        raise ValueError("Pass inputs or bounds, not both: inputs already says where each one lies.")
    X = framed(X)
    if shape := getattr(X, "shape", ()):  # before anything is copied
        checks.within_limits(shape[0], 1, may_approximate)
    known = None if inputs is None else Inputs.declared(declared.checked(inputs))
    columns = known.columns if known else Columns.of_frame(name, X)
    design = checks.design(X if columns is None else columns.read(name, X), name, may_approximate)
    columns = columns or Columns.real(design.shape[1], checks.distinct(name, checks.column_names(X)))
    if bounds is RUN_RANGES:
        return design, columns, partial(Inputs.around, columns, may_be_unit=False)
    if bounds is not None:
        known = Inputs.within(columns, checks.box(bounds, columns.d, names=columns.names))
    return design, columns, partial(Inputs.around, columns) if known is None else lambda _: known


def read_runs(
    X: Any,
    y: Any,
    noise: Any,
    inputs: Any,
    bounds: Any,
    rules: Options,
    noise_name: str = "noise",
    read: Callable[..., Any] = read_design,
) -> tuple[Runs, str | None]:
    """Return one output's checked runs and its name. Only the `rules` that bear on the data are read."""
    design, _, mapped = read(X, inputs, bounds, rules.may_approximate)
    Y = checks.outputs("y", y, len(design))[None].copy()
    require_transformable(lambda _: "y", Y, rules)
    variances = None if noise is None else checks.variances(noise, len(design), noise_name)[None]
    output = checks.column_names(y)
    (runs,) = assemble(lambda _: "y", design, Y, variances, rules.missing, mapped, noise_name=noise_name)
    return runs, output[0] if output else None
