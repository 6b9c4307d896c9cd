"""How time and memory grow with the number of runs and of inputs."""

from bench import jobs
from bench.cases import Case
from bench.report import number
from bench.sections import Session, figures
from bench.timing import Arena, Timing, Timings, list_failures
from gpjax_fit.simulators import hartmann6

_RUNS = (60, 125, 250, 500, 1000, 2000)
_INPUTS = (2, 5, 10, 20)
_RUNS_AS_INPUTS_GROW = 100


def growth(session: Session) -> None:
    patience = session.report.options.patience
    session.report.text("## Growth")
    session.report.text(
        "Each cell gives milliseconds for a fit; test error; and the peak memory of the process so far, in "
        f"MB. A contender is dropped once a fit has taken over {patience:g} s, unless it was the fastest."
    )
    runs, inputs = ((16, 30), (1, 2)) if session.quick else (_RUNS, _INPUTS)
    n = 16 if session.quick else _RUNS_AS_INPUTS_GROW
    sweeps = {
        "runs, of Hartmann-6": {size: Case.of(hartmann6, size) for size in runs},
        f"inputs, with {n} runs": {size: Case.of_waves(n, size) for size in inputs},
    }
    figures.growth(session.report, {what: _sweep(session, what, cases) for what, cases in sweeps.items()})


def _sweep(session: Session, what: str, cases: dict[int, Case]) -> dict[int, Timings]:
    patience = session.report.options.patience
    labels = list(session.entries(jobs.fitting))
    races: dict[int, Timings] = {}
    dropped: dict[str, Timing] = {}
    # New processes and rising sizes, so that a process's peak memory is that of its last fit.
    with Arena(rounds=2, budget=0.3, limit=session.arena.limit) as arena:
        for size, case in cases.items():
            entries = session.entries(jobs.fitting, case)
            timings = arena.race({label: entries[label] for label in labels if label not in dropped})
            races[size] = Timings(timings | dropped)
            fastest = min((t.seconds for t in timings.values() if not t.absent), default=0)
            for label, timing in timings.items():
                if timing.absent.startswith("over") or timing.seconds > max(patience, fastest):
                    dropped[label] = Timing(absent="dropped")
    rows = [[f"{size:,}", *(_cell(timings[label]) for label in labels)] for size, timings in races.items()]
    session.report.table([what, *labels], rows)
    list_failures(session.report, {cases[size].name: timings for size, timings in races.items()})
    return races


def _cell(timing: Timing) -> str:
    facts = (1e3 * timing.seconds, timing.fact("error"), timing.fact("megabytes"))
    return timing.absent or "; ".join(map(number, facts))
