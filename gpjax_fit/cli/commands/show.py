"""`gpjax-fit show`: print the verdict on a saved emulator."""

from argparse import Namespace

from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.describing import describe
from gpjax_fit.cli.held_out import read_test_runs
from gpjax_fit.cli.models import Model


def run(args: Namespace) -> None:
    model = Model.load(args.model)
    model = model if args.target is None else model.only(args.target)
    describe(model, args, CommandLineCaller(model, args.model), read_test_runs(model, args))
