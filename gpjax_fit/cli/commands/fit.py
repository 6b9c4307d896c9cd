"""gpjax-fit fit"""

from argparse import Namespace
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import columns, console
from gpjax_fit.cli.files import check_destination, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import describe
from gpjax_fit.cli.runs import Frame, Runs, read_runs
from gpjax_fit.tables.names import listed


def run(args: Namespace) -> None:
    options = {key: value for key in ("corr", "trend", "nugget", "search") if (value := getattr(args, key))}
    if args.auto and options:
        raise ValueError(f"--auto makes its own choice of --{', --'.join(options)}. Give one or the other.")
    check_destination("--save", args.save, args.table)
    runs = _read(args)
    if len(runs.lines) < 2:
        raise ValueError("The table has only one run with a result, and a fit needs at least 2. Add runs.")
    console.tell(f"Inputs ({len(runs.X.columns)}): {', '.join(runs.X.columns)}")
    console.tell(f"Fitting {listed(runs.Y.columns)} to {len(runs.lines)} runs...")

    options |= {"noise": runs.noise, "seed": args.seed, "missing": "drop"}
    if args.bounds:
        options["bounds"] = _bounds(runs.X, args.bounds)
    console.route_warnings(runs.with_lines)
    model = Model(_fit(runs, args.auto, options))
    if args.save is not None:
        model.fitted.save(args.save)  # first, so that a closed pipe cannot lose the fit
    describe(model, args.json)
    console.tell(
        f"Saved {args.save}." if args.save else "Not saved: add --save model.npz to keep the emulator."
    )


def _read(args: Namespace) -> Runs:
    table = open_table(args.table)
    noise = columns.noise_column(table, args.noise)
    targets = columns.select(table, args.target, noise)
    if args.inputs is None:
        inputs = columns.default_inputs(table, targets, [*targets, *noise])
    else:
        inputs = columns.select(table, args.inputs, [*targets, *noise])
    if both := [table.names[j] for j in inputs if j in targets]:
        raise ValueError(f"{listed(both)} cannot be both an input and a target. Take it out of --inputs.")
    return read_runs(table, inputs, targets, args.noise, noise)


def _bounds(X: Frame, ranges: list[tuple[str, tuple[float, float]]]) -> np.ndarray:
    """The ranges given, and for other inputs that of the runs."""
    low, high = X.values.min(axis=0), X.values.max(axis=0)
    high = np.where(high > low, high, low + np.maximum(1, np.abs(low)))  # a constant input needs some width
    return columns.with_ranges(np.column_stack([low, high]), ranges, X.columns)


def _fit(runs: Runs, auto: bool, options: dict[str, Any]) -> Any:
    X, Y = runs.X, runs.Y
    if len(Y.columns) == 1:
        return gf.fit_auto(X, Y, **options) if auto else gf.fit(X, Y, **options)
    if not auto:
        return gf.fit_many(X, Y, **options)
    if empty := [name for name, y in zip(Y.columns, Y.values.T, strict=True) if np.isnan(y).all()]:
        raise ValueError(f"--auto has no values to choose by for {listed(empty)}. Leave it out of --target.")
    emulators = []
    for j, name in enumerate(Y.columns):
        console.tell(f"  {name} ({j + 1} of {len(Y.columns)})")
        emulators.append(gf.fit_auto(X, Frame(Y.values[:, [j]], (name,)), **options))
    return gf.Emulators.combine(emulators)
