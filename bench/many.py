"""`fit_many` from 1,000 to 10,000 outputs: its time and memory, and what it would ask of an accelerator.

`bench.speed --sections batch` sets it beside loops. With --once, this also fits one large batch with a
checkpoint.
"""

import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from bench.cases import waves
from bench.report import Report, number, parser
from bench.timing import timed
from bench.worker import Worker, peak_megabytes
from gpjax_fit.search.lhd import maximin_lhd

LEEWAY = 1.2  # how far from equal "linear" and "flat" may be on a shared machine
TURNS = 2
FAST, UPDATE, FULL = "fast fit", "warm update", "full fit"
AUTO, SUGGEST = "`fit_many(auto=True)`", "`suggest`"

Figures = dict[tuple[str, int], dict[str, float]]


def fit_outputs(n: int, d: int, outputs: int, search: str) -> tuple[float, int, float]:
    """Seconds for a warm `fit_many`, the outputs that it fitted, and the process's peak megabytes."""
    import gpjax_fit as gf

    X = maximin_lhd(n, d)
    Y = waves(X, outputs)
    gf.fit_many(X, Y[:, :300], search=search, progress=False)
    seconds, gps = timed(gf.fit_many, X, Y, search=search, progress=False)
    return seconds, list(gps.status).count("ok"), peak_megabytes()


def scaling(report: Report, search: str, quick: bool) -> None:
    (n, d), sizes = ((30, 2), (10, 30)) if quick else ((60, 4), (1000, 10_000))
    report.text("## Growth in the number of outputs")
    report.text(
        f"A {n} × {d} design and the {search} search. Each row has its own process; they take {TURNS} turns, "
        "and the mean is shown. Peak memory is the whole process's, with the data and the results."
    )
    with ExitStack() as stack:
        workers = {outputs: stack.enter_context(Worker()) for outputs in sizes}
        turns = [[w.call(fit_outputs, n, d, k, search) for k, w in workers.items()] for _ in range(TURNS)]
    rows = [
        (outputs, min(fitted), seconds.mean(), 1e3 * seconds.mean() / outputs, max(megabytes))
        for outputs, (seconds, fitted, megabytes) in zip(sizes, np.transpose(turns, (1, 2, 0)), strict=True)
    ]
    report.table(
        ["outputs", "fitted", "seconds", "ms per output", "peak MB"], [list(map(number, r)) for r in rows]
    )
    span = f"at {sizes[-1]:,} outputs over that at {sizes[0]:,}"
    report.at_most(f"Time per output {span}", rows[-1][3] / rows[0][3], LEEWAY)
    report.at_most(f"Peak memory {span}", rows[-1][4] / rows[0][4], LEEWAY)


def rehearse(sizes: tuple[int, ...], package: Path | None) -> Figures:
    """The figures of `meter` for each kind of work. The smallest size is run twice, first to compile."""
    from bench import meter

    meter.start(package)
    import gpjax_fit as gf

    X, figures = maximin_lhd(16, 4), {}
    for outputs in (sizes[0], *sizes):
        Y = waves(X, outputs)
        fit = partial(gf.fit_many, X[:-1], Y[:-1], progress=False)
        gps, figures[FAST, outputs] = meter.measured(partial(fit, search="fast"), outputs)
        figures[UPDATE, outputs] = meter.measured(
            partial(gps.update, X[-1:], Y[-1:], progress=False), outputs
        )[1]
        if outputs == sizes[0]:  # a CPU takes minutes over more
            figures[FULL, outputs] = meter.measured(fit, outputs)[1]
    return figures


def accelerator(report: Report, earlier: Path | None, quick: bool) -> None:
    sizes = (10, 30) if quick else (1000, 10_000)
    report.text("## What an accelerator is asked to do")
    report.text(
        "The accelerator's mapping, rehearsed on the CPU: 15 runs of 4 inputs, and a 16th for the update. "
        "Host time is CPU time outside the compiled programs, which no card can shorten. Bytes go to and "
        "from the device. A lane is idle in a step of the descents that it pays for and does not use. Calls "
        "are cut short after a second, so a card would make fewer."
    )
    with Worker() as worker:
        versions = {"": worker.call(rehearse, sizes, None)}
    if earlier:
        with Worker() as worker:
            versions[", earlier version"] = worker.call(rehearse, sizes[:1], earlier)
    report.table(
        ["", "outputs", "host ms per output", "device calls", "kB moved per output", "idle lanes, %"],
        [
            [
                work + version,
                *map(number, (outputs, x["host"], x["calls"], x["bytes"] / 1e3, 100 * x["idle"])),
            ]
            for version, figures in versions.items()
            for (work, outputs), x in figures.items()
        ],
    )
    report.at_most(
        f"Device calls of a warm update of {sizes[0]:,}", versions[""][UPDATE, sizes[0]]["calls"], 100
    )
    for key, before in versions.get(", earlier version", {}).items():
        ratio = before["host"] / versions[""][key]["host"]
        report.figure(f"Host time, {key[0]}: times less than the earlier version's", ratio)


def rehearse_other_work(outputs: int, package: Path | None) -> dict[str, dict[str, float]]:
    """The figures of `meter` for work beyond a plain fit, on its second run. An old release lacks some."""
    from bench import meter

    meter.start(package)
    import gpjax_fit as gf

    X = maximin_lhd(30, 4)
    Y = np.exp(waves(X, outputs) / 2)
    gps = gf.fit_many(X, Y, search="fast", progress=False)
    work = {AUTO: partial(gf.fit_many, X, Y, auto=True, progress=False), SUGGEST: gps.suggest}
    if hasattr(gf, "calibrate"):
        work["`fit_field`"] = partial(gf.fit_field, X, Y, progress=False)
        work["`calibrate`"] = partial(gf.calibrate, gps, Y[0], 0.1 * Y.std(axis=0))
    with warnings.catch_warnings(action="ignore"):
        return {name: [meter.measured(call, outputs)[1] for _ in range(2)][1] for name, call in work.items()}


def other_work(report: Report, earlier: Path | None, quick: bool) -> None:
    sizes, found = (4, 8) if quick else (32, 128), {}
    report.text("## Other work on an accelerator")
    report.text("The same rehearsal, on 30 runs of 4 inputs. The calibration observes every output.")
    for version, package in {"": None, ", earlier version": earlier}.items():
        for outputs in sizes if package or not version else ():
            with Worker() as worker:
                found[version, outputs] = worker.call(rehearse_other_work, outputs, package)
    report.table(
        ["", "outputs", "host ms per output", "device calls"],
        [
            [work + version, outputs, number(x["host"]), number(x["calls"])]
            for (version, outputs), figures in found.items()
            for work, x in figures.items()
        ],
    )
    for work, before in found.get((", earlier version", sizes[-1]), {}).items():
        now = found["", sizes[-1]][work]
        report.at_least(
            f"Host time, {work}: times less than the earlier version's", before["host"] / now["host"], 3
        )


def once(outputs: int, search: str) -> str:
    import gpjax_fit as gf

    X = maximin_lhd(60, 4)
    Y = waves(X, outputs)
    with tempfile.TemporaryDirectory() as folder:
        seconds, gps = timed(gf.fit_many, X, Y, search=search, checkpoint=folder, progress=False)
        peak, files = peak_megabytes(), list(Path(folder).glob("chunk-*"))
        megabytes = sum(path.stat().st_size for path in files) / 1e6
    return (
        f"{list(gps.status).count('ok'):,} of {outputs:,} outputs on 60 runs fitted by the {search} search "
        f"in {number(seconds)} s, compiling included, at a peak of {number(peak)} MB. The checkpoint held "
        f"{number(megabytes)} MB in {len(files)} chunks."
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--search", choices=("fast", "full"), default="fast")
    arguments.add_argument(
        "--earlier", type=Path, help="the folder of an earlier version's source, to compare with"
    )
    arguments.add_argument("--only", choices=("growth", "accelerator", "other", "once"), help="run one part")
    arguments.add_argument("--once", type=int, metavar="OUTPUTS", help="fit this many with a checkpoint too")
    options = arguments.parse_args()
    report = Report("many", "Many emulators at once", options)
    if options.only in (None, "growth"):
        scaling(report, options.search, options.quick)
    if options.once and options.only in (None, "once"):
        report.text("## One large batch")
        with Worker() as worker:
            report.text(worker.call(once, options.once, options.search))
    if options.only in (None, "accelerator"):
        accelerator(report, options.earlier, options.quick)
    if options.only in (None, "other"):
        other_work(report, options.earlier, options.quick)
    report.finish()


if __name__ == "__main__":
    main()
