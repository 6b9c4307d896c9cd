"""Designs that grow a run at a time: warm refits, and long expected-improvement loops."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import psutil

import gpjax_fit as gf
from bench.cases import unit_cube
from bench.peers import Array
from bench.report import Report, number, parser
from bench.timing import timed
from gpjax_fit.simulators import goldprice, hartmann6

FOUND = 0.01  # a run this close to the minimum has found it
LEAK_MEGABYTES = 50  # the allocator's own drift stays below this
RANDOM_SEARCHES = 101


class Compilations:
    """Counts the programs that JAX compiles, or loads from its persistent cache."""

    def __init__(self) -> None:
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._hear)

    def _hear(self, event: str, duration_secs: float, **_: object) -> None:
        self.count += event == "/jax/core/compile/backend_compile_duration"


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


def growing_design(report: Report, compilations: Compilations, first: int, last: int) -> None:
    report.text("## Warm refits")
    report.text(f"Hartmann-6, from {first} to {last} runs one at a time, beside a full fit at every size.")
    X, bounds = gf.maximin_lhd(last, hartmann6.d), unit_cube(hartmann6.d)
    y = hartmann6(X)
    gp = gf.fit(X[:first], y[:first], bounds=bounds)
    steps = []
    for n in range(first + 1, last + 1):
        before = compilations.count
        warm, gp = timed(gp.update, X[n - 1 : n], y[n - 1 : n], refit="warm")
        compiled = compilations.count > before
        full, fresh = timed(gf.fit, X[:n], y[:n], bounds=bounds)
        steps.append((warm, full, gp.deviance - fresh.deviance, compiled))
    warms, fulls, gaps, compiling = np.array(steps).T
    columns = {"warm refit, ms": 1e3 * warms, "full fit, ms": 1e3 * fulls, "deviance, warm − full": gaps}
    rows = [
        [name, *map(number, np.percentile(values, [0, 25, 50, 75, 100]))] for name, values in columns.items()
    ]
    report.table(["", "least", "25%", "median", "75%", "most"], rows)
    report.text(
        f"The warm deviance is over 0.5 above the full fit's at {np.sum(gaps > 0.5)} of {len(gaps)} steps."
    )
    report.at_least("Median warm refit: times as fast as a full fit", np.median(fulls) / np.median(warms), 10)
    report.at_most("Warm refit's deviance above the full fit's: median", np.median(gaps), 0.5)
    report.at_most("Warm refit's deviance above the full fit's: worst step", gaps.max(), 0.5)
    report.at_most("Steps that compile", compiling.sum(), 6)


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
    warnings.simplefilter("once", gf.FitWarning)
    report, compilations = Report("sequential", "Sequential design", options), Compilations()
    growing_design(report, compilations, *(56, 60) if options.quick else (40, 120))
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
