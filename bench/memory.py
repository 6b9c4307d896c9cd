"""Peak memory of one large fit, as the number of runs grows."""

from bench.cases import Case
from bench.report import Report, number, parser
from bench.timing import timed
from bench.worker import Worker, peak_megabytes
from gpjax_fit.simulators import wing_weight

CONTROL = (20, 8, 2)
MAXIT = 3  # further iterations repeat the same work, and would take minutes


def fit_and_predict(case: Case) -> tuple[float, float, float]:
    """Seconds for the first fit, its test error, and the process's peak megabytes."""
    import gpjax_fit as gf

    seconds, gp = timed(gf.fit, case.X, case.y, control=CONTROL, maxit=MAXIT)
    return seconds, case.error(gp.predict(case.Xtest).mean), peak_megabytes()


def main() -> None:
    options = parser(__doc__).parse_args()
    report = Report("memory", "Memory of a large fit", options)
    report.text(
        f"{wing_weight.d} inputs, `control={CONTROL}` and `maxit={MAXIT}`, then predictions, in a new "
        "process for each row. The first row is what JAX and its compiler need by themselves; the last "
        "column counts the rest in n × n matrices."
    )
    sizes = (30, 60) if options.quick else (30, 500, 1000, 2000)
    rows, peaks = [], []
    for n in sizes:
        with Worker() as worker:
            seconds, error, megabytes = worker.call(fit_and_predict, Case.of(wing_weight, n))
        peaks.append(megabytes)
        matrices = (megabytes - peaks[0]) * 1e6 / (8 * n * n)
        rows.append(list(map(number, (n, seconds, error, megabytes, matrices))))
    report.table(["n", "seconds, compiling included", "test error", "peak MB", "matrices"], rows)
    report.at_most(f"Peak MB at n = {sizes[-1]:,}", peaks[-1], 2000)
    report.finish()


if __name__ == "__main__":
    main()
