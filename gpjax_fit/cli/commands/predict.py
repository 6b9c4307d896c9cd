"""gpjax-fit predict"""

from argparse import Namespace
from contextlib import suppress

import numpy as np

from gpjax_fit.cli import columns, console
from gpjax_fit.cli.files import check_results_path, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import read_points
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed


def run(args: Namespace) -> None:
    check_results_path(args.output, args.model, args.table)
    model = Model.load(args.model)
    table = open_table(args.table)
    inputs = columns.matching(table, model.inputs, model.names_invented)
    X = read_points(table, inputs)
    prediction = model.fitted.predict(X)
    mean, std = prediction.mean.reshape(len(X), -1), prediction.std.reshape(len(X), -1)

    names = list(model.inputs)
    for name in (f"{target}_{part}" for target in model.targets for part in ("mean", "std")):
        while name in names:  # an input may be called y_mean already
            name += "_"
        names.append(name)
    values = np.hstack([X, np.stack([mean, std], axis=-1).reshape(len(X), -1)])
    write_columns(names, values, args.output, args.json)
    _report_errors(table, inputs, model.targets, mean)


def _report_errors(table: Table, inputs: list[int], targets: list[str], mean: np.ndarray) -> None:
    """If the table also holds true outputs, it is a test set: say how far off the predictions are."""
    errors = []
    for name, predicted in zip(targets, mean.T, strict=True):
        with suppress(ValueError):  # the column is optional, and so is its being readable
            column = table.find(name)
            misses = table.numbers([column])[:, 0] - predicted
            if column not in inputs and not np.isnan(misses).all():
                errors.append(f"{name} {np.sqrt(np.nanmean(misses**2)):.4g}")
    if errors:
        console.tell(f"RMSE against the values in {table.source}: {listed(errors)}")
