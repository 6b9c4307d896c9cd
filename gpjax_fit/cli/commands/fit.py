"""`gpjax-fit fit`: fit an emulator to a table of runs."""

import os
import shlex
from argparse import Namespace
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import columns, console, fields
from gpjax_fit.cli.cheap import cheap_inputs, with_cheap_emulator
from gpjax_fit.cli.declarations import Declaration, declaration
from gpjax_fit.cli.failed_runs import without_failures
from gpjax_fit.cli.failure_codes import remembering
from gpjax_fit.cli.files import check_destination, open_table
from gpjax_fit.cli.guess_inputs import default_inputs
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import save_model
from gpjax_fit.cli.runs import TableRuns, check_results, levels_in, read_runs
from gpjax_fit.cli.wording import CommandLineWording
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.declared import MAX_LEVELS
from gpjax_fit.data.inputs import RUN_RANGES
from gpjax_fit.tables import Table
from gpjax_fit.tables.names import listed, loose, matches
from gpjax_fit.wording import using

_CHOSEN_BY_AUTO = ("corr", "trend", "nugget", "search", "optimizer")


def run(args: Namespace) -> None:
    args.auto = args.auto or args.low is not None
    options = {key: value for key in _CHOSEN_BY_AUTO if (value := getattr(args, key))}
    if args.auto and options:
        raise ValueError(f"--auto makes its own choice of --{', --'.join(options)}. Give one or the other.")
    if args.low is not None and args.neighbors != "auto":
        raise ValueError("With --low the costly runs are fitted exactly. Leave out --neighbors.")
    if args.auto and args.neighbors == "none":
        raise ValueError(
            "--auto takes neighbours where an exact fit would be slow. Leave out --neighbors none."
        )
    fields.check_flags(args)
    check_destination("--save", args.save, args.table)
    cheap = None if args.low is None else Model.load(args.low)
    with console.holding_warnings():
        with console.collecting() as doubts:
            runs, declared = chosen_runs(args, cheap)
        with using(CommandLineWording("fit", runs)):
            model = remembering(_fitted(runs, declared, options, args, cheap), args.failed)
            _save_and_describe(model, args, doubts)


def _fitted(
    runs: TableRuns,
    declared: dict[str, Declaration],
    options: dict[str, Any],
    args: Namespace,
    cheap: Model | None,
) -> Model:
    if (count := np.count_nonzero(runs.done)) < 2:
        raise ValueError("The table has only one run with a result, and a fit needs at least 2. Add runs.")
    if args.checkpoint is not None:
        if len(runs.Y.columns) == 1:
            raise ValueError("--checkpoint keeps the targets that are finished, so it needs several of them.")
        options["checkpoint"] = args.checkpoint
    console.tell(f"Inputs ({len(runs.X.columns)}): {', '.join(runs.X.columns)}")
    console.tell(f"Fitting {listed(runs.Y.columns)} to {count} runs...")
    if cheap is None:
        space = _space(runs, declared)
    else:
        runs, space = with_cheap_emulator(runs, declared, cheap, args.field)
    if args.field:
        return fields.fitted(runs, space, args)

    options |= {
        columns.noise_option(args)[1]: runs.noise,
        "seed": args.seed,
        "missing": "drop",
        "transform": args.transform,
    }
    if cheap is None:
        options["neighbors"] = None if args.neighbors == "none" else args.neighbors
    options |= space
    if len(runs.Y.columns) > 1:
        return Model(_fit_many(runs, options | {"auto": args.auto}))
    return Model((gf.fit_auto if args.auto else gf.fit)(runs.X, runs.Y, **options))


def _save_and_describe(model: Model, args: Namespace, doubts: list[str]) -> None:
    # These load JAX, which a faulty table need not wait for.
    from gpjax_fit.cli.advice import CommandLineCaller, Fitting
    from gpjax_fit.cli.describing import describe

    if args.save is not None:
        save_model(model.fitted.save, args.save)  # first, so that a closed pipe cannot lose the fit
        console.tell(f"Saved {args.save}.")
    model.note_neighbors()
    fitting = Fitting(
        _with_auto(args), inputs_guessed=not (args.inputs or args.low) and len(model.inputs) > 1
    )
    closing = "Not saved: add --save model.npz to keep the emulator." * (args.save is None)
    describe(model, args, CommandLineCaller(model, args.save, doubts, fitting), closing=closing)


def _with_auto(args: Namespace) -> str:
    """Write this command again with --auto, and without the flags that cannot go with it."""
    if args.table == "-":
        return ""
    unwanted = [*_CHOSEN_BY_AUTO, "checkpoint", *["neighbors"] * (args.neighbors == "none")]
    kept, words = ["gpjax-fit"], iter(args.words)
    for word in words:
        flag, equals, _ = word.partition("=")
        if flag not in [f"--{name}" for name in unwanted]:
            kept.append(word)
        elif not equals:
            next(words)
    return shlex.join([*kept, "--auto"])


def _fit_many(runs: TableRuns, options: dict[str, Any]) -> Any:
    """Fit several targets. A checkpoint begun with the library's default ranges goes on with them."""
    resuming = "checkpoint" in options and os.path.isdir(options["checkpoint"])
    try:
        return gf.fit_many(runs.X, runs.Y, **options)
    except ValueError:
        if not resuming or options.get("bounds") is not RUN_RANGES:
            raise
    return _fit_many(runs, options | {"bounds": None})


def chosen_runs(args: Namespace, cheap: Model | None = None) -> tuple[TableRuns, dict[str, Declaration]]:
    """The runs that the flags choose from the table, and the inputs that they declare."""
    asked = [text.rpartition("=")[0] or text for text in args.inputs or ()]
    table = open_table(args.table, args, [*args.target, *(asked or (cheap.inputs if cheap else ()))])
    declarations, requests = [], []
    for text in args.inputs or ():
        if "=" in text and not matches(table.full_name(text), table.names) and "*" not in text:
            declarations.append(declaration(text))
            text = declarations[-1].name
        requests.append(text)
    declarations += args.bounds or ()  # --bounds comes last, so that it overrides --inputs.

    given_noise, _ = columns.noise_option(args)
    noise = columns.noise_column(table, given_noise)
    targets = columns.select(table, args.target, noise)
    inputs = columns.select(table, requests, [*targets, *noise]) if requests else []
    if cheap is not None:
        inputs = cheap_inputs(table, cheap, inputs, [*targets, *noise])
    if both := [table.names[j] for j in inputs if j in targets]:
        raise ValueError(f"{listed(both)} cannot be both an input and a target. Take it out of --inputs.")
    declared = {
        columns.position(table.full_name(one.name), table.names, "--bounds"): one for one in declarations
    }
    table, statuses = without_failures(table, targets, [*inputs, *noise, *declared], args.failed)
    check_results(table, targets)
    if not inputs:
        taken = dict.fromkeys(noise, "") | dict.fromkeys(statuses, "status")
        inputs = default_inputs(table, targets, taken, list(declared))
    if idle := [table.names[j] for j in declared if j not in inputs]:
        raise ValueError(
            f"--bounds names {listed(idle)}, but the inputs are: {listed([table.names[j] for j in inputs])}."
        )

    kinds = cheap.columns if cheap else _kinds([declared.get(j) or _undeclared(table, j) for j in inputs])
    runs = read_runs(table, inputs, kinds, targets, given_noise, noise, args.field)
    return runs, {table.names[j]: one for j, one in declared.items()}


def _kinds(known: list[Declaration]) -> Columns:
    return Columns(
        None,
        tuple(one.log for one in known),
        tuple(one.whole for one in known),
        tuple(one.levels or None for one in known),
    )


def _undeclared(table: Table, j: int) -> Declaration:
    name = table.names[j]
    if table.kind(j) != "text":
        return Declaration(name)
    levels = levels_in(table, j)
    if len(levels) > MAX_LEVELS or len(levels) == len(table.lines) > 2:
        raise ValueError(
            f"{table.place(0, j)}: {table.columns[j].cell(0)[:40]!r} is not a number, and the column has too "
            f"many different values ({len(levels):,}) to be a categorical input. Leave it out of --inputs."
        )
    console.note(f"{name} is taken as a categorical input, with the levels {listed(levels)}. See --inputs.")
    if len(set(map(loose, levels))) < len(levels):
        console.warn(f"Some levels of {name} differ only in their letter case, and count as different.")
    return Declaration(name, levels=levels)


def _space(runs: TableRuns, declared: dict[str, Declaration]) -> dict[str, Any]:
    """Return the `bounds` or `inputs` option. An undeclared input takes the range of its runs."""
    if not declared:
        # By default the library gives any input within [0, 1] that whole range. For a table, assume so only
        # if every input lies within it.
        numbers = [runs.X[name][runs.done] for name in runs.X.columns if not isinstance(runs.X[name][0], str)]
        scaled = all(values.min() >= 0 and values.max() <= 1 for values in numbers)
        return {} if scaled else {"bounds": RUN_RANGES}
    inputs = {}
    for name in runs.X.columns:
        one, values = declared.get(name), runs.X[name]
        if one is None and isinstance(values[0], str):
            one = Declaration(name, levels=tuple(sorted(set(values))))
        elif one is None:
            low, high = values[runs.done].min(), values[runs.done].max()
            high = high if high > low else low + max(1, abs(low))  # a constant input needs some width
            one = Declaration(name, low, high)
        inputs[name] = one
    if all(one.is_plain for one in inputs.values()):
        return {"bounds": np.array([(one.low, one.high) for one in inputs.values()])}
    return {"inputs": {name: one.kind() for name, one in inputs.items()}}
