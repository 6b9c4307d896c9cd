"""gpjax-fit show"""

from argparse import Namespace

from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import describe


def run(args: Namespace) -> None:
    model = Model.load(args.model)
    describe(model if args.target is None else model.only(args.target), args.json)
