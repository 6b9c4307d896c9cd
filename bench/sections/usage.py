"""Predicting, and fitting many outputs."""

from bench import jobs
from bench.cases import Case
from bench.peers import CONTENDERS, PEERS
from bench.sections import EGOBOX, FAST, FULL, REFERENCE, Session, fastest_peer
from bench.timing import Entry
from gpjax_fit.simulators import goldprice, hartmann6


def _case(session: Session) -> Case:
    return Case.of(goldprice, 30) if session.quick else Case.of(hartmann6, 100)


def predict(session: Session) -> None:
    case, count = _case(session), 2000 if session.quick else 100_000
    session.report.text("## Prediction")
    session.report.text(
        f"The mean and its uncertainty at {count:,} points, from {case.name} runs. The peers are fed "
        "the points in pieces, which makes them faster."
    )
    entries = session.entries(jobs.predicting, case, count, among=["full", "numpy", *PEERS])
    timings = session.arena.race(entries)
    session.tabulate(case.name, timings)
    ratio = fastest_peer(timings) / timings[FULL].seconds
    session.report.at_least("Prediction: times as fast as the fastest peer", ratio, 1)


def batch(session: Session) -> None:
    report, outputs = session.report, 8 if session.quick else 200
    case = Case.of_waves(*(30, 2) if session.quick else (60, 4), outputs)
    report.text("## Many outputs")
    report.text(
        f"{outputs} smooth outputs on one {case.name} design. A loop that has run for "
        f"{jobs.LOOP_SECONDS:g} s stops there, and its rate is that of the outputs done. "
        f"Test error is the mean over the first {jobs.SCORED_OUTPUTS} outputs."
    )
    entries = {
        f"fit_many, {CONTENDERS[key].name}": Entry(key, jobs.batching, (case, key))
        for key in ("full", "fast")
        if key in session.keys
    }
    entries |= {f"loop, {name}": entry for name, entry in session.entries(jobs.looping, case).items()}
    timings = session.arena.race(entries)
    session.tabulate(case.name, timings, "ms per output")
    for ours, other, bound in ((FULL, FULL, 1.5), (FULL, REFERENCE, 10), (FAST, EGOBOX, 12)):
        ratio = timings[f"loop, {other}"].seconds / timings[f"fit_many, {ours}"].seconds
        report.at_least(f"`fit_many`, {ours}: times the rate of a loop ({other})", ratio, bound)
