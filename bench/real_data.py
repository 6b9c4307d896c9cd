"""Test errors and times on two real simulators. `bench/datasets.py` describes the files."""

from pathlib import Path

import numpy as np

import gpjax_fit as gf
from bench import datasets
from bench.cases import Case, rmse
from bench.report import Report, number, parser
from bench.timing import timed


def single_outputs(report: Report, targets: list[tuple[Case, float]], searches: list[str]) -> None:
    report.text("## One output")
    rows = []
    for case, bound in targets:
        for search in searches:
            first, _ = timed(gf.fit, case.X, case.y, search=search)
            warm, gp = timed(gf.fit, case.X, case.y, search=search)
            error = float(rmse(gp.predict(case.Xtest).mean, case.ytest))
            size = "{} × {}".format(*case.X.shape)
            rows.append([case.name, size, search, f"{gp.deviance:.2f}", *map(number, (error, first, warm))])
            report.at_most(f"Test RMSE on {case.name}, {search} search", error, bound)
    report.table(["", "design", "search", "deviance", "test RMSE", "first call, s", "warm, s"], rows)


def all_outputs(report: Report, case: Case, searches: list[str]) -> None:
    report.text(f"## {case.y.shape[1]} tsunami outputs in one call")
    report.text(
        "Errors are over the outputs; a relative one is the RMSE over the output's standard deviation."
    )
    rows, deviances = [], {}
    for search in searches:
        seconds, gps = timed(gf.fit_many, case.X, case.y, search=search)
        prediction = gps.predict(case.Xtest)
        errors = rmse(prediction.mean, case.ytest)
        relative = errors / case.ytest.std(axis=0)
        covered = np.mean(np.abs(prediction.mean - case.ytest) <= 2 * prediction.std)
        figures = (seconds, np.median(errors), errors.max(), np.median(relative), relative.max())
        rows.append([search, list(gps.status).count("ok"), *map(number, figures), f"{covered:.1%}"])
        deviances[search] = gps.deviance
    header = ["search", "fitted", "first call, s", "median RMSE", "largest", "median relative", "largest"]
    report.table([*header, "within ±2s"], rows)
    if len(deviances) == 2:
        gaps = deviances["fast"] - deviances["full"]
        report.text(
            f"The fast search's deviance is at most 0.1 above the full search's on {np.sum(gaps <= 0.1)} "
            f"of {len(gaps)} outputs. The difference runs from {gaps.min():.2f} to {gaps.max():.2f}."
        )


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("--data", type=Path, required=True, metavar="PATH", help=f"the folder of {', '.join(datasets.FILES)}")
    add("--search", nargs="+", choices=("full", "fast"), default=["full", "fast"])
    options = arguments.parse_args()
    if missing := [name for name in datasets.FILES if not (options.data / name).is_file()]:
        arguments.error(f"{options.data} lacks {', '.join(missing)}. Give --data the folder that holds them.")

    report = Report("real_data", "Real simulators", options)
    report.text(
        "IRSN5D is nuclear criticality, from IRSN, in the R package DiceEval. The tsunami runs are from "
        f"mogp-emulator; the first {datasets.TSUNAMI_TRAINING_RUNS} train and the rest test."
    )
    targets = [(datasets.irsn5d(options.data), 0.052), (datasets.tsunami(options.data, 0), 0.01)]
    single_outputs(report, targets[:1] if options.quick else targets, options.search)
    all_outputs(report, datasets.tsunami(options.data, slice(2 if options.quick else None)), options.search)
    report.finish()


if __name__ == "__main__":
    main()
