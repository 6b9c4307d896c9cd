"""The study of the GPfit paper (MacDonald, Ranjan and Chipman): its four examples at all its sizes."""

import itertools
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing import get_context

import numpy as np
from scipy.optimize import differential_evolution, minimize

import gpjax_fit as gf
from bench.cases import rmse, unit_cube
from bench.peers import Array
from bench.report import Report, number, parser
from gpjax_fit.simulators import Simulator, colville, goldprice, hartmann6, log_sine


@dataclass(frozen=True)
class Example:
    """A table of the paper. For each n: GPfit's mean sRMSE and standard error, then mlegp's."""

    title: str
    f: Simulator
    exponent: int  # the table's unit is 10 to this power
    table: dict[int, tuple[float, float, float, float]]
    remark: str = ""  # why our figures are not held to the table's, if they are not


EXAMPLES = (
    Example(
        "Example 1",
        log_sine,
        -6,
        {
            10: (32958, 4948.8, 37282, 7153.4),
            25: (139.21, 13.768, 158.07, 15.662),
            50: (28.81, 2.5977, 113.49, 16.139),
            75: (18.29, 1.6297, 105.84, 16.251),
            100: (12.36, 0.7320, 101.25, 14.254),
        },
    ),
    Example(
        "Example 2",
        goldprice,
        -4,
        {
            25: (381.23, 43.85, 424.07, 56.92),
            50: (88.120, 8.114, 105.95, 18.93),
            75: (23.282, 1.499, 17.379, 2.271),
            100: (12.747, 0.875, 1601.5, 188.6),
        },
    ),
    Example(
        "Example 3",
        colville,
        -6,
        {
            25: (103.3, 5.401, 109.58, 6.120),
            50: (11.77, 0.771, 10334, 3344),
            75: (7.169, 0.472, 3251, 1109),
            100: (5.786, 1.839, 63.10, 25.39),
        },
        "The paper's columns are not comparable with ours. Its printed formula divides by x2, so its range "
        "is unbounded and sRMSE has no scale. Ours are for the usual Colville function.",
    ),
    Example(
        "Example 4",
        hartmann6,
        -3,
        {
            25: (118.44, 4.837, 116.64, 4.655),
            50: (105.24, 4.649, 105.56, 4.500),
            75: (82.587, 2.536, 84.819, 3.090),
            100: (75.169, 2.645, 75.402, 2.738),
            125: (63.014, 1.652, 63.223, 1.653),
        },
    ),
)
METHODS: dict[str, Callable[[Array, Array, Array], gf.Emulator]] = {
    "fit": lambda X, y, bounds: gf.fit(X, y, bounds=bounds),
    "mle": lambda X, y, bounds: gf.fit(X, y, bounds=bounds, nugget="mle"),
    "auto": lambda X, y, bounds: gf.fit_auto(X, y, bounds=bounds),
}
HEADINGS = {"fit": "`fit`", "mle": '`nugget="mle"`', "auto": "`fit_auto`"}
EVOLUTION_RUNS = 25


@cache
def span(f: Simulator) -> float:
    """The global maximum less the global minimum, by descent from the extremes of a large sample."""
    corners = list(itertools.product([0, 1], repeat=f.d))
    points = np.vstack([corners, np.random.default_rng(0).random((20_000, f.d))])

    def least(sign: int) -> float:
        starts = points[np.argsort(sign * f(points))[:20]]
        return min(minimize(lambda x: sign * f(x)[0], x0, bounds=unit_cube(f.d)).fun for x0 in starts)

    return -least(-1) - least(1)


def scaled_errors(f: Simulator, n: int, repeats: dict[str, int]) -> dict[str, Array]:
    """Each method's sRMSE in each of its repeats, with NaN for a crash."""
    warnings.simplefilter("ignore", gf.FitWarning)
    designs = [gf.maximin_lhd(n, f.d, seed) for seed in range(max(repeats.values()) + 1)]
    errors = {method: np.full(count, np.nan) for method, count in repeats.items()}
    for method, found in errors.items():
        for repeat, (X, Xtest) in enumerate(itertools.pairwise(designs[: len(found) + 1])):
            try:
                mean = METHODS[method](X, f(X), unit_cube(f.d)).predict(Xtest).mean
            except Exception as error:  # counting crashes is the purpose here
                warnings.warn(f"{method} crashed on {f.name}, n = {n}: {error!r}", stacklevel=1)
            else:
                found[repeat] = rmse(mean, f(Xtest)) / span(f)
    return errors


def against_evolution(f: Simulator, seed: int) -> tuple[int, int, float]:
    """Our evaluations, those of differential evolution, and our deviance less its own."""
    warnings.simplefilter("ignore", gf.FitWarning)
    X = gf.maximin_lhd(EVOLUTION_RUNS, f.d, seed)
    y = f(X)
    gp = gf.fit(X, y, bounds=unit_cube(f.d))
    counts = []

    def deviances(population: Array) -> Array:
        counts.append(population.shape[1])
        return np.asarray(gf.deviance(population.T, X, y))

    # 100d generations of 10d members are the 1000d² evaluations of the paper's genetic algorithm.
    budget = {"popsize": 10, "maxiter": 100 * f.d - 1, "tol": 0, "polish": False}
    end = differential_evolution(
        deviances, [(-10, 10)] * f.d, vectorized=True, updating="deferred", rng=seed, **budget
    )
    return gp.report.evaluations, sum(counts), gp.deviance - end.fun


def _estimate(errors: Array) -> tuple[float, float]:
    """The mean and standard error over the repeats that did not crash."""
    good = errors[np.isfinite(errors)]
    return (good.mean(), good.std(ddof=1) / np.sqrt(len(good))) if len(good) > 1 else (np.nan, np.nan)


def tabulate(report: Report, example: Example, results: dict[int, dict[str, Array]]) -> int:
    """Report one example, and return its number of crashes."""
    report.text(f"## {example.title}: {example.f.name}, in units of 1e{example.exponent}")
    if example.remark:
        report.text(example.remark)
    rows, excesses, crashes = [], [], 0
    for n, errors in results.items():
        gpfit, mlegp = example.table[n][:2], example.table[n][2:]
        ours = {method: _estimate(found / 10.0**example.exponent) for method, found in errors.items()}
        crashed = sum(int(np.sum(~np.isfinite(found))) for found in errors.values())
        cells = [f"{number(mean)} ({number(error)})" for mean, error in (gpfit, mlegp, *ours.values())]
        rows.append([n, *cells, crashed])
        excesses.append((ours["fit"][0] - gpfit[0]) / np.hypot(ours["fit"][1], gpfit[1]))
        crashes += crashed
    report.table(["n", "paper: GPfit", "paper: mlegp", *(HEADINGS[m] for m in ours), "our crashes"], rows)
    if not example.remark:
        report.at_most(f"{example.title}: most combined standard errors above GPfit", np.max(excesses), 3)
    return crashes


def tabulate_evolution(report: Report, results: dict[str, list[tuple[int, int, float]]]) -> None:
    report.text("## Beside differential evolution")
    report.text(
        f"SciPy's differential evolution minimises the same deviance over [-10, 10]^d, on {EVOLUTION_RUNS} "
        "runs, with the 1000d² evaluations of the genetic algorithm that the paper compares with. It stops "
        "sooner only if its whole population agrees. Our count includes the screen; the rest of our "
        "evaluations also give a gradient. A negative difference is in our favour."
    )
    rows = []
    for name, repeats in results.items():
        ours, theirs, gaps = np.array(repeats).T
        figures = (len(gaps), ours.mean(), theirs.mean(), *np.percentile(gaps, [0, 50, 100]))
        rows.append([name, *map(number, figures)])
    header = [
        "",
        "designs",
        "our evaluations",
        "its evaluations",
        "our deviance − its: least",
        "median",
        "most",
    ]
    report.table(header, rows)


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("--repeats", type=int, default=50)
    add("--auto-repeats", type=int, help="fewer repeats for fit_auto, which takes most of the time")
    add("--processes", type=int, default=min(os.cpu_count() or 1, 8))
    options = arguments.parse_args()
    count, designs = (2, 1) if options.quick else (options.repeats, 5)
    repeats = {
        "fit": count,
        "mle": count,
        "auto": count if options.auto_repeats is None else options.auto_repeats,
    }
    repeats = {method: count for method, count in repeats.items() if count}
    sizes = {2: [25]} if options.quick else {example.f.d: list(example.table) for example in EXAMPLES}
    examples = [example for example in EXAMPLES if example.f.d in sizes]

    report = Report("paper", "The GPfit paper's study", options)
    report.text(
        "Mean sRMSE (standard error): the test RMSE over the simulator's range. Each repeat trains on one "
        "maximin design and tests on the next, of the same size. The paper's columns are from MacDonald, "
        f"Ranjan and Chipman. Repeats: {', '.join(f'{k} of {HEADINGS[m]}' for m, k in repeats.items())}."
    )
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        studies = [{n: pool.submit(scaled_errors, e.f, n, repeats) for n in sizes[e.f.d]} for e in examples]
        searches = {
            e.title: [pool.submit(against_evolution, e.f, s) for s in range(designs)] for e in examples
        }
        crashes = 0
        for example, study in zip(examples, studies, strict=True):
            crashes += tabulate(report, example, {n: future.result() for n, future in study.items()})
        tabulate_evolution(
            report, {name: [f.result() for f in futures] for name, futures in searches.items()}
        )
    report.at_most("Crashes", crashes, 0)
    report.finish()


if __name__ == "__main__":
    main()
