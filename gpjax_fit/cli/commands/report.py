"""`gpjax-fit report`: write a web page about a saved emulator."""

import os
from argparse import Namespace

from gpjax_fit.cli import console, fields
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.files import check_destination
from gpjax_fit.cli.held_out import read_test_runs
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import is_marked, writing
from gpjax_fit.verdict import figures, page
from gpjax_fit.verdict.scoring import SECONDS, assess


def run(args: Namespace) -> None:
    check_destination("--output", args.output, args.model, args.test)
    page.check_suffix(args.output)
    model = Model.load(args.model)
    model = model if args.target is None else model.only(args.target)
    if not figures.can_draw():
        console.warn(f"The report has no pictures. {figures.NO_MATPLOTLIB}")
    # The page is sent to other people, so it names the model's file without its folder.
    test, caller = read_test_runs(model, args), CommandLineCaller(model, os.path.basename(args.model))
    if model.is_field:
        text = fields.assessed(model, test, args.folds, SECONDS).page(caller)
    else:
        text = page.page(assess(model, test, args.folds, announce=console.tell), caller)
    with writing(args.output, is_marked(page.MARK.encode())) as file:
        file.write(text.encode(errors="replace"))
    console.tell(f"Wrote {args.output}.")
