"""One fit of each problem in the speed suite."""

import timeit
from collections.abc import Callable
from operator import attrgetter, methodcaller

import numpy as np

from bench import jobs
from bench.cases import HELD_OUT_SUITE, TUNING_SUITE, Case, named
from bench.report import geometric_mean, number
from bench.sections import EGOBOX, FAST, FULL, LIBKRIGING, REFERENCE, Session, figures
from bench.timing import Timing, Timings, list_failures
from bench.worker import Worker


def suite(session: Session) -> None:
    report = session.report
    report.text("## The speed suite")
    report.text(
        "The searches were tuned on the second half's functions. The first half's designs were kept out of "
        "tuning, and so were its functions, but for currin, dette_curved, styblinski and gramacy_six."
    )
    halves = (
        {"Held out": HELD_OUT_SUITE[1:2]}
        if session.quick
        else {"Held out": HELD_OUT_SUITE, "Tuning": TUNING_SUITE}
    )
    races = [_half(session, what, [named(*problem) for problem in half]) for what, half in halves.items()]
    figures.suite(report, races[0])


def _half(session: Session, what: str, cases: list[Case]) -> dict[str, Timings]:
    report = session.report
    report.text(f"### {what}")
    races = {case.name: session.arena.race(session.entries(jobs.fitting, case)) for case in cases}
    labels = list(races[cases[0].name])

    def table(
        title: str, measure: Callable[[Timing], float], cell: Callable[[Timing], str] | None = None
    ) -> None:
        show = cell or (lambda timing: number(measure(timing)))
        rows = [[case, *map(show, timings.values())] for case, timings in races.items()]
        means = (geometric_mean(measure(timings[label]) for timings in races.values()) for label in labels)
        report.text(title)
        report.table(["problem, n", *labels], [*rows, ["geometric mean", *map(number, means)]])

    def ratios(measure: Callable[[Timing], float], above: str, below: str) -> np.ndarray:
        return np.array([measure(timings[above]) / measure(timings[below]) for timings in races.values()])

    def excess(ours: str, other: str) -> np.ndarray:
        return np.array([ts[ours].fact("deviance") - ts[other].fact("deviance") for ts in races.values()])

    seconds, error = attrgetter("seconds"), methodcaller("fact", "error")
    table("Milliseconds for a warm fit:", lambda timing: 1e3 * timing.seconds, Timing.milliseconds)
    table("Test error:", error)
    list_failures(report, races)
    _work(session, cases, races)

    for ours, other, least in ((FAST, EGOBOX, 3), (FULL, LIBKRIGING, 1), (FULL, REFERENCE, 8)):
        report.at_least(
            f"{what}, {ours}: times as fast as {other}", geometric_mean(ratios(seconds, other, ours)), least
        )
        if other != REFERENCE:
            report.figure(
                f"{what}, {ours}: test error over {other}'s", geometric_mean(ratios(error, ours, other))
            )
    report.at_least(
        f"{what}, {FAST}: times as fast as {EGOBOX}, at worst", ratios(seconds, EGOBOX, FAST).min(), 1
    )
    gaps = excess(FAST, FULL)
    share = np.nan if np.isnan(gaps).all() else 100 * np.mean(gaps <= 0.1)
    report.at_least(f"{what}, {FAST}: % within 0.1 of the full search's deviance", share, 95)
    report.at_most(f"{what}, {FULL}: most deviance above the reference's", excess(FULL, REFERENCE).max(), 0.1)
    return races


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
