"""`fit_field`: its accuracy beside three peers, its speed, and its growth to a million outputs."""

import json
import math
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench import datasets
from bench.cases import Case
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from bench.worker import TooSlow, Worker, peak_megabytes

TIMED_CASE = "cu_flyer_curves 120 2"
SAMPLED_AUTO, SAMPLED_FAST = 48, 512  # outputs on which the rates of `fit_many` are measured
ROUNDS = 3
LOADING_SECONDS = 5.0  # for a new process to import surmise
RUNS, INPUTS, FLOORED_FROM = 150, 6, 40


def scores(case: Case) -> tuple[float, float, float, int]:
    """The RMSE, the CRPS and the coverage at the test runs, in the peers' units, and the components kept."""
    import gpjax_fit as gf
    from gpjax_fit.engine.held_out import crps

    field, unit = gf.fit_field(case.X, case.y, progress=False), case.y.std(axis=0)
    unit = np.maximum(unit, unit.mean() / 10) if len(unit) >= FLOORED_FROM else unit
    found = field.predict(case.Xtest, include_noise=True)
    error, std = (case.ytest - found.mean) / unit, found.std / unit
    return (
        np.sqrt(np.mean(error**2)),
        crps(error, std).mean(),
        np.mean(np.abs(error) <= 2 * std),
        field.components,
    )


def accuracy(report: Report, folder: Path, quick: bool) -> None:
    report.text("## Accuracy")
    report.text(
        "Each case is a table, a number of runs and the seed of its split. Up to 300 other runs test it, "
        "with noise included. Errors are in units of each output's standard deviation over the fitted runs, "
        f"and from {FLOORED_FROM} outputs at least a tenth of the mean of those. The peers are "
        "RobustGaSP's `ppgasp`, scikit-learn on ten components and surmise's PCGP, whose scores come with "
        "the data; the best is taken for each figure. `fit_field` was tuned on other splits of these tables."
    )
    rows, found = [], []
    for name, peers in json.loads((folder / "field_scores.json").read_text()).items():
        if quick and not name.startswith("matter"):
            continue
        case = datasets.field_split(folder, name)
        rmse, crps, coverage, components = scores(case)
        best = np.min(list(peers.values()), axis=0)
        found.append((rmse / best[0], crps / best[1], coverage))
        figures = map(number, (rmse, found[-1][0], crps, found[-1][1]))
        rows.append([name, case.y.shape[1], components, *figures, f"{coverage:.1%}"])
    header = ["case", "outputs", "components", "RMSE", "over the best peer's", "CRPS", "over the best peer's"]
    report.table([*header, "within ±2s"], rows)
    rmses, crpss, coverages = np.transpose(found)
    report.at_most("RMSE over the best peer's, geometric mean", geometric_mean(rmses), 0.92)
    report.at_most("CRPS over the best peer's, geometric mean", geometric_mean(crpss), 0.88)
    report.at_most("CRPS over the best peer's, worst case", crpss.max(), 1.1)
    report.at_least("Within ±2s on average, %", 100 * coverages.mean(), 92)
    report.at_most("Within ±2s on average, %", 100 * coverages.mean(), 97)
    report.at_least("Within ±2s in the worst case, %", 100 * coverages.min(), 90)


def field_and_set_seconds(case: Case, sampled: int) -> tuple[float, float]:
    """Warm times of `fit_field`, and of `fit_many(auto=True)` scaled up from a sample of the outputs."""
    import gpjax_fit as gf

    gf.fit_field(case.X, case.y, progress=False)  # it compiles the programs of both
    m, field, many = case.y.shape[1], 0.0, 0.0
    some = case.y[:, ((np.arange(sampled) + 0.5) * m / sampled).astype(int)]
    for turn in range(ROUNDS):  # they take turns, so that a slow spell of the machine falls on both
        field += timed(gf.fit_field, case.X, case.y, progress=False)[0]
        many += timed(gf.fit_many, case.X, some[:, turn::ROUNDS], auto=True, progress=False)[0]
    return field / ROUNDS, many * m / sampled


def surmise_seconds(case: Case) -> float:
    """The time of PCGP's fit, on unit inputs and standardised outputs, after a small one to load it."""
    import surmise
    from surmise.emulation import emulator

    surmise.set_RNG(np.random.default_rng(0))
    X = (case.X - case.X.min(axis=0)) / np.ptp(case.X, axis=0)
    Y = (case.y - case.y.mean(axis=0)) / case.y.std(axis=0)
    places = np.arange(float(Y.shape[1]))[:, None]
    emulator(x=places[:3], theta=X[:30], f=Y[:30, :3].T, method="PCGP")
    return timed(emulator, x=places, theta=X, f=Y.T, method="PCGP")[0]


def speed(report: Report, folder: Path, quick: bool) -> None:
    name, sampled = ("matter_low 35 2", 4) if quick else (TIMED_CASE, SAMPLED_AUTO)
    case, peer = datasets.field_split(folder, name), math.nan
    report.text("## Speed")
    report.text(
        f"Warm fits of {name}. `fit_field`'s time is the mean of {ROUNDS}. That of `fit_many(auto=True)` is "
        f"scaled up from {sampled} evenly spaced outputs, in {ROUNDS} batches between those. surmise has one "
        "BLAS thread or the default number, whichever is quicker."
    )
    with Worker() as worker:
        field, many = worker.call(field_and_set_seconds, case, sampled)
    if find_spec("surmise"):
        with Worker("one") as worker:
            peer = worker.call(surmise_seconds, case)
        with Worker() as worker, suppress(TooSlow):
            peer = min(peer, worker.call(surmise_seconds, case, limit=peer + LOADING_SECONDS))
    times = {"`fit_field`": field, "`fit_many(auto=True)`": many, "surmise's PCGP": peer}
    report.table(["", "seconds"], [[who, number(seconds)] for who, seconds in times.items()])
    report.at_least("Speed over that of `fit_many(auto=True)`", many / field, 50)
    report.at_least("Speed over that of surmise's PCGP", peer / field, 1)


def waves(X: np.ndarray, m: int) -> np.ndarray:
    """A damped wave with a bump on it, at m times. It is positive, so that both scales are tried."""
    t, Y = np.linspace(0, 1, m), np.empty((len(X), m))
    for row, (a, b, c, d, e, f) in zip(Y, X, strict=True):  # a row at a time, to add nothing to the peak
        row[:] = 3 + (1 + a) * np.exp(-(1 + 2 * b) * t) * np.cos((8 + 6 * c) * t + d)
        row += e * np.exp(-(((t - 0.3 - 0.4 * f) / 0.15) ** 2))
    return Y


def large_field(m: int) -> tuple[float, float, float]:
    """The seconds of a warm fit, the megabytes beyond those of a small one, and its relative test error."""
    import gpjax_fit as gf

    X, Xtest = gf.maximin_lhd(RUNS, INPUTS), np.random.default_rng(0).random((10, INPUTS))
    gf.fit_field(X, waves(X, 200), progress=False)
    before = peak_megabytes()
    seconds, field = timed(gf.fit_field, X, waves(X, m), progress=False)
    megabytes, truth = peak_megabytes() - before, waves(Xtest, m)
    return (
        seconds,
        megabytes,
        np.sqrt(np.mean((field.predict(Xtest).mean - truth) ** 2) / truth.var(axis=0).mean()),
    )


def fast_rate(sampled: int) -> float:
    """Outputs a second of `fit_many`'s fast search, warm, on the same field."""
    import gpjax_fit as gf

    X = gf.maximin_lhd(RUNS, INPUTS)
    gf.fit_many(X, waves(X, 16), search="fast", progress=False)
    return sampled / timed(gf.fit_many, X, waves(X, sampled), search="fast", progress=False)[0]


def growth(report: Report, quick: bool) -> None:
    sizes, sampled = ((1000, 10_000), 32) if quick else ((100_000, 1_000_000), SAMPLED_FAST)
    report.text("## Many outputs")
    report.text(
        f"A damped wave with a moving bump, on {RUNS} runs of {INPUTS} inputs, in a new process for each "
        "row. Memory is the peak beyond that of a fit of 200 outputs, and counts the user's own Y. The "
        "error is the test RMSE over the field's spread."
    )
    found = []
    for m in sizes:
        with Worker() as worker:
            found.append(worker.call(large_field, m))
    with Worker() as worker:
        rate = worker.call(fast_rate, sampled)
    data = [8e-6 * RUNS * m for m in sizes]
    rows = [map(number, (m, size, *own)) for m, size, own in zip(sizes, data, found, strict=True)]
    report.table(["outputs", "Y, MB", "seconds", "memory, MB", "error"], list(map(list, rows)))
    report.text(f"`fit_many`'s fast search fits {number(rate)} of them a second, measured on {sampled:,}.")
    (seconds, megabytes, _), (more_seconds, more_megabytes, _) = found
    report.at_least(
        f"Rate over that of the fast search, at {sizes[0]:,} outputs", sizes[0] / seconds / rate, 50
    )
    report.at_most(f"Memory over that of Y, at {sizes[0]:,} outputs", megabytes / data[0], 4)
    report.at_most("Growth of the time, for ten times the outputs", more_seconds / seconds, 12)
    report.at_most("Growth of the memory", more_megabytes / megabytes if megabytes else math.nan, 12)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, metavar="PATH", help="the folder of field_scores.json")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    report = Report("fields", "Curves and maps", options)
    if options.data:
        accuracy(report, options.data, options.quick)
        speed(report, options.data, options.quick)
    growth(report, options.quick)
    report.finish()


if __name__ == "__main__":
    main()
