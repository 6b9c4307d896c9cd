"""Optimising under constraints and over mixed inputs, beside egobox's optimiser; and with runs that fail."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.peers import Array
from bench.report import Report, geometric_mean, number, parser
from bench.spaces import FAILING, OPTIMISED, SEEDS, Cache, Problem
from bench.worker import Worker

STEPS = 40  # a search that has not found the optimum by then counts as taking one more
FOUND = 0.002  # of the objective's standard deviation over the box: a run this close has found the optimum
SLACK = 1e-4  # by which a run may break a constraint, which is egobox's default


class Search(NamedTuple):
    steps: int  # after the first design, until the optimum was found
    seconds: float  # of CPU, for each step
    design: list[list[float]]  # the first


def good_enough(problem: Problem) -> float:
    objective = problem.f(problem.space.sample(10_000, 0))[:, 0]
    return problem.minimum + FOUND * float(np.nanstd(objective))


def _found(Y: Array, target: float) -> Array:
    return (Y[:, 0] <= target) & (Y[:, 1:] <= SLACK).all(axis=1)


def egobox_search(index: int, seed: int, by_probability: bool) -> Search:
    """From a first design of its own, since version 1.0.0 panics on a given one that has levels."""
    from egobox import Egor

    problem, made = OPTIMISED[index], []
    target, constraints = good_enough(problem), problem.f(problem.space.sample(1, 0)).shape[1] - 1

    def simulate(X: Array) -> Array:
        made.extend(X.tolist())
        return problem.f(X)

    options = {"n_cstr": constraints, "n_doe": problem.runs, "target": target, "cstr_infill": by_probability}
    start = time.process_time()
    Egor(problem.space.for_egobox(), **options).minimize(simulate, max_iters=STEPS, seed=seed)
    seconds, hits = time.process_time() - start, _found(problem.f(np.array(made)), target)
    steps = max(int(hits.argmax()) + 1 - problem.runs, 0) if hits.any() else STEPS + 1
    return Search(steps, seconds / max(len(made) - problem.runs, 1), made[: problem.runs])


def our_search(problem: Problem, X: Array, seed: int, until_found: bool = True) -> tuple[int, float, float]:
    """The steps until the optimum was found, the CPU seconds of a step, and the share of steps that failed.

    The time is a median, which leaves compiling out.
    """
    import gpjax_fit as gf

    Y, target, seconds = problem.f(X), good_enough(problem), []
    gps = gf.fit_many(X, Y, inputs=problem.space.for_us(), search="fast", missing="drop", progress=False)
    limits = dict.fromkeys(range(1, Y.shape[1]), (None, 0.0))
    while len(seconds) < STEPS and not (until_found and _found(Y, target).any()):
        start = time.process_time()
        run = gps.suggest(target=0, subject_to=limits, seed=seed)
        Y = np.vstack([Y, problem.f(run)])
        gps = gps.update(run, Y[-1:], progress=False)
        seconds.append(time.process_time() - start)
    hits = _found(Y, target)
    steps = max(int(hits.argmax()) + 1 - len(X), 0) if hits.any() else STEPS + 1
    return steps, float(np.median(seconds or [np.nan])), np.isnan(Y[len(X) :, 0]).sum() / max(len(seconds), 1)


def _summary(steps: Array, seconds: Array) -> list[str]:
    return [number(steps.mean()), f"{np.sum(steps <= STEPS)}", number(1e3 * np.nanmedian(seconds))]


def beside_egobox(report: Report, cache: Cache, seeds: int) -> None:
    report.text("## Constraints and mixed inputs")
    report.text(
        f"Both start from the same first design, over {seeds} seeds. A step is one `suggest` and one "
        f"`update`. A search has found the optimum once a feasible run is within {FOUND} standard "
        f"deviations of it, and counts as {STEPS + 1} steps if none is after {STEPS}. egobox has one "
        "thread, and on each problem the better of its two ways to handle constraints. Times are CPU times."
    )
    rows, ratios = [], []
    with Worker("one") as worker:
        for index, problem in enumerate(OPTIMISED):
            ways = [False, True] if problem.f(problem.space.sample(1, 0)).shape[1] > 1 else [False]
            tried = [
                [
                    Search(
                        *cache.get(
                            f"{problem.name}, {way}, seed {seed}",
                            partial(worker.call, egobox_search, index, seed, way),
                        )
                    )
                    for seed in range(seeds)
                ]
                for way in ways
            ]
            searches = min(tried, key=lambda searches: sum(search.steps for search in searches))
            theirs = np.array([search[:2] for search in searches]).T
            ours = np.array(
                [our_search(problem, np.array(one.design), seed)[:2] for seed, one in enumerate(searches)]
            ).T
            rows.append([problem.name, problem.runs, *_summary(*ours), *_summary(*theirs)])
            runs = (problem.runs + ours[0].mean()) / (problem.runs + theirs[0].mean())
            ratios.append((runs, np.nanmedian(ours[1]) / np.median(theirs[1])))
    figures = ("mean steps", "found", "ms a step")
    report.table(["", "first runs", *figures, *(f"egobox: {figure}" for figure in figures)], rows)
    for what, values in zip(("Runs to the optimum", "Time of a step"), np.array(ratios).T, strict=True):
        report.at_most(f"{what} over egobox's: geometric mean", geometric_mean(values), 1)
    both = (np.array(ratios) <= 1).all(axis=1).sum()
    report.at_least(f"Problems, of {len(ratios)}, where neither is above egobox's", both, 4)


def with_failures(report: Report, seeds: int) -> None:
    report.text("## Runs that fail")
    report.text(
        f"Each simulator fails on a quarter of the box. Every search takes {STEPS} steps, over {seeds} seeds."
    )
    rows, shares = [], []
    for problem in FAILING:
        searches = [
            our_search(problem, problem.space.design(problem.runs, seed), seed, False)
            for seed in range(seeds)
        ]
        steps, seconds, failed = np.array(searches).T
        rows.append(
            [
                problem.name,
                problem.runs,
                *_summary(steps, seconds),
                f"{failed.mean():.0%}",
                f"{failed.max():.0%}",
            ]
        )
        shares.append((failed.mean(), np.mean(steps <= STEPS)))
    failing, found = np.array(shares).T
    report.at_most("Share of suggestions that fail, on the worst problem", failing.max(), 0.25)
    report.at_least("Share of searches that find the optimum beside failures", found.mean(), 0.9)
    report.table(
        ["", "first runs", "mean steps", "found", "ms a step", "suggestions that fail", "at worst"], rows
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cache", type=Path, help="a JSON file that keeps egobox's results")
    arguments.add_argument("--only", choices=("egobox", "failures"), help="run one of the two parts")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    report, seeds = (
        Report("constrained", "Constraints, mixed inputs and failures", options),
        1 if options.quick else SEEDS,
    )
    if options.only != "failures":
        beside_egobox(report, Cache(options.cache), seeds)
    if options.only != "egobox":
        with_failures(report, seeds)
    report.finish()


if __name__ == "__main__":
    main()
