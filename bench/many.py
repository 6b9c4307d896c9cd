"""The time and memory of `fit_many` from 1,000 to 10,000 outputs. `bench.speed` sets it beside loops."""

from contextlib import ExitStack

import numpy as np

from bench.cases import waves
from bench.report import Report, number, parser
from bench.timing import timed
from bench.worker import Worker, peak_megabytes
from gpjax_fit.search.lhd import maximin_lhd

LEEWAY = 1.2  # how far from equal "linear" and "flat" may be on a shared machine
TURNS = 5


def fit_outputs(n: int, d: int, outputs: int, search: str) -> tuple[float, int, float]:
    """Seconds for a warm `fit_many`, the outputs that it fitted, and the process's peak megabytes."""
    import gpjax_fit as gf

    X = maximin_lhd(n, d)
    Y = waves(X, outputs)
    gf.fit_many(X, Y[:, :300], search=search, progress=False)
    seconds, gps = timed(gf.fit_many, X, Y, search=search, progress=False)
    return seconds, list(gps.status).count("ok"), peak_megabytes()


def scaling(report: Report, search: str, quick: bool) -> None:
    (n, d), sizes = ((30, 2), (10, 30)) if quick else ((60, 4), (1000, 3000, 10_000))
    report.text("## Growth in the number of outputs")
    report.text(
        f"A {n} × {d} design and the {search} search. Each row has its own process; they take {TURNS} turns, "
        "and the median is shown. Peak memory is the whole process's, with the data and the results."
    )
    with ExitStack() as stack:
        workers = {outputs: stack.enter_context(Worker()) for outputs in sizes}
        turns = [[w.call(fit_outputs, n, d, k, search) for k, w in workers.items()] for _ in range(TURNS)]
    rows = [
        (outputs, min(fitted), np.median(seconds), 1e3 * np.median(seconds) / outputs, max(megabytes))
        for outputs, (seconds, fitted, megabytes) in zip(sizes, np.transpose(turns, (1, 2, 0)), strict=True)
    ]
    report.table(
        ["outputs", "fitted", "seconds", "ms per output", "peak MB"], [list(map(number, r)) for r in rows]
    )
    span = f"at {sizes[-1]:,} outputs over that at {sizes[0]:,}"
    report.at_most(f"Time per output {span}", rows[-1][3] / rows[0][3], LEEWAY)
    report.at_most(f"Peak memory {span}", rows[-1][4] / rows[0][4], LEEWAY)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--search", choices=("fast", "full"), default="fast")
    options = arguments.parse_args()
    report = Report("many", "Many emulators at once", options)
    scaling(report, options.search, options.quick)
    report.finish()


if __name__ == "__main__":
    main()
