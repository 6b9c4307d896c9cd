"""The test runs that `show` and `report` take with --test."""

from argparse import Namespace

import numpy as np

from gpjax_fit.cli import columns, console
from gpjax_fit.cli.failed_runs import without_failures
from gpjax_fit.cli.failure_codes import codes_for
from gpjax_fit.cli.files import open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.runs import check_results, read_points
from gpjax_fit.tables.names import listed, matches
from gpjax_fit.verdict.scoring import HeldOutRuns

_ABOUT_THE_TABLE = ("failed", "sheet", "decimal", "header", "skip", "keep")


def read_test_runs(model: Model, args: Namespace) -> HeldOutRuns | None:
    """Read the table that --test names. It needs every input, and at least one of the targets."""
    if args.test is None:
        if given := [flag for flag in _ABOUT_THE_TABLE if getattr(args, flag) is not None]:
            raise ValueError(f"--{given[0]} says how to read the table of --test. Give both, or neither.")
        return None
    if args.folds is not None:
        raise ValueError("--test and --folds are two ways to score a model. Give one or the other.")
    table = open_table(args.test, args, [*model.inputs, *model.targets])
    present = [name for name in model.targets if matches(name, table.names)]
    if not present and table.has_header and not model.names_invented:
        raise ValueError(
            f"{table.source} has no column for {listed(model.targets)}, so there is nothing to test against. "
            "Add the runs' results."
        )
    present, d = present or model.targets, len(model.inputs)
    found = columns.matching(table, [*model.inputs, *present], model.names_invented, model.columns)
    table, _ = without_failures(table, found[d:], found[:d], codes_for(model, table, args.failed))
    check_results(table, found[d:])
    results = table.numbers(found[d:], console.note)
    done = ~np.isnan(results).all(axis=1)
    if not done.all():
        console.note(f"Left out of the test, having no result: {table.rows_named(~done)}.")
    Y = np.full((len(model.targets), done.sum()), np.nan)
    Y[[model.targets.index(name) for name in present]] = results[done].T
    X = read_points(table.take(done), found[:d], model.columns)
    kinds = {design.inputs.columns for design in model.designs}
    return HeldOutRuns({one: one.read("--test", X) for one in kinds}, Y)
