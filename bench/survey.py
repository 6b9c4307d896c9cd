"""How often a bad fit looks good, and how often a good one draws a warning.

It runs against release 1 too, whose score is leave-one-out: put that release first on PYTHONPATH.
"""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import gpjax_fit as gf
from bench.report import Report, parser
from bench.survey_cases import DESIGNS, FUNCTIONS, Case, cases

BAD, FLATTERING, GOOD, COVERED = 0.5, 0.9, 0.95, 0.85
TOO_SURE = 0.7
SEED = 2028  # the warnings' thresholds and the folds were chosen on seed 0
SCORED = 7  # every bad fit is scored, and one in this many of the rest
CROSS_VALIDATES = hasattr(gf.Emulator, "cross_validate")


class Result(NamedTuple):
    design: str
    function: str
    q2: float
    coverage: float
    score: float  # NaN if it was not worked out
    sampled: bool
    warnings: tuple[str, ...]

    @property
    def bad(self) -> bool:
        return self.q2 < BAD

    @property
    def good(self) -> bool:
        return self.q2 > GOOD and self.coverage >= COVERED

    @property
    def misleads(self) -> bool:
        return self.bad and self.score > FLATTERING and not self.warnings


def judge(case: Case, search: str, sampled: bool) -> Result:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.FitWarning)
        gp = gf.fit(case.X, case.y, search=search, **({"nugget": case.nugget} if case.nugget else {}))
        predicted = gp.predict(case.test_X)
        error = predicted.mean - case.test_y
        q2, score = 1 - np.mean(error**2) / case.test_y.var(), math.nan
        if q2 < BAD or sampled:
            score = (gp.cross_validate() if CROSS_VALIDATES else gp.loo()).q2
    texts = tuple(str(one.message) for one in caught if one.category is gf.FitWarning)
    coverage = np.mean(np.abs(error) <= 2 * predicted.std)
    return Result(case.design, case.function, q2, coverage, score, sampled, texts)


def judge_auto(case: Case) -> Result:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.FitWarning)
        predicted = gf.fit_auto(case.X, case.y).predict(case.test_X)
    error = predicted.mean - case.test_y
    q2, coverage = 1 - np.mean(error**2) / case.test_y.var(), np.mean(np.abs(error) <= 2 * predicted.std)
    texts = tuple(str(one.message) for one in caught if one.category is gf.FitWarning)
    return Result(case.design, case.function, q2, coverage, math.nan, False, texts)


def _share(part: int, whole: int) -> float:
    return 100 * part / whole if whole else math.nan


def shares(results: Sequence[Result]) -> tuple[float, float]:
    """In per cent: the bad fits that mislead, and the good ones that draw a warning."""
    bad, good = [r for r in results if r.bad], [r for r in results if r.good]
    return (
        _share(sum(r.misleads for r in bad), len(bad)),
        _share(sum(bool(r.warnings) for r in good), len(good)),
    )


def _row(name: str, results: Sequence[Result]) -> list[object]:
    misleading, needless = shares(results)
    gaps = [max(r.score, 0) - max(r.q2, 0) for r in results if r.sampled]
    return [
        name,
        len(results),
        sum(r.bad for r in results),
        f"{misleading:.1f}%",
        sum(r.good for r in results),
        f"{needless:.1f}%",
        f"{np.mean(gaps):+.2f}" if gaps else "",
    ]


def _too_sure(results: Sequence[Result]) -> float:
    return _share(sum(r.coverage < TOO_SURE and not r.warnings for r in results), len(results))


def automatic(report: Report, count: int, seed: int) -> None:
    """Add how often `fit_auto`'s error bars fail with no warning."""
    results = [judge_auto(case) for case in cases(count, seed)]
    report.text(
        f"`fit_auto` on {count:,} of those cases. A fit is too sure if ±2s covers under {TOO_SURE:.0%}."
    )
    groups = {f"{name} designs": [r for r in results if r.design == name] for name in DESIGNS} | {
        "**all**": results
    }
    report.table(
        ["", "fits", "mean coverage", "too sure, with no warning", "good fits that draw a warning"],
        [
            [
                name,
                len(own),
                f"{np.mean([r.coverage for r in own]):.1%}",
                f"{_too_sure(own):.1f}%",
                f"{shares(own)[1]:.1f}%",
            ]
            for name, own in groups.items()
        ],
    )
    report.at_most("`fit_auto`'s fits that are too sure, with no warning, %", _too_sure(results), 2)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--fits", type=int, default=2100)
    arguments.add_argument("--auto-fits", type=int, default=1200)
    arguments.add_argument("--seed", type=int, default=SEED)
    arguments.add_argument("--search", choices=("fast", "full"), default="fast")
    options = arguments.parse_args()
    count = 30 if options.quick else options.fits
    report = Report("survey", "Scores and warnings", options)
    report.text(
        f"{count:,} fits by the {options.search} search, of 9 to 64 runs and 2 to 8 inputs, each judged on "
        f"500 fresh points of the unit cube. A fit is bad if its true Q² is below {BAD}, and misleads if it "
        f"also scores above {FLATTERING} with no warning. It is good if its true Q² is above {GOOD} and ±2s "
        f"covers {COVERED:.0%}. The score is the Q² of `{'cross_validate' if CROSS_VALIDATES else 'loo'}()`. "
        f"Its bias is the mean of score minus true Q², both cut off at 0, over one fit in {SCORED}."
    )
    results = [judge(c, options.search, k % SCORED == 0) for k, c in enumerate(cases(count, options.seed))]
    report.table(
        ["", "fits", "bad", "of which mislead", "good", "of which draw a warning", "score's bias"],
        [
            *(_row(f"{name} designs", [r for r in results if r.design == name]) for name in DESIGNS),
            *(_row(f"{name} functions", [r for r in results if r.function == name]) for name in FUNCTIONS),
            _row("**all**", results),
        ],
    )
    openings = [Counter(), Counter(), Counter()]
    for r in results:
        openings[0 if r.bad else 2 if r.good else 1].update(" ".join(text.split()[:4]) for text in r.warnings)
    report.table(
        ["The warning that begins", "bad fits", "middling", "good"],
        [
            [f"{text} …", *(each[text] for each in openings)]
            for text, _ in sum(openings, Counter()).most_common()
        ],
    )
    misleading, needless = shares(results)
    report.at_most("Bad fits that mislead, %", misleading, 2)
    report.at_most("Good fits that draw a warning, %", needless, 5)
    automatic(report, min(count, options.auto_fits), options.seed)
    report.finish()


if __name__ == "__main__":
    main()
