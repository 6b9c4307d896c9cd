"""The one word for an emulator, and the one for its error bars."""

import numpy as np
from scipy.special import bdtrc

from gpjax_fit.cli.verdict.assessing import Score, Target
from gpjax_fit.data import repeats
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, OK

# The least Q² for each grade. At these the error is a tenth, a third and 0.7 of the output's own spread.
GRADES = {"very good": 0.99, "good": 0.9, "rough": 0.5, "poor": -np.inf}
FEWEST_RUNS = 6  # with fewer, any score is chance
MISSED = 0.0455  # the share of a normal distribution beyond 2 standard deviations
NARROW, CHANCE = 0.9, 0.02  # bars are too narrow if they hold less than this, and luck is this unlikely
SLIGHT = 1.2  # unless this factor would mend them
WIDE = 1 / 3  # and cautious if this much of their width would do
MAIN, IDLE = 0.05, 0.005  # total Sobol indices
METHODS = {"cv": "cross-validation", "sweeps": "sweeps left out", "loo": "leave-one-out"}


def grade(target: Target) -> str:
    if target.fit.status != OK:
        return {CONSTANT: "constant", NO_DATA: "no data"}[target.fit.status]
    if target.score is None or repeats.site_count(target.fit.runs.design) < FEWEST_RUNS:
        return "too few runs"
    return next(name for name, least in GRADES.items() if target.rank >= least)


def width_needed(score: Score) -> float:
    """The factor on the bars with which they would hold 95% of the runs."""
    return float(np.quantile(np.abs(score.found.residuals), 1 - MISSED, method="higher") / 2)


def bars(score: Score) -> str:
    n = len(score.found.y)
    if (misses := round(n * (1 - score.coverage))) and bdtrc(misses - 1, n, MISSED) < CHANCE:
        return "too narrow" if score.coverage < NARROW and width_needed(score) > SLIGHT else "nearly"
    if score.coverage < NARROW or n < 2 * FEWEST_RUNS:
        return "doubtful" if score.coverage < NARROW else "unproven"
    return "cautious" if width_needed(score) < WIDE else "hold"


def is_sound(target: Target) -> bool:
    held = target.score is not None and bars(target.score) != "too narrow"
    return held and "good" in grade(target) and not target.flattered
