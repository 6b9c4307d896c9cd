"""How often the fast search finds the full search's optimum, and what a GPU's lanes would pay for."""

import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import gpjax_fit as gf
from bench import datasets
from bench.cases import Case
from bench.report import Report, number, parser
from gpjax_fit import simulators
from gpjax_fit.execution import runtime, wide

SAME = 0.1  # deviance
SEEDS = range(100, 105)  # of the designs; none of them was used to tune the search


def _row(name: str, fits: list[tuple[gf.Emulator, gf.Emulator]]) -> list[str]:
    gaps = np.array([fast.deviance - full.deviance for full, fast in fits])
    work = np.median([[gp.report.evaluations for gp in pair] for pair in fits], axis=0)
    return [name, f"{np.sum(gaps <= SAME)} of {len(gaps)}", f"{max(gaps.max(), 0):.2f}", *map(number, work)]


def _both(case: Case, seed: int = 0) -> tuple[gf.Emulator, gf.Emulator]:
    return gf.fit(case.X, case.y, seed=seed), gf.fit(case.X, case.y, search="fast", seed=seed)


def fast_search(report: Report, data: Path | None, quick: bool) -> None:
    groups = {}
    for f in simulators.ALL[: 2 if quick else None]:
        sizes = (20, 30) if f.d <= 2 else (30, 60) if f.d <= 6 else (60,) if f.d <= 10 else (100,)
        groups[f"{f.name}, d = {f.d}"] = [_both(Case.of(f, n, seed)) for n in sizes for seed in SEEDS]
    if data:
        groups["tsunami y1, by the search's seed"] = [_both(datasets.tsunami(data, 0), s) for s in range(6)]
    report.text("## The fast search beside the full one")
    report.text(
        f"{len(SEEDS)} maximin designs at each size: 20 and 30 runs up to d = 2, 30 and 60 up to d = 6, "
        "then 60 or 100."
    )
    header = ["", f"within {SAME}", "worst gap", "evaluations, full", "evaluations, fast"]
    report.table(header, [_row(name, fits) for name, fits in groups.items()])
    hits = [fast.deviance <= full.deviance + SAME for fits in groups.values() for full, fast in fits]
    report.at_least(
        f"Fast search: % of {len(hits)} fits within {SAME} of the full search", 100 * np.mean(hits), 90
    )


def lanes(report: Report, quick: bool) -> None:
    """Run the wide path here, at a size where batched LAPACK calls are safe on a CPU."""
    counts: list[tuple[int, int, int]] = []
    descend = wide.descend

    def counted(*arguments: Any) -> Any:
        runs, paid = descend(*arguments)
        used = [run.evaluations for run in runs]
        counts.append((sum(used), paid, len(used) * max(used)))
        return runs, paid

    rows = []
    for outputs in (1,) if quick else (1, 64):
        case = Case.of_waves(32, 4, outputs)
        counts.clear()
        with patch.object(runtime, "on_cpu", lambda: False), patch.object(wide, "descend", counted):
            gf.fit_many(case.X, case.y)
        useful, paid, in_step = np.sum(counts, axis=0)
        rows.append([outputs, f"{useful:,}", f"{1 - useful / paid:.0%}", f"{1 - useful / in_step:.0%}"])
    report.text("## Wasted lane-evaluations on the wide path")
    report.text("The L-BFGS runs of the full search on a 32 × 4 design. These are counts, not timings.")
    report.table(["outputs", "useful evaluations", "wasted", "wasted with one lane per run"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder with tsunami.csv")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report = Report("search_quality", "The fast search and the wide path", options)
    fast_search(report, options.data, options.quick)
    lanes(report, options.quick)
    report.finish()


if __name__ == "__main__":
    main()
