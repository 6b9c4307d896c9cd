"""gpjax-fit report"""

import os
from argparse import Namespace

from gpjax_fit.cli import console, pictures
from gpjax_fit.cli.files import check_destination
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.replacing import is_marked, writing
from gpjax_fit.cli.verdict.assessing import assess, targets_of
from gpjax_fit.cli.verdict.page import MARK, page


def run(args: Namespace) -> None:
    check_destination("--output", args.output, args.model)
    suffix = os.path.splitext(args.output)[1]
    if suffix.lower() in (".pdf", ".png", ".svg", ".docx", ".xlsx", ".md"):
        raise ValueError(f"A report is a web page, not a {suffix} file. End the name in .html.")
    model = Model.load(args.model)
    model = model if args.target is None else model.only(args.target)
    if not (draw := pictures.can_draw()):
        console.warn(f"The report has no pictures. {pictures.NO_MATPLOTLIB}")
    targets = assess(targets_of(model), args.folds)
    # The page goes to other people, who have no use for the folders of this machine.
    text = page(model, targets, os.path.basename(args.model), draw)
    with writing(args.output, is_marked(MARK.encode())) as file:
        file.write(text.encode(errors="replace"))
    console.tell(f"Wrote {args.output}.")
