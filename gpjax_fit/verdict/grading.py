"""Turning scores into grades: one word for an emulator's accuracy, and one for its error bars."""

import numpy as np
from scipy.special import bdtrc

from gpjax_fit.checking.scores import RUNS_FOR_Q2
from gpjax_fit.data import repeats
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA
from gpjax_fit.verdict.scoring import Score, Target

# The least Q² for each grade. At these the RMSE is 0.1, 0.32 and 0.71 of the output's standard deviation.
GRADES = {"very good": 0.99, "good": 0.9, "rough": 0.5, "poor": -np.inf}
MISSED = 0.0455  # the share of a normal distribution beyond 2 standard deviations
NARROW, SIGNIFICANCE = 0.9, 0.02  # error bars are too narrow below this coverage, at this significance level
SLIGHT_WIDENING = 1.2  # They are not called too narrow if this factor would mend them.
CAUTIOUS_WIDTH = 1 / 3  # They are called cautious if this much of their width would do.
MAIN, IDLE = 0.05, 0.005  # the total Sobol indices from which an input matters, and up to which it does not
METHODS = {"cv": "cross-validation", "sweeps": "sweeps left out", "loo": "leave-one-out", "test": "test runs"}


def grade_of(q2: float) -> str:
    return next((name for name, least in GRADES.items() if q2 >= least), "poor")


def grade(target: Target) -> str:
    """Return one of GRADES, or the reason that the target has none."""
    if target.test:
        return grade_of(target.rank)
    if target.fit.status == NO_DATA:
        return "no data"
    if target.test_tried:
        return "not tested"
    if target.fit.status == CONSTANT:
        return "constant"
    if target.score is None or repeats.site_count(target.fit.runs.design) < RUNS_FOR_Q2:
        return "too few runs"
    return grade_of(target.rank)


def width_needed(score: Score) -> float:
    """Return the factor by which the error bars must be scaled to hold 95% of the runs."""
    return float(np.quantile(np.abs(score.found.residuals), 1 - MISSED, method="higher") / 2)


def bars(score: Score) -> str:
    """Return a word for the error bars' coverage, after a binomial test that allows for chance."""
    n = len(score.found.y)
    if (misses := round(n * (1 - score.coverage))) and bdtrc(misses - 1, n, MISSED) < SIGNIFICANCE:
        return "too narrow" if score.coverage < NARROW and width_needed(score) > SLIGHT_WIDENING else "nearly"
    if score.coverage < NARROW or n < 2 * RUNS_FOR_Q2:
        return "doubtful" if score.coverage < NARROW else "unproven"
    return "cautious" if width_needed(score) < CAUTIOUS_WIDTH else "hold"


def is_sound(target: Target) -> bool:
    """Return whether the target is at least good by an unbiased score, with error bars wide enough."""
    held = target.score is not None and bars(target.score) != "too narrow"
    return held and "good" in grade(target) and not target.score_is_optimistic
