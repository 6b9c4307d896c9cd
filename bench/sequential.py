"""Designs that grow a run at a time: warm refits, and long expected-improvement loops."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import psutil

import gpjax_fit as gf
from bench.cases import named, unit_cube
from bench.peers import PEERS, Array, LibKriging, Ours
from bench.report import Report, geometric_mean, number, parser
from bench.timing import timed
from gpjax_fit.simulators import goldprice, hartmann6

GROWING = (
    ("franke", 17, 50),
    ("peaks", 33, 80),
    ("rastrigin", 25, 50),
    ("ackley", 33, 80),
    ("park", 33, 80),
    ("corner_peak", 55, 100),
    ("piston", 60, 100),
    ("oscillatory", 110, 150),
    ("product_peak", 110, 150),
)
CLOSE, TURNS = 0.5, 3
FOUND = 0.01  # a run this close to the minimum has found it
LEAK_MEGABYTES = 50  # the allocator's own drift stays below this
RANDOM_SEARCHES = 101


class Compilations:
    """Counts the programs that are compiled, or loaded from a cache on disk."""

    def __init__(self) -> None:
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._hear)

    def _hear(self, event: str, duration_secs: float, **_: object) -> None:
        self.count += event.endswith(("backend_compile_duration", "program_load_duration"))


@dataclass(frozen=True)
class Objective:
    name: str
    f: Callable[[Array], Array]
    d: int
    minimum: float


OBJECTIVES = (
    Objective("log GoldPrice", lambda X: np.log(goldprice(X)), goldprice.d, np.log(3)),
    Objective("Hartmann-6", hartmann6, hartmann6.d, -3.32237),
)


def _grow(name: str, first: int, last: int) -> tuple[list[str], list[float], Array]:
    """A row of the table; the ratios of times and of errors; and each step's gap in deviance."""
    case = named(name, last, seed=101)
    X, y, bounds = case.X, case.y, unit_cube(case.X.shape[1])
    fulls = [timed(gf.fit, X[:n], y[:n], bounds=bounds) for n in range(first + 1, last + 1)]
    makers = [partial(Ours, bounds=bounds), *[LibKriging] * PEERS["libkriging"].installed]
    seconds, errors, gaps = (np.full(shape, np.nan) for shape in ((2, TURNS, len(fulls)), 2, len(fulls)))
    for turn, (k, make) in itertools.product(range(TURNS), enumerate(makers)):
        model, found = make(X[:first], y[:first]), []
        for step, n in enumerate(range(first, last)):
            seconds[k, turn, step] = timed(model.add, X[n : n + 1], y[n : n + 1])[0]
            if turn == 0 and step % 5 == 0:
                found.append(case.error(model.predict(case.Xtest)[0]))
            if turn == k == 0:
                gaps[step] = model.native.deviance - fulls[step][1].deviance
        errors[k] = geometric_mean(found) if found else errors[k]
    steps = np.median(seconds, axis=1)  # the first turn compiles
    times = [f"{number(1e3 * own.mean())}; {number(1e3 * np.median(own))}" for own in steps]
    full = number(1e3 * np.median([spent for spent, _ in fulls]))
    row = [
        f"{name}, {first} to {last}",
        *times,
        full,
        *map(number, errors),
        f"{np.sum(gaps > CLOSE)} of {len(gaps)}",
    ]
    means, medians = steps.mean(axis=1), np.median(steps, axis=1)
    return row, [means[1] / means[0], medians[1] / medians[0], errors[0] / errors[1]], gaps


def growing_designs(report: Report, quick: bool) -> None:
    report.text("## Warm refits")
    report.text(
        "Runs are added one at a time, beside libKriging's `update` with a refit, and a full fit at every "
        "size. Times are the mean and the median step, in milliseconds. Test error is over the output's "
        "standard deviation, at every fifth step. The refit was not tuned on these functions."
    )
    rows, ratios, gaps = zip(
        *(_grow(*problem) for problem in ([("currin", 17, 22)] if quick else GROWING)), strict=True
    )
    header = ["problem, runs", "warm refit", "libKriging", "full fit", "our error", "libKriging's"]
    report.table([*header, f"steps over {CLOSE} above the full fit's deviance"], rows)
    mean, median, error = map(geometric_mean, zip(*ratios, strict=True))
    report.at_least("Warm refit: times as fast as libKriging's, by the mean step", mean, 1)
    report.figure("Warm refit: times as fast as libKriging's, by the median step", median)
    report.figure("Warm refit: test error over libKriging's", error)
    report.at_least(
        f"Warm refit: % of steps within {CLOSE} of a full fit's deviance",
        100 * np.mean(np.concatenate(gaps) <= CLOSE),
        97,
    )


class Loop(NamedTuple):
    gp: gf.Emulator
    seconds: list[float]  # of each step that did not fail
    compiling: int
    megabytes: float  # that the process gained


def run_loop(report: Report, compilations: Compilations, objective: Objective, steps: int, seed: int) -> Loop:
    """Expected improvement from 10d runs."""
    X = gf.maximin_lhd(10 * objective.d, objective.d, seed)
    gp = gf.fit(X, objective.f(X), bounds=unit_cube(objective.d))
    process = psutil.Process()
    seconds, compiling, memory = [], 0, process.memory_info().rss
    for step in range(steps):
        programs = compilations.count
        try:
            spent, gp = timed(_step, gp, objective, step)
        except Exception as error:  # counting failures is the purpose here
            report.text(f"{objective.name} failed at step {step + 1}: {error!r}")
            continue
        seconds.append(spent)
        compiling += compilations.count > programs
    return Loop(gp, seconds, compiling, (process.memory_info().rss - memory) / 1e6)


def minimise(report: Report, compilations: Compilations, objective: Objective, steps: int) -> list[str]:
    """A row of the table."""
    (gp, seconds, compiling, gained), again = (
        run_loop(report, compilations, objective, steps, seed) for seed in (0, 1)
    )
    gaps = gp.y - objective.minimum
    random = np.random.default_rng(0).random((RANDOM_SEARCHES, len(gaps), objective.d))
    random_gap = np.median([objective.f(points).min() for points in random]) - objective.minimum
    found_at = str(np.argmax(gaps <= FOUND) + 1) if gaps.min() <= FOUND else "never"
    report.at_most(f"{objective.name}: best run above the minimum", gaps.min(), FOUND)
    report.at_most(f"{objective.name}: steps that compile", compiling, 8)
    report.at_most(f"{objective.name}: failed steps", 2 * steps - len(seconds) - len(again.seconds), 0)
    report.at_most(f"{objective.name}: MB gained in a second loop", again.megabytes, LEAK_MEGABYTES)
    figures = (len(gaps), gaps.min(), random_gap, 1e3 * np.median(seconds), compiling, gained)
    return [objective.name, *map(number, figures), found_at]


def _step(gp: gf.Emulator, objective: Objective, seed: int) -> gf.Emulator:
    run = gp.suggest(1, criterion="ei", seed=seed)
    gp = gp.update(run, objective.f(run), refit="warm")
    if not np.isfinite(gp.deviance):
        raise ArithmeticError("the deviance is not finite")
    return gp


def main() -> None:
    options = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report, compilations = Report("sequential", "Sequential design", options), Compilations()
    growing_designs(report, options.quick)
    steps = 3 if options.quick else 300
    report.text("## Expected improvement")
    report.text(
        f"{steps} steps of `suggest` and a warm `update`, from a maximin design of 10d runs. Random search "
        f"has as many runs in all, and is the median of {RANDOM_SEARCHES} tries. The loop gains memory for "
        "its compiled programs and its growing arrays, so a leak is looked for in a second loop, from "
        "another design, which needs no more of either."
    )
    rows = [minimise(report, compilations, objective, steps) for objective in OBJECTIVES]
    header = [
        "",
        "runs",
        "best above the minimum",
        "by random search",
        "median step, ms",
        "steps that compile",
        "MB gained",
    ]
    report.table([*header, f"first run within {FOUND}"], rows)
    report.finish()


if __name__ == "__main__":
    main()
