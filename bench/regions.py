"""`fit_auto` on outputs with jumps, kinks or local ripples, beside one smooth model and R's treed GP.

`btgp` is run if `Rscript` and its package tgp are installed. `--data` is the folder of `bench/datasets.py`,
with `composite.csv` (SMT's tutorials) and `cu_flyer_curves.csv` (impala) too.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gpjax_fit as gf
from bench import datasets
from bench.accuracy import CLASSICS, SEED, scores
from bench.cases import HELD_OUT_SUITE, Case, named
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from gpjax_fit.data.arguments import read_runs
from gpjax_fit.data.options import Options
from gpjax_fit.emulator import fitted
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.kinds import smooth_recipe_for

TEST_POINTS = 300
BTGP = """
suppressMessages(library(tgp)); set.seed(0)
runs <- read.table("runs"); d <- ncol(runs) - 1
fit <- btgp(runs[, 1:d], runs[, d + 1], read.table("points"), pred.n = FALSE, krige = FALSE, verb = 0,
            BTE = c(2000, 7000, 10))
write.table(cbind(fit$ZZ.mean, (fit$ZZ.q2 - fit$ZZ.q1) / 3.29), "found", row.names = FALSE, col.names = FALSE)
"""
EARLIER = """
import json, sys, warnings, gpjax_fit
warnings.simplefilter("ignore")
found = [gpjax_fit.fit_auto(X, y).predict(at, include_noise=True) for X, y, at in json.load(sys.stdin)]
print(json.dumps([[one.mean.tolist(), one.std.tolist()] for one in found]))
"""


def stall(x):
    return np.where(x[0] < 0.62, 2.2 * x[0] - 0.6 * x[0] ** 3, 0.5 + 0.3 * np.cos(6 * x[0]))


def sine_then_line(x):
    t = 20 * x[0]
    return np.where(t < 9.6, np.sin(np.pi * t / 5) + np.cos(4 * np.pi * t / 5) / 5, t / 10 - 1)


def chirp_patch(x):
    return x[0] ** 2 + 0.2 * np.sin(70 * x[0]) * np.exp(-(((x[0] - 0.75) / 0.1) ** 2))


def gramacy_exponential(x):
    a, b = 8 * x - 2
    return a * np.exp(-a * a - b * b)


def genz_discontinuous(x):
    return np.exp(1.5 * x[0] + x[1]) * (x[0] < 0.55) * (x[1] < 0.75)


def phase_change(x):
    return np.where(x[1] > 0.25 + 0.6 * x[0] ** 2, 1 + 0.3 * x[0] * x[1], 2.5 * np.exp(-x[0]) + x[1])


def buckling(x):
    return np.minimum(1 + x[0] + 0.3 * x[2], 3 * (0.5 + x[1]) ** 2 / (1 + x[2]) ** 2)


def oblique_shock(x):
    return np.cos(2 * x[0] + x[2]) + (1 + x[1]) * (x[0] - 0.8 * x[1] + 0.5 * x[2] > 0.3)


def yielding(x):
    return np.maximum(x[0] * (1 + x[1]) - 0.4 - 0.5 * x[2], 0) * (1 + x[3]) + 0.2 * x[3] ** 2


def friedman_with_a_step(x):
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 5 * x[4] + 12 * (x[3] > 0.65)


# Each with its numbers of inputs and runs. None was used for tuning.
FUNCTIONS = (
    (stall, 1, 20),
    (sine_then_line, 1, 40),
    (chirp_patch, 1, 50),
    (gramacy_exponential, 2, 80),
    (genz_discontinuous, 2, 60),
    (phase_change, 2, 50),
    (buckling, 3, 60),
    (oblique_shock, 3, 60),
    (yielding, 4, 60),
    (friedman_with_a_step, 5, 120),
)


def case_of(f, d: int, n: int) -> Case:
    X, points = gf.maximin_lhd(n, d, SEED), np.random.default_rng(SEED).random((TEST_POINTS, d))
    return Case(f"{f.__name__}, {d}, {n}", X, f(X.T), points, f(points.T))


def smooth_fit(X, y) -> gf.Emulator:
    """`fit_auto` without its search for regions."""
    options = Options(auto=True)
    return fitted(FitRequest(read_runs(X, y, None, None, None, options)[0], smooth_recipe_for(options)), None)


def scores_of(gp: gf.Emulator, case: Case) -> list[float]:
    found = gp.predict(case.Xtest, include_noise=True)
    # A flat region is predicted with no error bar, and to within rounding.
    return scores(found.mean, found.std + 1e-14 * np.abs(case.ytest).max(), case.ytest)


def borders(gp: gf.Emulator) -> int:
    return gp.summary().count("Each side has its own model")


def by_btgp(case: Case) -> list[float]:
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(f"{folder}/runs", np.column_stack([case.X, case.y]))
            np.savetxt(f"{folder}/points", case.Xtest)
            if not subprocess.run(["Rscript", "-e", BTGP], cwd=folder, capture_output=True).returncode:
                return scores(*np.loadtxt(f"{folder}/found").T, case.ytest)
    return [np.nan] * 3


def by_earlier(folder: Path, cases: list[Case]) -> list[list[float]]:
    given = json.dumps([[one.X.tolist(), one.y.tolist(), one.Xtest.tolist()] for one in cases])
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}, "text": True}
    found = json.loads(subprocess.check_output([sys.executable, "-c", EARLIER], input=given, **options))
    return [scores(*np.array(own), case.ytest) for own, case in zip(found, cases, strict=True)]


def functions(report: Report, cases: list[Case], earlier: Path | None) -> None:
    report.text("## Jumps, kinks and ripples")
    report.text(
        "CRPS and RMSE are over the output's standard deviation, and the CRPS takes predictions as normal. "
        "The smooth model is `fit_auto` without its search for regions. `btgp` has its default priors and "
        "7,000 steps, and its deviation comes from its 90% interval. No function here was used for tuning, "
        "but `sine_then_line` ruled out one shortcut."
    )
    gps = [gf.fit_auto(case.X, case.y) for case in cases]
    ours = np.array([scores_of(gp, case) for gp, case in zip(gps, cases, strict=True)])
    smooth = np.array([scores_of(smooth_fit(case.X, case.y), case) for case in cases])
    treed = np.array(list(map(by_btgp, cases)))
    report.table(
        [
            "function, inputs, runs",
            "borders",
            "CRPS",
            "RMSE",
            "±2s",
            "smooth: CRPS",
            "RMSE",
            "`btgp`: CRPS",
            "RMSE",
        ],
        [
            [
                case.name,
                borders(gp),
                *map(number, a[1::-1]),
                f"{a[2]:.0%}",
                *map(number, [*b[1::-1], *c[1::-1]]),
            ]
            for case, gp, a, b, c in zip(cases, gps, ours, smooth, treed, strict=True)
        ],
    )
    report.at_most(
        "CRPS over the smooth model's, geometric mean", geometric_mean(ours[:, 1] / smooth[:, 1]), 0.5
    )
    report.figure("CRPS over `btgp`'s, geometric mean", geometric_mean(ours[:, 1] / treed[:, 1]))
    report.at_least("Mean share within ±2s", ours[:, 2].mean(), 0.9)
    report.figure("Least share within ±2s", ours[:, 2].min())
    if earlier:  # This is printed, but not stored.
        ratio = geometric_mean(ours[:, 1] / np.array(by_earlier(earlier.resolve(), cases))[:, 1])
        print(f"CRPS over the earlier checkout's, geometric mean: {ratio:.3g}\n")


def real_cases(folder: Path) -> list[Case]:
    with open(folder / "composite.csv", newline="") as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, object)[np.random.default_rng(SEED).permutation(len(rows))[: 120 + TEST_POINTS]]
    X = np.column_stack([np.unique(table[:, k], return_inverse=True)[1] for k in (0, 1)] + [table[:, 2:7]])
    flyer = np.loadtxt(folder / "cu_flyer_curves.csv", skiprows=1, delimiter=",")
    front = 12 + int(flyer[:, 12:].std(axis=0).argmax())  # the time at which the runs differ most
    sets = [(f"composite, {header[k]}", X, table[:, k]) for k in (8, 9, 10)]
    sets.append(("cu_flyer_curves, at the front", flyer[:, :12], flyer[:, front]))
    floats = ((name, X.astype(float), y.astype(float)) for name, X, y in sets)
    return [Case(name, X[:120], y[:120], X[120:], y[120:]) for name, X, y in floats]


def compared(case: Case) -> tuple[int, float, float, float, float]:
    """The borders found, the coverage, and the CRPS, RMSE and warm time over the smooth model's."""
    gf.fit_auto(case.X, case.y)
    (seconds, gp), (smooth_seconds, smooth) = (
        timed(fit, case.X, case.y) for fit in (gf.fit_auto, smooth_fit)
    )
    a, b = scores_of(gp, case), scores_of(smooth, case)
    return borders(gp), a[2], a[1] / b[1], a[0] / b[0], seconds / smooth_seconds


def other_cases(report: Report, title: str, text: str, cases: list[Case]) -> np.ndarray:
    report.text(f"## {title}")
    report.text(f"{text} The last three columns are over the smooth model's.")
    found = np.array(list(map(compared, cases)))
    rows = [
        [case.name, int(k), f"{share:.0%}", *map(number, rest)]
        for case, (k, share, *rest) in zip(cases, found, strict=True)
    ]
    shown = [row for row in rows if row[1] or len(rows) < 10]
    report.table(["", "borders", "±2s", "CRPS", "RMSE", "time"], shown or [["None", *[""] * 5]])
    return found


def ordinary_outputs(report: Report, folder: Path | None, few: slice) -> None:
    cases = [named(name, n, SEED) for name, n in (*CLASSICS, *HELD_OUT_SUITE)[few]]
    if folder:
        names = list(json.loads((folder / "peer_scores.json").read_text()))[few]
        cases += [datasets.split(folder, name) for name in names]
    text = f"Of the {len(cases)} cases of [the accuracy benchmark](accuracy.md), these were split."
    found = other_cases(report, "Ordinary outputs", text, cases)
    for what, column, bound in (("CRPS", 2, 1.0), ("time", 4, 1.25)):
        ratio = geometric_mean(found[:, column])
        report.at_most(f"Ordinary outputs: {what} over the smooth model's, geometric mean", ratio, bound)


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("--data", type=Path, metavar="PATH", help="the folder of real data; without it they are left out")
    add(
        "--earlier",
        type=Path,
        metavar="PATH",
        help="an earlier checkout, to print its CRPS beside this one's",
    )
    add("--ordinary", action="store_true", help="also see what the search costs where it is not needed")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report, few = (
        Report("regions", "Outputs that jump or change character", options),
        slice(1 if options.quick else None),
    )
    functions(report, [case_of(*one) for one in FUNCTIONS[few]], options.earlier)
    if options.data:
        text = "Each has 120 runs. The composites' two materials are given as numbers."
        other_cases(report, "Real data with edges", text, real_cases(options.data)[few])
    if options.ordinary:
        ordinary_outputs(report, options.data, few)
    report.finish()


if __name__ == "__main__":
    main()
