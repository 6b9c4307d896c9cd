"""`gpjax-fit design`: choose the first runs to make."""

import shlex
from argparse import Namespace

import gpjax_fit as gf
from gpjax_fit.cli import console
from gpjax_fit.cli.declarations import declaration
from gpjax_fit.cli.files import check_results_path
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import as_columns
from gpjax_fit.data.columns import Columns
from gpjax_fit.design.rounding import round_design
from gpjax_fit.tables.names import tidy


def run(args: Namespace) -> None:
    check_results_path(args.output)
    declared = [declaration(text) for text in args.inputs]
    names = [tidy(one.name) for one in declared]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]} is declared more than once. Give each input a name of its own.")
    inputs = {name: one.kind() for name, one in zip(names, declared, strict=True)}
    X = round_design(gf.initial_design(args.runs, inputs, seed=args.seed), list(inputs.values()))
    write_columns(names, as_columns(X, Columns.declared(inputs)), args.output, args.json)
    if not args.json:
        # A table does not record the inputs' ranges or kinds, so the suggested command declares them again.
        table = "runs.csv" if args.output in (None, "-") else args.output
        command = [
            "gpjax-fit",
            "fit",
            table,
            "--target",
            "NAME",
            "--save",
            "model.npz",
            "--inputs",
            *args.inputs,
        ]
        console.tell(f"Make these runs and add a column of results. Then:\n  {shlex.join(command)}")
