"""How often the fast search finds the full search's optimum."""

import warnings
from pathlib import Path

import numpy as np

import gpjax_fit as gf
from bench import datasets
from bench.cases import HELD_OUT_SUITE, Case, named
from bench.report import Report, number, parser

SAME = 0.1  # deviance
SEEDS = range(200, 215)  # of the designs; none of them was used to tune the search


def _row(name: str, fits: list[tuple[gf.Emulator, gf.Emulator]]) -> list[str]:
    gaps = np.array([fast.deviance - full.deviance for full, fast in fits])
    work = np.median([[gp.report.evaluations for gp in pair] for pair in fits], axis=0)
    return [name, f"{np.sum(gaps <= SAME)} of {len(gaps)}", f"{max(gaps.max(), 0):.2f}", *map(number, work)]


def _both(case: Case, seed: int = 0) -> tuple[gf.Emulator, gf.Emulator]:
    return gf.fit(case.X, case.y, seed=seed), gf.fit(case.X, case.y, search="fast", seed=seed)


def fast_search(report: Report, data: Path | None, quick: bool) -> None:
    groups = {
        f"{name}, {n}": [_both(named(name, n, seed)) for seed in SEEDS]
        for name, n in HELD_OUT_SUITE[: 2 if quick else None]
    }
    if data:
        groups["tsunami y1, by the search's seed"] = [_both(datasets.tsunami(data, 0), s) for s in range(6)]
    report.text(f"{len(SEEDS)} maximin designs for each problem of the speed suite's held-out half.")
    header = ["", f"within {SAME}", "worst gap", "evaluations, full", "evaluations, fast"]
    report.table(header, [_row(name, fits) for name, fits in groups.items()])
    hits = [fast.deviance <= full.deviance + SAME for fits in groups.values() for full, fast in fits]
    report.at_least(
        f"Fast search: % of {len(hits)} fits within {SAME} of the full search", 100 * np.mean(hits), 95
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder with tsunami.csv")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report = Report("search_quality", "The fast search beside the full one", options)
    fast_search(report, options.data, options.quick)
    report.finish()


if __name__ == "__main__":
    main()
