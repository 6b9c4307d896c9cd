"""The commands and their flags. Nothing heavy is imported here, so that `--help` is instant."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from gpjax_fit import __version__
from gpjax_fit.cli import values
from gpjax_fit.cli.declarations import NOTATION

# For each command's help: its usual arguments, and an example.
_USUAL = {
    "design": ("INPUT ... --runs N [--output FILE]", "temp=300:350 flow=1:3 --runs 20 --output runs.csv"),
    "fit": (
        "TABLE --target NAME [--inputs NAME ...] [--auto] [--save MODEL] [other flags]",
        "runs.csv --target yield --inputs temp flow --auto --save model.npz",
    ),
    "predict": ("MODEL TABLE [--output FILE] [other flags]", "model.npz points.csv --output predictions.csv"),
    "update": ("MODEL TABLE --save MODEL [other flags]", "model.npz more.csv --save model.npz"),
    "suggest": ("MODEL [--count N] [--maximize] [other flags]", "model.npz --count 4 --output next.csv"),
    "calibrate": (
        "MODEL TABLE [--history-match] [--output FILE] [--report FILE] [other flags]",
        "model.npz observed.csv --output draws.csv --report page.html",
    ),
    "show": ("MODEL [--test TABLE] [other flags]", "model.npz --test test.csv"),
    "report": ("MODEL [--output FILE] [--test TABLE] [other flags]", "model.npz --output report.html"),
    "plot": ("MODEL --output FILE [--kind KIND] [other flags]", "model.npz --output yield.png"),
    "check": ("", ""),
    "demo": ("[--output FILE]", "--output demo.png"),
}
_READING = "reading a table, where its contents leave a doubt"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nRun '{self.prog} --help' for the usage.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse as `parse_args` does, but explain an unknown argument and point to its command's help."""
    parser = build_parser()
    args, extra = parser.parse_known_args(argv)
    if extra:
        parser.prog += f" {args.command}"
        if extra[0].startswith("-"):
            parser.error(f"{args.command} has no flag {extra[0]}.")
        hint = " For several targets, repeat --target." if args.command == "fit" else ""
        parser.error(f"{extra[0]!r} belongs to no flag. Quote a name that has a space or a *.{hint}")
    args.words = list(sys.argv[1:] if argv is None else argv)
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
        ("design", _design, "choose the first runs to make"),
        ("fit", _fit, "fit an emulator to a table of runs"),
        ("predict", _predict, "predict at the rows of a table"),
        ("update", _update, "add new runs to a saved emulator"),
        ("suggest", _suggest, "choose the next runs to make"),
        ("calibrate", _calibrate, "find the inputs that match a table of measurements"),
        ("show", _show, "say how good a saved emulator is"),
        ("report", _report, "write a web page about a saved emulator, to send to a colleague"),
        ("plot", _plot, "draw a saved emulator"),
        ("check", _no_flags, "compare this set-up (a GPU, say) with the NumPy reference, and time it"),
        ("demo", _demo, "fit, test and draw an emulator of a built-in function"),
    ]:
        arguments, example = _USUAL[name]
        command = commands.add_parser(
            name,
            help=purpose,
            prog=f"gpjax-fit {name}",
            usage=f"%(prog)s {arguments}".strip(),
            description=f"{purpose[0].upper()}{purpose[1:]}. For example:\n\n  gpjax-fit {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        add_flags(command)
        command._action_groups.sort(key=lambda group: group.title == _READING)  # these are seldom needed
    return parser


def _design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=values.declared_text,
        metavar="INPUT",
        help=f"{NOTATION}: temp=300:350 rate=1e-9:1e-3:log layers=1:8:int metal=steel,brass",
    )
    parser.add_argument(
        "--runs", type=values.count, required=True, metavar="N", help="how many; try 10 for each input"
    )
    _seed(parser)
    _output(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    _table(parser, "the runs")
    parser.add_argument(
        "--target",
        action="append",
        required=True,
        metavar="NAME",
        help="the output column; for several, repeat the flag or give a pattern such as 'y*'",
    )
    _inputs(
        parser,
        "the input columns, each perhaps declared as for --bounds (default: those that look like inputs)",
    )
    parser.add_argument(
        "--auto",
        action="store_true",
        help="the most accurate emulator: an average of models that suit the data",
    )
    parser.add_argument(
        "--field", action="store_true", help="the targets are one curve or map: emulate them together"
    )
    parser.add_argument(
        "--low", metavar="MODEL", help="build on this emulator of a cheaper simulator; it implies --auto"
    )
    parser.add_argument("--save", metavar="MODEL", help="write the emulator to this .npz file")
    _failed(parser)
    parser.add_argument("--checkpoint", metavar="FOLDER", help="keep finished targets here, to resume from")
    _folds(parser)
    _json(parser)
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--corr",
        type=values.correlation,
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
    model.add_argument(
        "--optimizer", choices=["newton", "lbfgs"], help="the search's steps (default: newton)"
    )
    model.add_argument("--transform", choices=["log", "boxcox"], help="model a positive output on this scale")
    model.add_argument(
        "--neighbors",
        type=values.neighbors,
        default="auto",
        metavar="N",
        help="how many near runs stand in for all; auto (default) is exact unless that is slow, none always",
    )
    model.add_argument(
        "--components", type=values.count, metavar="N", help="with --field, how many (default: from the runs)"
    )
    _noise(model)
    _bounds(model, f"declare an input (default: from the runs): {NOTATION}")
    _seed(model)


def _predict(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _table(parser, "the points")
    _several(parser, "--carry", "NAME", "columns to copy into the result")
    parser.add_argument(
        "--interval", type=values.share, metavar="SHARE", help="add the ends of an interval, such as 0.95"
    )
    parser.add_argument(
        "--include-noise", action="store_true", help="give the error bars of a new run, noise and all"
    )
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
    _failed(parser)
    _folds(parser, "5 where that is quick and leave-one-out would flatter")
    _json(parser)


def _suggest(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _one_target(parser)
    parser.add_argument("--count", type=int, default=1, metavar="N", help="how many runs (default: 1)")
    parser.add_argument(
        "--criterion",
        choices=["ei", "mse", "imse", "contour"],
        help="seek the minimum (ei, default), the most uncertain point (mse), the least overall error "
        "(imse, default for several targets at once), or where the output equals --level (contour)",
    )
    parser.add_argument("--maximize", action="store_true", help="with ei, seek the maximum")
    parser.add_argument(
        "--level", type=values.number, metavar="VALUE", help="with contour, the output to look for"
    )
    parser.add_argument("--candidates", metavar="TABLE", help="choose among the rows of this table")
    parser.add_argument("--pending", metavar="TABLE", help="runs that are under way, to keep clear of")
    _bounds(parser, "where to look: an input's range, one value or some levels (default: the emulator's)")
    parser.add_argument(
        "--constraint", action="append", metavar="RULE", help="what a run must meet, such as 'a + 2*b <= 1'"
    )
    _several(
        parser,
        "--subject-to",
        "NAME=LOW:HIGH",
        "limits on other targets; leave out an end for no limit, as in stress=:250",
        values.limits,
    )
    _seed(parser)
    _output(parser)
    _reading(parser)


def _calibrate(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _table(parser, "the measurements")
    parser.add_argument(
        "--sd", type=values.number, metavar="VALUE", help="the measurements' error, if the table gives none"
    )
    parser.add_argument(
        "--discrepancy",
        type=values.discrepancy,
        metavar="SD",
        help="how far the simulator may be from reality: a standard deviation, or learn",
    )
    _several(
        parser,
        "--prior",
        "NAME=MEAN:SD",
        "a normal prior for an unknown (default: uniform)",
        values.normal_prior,
    )
    parser.add_argument("--draws", type=values.count, default=4000, metavar="N", help="default: 4000")
    matching = parser.add_argument_group("history matching")
    matching.add_argument(
        "--history-match", action="store_true", help="rule out inputs, rather than find their posterior"
    )
    matching.add_argument(
        "--cutoff", type=values.number, metavar="VALUE", help="the miss that rules out, in sd (default: 3)"
    )
    matching.add_argument(
        "--rank", type=values.count, metavar="N", help="how many must miss by that much (default: 1)"
    )
    results = parser.add_argument_group("results")
    results.add_argument("--output", metavar="FILE", help="write the draws as CSV; - for standard output")
    results.add_argument("--report", metavar="FILE", help="write a web page with pictures")
    results.add_argument("--next", metavar="FILE", help="write the simulator runs to make next, as CSV")
    results.add_argument("--count", type=values.count, metavar="N", help="how many of those (default: 10)")
    _seed(parser)


def _show(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    _one_target(parser)
    _folds(parser)
    _test(parser)
    _json(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    parser.add_argument(
        "--output", default="report.html", metavar="FILE", help="the page (default: %(default)s)"
    )
    _one_target(parser)
    _folds(parser)
    _test(parser)


def _plot(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    parser.add_argument("--output", required=True, metavar="FILE", help="the picture: .png, .pdf or .svg")
    _one_target(parser)
    parser.add_argument(
        "--kind",
        choices=["slices", "level", "contour", "surface", "loo", "sensitivity"],
        help="default: level for two inputs, slices otherwise",
    )
    parser.add_argument("--response", choices=["mean", "std", "mse"], help="default: mean")
    _inputs(parser, "the inputs to draw (default: all)")
    _several(
        parser,
        "--at",
        "NAME=VALUE",
        "where to hold an input (default: the middle of its range, or its commonest level)",
        values.setting,
    )


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", default="gpjax-fit-demo.png", metavar="FILE", help="the picture (default: %(default)s)"
    )


def _no_flags(parser: argparse.ArgumentParser) -> None:
    pass


# Arguments that several commands share. `parser` may also be one of a parser's groups.


def _several(parser: Any, flag: str, metavar: str, purpose: str, read: Any = None) -> None:
    """Add a flag that takes one value or more, and that may be repeated."""
    parser.add_argument(flag, type=read, nargs="+", action="extend", metavar=metavar, help=purpose)


def _model(parser: Any) -> None:
    parser.add_argument("model", metavar="MODEL", help="a saved emulator (.npz)")


def _table(parser: Any, what: str) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help=f"{what}: a text table, .xlsx or Parquet, or - for standard input"
    )
    _reading(parser)


def _reading(parser: Any) -> None:
    group = parser.add_argument_group(_READING)
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, by name or number")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument(
        "--header", type=values.whole, metavar="LINE", help="the line of the names; 0 for none"
    )
    for flag, purpose in [("--skip", "lines that are not runs"), ("--keep", "lines that are runs after all")]:
        group.add_argument(
            flag, type=values.lines, action="extend", metavar="LINES", help=f"{purpose}: 2,14-16,30-"
        )


def _failed(parser: Any) -> None:
    parser.add_argument(
        "--failed",
        action="append",
        metavar="[COLUMN=]VALUE",
        help="what else marks a failed run, such as -999 or status=3; none ignores status columns",
    )


def _inputs(parser: Any, purpose: str) -> None:
    _several(parser, "--inputs", "NAME", purpose)


def _one_target(parser: Any) -> None:
    parser.add_argument("--target", metavar="NAME", help="which output, if the model has several")


def _folds(parser: Any, default: str = "5 where that is quick") -> None:
    parser.add_argument(
        "--folds",
        type=values.folds,
        metavar="N",
        help=f"cross-validate in N folds, however long it takes; 0 for leave-one-out (default: {default})",
    )


def _test(parser: Any) -> None:
    parser.add_argument(
        "--test", metavar="TABLE", help="judge the emulator on these runs, and not on its own"
    )
    _failed(parser)
    _reading(parser)


def _noise(parser: Any) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--noise", metavar="VARIANCE", help="known noise variance: a number, or the name of a column of them"
    )
    either.add_argument(
        "--noise-shape", metavar="COLUMN", help="each run's noise variance up to a factor, which is estimated"
    )


def _bounds(parser: Any, purpose: str) -> None:
    _several(parser, "--bounds", "NAME=LOW:HIGH", purpose, values.declaration)


def _seed(parser: Any) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the search (default: 0)")


def _json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="give the result as JSON")


def _output(parser: Any) -> None:
    parser.add_argument(
        "--output", metavar="FILE", help="write to this file (default: CSV on standard output)"
    )
    _json(parser)
