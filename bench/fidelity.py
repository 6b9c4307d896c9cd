"""A costly simulator emulated with the help of a cheap one (`low=`), beside SMT's multi-fidelity kriging.

`--data` is a folder with `matter_low.csv`, `matter_high.csv` and `matter_test.csv`: the logarithm of the
matter power spectrum at two resolutions, from Ho, Bird and Shelton (arXiv 2105.01081). Each has five inputs
and then 49 outputs, under a header.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import gpjax_fit as gf
from bench import functions
from bench.cases import rmse, unit_cube
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed

Function = Callable[[np.ndarray], np.ndarray]
MATTER_INPUTS, TEST_POINTS = 5, 1000


class Pair(NamedTuple):
    """Two simulators on the unit cube, and the numbers of their runs."""

    name: str
    costly: gf.simulators.Simulator
    cheap: Function
    costly_runs: int
    cheap_runs: int


def cheap_forrester(X):
    return functions.forrester(X) / 2 + 10 * (X[:, 0] - 0.5) - 5


def cheap_currin(X):
    corners = [X + step for step in 0.05 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])]
    return np.mean([functions.currin(np.maximum(one, [-1, 0])) for one in corners], axis=0)


def cheap_park(X):
    a, b, c, _ = X.T
    return (1 + np.sin(a) / 10) * functions.park(X) - 2 * a + b**2 + c**2 + 0.5


def cheap_borehole(X):
    exact = gf.simulators.borehole
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = (
        exact._low + X * (exact._high - exact._low)
    ).T
    resistance = np.log(reach / radius) * (1.5 + upper / lower) + 2 * length * upper / (
        radius**2 * conductivity
    )
    return 5 * upper * (upper_head - lower_head) / resistance


# The first is from Forrester, Sóbester and Keane (2007), and the rest from Xiong, Qian and Wu (2013).
PAIRS = (
    Pair("Forrester", functions.forrester, cheap_forrester, 4, 11),
    Pair("Currin", functions.currin, cheap_currin, 8, 24),
    Pair("Park", functions.park, cheap_park, 12, 40),
    Pair("Borehole", gf.simulators.borehole, cheap_borehole, 20, 80),
)


def nearest_rows(X: np.ndarray, wanted: np.ndarray) -> list[int]:
    """A different row of X near each wanted point."""
    rows: list[int] = []
    for distances in cdist(wanted, X):
        rows.append(next(int(row) for row in np.argsort(distances) if row not in rows))
    return rows


def by_mfk(X_low, y_low, rows, y_high, X_test):
    """The fit's seconds, and the mean and deviation at the test points. The costly runs are at `rows`."""
    from smt.applications import MFK

    order = [row for row in range(len(X_low)) if row not in rows] + rows  # it wants the shared runs last
    model = MFK(theta0=[1.0] * X_low.shape[1], hyper_opt="Cobyla", print_global=False)
    model.set_training_values(X_low[order], y_low[order], name=0)
    model.set_training_values(X_low[rows], y_high)
    seconds, _ = timed(model.train)
    return seconds, model.predict_values(X_test)[:, 0], np.sqrt(abs(model.predict_variances(X_test)[:, 0]))


def by_low(X_low, y_low, X_high, y_high):
    return gf.fit_auto(X_high, y_high, low=gf.fit_auto(X_low, y_low, bounds=unit_cube(X_low.shape[1])))


def covered(mean, std, truth) -> float:
    return float(np.mean(np.abs(mean - truth) <= 2 * std))


def one_design(pair: Pair, seed: int) -> list[float]:
    """Our RMSE, coverage and seconds; MFK's; our RMSE and coverage if not nested; the costly runs' alone."""
    d, f = pair.costly.d, pair.costly
    X_low, apart = gf.maximin_lhd(pair.cheap_runs, d, seed), gf.maximin_lhd(pair.costly_runs, d, seed + 100)
    y_low, rows = pair.cheap(X_low), nearest_rows(X_low, apart)
    X_test = np.random.default_rng(seed).random((TEST_POINTS, d))
    truth, nested = f(X_test), (X_low, y_low, X_low[rows], f(X_low[rows]))

    def scores(mean, std):
        return [float(rmse(mean, truth)) / truth.std(), covered(mean, std, truth)]

    free = by_low(X_low, y_low, apart, f(apart)).predict(X_test)
    alone = gf.fit_auto(*nested[2:], bounds=unit_cube(d)).predict(X_test)
    ours = by_low(*nested).predict(X_test)
    seconds = timed(by_low, *nested)[0]
    mfk_seconds, *mfk = by_mfk(X_low, y_low, rows, nested[3], X_test)
    figures = *scores(ours.mean, ours.std), seconds, *scores(*mfk), mfk_seconds, *scores(free.mean, free.std)
    return [*figures, scores(alone.mean, alone.std)[0]]


def standard_functions(report: Report, seeds: range) -> None:
    report.text("## Four standard functions")
    report.text(
        f"Each row has {len(seeds)} designs. An RMSE is over the output's standard deviation, and is their "
        "geometric mean. Times are for both levels, once compiled. MFK needs its costly runs to be cheap "
        "runs too, so both get such nested designs. The separate designs have as many runs. MFK searches by "
        "COBYLA, which is several times faster than its default, TNC."
    )
    rows, errors, times = [], [], []
    for pair in PAIRS:
        found = np.array([one_design(pair, seed) for seed in seeds])
        typical, shares = np.exp(np.log(found.clip(1e-300)).mean(axis=0)), found.mean(axis=0)
        cells = [f"{shares[k]:.0%}" if k in (1, 4, 7) else number(typical[k]) for k in range(found.shape[1])]
        rows.append([pair.name, f"{pair.costly_runs} + {pair.cheap_runs}", *cells])
        errors.append(typical[0] / typical[3])
        times.append(typical[2] / typical[5])
    header = ["", "costly + cheap runs", "RMSE", "±2s", "seconds", "MFK: RMSE", "±2s", "seconds"]
    report.table([*header, "Separate designs: RMSE", "±2s", "Costly runs alone: RMSE"], rows)
    report.at_most("Four functions: RMSE over MFK's, geometric mean", geometric_mean(errors), 0.8)
    report.at_most("Four functions: time over MFK's, geometric mean", geometric_mean(times), 0.2)


def matter(report: Report, folder: Path, step: int) -> None:
    low, high, test = (
        np.split(
            np.loadtxt(folder / f"matter_{name}.csv", skiprows=1, delimiter=","), [MATTER_INPUTS], axis=1
        )
        for name in ("low", "high", "test")
    )
    (X_low, Y_low), (X_high, Y_high), (X_test, truth) = ((X, Y[:, ::step]) for X, Y in (low, high, test))
    report.text("## The matter power spectrum")
    report.text(
        f"{truth.shape[1]} outputs, with 50 cheap runs, 3 costly ones, and 10 costly ones to test on."
    )

    cheap = gf.fit_many(X_low, Y_low, auto=True, progress=False)
    each = [gf.fit_auto(X_high, y, low=one).predict(X_test) for y, one in zip(Y_high.T, cheap, strict=True)]
    together = gf.fit_many(X_high, Y_high, auto=True, low=cheap, progress=False).predict(X_test)
    unit_low, unit_high, unit_test = (
        (X - X_low.min(0)) / np.ptp(X_low, axis=0) for X in (X_low, X_high, X_test)
    )
    rows = nearest_rows(unit_low, unit_high)
    mfk = [by_mfk(unit_low, a, rows, b, unit_test)[1:] for a, b in zip(Y_low.T, Y_high.T, strict=True)]
    alone = cheap.predict(X_test)
    field = gf.fit_field(X_high, Y_high, low=gf.fit_field(X_low, Y_low)).predict(X_test)
    found = {
        "`fit_many` with `low`": (together.mean, together.std),
        "`fit_auto` with `low`, output by output": np.transpose([(p.mean, p.std) for p in each], (1, 2, 0)),
        "`fit_field` with `low`": (field.mean, field.std),
        "MFK, output by output": np.transpose(mfk, (1, 2, 0)),
        "The cheap emulator alone": (alone.mean, alone.std),
    }
    scores = {
        name: (np.sqrt(np.mean((m - truth) ** 2)), covered(m, s, truth)) for name, (m, s) in found.items()
    }
    report.table(["", "RMSE", "±2s"], [[name, number(a), f"{b:.0%}"] for name, (a, b) in scores.items()])
    ours, _, _, theirs, _ = scores.values()
    report.at_most("Matter: RMSE over MFK's", ours[0] / theirs[0], 1)
    report.at_least("Matter: share within ±2s", ours[1], 0.88)


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add(
        "--data",
        type=Path,
        metavar="PATH",
        help="the folder of the matter data; without it they are left out",
    )
    options = arguments.parse_args()
    report = Report("fidelity", "A cheaper simulator", options)
    warnings.simplefilter("ignore")
    standard_functions(report, range(1, 2 if options.quick else 4))
    if options.data:
        matter(report, options.data, 25 if options.quick else 1)
    report.finish()


if __name__ == "__main__":
    main()
