"""Rough prices of checking a fit, in seconds of one core.

They follow from sizes and options alone, never from a clock, so that a model always gets the same verdict.
"""

from gpjax_fit.engine.fits import Fit
from gpjax_fit.kinds.neighbors.sizes import sizes_of

_EVALUATIONS = {"full": 230, "fast": 50, "auto": 600}  # of the deviance in a search, for each input
_BY_NEIGHBORS = 15.0  # a search, which looks at a sample of the runs however many there are
MOST_LEFT_OUT = 2500  # runs of a fit by neighbours, in a quick score: more would take longer than the fit
_OVERHEAD = 0.003  # Python's, for one emulator


def _evaluation(n: float, d: int) -> float:
    """Of the deviance: the correlations, and a factorisation."""
    return 1e-5 + 6e-10 * n * n * (d + 10) + 3e-11 * n**3


def _prediction(fit: Fit) -> float:
    """At one point, by every member."""
    (n, d), options = fit.runs.X.shape, fit.leader.options
    if options.neighbors is not None:
        return len(fit.members) * _evaluation(sizes_of(options).prediction, d) / 2
    return sum(2e-9 * n * (d + 10) + 5e-11 * n * n * bool(one.options.transform) for one in fit.members)


def leave_one_out(fit: Fit) -> float:
    n, d = fit.runs.X.shape
    if fit.leader.options.neighbors is not None:
        return min(n, MOST_LEFT_OUT) * _prediction(fit)
    return len(fit.members) * (_OVERHEAD + 3 * _evaluation(n, d))


def cross_validation(fit: Fit, folds: int) -> float:
    (n, d), options = fit.runs.X.shape, fit.options
    if fit.leader.options.neighbors is not None:
        return folds * (_BY_NEIGHBORS * (1 + 2 * options.auto) + 1e-5 * n) + leave_one_out(fit)
    searched = (d + sum(fit.runs.design.inputs.columns.counts) / 2) * (options.beta is None)
    searching = _EVALUATIONS["auto" if options.auto else options.search] * searched
    return folds * (3 * _OVERHEAD + (searching + 5) * _evaluation(n * (1 - 1 / folds), d))


def sensitivity(fit: Fit, samples: int) -> float:
    return 5 * _OVERHEAD + samples * (fit.runs.X.shape[1] + 2) * _prediction(fit)
