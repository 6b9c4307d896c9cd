"""Fits by neighbours: their error, error bars, time and memory, up to a million runs.

Every fit has a process of its own. A row's time is that of a fit and a prediction, after one that compiled.
"""

import csv
import math
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.report import Report, number, parser
from bench.worker import Worker, peak_megabytes

PARTS = ("borehole", "million", "functions", "gpboost")
FUNCTIONS = ("hartmann6", "robot_arm", "wing_weight", "piston")
POINTS, SEED = 2000, 2027  # no design with this seed was used in tuning
COMPOSITE_INPUTS = 7  # the first two are categorical
HEADER = ["", "runs", "seconds", "first time", "RMSE", "±2s covers", "peak MB"]


class Row(NamedTuple):
    seconds: float
    first: float  # with compiling
    rmse: float
    covered: float
    megabytes: float

    def cells(self) -> list[str]:
        return [*map(number, self[:3]), f"{self.covered:.1%}", number(self.megabytes)]


UNMEASURED = Row(*[math.nan] * 5)


def _measured(run: Callable[[], tuple[np.ndarray, np.ndarray]], truth: np.ndarray, repeats: int) -> Row:
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        mean, std = run()
        times.append(time.perf_counter() - begun)
    rmse, covered = math.sqrt(np.mean((mean - truth) ** 2)), np.mean(np.abs(mean - truth) <= 2 * std)
    return Row(times[-1], times[0] if repeats > 1 else math.nan, rmse, float(covered), peak_megabytes())


def _case(name: str, n: int) -> tuple[np.ndarray, ...]:
    from gpjax_fit import simulators

    function = getattr(simulators, name)
    X, points = np.split(np.random.default_rng([SEED, n]).random((n + POINTS, function.d)), [n])
    return X, function(X), points, function(points)


def _ours(
    X: Any, y: np.ndarray, points: Any, truth: np.ndarray, repeats: int, options: dict[str, Any]
) -> Row:
    import gpjax_fit as gf

    options = dict(options)
    fit = gf.fit_auto if options.pop("auto", False) else gf.fit

    def run() -> tuple[np.ndarray, np.ndarray]:
        predicted = fit(X, y, **options).predict(points, include_noise=True)
        return predicted.mean, predicted.std

    return _measured(run, truth, repeats)


def _gpboost(X: np.ndarray, y: np.ndarray, points: np.ndarray, truth: np.ndarray) -> Row:
    import gpboost

    def run() -> tuple[np.ndarray, np.ndarray]:
        model = gpboost.GPModel(
            gp_coords=X, cov_function="matern_ard", cov_fct_shape=2.5, gp_approx="vecchia", num_neighbors=30
        )
        model.fit(y=y, X=np.ones((len(y), 1)))
        found = model.predict(gp_coords_pred=points, X_pred=np.ones((len(points), 1)), predict_var=True)
        return found["mu"], np.sqrt(found["var"])

    return _measured(run, truth, 1)


def _alone(function: Callable[..., Row], *arguments: Any) -> Row:
    with Worker() as worker:
        return Row(*worker.call(function, *arguments))


def _composite(report: Report, path: Path, quick: bool) -> None:
    import gpjax_fit as gf

    with path.open(newline="", encoding="utf-8") as file:
        names, *cells = csv.reader(file)
    table = np.random.default_rng(SEED).permutation(np.array(cells, object))
    table[:, 2:] = table[:, 2:].astype(float)
    X, Y = table[:, :COMPOSITE_INPUTS], table[:, COMPOSITE_INPUTS:].astype(float)
    kinds = [gf.Categorical(sorted(set(x))) if k < 2 else gf.Real(min(x), max(x)) for k, x in enumerate(X.T)]
    inputs, train = dict(zip(names, kinds, strict=False)), slice(POINTS, 4000 if quick else None)
    report.text("## Composite laminates")
    report.text(
        f"From SMT's tutorials: seven inputs, two of them categorical. {POINTS:,} random rows are the test. "
        "The RMSE is over their standard deviation, and the error bars include noise."
    )
    rows = []
    for name, y in list(zip(names[COMPOSITE_INPUTS:], Y.T, strict=True))[: 1 if quick else None]:
        y = y / y[:POINTS].std()
        with Worker() as worker:
            for label, options in (("`fit`", {"neighbors": "auto"}), ("`fit_auto`", {"auto": True})):
                case = X[train], y[train], X[:POINTS], y[:POINTS]
                row = Row(*worker.call(_ours, *case, 1, options | {"inputs": inputs}))
                rows.append([name, label, f"{len(case[1]):,}", number(row.seconds), *row.cells()[2:4]])
    report.table(["output", "", "runs", "seconds, with compiling", "RMSE", "±2s covers"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--parts", nargs="*", choices=PARTS, default=PARTS[:3], help="gpboost takes minutes"
    )
    arguments.add_argument("--composite", type=Path, help="composite.csv, from SMT's tutorials")
    options = arguments.parse_args()
    report, parts, shrink = (
        Report("large", "Large designs", options),
        options.parts,
        8 if options.quick else 1,
    )
    report.text(
        f'`fit(X, y, neighbors="auto")` on uniform random runs, and a prediction at {POINTS:,} fresh points. '
        "The first time includes compiling. The borehole function was used in tuning, but not these designs."
    )
    rows: list[list[str]] = []

    def add(label: str, n: int, function: Callable[..., Row], *before: Any, name: str = "borehole") -> Row:
        after = (2, {"neighbors": "auto"}) if function is _ours else ()
        row = _alone(function, *before, *_case(name, n // shrink), *after)
        rows.append([label, f"{n // shrink:,}", *row.cells()])
        return row

    small = large = million = rival = UNMEASURED
    if "borehole" in parts:
        small, large = (add("Borehole", n, _ours) for n in (10_000, 100_000))
    if "million" in parts:
        million = add("Borehole", 1_000_000, _ours)
    if "gpboost" in parts and find_spec("gpboost"):
        rival = add("Borehole: GPBoost, Vecchia with 30 neighbours, Matérn 5/2", 10_000, _gpboost)
    for name in FUNCTIONS if "functions" in parts else ():
        add(f"`{name}`", 100_000, _ours, name=name)
    if rows:
        report.table(HEADER, rows)
    if options.composite:
        _composite(report, options.composite, options.quick)

    report.at_most("Borehole at 100,000 runs: RMSE", large.rmse, 0.008)
    report.at_least("There ±2s covers, %", 100 * large.covered, 90)
    report.at_most("There ±2s covers, %", 100 * large.covered, 99)
    report.at_least("Speed over GPBoost's at 10,000 runs", rival.seconds / small.seconds, 10)
    report.at_most("RMSE over GPBoost's", small.rmse / rival.rmse, 1)
    report.at_most("Time of a million runs over 100,000", million.seconds / large.seconds, 12)
    report.at_most("Peak GB for a million runs", million.megabytes / 1000, 4)
    report.finish()


if __name__ == "__main__":
    main()
