"""Noise that is known up to a factor: its variance at run i is τ v_i, and τ is estimated.

The covariance is σ² (R + δI + g diag(v)) with g = τ / σ². A first search finds g with the other parameters,
while σ² has its usual closed form. The runs then have the known noise τ v, and are fitted as such. That fit
has the same optimum, and nothing after it need know where the variances came from.

The error bars therefore do not allow for doubt about τ.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import subsets
from gpjax_fit.engine.estimates import OK, Estimate, SearchRequest
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.groups import OutputGroup, group_key
from gpjax_fit.engine.protocol import Steps, kind_named
from gpjax_fit.wording import words

# The search for τ starts where the noise is this share of the output's variance. The start box of the
# parameter "variance" then covers noise from a third of σ² down to a thousandth.
FIRST_SHARE = 0.1


def with_known_noise(request: FitRequest) -> Steps[FitRequest]:
    """Return the request with its runs' τ estimated, if they have one. `refit="none"` keeps it."""
    runs, options = request.runs, request.recipe.options
    if runs.noise_shape is None or (request.earlier and request.refit == "none" and runs.noise_factor):
        return request
    without, settings = runs.with_noise_factor(0.0), Settings.of(options)
    if not runs.noise_shape.any() or np.ptp(runs.y) == 0:
        return request._replace(runs=without)
    if group_key(without, settings) and OutputGroup([without], [settings]).outputs.exact[0]:
        return request._replace(runs=without)  # the trend leaves nothing to explain
    with np.errstate(all="ignore"):
        # A transform divides each run's variance by its y², so the share is taken on that scale.
        y, shape = (
            (np.log(runs.y), runs.noise_shape / runs.y**2)
            if options.transform
            else (runs.y, runs.noise_shape)
        )
        first = FIRST_SHARE * np.var(y) / shape.mean()
    if not 0 < first < np.inf:
        raise ValueError(
            f"The output's variance over the mean of {words().option('noise_shape')} is beyond the range of "
            "floating-point numbers. Rescale one of them."
        )
    trial = request._replace(runs=runs.with_noise_factor(first))
    further = yield from kind_named(request.recipe.method).noise_correction(trial)
    return request._replace(runs=runs.with_noise_factor(first * further))


def searching_noise(request: FitRequest, settings: Settings) -> Settings:
    """Return the settings of the search for τ. A warm refit has no time for the paper's full search."""
    search = "fast" if request.earlier and settings.search == "full" else settings.search
    return replace(settings, noise_is_relative=True, search=search)


def by_exact_search(runs: Runs, models: Sequence[Settings]) -> Steps[float]:
    """Return the factor by which the runs' noise is off, according to the most likely of these models."""
    estimates = []
    for settings in models:
        estimates.append((yield from subsets.fitted(SearchRequest(runs, settings))))
    return correction(runs, min(estimates, key=lambda one: one.deviance))


def correction(runs: Runs, estimate: Estimate) -> float:
    """Return the factor by which the runs' noise is off, from an exact search that took it as relative."""
    if estimate.status != OK or not runs.noisy:
        return 0.0
    (sigma,) = OutputGroup([runs], [estimate.settings]).sigmas([estimate])
    return float(sigma**2 / 10 ** estimate.named(runs)["variance"])
