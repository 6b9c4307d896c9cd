"""`gpjax-fit calibrate`: find the inputs that match a table of measurements."""

import itertools
import os
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.calibration.page import page_of
from gpjax_fit.cli import columns, console
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.files import check_destination, check_results_path, is_standard_output, open_table
from gpjax_fit.cli.measurements import OUTPUT, SD, VALUE, Measurements, read_measurements
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import is_marked, writing
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import as_columns
from gpjax_fit.cli.wording import CommandLineWording
from gpjax_fit.tables import Table
from gpjax_fit.verdict import figures, page
from gpjax_fit.wording import listed, using

NEXT_RUNS = 10


class _Wording(CommandLineWording):
    """Names an experiment by its line in the table."""

    def __init__(self, unit: str, lines: np.ndarray) -> None:
        super().__init__("calibrate")
        self._unit, self._experiments = unit, lines

    def given_rows(self, rows: Sequence[int]) -> str:
        return f"{self._unit}{'s' * (len(rows) > 1)} {listed(self._experiments[list(rows)])}"


def _check_flags(args: Namespace) -> None:
    for flag in ("cutoff", "rank"):
        if getattr(args, flag) is not None and not args.history_match:
            raise ValueError(f"--{flag} is for history matching. Add --history-match, or leave it out.")
    if args.prior and args.history_match:
        raise ValueError("History matching takes no --prior: it looks at the whole region. Leave one out.")
    if args.count is not None and args.next is None:
        raise ValueError("--count says how many runs --next writes. Give both, or neither.")
    check_results_path(args.output, args.model, args.table)
    check_destination("--next", args.next, args.model, args.table)
    check_destination("--report", args.report, args.model, args.table)
    page.check_suffix(args.report or "")
    paths = {flag: path for flag in ("output", "next", "report") if (path := getattr(args, flag))}
    for first, second in itertools.combinations(paths, 2):
        if os.path.realpath(paths[first]) == os.path.realpath(paths[second]):
            raise ValueError(f"--{first} and --{second} name the same file. Give each its own.")
    if args.next and args.next.lower().endswith((".xlsx", ".xls")):
        raise ValueError(
            f"The runs are written as CSV, which spreadsheets open too. End {args.next} in .csv."
        )


def _errors(args: Namespace, table: Table, found: Measurements) -> dict[str, Any]:
    """Return `sd` and `discrepancy`. A flag fills in where the table gives none."""
    sd, discrepancy = found.sd, found.discrepancy
    if args.sd is None and np.isnan(sd).all():
        raise ValueError(
            f"{table.source} does not say how accurate its values are. Add a column named sd, or NAME_sd for "
            "each output, or give --sd."
        )
    if args.discrepancy == "learn" and not np.isnan(discrepancy).all():
        raise ValueError(
            f"{table.source} gives a discrepancy, and so none can be learnt. Leave one of them out."
        )
    return {
        "sd": sd if args.sd is None else np.where(np.isnan(sd), args.sd, sd),
        "discrepancy": "learn"
        if args.discrepancy == "learn"
        else np.where(np.isnan(discrepancy), args.discrepancy or 0.0, discrepancy),
    }


def _prior(args: Namespace, model: Model, found: Measurements) -> dict[int, Any]:
    if not args.prior:
        return {}
    from scipy import stats  # slow to load

    unknowns, prior = [k for k in range(len(model.inputs)) if k not in found.conditions], {}
    for name, mean, sd in args.prior:
        place = columns.position(name, [model.inputs[k] for k in unknowns], "--prior")
        if place in prior or model.columns.counts[unknowns[place]]:
            fault = "is given twice" if place in prior else "is categorical, so it has no mean"
            raise ValueError(f"--prior names {name!r}, which {fault}. Leave that prior out.")
        prior[place] = stats.norm(mean, sd)
    return prior


def _result(args: Namespace, model: Model, table: Table, found: Measurements) -> Any:
    options = {"observed": found.observed, **_errors(args, table, found)}
    options |= {"conditions": found.conditions, "draws": args.draws, "seed": args.seed}
    if not args.history_match:
        return gf.calibrate(model.fitted, prior=_prior(args, model, found), **options)
    limits = {flag: getattr(args, flag) for flag in ("cutoff", "rank") if getattr(args, flag) is not None}
    return gf.history_match(model.fitted, **options, **limits)


def run(args: Namespace) -> None:
    _check_flags(args)
    model = Model.load(args.model)
    table = open_table(args.table, args, [OUTPUT[0], VALUE[0], SD[0], *model.targets, *model.inputs])
    found = read_measurements(table, model)
    unknowns = [k for k in range(len(model.inputs)) if k not in found.conditions]
    with using(_Wording(table.unit, found.lines)), console.holding_warnings():
        result = _result(args, model, table, found)
        summary = result.summary()
        console.release_warnings(unless_in=summary)
        if args.output is not None and is_standard_output(args.output):
            console.tell(summary)
        else:
            print(summary, flush=True)
        if args.output is not None:
            draws = as_columns(result.draws, model.columns.subset(unknowns))
            write_columns([model.inputs[k] for k in unknowns], draws, args.output, False)
        if args.report is not None:
            if not figures.can_draw():
                console.warn(f"The report has no pictures. {figures.NO_MATPLOTLIB}")
            text = page_of(result, CommandLineCaller(model, os.path.basename(args.model)))
            with writing(args.report, is_marked(page.MARK.encode())) as file:
                file.write(text.encode(errors="replace"))
            console.tell(f"Wrote {args.report}.")
        if args.next is not None:
            runs = result.suggest(args.count or NEXT_RUNS)
            write_columns(model.inputs, as_columns(runs, model.columns), args.next, False)
