"""One fit of each problem in the speed suite."""

import timeit
from collections.abc import Callable

import numpy as np

from bench import jobs
from bench.cases import SPEED_SUITE, Case
from bench.report import geometric_mean, number
from bench.sections import EGOBOX, FAST, FULL, LIBKRIGING, REFERENCE, Session, figures
from bench.timing import Timing, Timings, list_failures
from bench.worker import Worker


def suite(session: Session) -> None:
    report = session.report
    report.text("## The speed suite")
    cases = [Case.of(f, n) for f, n in (SPEED_SUITE[1:2] if session.quick else SPEED_SUITE)]
    races = {case.name: session.arena.race(session.entries(jobs.fitting, case)) for case in cases}
    labels = list(races[cases[0].name])

    def mean(measure: Callable[[Timing], float], label: str) -> float:
        return geometric_mean(measure(timings[label]) for timings in races.values())

    def table(
        title: str, measure: Callable[[Timing], float], cell: Callable[[Timing], str] | None = None
    ) -> None:
        show = cell or (lambda timing: number(measure(timing)))
        rows = [[case, *map(show, timings.values())] for case, timings in races.items()]
        rows.append(["geometric mean", *(number(mean(measure, label)) for label in labels)])
        report.text(title)
        report.table(["problem, n", *labels], rows)

    def speed_up(ours: str, other: str) -> float:
        return mean(lambda timing: timing.seconds, other) / mean(lambda timing: timing.seconds, ours)

    table("Milliseconds for a warm fit:", lambda timing: 1e3 * timing.seconds, Timing.milliseconds)
    table("Test error:", lambda timing: timing.fact("error"))
    table("Milliseconds for the first fit of each problem, compiling included:", lambda t: 1e3 * t.first)
    report.text("The best thread setting:")
    report.table(["problem, n", *labels], [[c, *(t.threads for t in ts.values())] for c, ts in races.items()])
    list_failures(report, races)
    _work(session, cases, races)

    def excess(ours: str, other: str) -> np.ndarray:
        return np.array([ts[ours].fact("deviance") - ts[other].fact("deviance") for ts in races.values()])

    report.at_least("Full search: times as fast as the NumPy reference", speed_up(FULL, REFERENCE), 8)
    report.at_least("Full search: times as fast as libKriging", speed_up(FULL, LIBKRIGING), 1)
    report.at_most("Full search: most deviance above the reference's", excess(FULL, REFERENCE).max(), 0.1)
    report.at_least("Fast search: times as fast as egobox", speed_up(FAST, EGOBOX), 1.5)
    gaps = excess(FAST, FULL)
    share = np.nan if np.isnan(gaps).all() else 100 * np.mean(gaps <= 0.1)
    report.at_least("Fast search: % of these fits within 0.1 of the full search's deviance", share, 90)
    figures.suite(report, races)


def _work(session: Session, cases: list[Case], races: dict[str, Timings]) -> None:
    """What our searches found, and how far their time is from the least that it could be."""
    rows = []
    with Worker("one") as worker:
        for case in cases:
            bare = worker.call(_cholesky_seconds, len(case.y))
            row = [case.name, number(1e6 * bare)]
            for timing in (races[case.name][label] for label in (FULL, FAST, REFERENCE)):
                count, deviance = timing.fact("evaluations"), timing.fact("deviance")
                work = f"{deviance:.2f}; {number(count)}; {number(timing.seconds / (count * bare))}×"
                row.append(timing.absent or work)
            rows.append(row)
    session.report.text(
        "The deviance found; the evaluations of it; and the fit's time as a multiple of that many bare "
        "Cholesky factorisations (LAPACK, one thread):"
    )
    session.report.table(["problem, n", "one Cholesky, µs", FULL, FAST, REFERENCE], rows)


def _cholesky_seconds(n: int) -> float:
    from scipy.linalg.lapack import dpotrf

    matrix = np.asfortranarray(np.eye(n) + 0.5)
    calls = 100
    return min(timeit.repeat(lambda: dpotrf(matrix, lower=True, clean=False), number=calls)) / calls
