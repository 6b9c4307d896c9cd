"""The commands and their flags. Nothing heavy is imported here, so that `--help` is instant."""

import argparse
import math
from collections.abc import Sequence
from typing import Any, NoReturn

from gpjax_fit import __version__
from gpjax_fit.model.families import Correlation, Gaussian, Matern, PowerExponential


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nRun '{self.prog} --help' for the usage.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Like `parse_args`, but a word left over gets a remedy and its own command's help."""
    parser = build_parser()
    args, extra = parser.parse_known_args(argv)
    if extra:
        parser.prog += f" {args.command}"
        if extra[0].startswith("-"):
            parser.error(f"{args.command} has no flag {extra[0]}.")
        hint = " For several targets, repeat --target." if args.command == "fit" else ""
        parser.error(f"{extra[0]!r} belongs to no flag. Quote a name that has a space or a *.{hint}")
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gpjax-fit",
        description="Fit Gaussian-process emulators to a table of simulator runs.",
        epilog="Start with 'gpjax-fit demo', or 'gpjax-fit fit runs.csv --target yield --save model.npz'.",
    )
    parser.add_argument("--version", action="version", version=f"gpjax-fit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, purpose in [
        ("fit", _fit, "fit an emulator to a table of runs"),
        ("predict", _predict, "predict at the rows of a table"),
        ("update", _update, "add new runs to a saved emulator"),
        ("suggest", _suggest, "choose the next runs to make"),
        ("show", _show, "describe a saved emulator"),
        ("plot", _plot, "draw a saved emulator"),
        ("demo", _demo, "fit, test and draw an emulator of a built-in function"),
    ]:
        add_flags(commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}."))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    _table(parser, "the runs")
    parser.add_argument(
        "--target",
        action="append",
        required=True,
        metavar="NAME",
        help="the output column; for several, repeat the flag or give a pattern such as 'y*'",
    )
    _inputs(parser, "the input columns (default: every other column of numbers, except run numbers)")
    parser.add_argument("--save", metavar="MODEL", help="write the emulator to this .npz file")
    _json(parser)
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--auto", action="store_true", help="choose the correlation, trend and nugget from the data"
    )
    model.add_argument(
        "--corr",
        type=_correlation,
        metavar="FAMILY",
        help="gaussian (default), matern[:NU] or power-exponential[:POWER]",
    )
    model.add_argument("--trend", choices=["constant", "linear", "quadratic"], help="default: constant")
    model.add_argument(
        "--nugget",
        choices=["lower_bound", "mle"],
        help="lower_bound interpolates (default); mle estimates noise",
    )
    model.add_argument("--search", choices=["full", "fast"], help="default: full, the GPfit paper's search")
    _noise(model)
    _bounds(model, "an input's range (default: from the runs)")
    _seed(model)


def _predict(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _table(parser, "the points")
    _output(parser)


def _update(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _table(parser, "the new runs")
    parser.add_argument(
        "--save",
        required=True,
        metavar="MODEL",
        help="where to write the result; it may be the same model file",
    )
    parser.add_argument(
        "--refit",
        choices=["warm", "full", "none"],
        default="warm",
        help="search from the present parameters (default), search afresh, or keep them",
    )
    _noise(parser)
    _json(parser)


def _suggest(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _one_target(parser)
    parser.add_argument("--count", type=int, default=1, metavar="N", help="how many runs (default: 1)")
    parser.add_argument(
        "--criterion",
        choices=["ei", "mse", "imse", "contour"],
        default="ei",
        help="seek the minimum (ei, default), the most uncertain point (mse), the least overall error "
        "(imse), or where the output equals --level (contour)",
    )
    parser.add_argument("--maximize", action="store_true", help="with ei, seek the maximum")
    parser.add_argument("--level", type=_number, metavar="VALUE", help="with contour, the output to look for")
    parser.add_argument("--candidates", metavar="TABLE", help="choose among the rows of this table")
    _bounds(parser, "the range of an input to look in (default: the emulator's)")
    _seed(parser)
    _output(parser)


def _show(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _one_target(parser)
    _json(parser)


def _plot(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    parser.add_argument("--output", required=True, metavar="FILE", help="the picture: .png, .pdf or .svg")
    _one_target(parser)
    parser.add_argument(
        "--kind",
        choices=["slices", "level", "contour", "surface", "loo", "sensitivity"],
        help="default: level for two inputs, slices otherwise",
    )
    parser.add_argument("--response", choices=["mean", "mse"], help="default: mean")
    _inputs(parser, "the inputs to draw (default: all)")
    parser.add_argument(
        "--at",
        type=_setting,
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="where to hold an input (default: the middle of its range)",
    )


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", default="gpjax-fit-demo.png", metavar="FILE", help="the picture (default: %(default)s)"
    )


# Arguments that several commands share. `parser` may also be one of a parser's groups.


def _model(parser: Any) -> None:
    parser.add_argument("model", metavar="MODEL", help="a saved emulator (.npz)")


def _table(parser: Any, what: str) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help=f"{what}: a text table, an .xlsx file, or - for standard input"
    )


def _inputs(parser: Any, purpose: str) -> None:
    parser.add_argument("--inputs", nargs="+", action="extend", metavar="NAME", help=purpose)


def _one_target(parser: Any) -> None:
    parser.add_argument("--target", metavar="NAME", help="which output, if the model has several")


def _noise(parser: Any) -> None:
    parser.add_argument(
        "--noise", metavar="VARIANCE", help="known noise variance: a number, or the name of a column of them"
    )


def _bounds(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--bounds", type=_range, nargs="+", action="extend", metavar="NAME=LOW:HIGH", help=purpose
    )


def _seed(parser: Any) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the search (default: 0)")


def _json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="give the result as JSON")


def _output(parser: Any) -> None:
    parser.add_argument(
        "--output", metavar="FILE", help="write to this file (default: CSV on standard output)"
    )
    _json(parser)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number; write it like 2.5 or 1e-3")
    return value


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as temp=300")
    return name, _number(value)


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    if not name or ends.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOW:HIGH, such as temp=280:350")
    low, high = map(_number, ends.split(":"))
    if low >= high:
        raise argparse.ArgumentTypeError(f"in {text!r}, LOW must be less than HIGH")
    return name, (low, high)


def _correlation(text: str) -> Correlation:
    family, colon, parameter = text.lower().partition(":")
    parameters = [_number(parameter)] if colon else []
    try:
        if family == "gaussian" and not colon:
            return Gaussian()
        if family == "matern":
            return Matern(*parameters)
        if family == "power-exponential":
            return PowerExponential(*parameters)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a family; choose gaussian, matern, matern:1.5, power-exponential or the like"
    )
