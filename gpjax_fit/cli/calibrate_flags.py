"""The flags of `gpjax-fit calibrate`. Nothing heavy is imported here."""

import argparse

from gpjax_fit.cli import values


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sd", type=values.number, metavar="VALUE", help="the measurements' error, if the table gives none"
    )
    parser.add_argument(
        "--discrepancy",
        type=values.discrepancy,
        metavar="SD",
        help="how far the simulator may be from reality: a standard deviation, or learn",
    )
    parser.add_argument(
        "--prior",
        type=values.normal_prior,
        nargs="+",
        action="extend",
        metavar="NAME=MEAN:SD",
        help="a normal prior for an unknown (default: uniform)",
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
