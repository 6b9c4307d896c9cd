"""gpjax-fit update"""

from argparse import Namespace

from gpjax_fit.checking import diagnosis
from gpjax_fit.cli import columns, console
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.describing import describe
from gpjax_fit.cli.files import check_destination, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.outcomes import without_failures
from gpjax_fit.cli.replacing import save_model
from gpjax_fit.cli.runs import read_runs
from gpjax_fit.tables.names import listed
from gpjax_fit.verdict.scoring import SECONDS


def run(args: Namespace) -> None:
    check_destination("--save", args.save, args.table)
    model = Model.load(args.model)
    names = [*model.inputs, *model.targets]
    table = open_table(args.table, args, names)
    if not table.has_header and not model.names_invented:
        raise ValueError(
            f"{table.source} has no header, so its inputs cannot be told from its targets. Add one that "
            f"names {listed(names)}."
        )
    noise = columns.noise_column(table, args.noise)
    found = columns.matching(table, names, model.names_invented, model.columns, noise)
    d = len(model.inputs)
    table, _ = without_failures(table, found[d:], [*found[:d], *noise], args.failed)
    runs = read_runs(table, found[:d], model.columns, found[d:], args.noise, noise)
    if not len(runs.lines):
        raise ValueError(
            f"{table.source} has no values for {listed(model.targets)}. Fill in the runs' results."
        )

    console.tell(f"Adding {len(runs.lines)} run{'s' * (len(runs.lines) > 1)}...")
    options = {} if runs.noise is None else {"noise": runs.noise}
    updated = model.fitted.update(runs.X.values, runs.Y.values, refit=args.refit, missing="drop", **options)
    save_model(updated.save, args.save)
    model = Model(updated)
    model.note_neighbors()
    # It is run in loops, which fresh fits would slow. They are worth it only where nothing else is fair.
    fair = not any(map(diagnosis.loo_bias_note, model.fits))
    describe(model, args, CommandLineCaller(model, args.save), seconds=0 if fair else SECONDS)
    console.tell(f"Saved {args.save}.")
