"""gpjax-fit show"""

from argparse import Namespace

from gpjax_fit.cli.describing import describe
from gpjax_fit.cli.models import Model


def run(args: Namespace) -> None:
    model = Model.load(args.model)
    describe(model if args.target is None else model.only(args.target), args, args.model)
