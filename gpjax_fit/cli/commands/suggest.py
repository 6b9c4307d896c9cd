"""gpjax-fit suggest"""

from argparse import Namespace

from gpjax_fit.cli import columns
from gpjax_fit.cli.files import check_results_path, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import read_points


def run(args: Namespace) -> None:
    if (args.criterion == "contour") != (args.level is not None):
        raise ValueError("--criterion contour and --level go together. Give both or neither.")
    if args.maximize and args.criterion != "ei":
        raise ValueError(
            f"--maximize has no meaning for --criterion {args.criterion}. Leave one of them out."
        )
    check_results_path(args.output, args.model, args.candidates)
    model = Model.load(args.model).only(args.target)
    candidates = None
    if args.candidates is not None:
        table = open_table(args.candidates)
        candidates = read_points(table, columns.matching(table, model.inputs, model.names_invented))
    points = model.fitted.suggest(
        count=args.count,
        criterion=args.criterion,
        maximize=args.maximize,
        level=args.level,
        candidates=candidates,
        bounds=columns.with_ranges(model.fitted.bounds, args.bounds, model.inputs) if args.bounds else None,
        seed=args.seed,
    )
    write_columns(model.inputs, points, args.output, args.json)
