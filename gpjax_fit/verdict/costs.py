"""Estimated times of checking a fit, in seconds of one core.

They come from sizes and options, never from a clock, so that a model always gets the same verdict.
"""

from gpjax_fit.engine.fits import Fit
from gpjax_fit.engine.protocol import kind_named

MOST_LEFT_OUT = 2500  # a quick score leaves out at most this many runs


def leave_one_out(fit: Fit) -> float:
    return fit.model.leave_out_seconds(min(len(fit.runs.y), MOST_LEFT_OUT))


def cross_validation(fit: Fit, folds: int) -> float:
    n, kind = len(fit.runs.y), kind_named(fit.recipe.method)
    return folds * kind.fit_seconds(fit.recipe, fit.runs, n - n // folds) + leave_one_out(fit)


def sensitivity(fit: Fit, samples: int) -> float:
    return samples * (fit.runs.X.shape[1] + 2) * fit.model.predict_seconds()
