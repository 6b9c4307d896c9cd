"""`gpjax-fit predict`: predict at the rows of a table."""

import re
from argparse import Namespace
from contextlib import suppress

import numpy as np

from gpjax_fit.cli import columns, console
from gpjax_fit.cli.failed_runs import without_failures
from gpjax_fit.cli.failure_codes import codes_for
from gpjax_fit.cli.files import check_results_path, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import as_columns, read_points
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, matches


def run(args: Namespace) -> None:
    check_results_path(args.output, args.model, args.table)
    model = Model.load(args.model)
    table = open_table(args.table, args, model.inputs)
    carried = columns.select(table, args.carry) if args.carry else []
    inputs = columns.matching(table, model.inputs, model.names_invented, model.columns, carried)
    carried = [j for j in carried if j not in inputs]
    X = read_points(table, inputs, model.columns)
    prediction = model.fitted.predict(X, include_noise=args.include_noise)
    parts = {"mean": prediction.mean, "std": prediction.std}
    if args.interval is not None:
        parts["low"], parts["high"] = prediction.interval(args.interval)

    names = [*(table.names[j] for j in carried), *model.inputs]
    values = [*(_copied(table, j) for j in carried), *as_columns(X, model.columns)]
    taken = set(names)
    for j, target in enumerate(model.targets):
        for part, array in parts.items():
            name = f"{target}_{part}"
            while name in taken:  # an input may be called y_mean already
                name += "_"
            names.append(name)
            taken.add(name)
            values.append(array.reshape(len(X), -1)[:, j])
    write_columns(names, values, args.output, args.json)
    _warn_of_extrapolation(table, model, X, prediction.outside)
    _report_errors(table, inputs, model, prediction.mean.reshape(len(X), -1))


def _copied(table: Table, j: int) -> np.ndarray:
    """Return a column to copy into the result: as numbers if that loses nothing, and otherwise as text."""
    column, cells = table.columns[j], table.labels(j)
    if all(re.fullmatch(r"0|-?[1-9][0-9]*", cell) for cell in cells):
        return np.array([int(cell) for cell in cells], object)  # a long serial number keeps every digit
    only_numbers = not column.count(lambda one: one.kind not in ("number", "missing") or one.unit)
    if only_numbers and not any(re.match(r"0[0-9]|[0-9]{16,}$", cell) for cell in cells):
        with suppress(ValueError):
            return table.numbers([j])[:, 0]
    return np.array(cells, object)


def _warn_of_extrapolation(table: Table, model: Model, X: np.ndarray, outside: np.ndarray) -> None:
    if not outside.any():
        return
    beyond, ranges = model.columns.read("X", X[outside]), []
    for k, (name, (low, high)) in enumerate(zip(model.inputs, model.region, strict=True)):
        if model.columns.counts[k]:
            if not all(np.isin(beyond[:, k], design.X[:, k]).all() for design in model.designs):
                ranges.append(f"{name} at a level with no runs")
        elif beyond[:, k].min() < low or beyond[:, k].max() > high:
            ranges.append(f"{name} beyond {low:.6g} to {high:.6g}")
    console.warn(
        f"{outside.sum():,} of {len(outside):,} rows {'lies' if outside.sum() == 1 else 'lie'} outside the "
        f"emulator's bounds{f' ({listed(ranges)})' if ranges else ''}: {table.rows_named(outside)}. "
        "Predictions there are extrapolated, and may be far off. Check the units, or add runs there."
    )


def _report_errors(table: Table, inputs: list[int], model: Model, mean: np.ndarray) -> None:
    """If the table also holds true outputs, it is a test set: say how far off the predictions are."""
    targets = model.targets
    found = {j: matches(name, table.names) for j, name in enumerate(targets)}
    present = {j: where[0] for j, where in found.items() if len(where) == 1 and where[0] not in inputs}
    if not present:
        return
    try:
        runs, _ = without_failures(table, list(present.values()), inputs, codes_for(model, table, None) or ())
    except ValueError:
        console.note("No RMSE is given, since it is not clear which runs failed. Use show --test.")
        return
    rows, errors = np.isin(table.lines, runs.lines), []
    for j, column in present.items():
        with suppress(ValueError):  # the true outputs are optional, so unreadable ones are no error
            misses = runs.numbers([column])[:, 0] - mean[rows, j]
            if not np.isnan(misses).all():
                errors.append(f"{targets[j]} {np.sqrt(np.nanmean(misses**2)):.4g}")
    if errors:
        console.tell(f"RMSE against the values in {table.source}: {listed(errors)}")
