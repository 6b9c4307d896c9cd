"""`fit --low`: matching a table of costly runs to the saved emulator of a cheaper simulator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import columns
from gpjax_fit.cli.declarations import Declaration
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.runs import NamedArray, TableRuns
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed


def cheap_inputs(table: Table, cheap: Model, asked: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Return the table's columns for the cheap emulator's inputs. `asked` are those of --inputs, if any."""
    if asked and cheap.names_invented and len(asked) == len(cheap.inputs):
        return list(asked)
    found = columns.matching(table, cheap.inputs, cheap.names_invented, cheap.columns, taken)
    if asked and set(asked) != set(found):
        raise ValueError(
            f"With --low, the inputs are the cheap emulator's: {listed(cheap.inputs)}. Leave out --inputs."
        )
    return found


def _bounds(runs: TableRuns, declared: dict[str, Declaration], cheap: Model) -> np.ndarray | None:
    """Return the cheap emulator's region with the ranges that the flags give, or None if they give none."""
    box, kinds = np.array(cheap.region), cheap.columns
    for k, name in enumerate(runs.X.columns):
        if (one := declared.get(name)) is None:
            continue
        if (one.log, one.whole, set(one.levels)) != (
            kinds.log[k],
            kinds.integer[k],
            set(kinds.levels[k] or ()),
        ):
            raise ValueError(
                f"{name} is declared as another kind of input than it is in the cheap emulator. Declare it "
                "as it was there, or not at all."
            )
        if not one.levels:
            box[k] = one.low, one.high
    return box if declared else None


def _cheap_field(runs: TableRuns, cheap: Model) -> tuple[TableRuns, Any]:
    """Return the runs with their targets in the order of the cheap field's cells, and that field."""
    if (count := len(runs.Y.columns)) != len(cheap.targets) or len(cheap.fitted.shape) > 1:
        raise ValueError(
            f"The cheap field has the shape {cheap.fitted.shape}, but --target gives a row of {count}. "
            "Give both simulators the same targets."
        )
    if (names := cheap.fitted.output_names) is not None:
        order = [columns.position(name, runs.Y.columns, "The cheap field") for name in cheap.targets]
        runs = replace(runs, Y=NamedArray(runs.Y.values[:, order], names))
    return runs, cheap.fitted


def _cheap_emulators(targets: Sequence[str], cheap: Model) -> Any:
    if len(targets) == len(cheap.fits) and (len(targets) == 1 or cheap.fitted.output_names is None):
        fits = list(cheap.fits)
    else:
        fits = [
            cheap.fits[columns.position(name, cheap.targets, "--target, with --low,")] for name in targets
        ]
    return gf.Emulators(fits) if len(fits) > 1 else gf.Emulator(fits[0])


def with_cheap_emulator(
    runs: TableRuns, declared: dict[str, Declaration], cheap: Model, as_field: bool
) -> tuple[TableRuns, dict[str, Any]]:
    """Return the runs under the cheap emulator's names, and the options `low` and `bounds` for them."""
    if cheap.is_field != as_field:
        raise ValueError("A field builds only on a field. Fit both simulators with --field, or neither.")
    runs, low = _cheap_field(runs, cheap) if as_field else (runs, _cheap_emulators(runs.Y.columns, cheap))
    options = {"low": low, "bounds": _bounds(runs, declared, cheap)}
    return replace(runs, X=replace(runs.X, columns=cheap.fitted.input_names or runs.X.columns)), options
