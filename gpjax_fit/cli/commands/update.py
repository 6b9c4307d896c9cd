"""`gpjax-fit update`: add new runs to a saved emulator."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.cli import columns, console, failure_codes, fields, interrupts
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.describing import describe
from gpjax_fit.cli.failed_runs import without_failures
from gpjax_fit.cli.files import check_destination, open_table, same_file
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import copy_aside, save_model
from gpjax_fit.cli.runs import TableRuns, read_runs
from gpjax_fit.cli.wording import CommandLineWording
from gpjax_fit.tables.names import listed
from gpjax_fit.verdict import costs
from gpjax_fit.verdict.grading import GRADES
from gpjax_fit.verdict.scoring import SECONDS, Target
from gpjax_fit.wording import using

MUCH_WORSE = 3.0  # a factor on the RMSE that good new runs seldom cause, even if they show new detail


def run(args: Namespace) -> None:
    check_destination("--save", args.save, args.table)
    old = Model.load(args.model)
    with console.holding_warnings():
        with console.collecting() as doubts:
            runs, marked = _new_runs(old, args)
        model = old
        if not old.is_field:
            model = failure_codes.without_fitted_failures(old, args.failed or (), runs.X.values, marked)
        if model is not old:  # An earlier update is being repeated, so its sound runs are there already.
            runs = runs.take(~_already_held(model, runs))
        with using(CommandLineWording("update", runs)):
            model = failure_codes.remembering(_updated(model, runs, args), args.failed)
            targets = [] if model.is_field else list(map(Target, model.targets, model.fits))
            if same_file(args.save, args.model) and (worse := _much_worse(old, model, targets)):
                with interrupts.unwinding():
                    doubts.append(f"{worse} The model as it was is kept as {copy_aside(args.save)}.")
                console.warn(doubts[-1])
            save_model(model.fitted.save, args.save)
            model.note_neighbors()
            # Updates run in loops, so cross-validate only where leave-one-out would be biased.
            seconds = SECONDS if any(map(diagnosis.loo_bias, model.fits)) else 0
            caller = CommandLineCaller(model, args.save, doubts)
            describe(model, args, caller, seconds=seconds, targets=targets, closing=f"Saved {args.save}.")


def _new_runs(model: Model, args: Namespace) -> tuple[TableRuns, np.ndarray]:
    """Read the runs. With them come the results that the table gives for its failed runs, or else NaN."""
    names = [*model.inputs, *model.targets]
    table = open_table(args.table, args, names)
    if not table.has_header and not model.names_invented:
        raise ValueError(
            f"{table.source} has no header, so its inputs cannot be told from its targets. Add one that "
            f"names {listed(names)}."
        )
    given_noise, _ = columns.noise_option(args)
    noise = columns.noise_column(table, given_noise)
    found = columns.matching(table, names, model.names_invented, model.columns, noise)
    inputs, targets = found[: len(model.inputs)], found[len(model.inputs) :]
    codes = failure_codes.codes_for(model, table, args.failed)
    sound, _ = without_failures(table, targets, [*inputs, *noise], codes)
    runs = read_runs(sound, inputs, model.columns, targets, given_noise, noise, model.is_field)
    if not len(runs.lines):
        raise ValueError(
            f"{table.source} has no values for {listed(model.targets)}. Fill in the runs' results."
        )
    written = np.column_stack([table.columns[j].values for j in targets])[np.isin(table.lines, runs.lines)]
    return runs, np.where(np.isnan(runs.Y.values), written, np.nan)


def _already_held(model: Model, runs: TableRuns) -> np.ndarray:
    """Flag the runs that every target has already, with the same result or as a failure."""
    held = np.ones(len(runs.lines), bool)
    for fit, y in zip(model.fits, runs.Y.values.T, strict=True):
        X, design = fit.runs.design.inputs.columns.read("X", runs.X.values), fit.runs.design
        done = failure_codes.among(np.column_stack([X, y]), np.column_stack([design.X, fit.runs.y]))
        held &= np.where(np.isnan(y), failure_codes.among(X, design.failed), done)
    return held


def _updated(model: Model, runs: TableRuns, args: Namespace) -> Model:
    if model.is_field:
        return fields.updated(model, runs, args)
    if not (count := len(runs.lines)):
        return model
    console.tell(f"Adding {count} run{'s' * (count > 1)}...")
    options = {} if runs.noise is None else {columns.noise_option(args)[1]: runs.noise}
    return Model(model.fitted.update(runs.X.values, runs.Y.values, args.refit, missing="drop", **options))


def _scores(old: Model, new: Model, targets: Sequence[Target]) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the old RMSE and the new one, for each target that is now less than very good.

    Targets with warnings are scored first, in case time runs out.
    """
    if new.is_field:
        if (after := new.fitted.loo()).q2 < GRADES["very good"]:
            yield "the field", old.fitted.loo().rmse, after.rmse
        return
    spent = 0.0
    for fit, target in sorted(zip(old.fits, targets, strict=True), key=lambda pair: not pair[1].warnings):
        if spent > SECONDS:
            break
        spent += costs.leave_one_out(target.fit)
        if target.quick is None or target.quick.found.q2 >= GRADES["very good"]:
            continue
        earlier = Target(target.name, fit)
        if before := earlier.quick or earlier.loo:
            yield target.name, before.found.rmse, target.quick.found.rmse


def _much_worse(old: Model, new: Model, targets: Sequence[Target]) -> str | None:
    """Return a warning if the update made some target much worse, and otherwise None."""
    for name, before, after in _scores(old, new, targets):
        if after > MUCH_WORSE * before:
            return (
                f"The new runs raise the RMSE of {name} at runs left out from {before:.3g} to {after:.3g}. "
                "Check their results and their units."
            )
    return None
