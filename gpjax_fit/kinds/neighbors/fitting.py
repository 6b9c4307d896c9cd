"""From a request to an estimate: a start from an exact fit of a subset, the search, and the error bars.

The subset gets the fast search, or the full one if `control` is given.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import ModelChoices
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine import noise_factor
from gpjax_fit.engine.estimates import OK, Estimate, Previous, SearchRequest
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.protocol import Steps
from gpjax_fit.engine.strategies import NOISE_BLOCKS, search_space
from gpjax_fit.kinds.neighbors import searching
from gpjax_fit.kinds.neighbors.error_bars import calibrated
from gpjax_fit.kinds.neighbors.nearest import spread_out
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.model.parameters import BETA_LIMIT, layout
from gpjax_fit.search.requests import Stop
from gpjax_fit.search.space import SearchSpace

Choices = TypeVar("Choices", bound=ModelChoices)

SUBSET = 256  # runs in the exact fit that gives the start
HELD_OUT = 1024  # runs held out for calibration: enough to measure the coverage to about 0.7%
BRIEFLY = 384  # runs held out in a brief fit: enough to tell two families apart


def subset(group: OutputGroup) -> Runs:
    """Return runs spread over the design, including the highest and the lowest so that y varies."""
    design, y = group.design, group.outputs.y[0]
    spread = spread_out(
        design.U, design.levels, np.random.default_rng(group.settings.seed).permutation(design.n)
    )
    extremes = [y.argmin(), y.argmax()]
    rows = np.r_[extremes, spread[~np.isin(spread, extremes)]][:SUBSET]
    return group.runs[0].subset(design.rows[np.sort(rows)])


def as_start(choices: Choices, sizes: Sizes) -> Choices:
    """Return the choices for an exact fit of some runs, whose parameters a fit by neighbours will take."""
    search = "fast" if choices.search == "full" and not choices.control else choices.search
    return replace(choices, nug_thres=sizes.threshold(choices), search=search)


def carried(group: OutputGroup, estimate: Estimate, runs: Runs) -> np.ndarray:
    """Return a start for this group from an estimate that was fitted to other runs."""
    space, named = search_space(group), estimate.named(runs)
    if group.spec.known_noise and estimate.status == OK:  # σ² is relative to the runs' own spread
        scale = group.outputs.reported(group.power(space.given(**named)))[1][0]
        named["variance"] = 2 * math.log10(estimate.sigma / scale)
    x = space.given(**named)
    return np.where(space.free & ~space.is_beta, x.clip(*space.limits), x)


def _estimate(
    group: OutputGroup, own: Neighborhoods, first: np.ndarray, found: searching.Found, brief: bool
) -> Estimate:
    """Make the `Estimate`, with σ², the deviance and the error bars all taken from held-out runs."""
    settings, n, sizes = group.settings, group.design.n, own.sizes
    effort = (BRIEFLY, sizes.block) if brief else (HELD_OUT, sizes.prediction)
    bars, calibration, rows, errors, variances = calibrated(settings, own, *effort)
    left_out = np.full((2, n), np.nan)
    left_out[:, rows] = errors, variances
    units = math.log(n) - 1 + 2 * group.outputs.log_scale[0]  # as in the paper's equation (3)
    deviance = float(n * (np.mean(np.log(variances) + errors**2 / variances) + units))
    x, power = checks.frozen(found.parameters), group.power(found.parameters)
    return Estimate(
        settings,
        OK,
        x,
        layout(group.spec).part(x, "beta"),
        checks.frozen(group.outputs.mu(own.coefficients, power)[0]),
        float(group.outputs.reported(power)[1][0] * math.sqrt(bars.sigma2)),
        bars.delta,
        deviance,
        checks.frozen([[*first, *x, deviance, max(found.evaluations, 1), found.stop]]),
        calibration=calibration,
        left_out=left_out,
    )


def refined(
    group: OutputGroup,
    sizes: Sizes,
    space: SearchSpace,
    starts: list[np.ndarray],
    rounds: int,
    brief: bool = False,
) -> Estimate:
    """Search from these starts, and return the estimate. The Box-Cox power keeps its starting value.

    A `brief` estimate is scored on only enough runs to compare it with others, until it is `completed`.
    """
    if group.settings.beta is None:  # nothing is known of a constant input
        ignored = layout(group.spec).changed(np.zeros_like(space.is_beta), beta=group.runs[0].design.constant)
        starts = [np.where(ignored, -BETA_LIMIT, start) for start in starts]
    found, own = searching.search(group, sizes, space.holding("power"), starts, rounds)
    if found.stop == Stop.NOT_FINITE:
        raise ValueError(
            f"R could not be factorised with nug_thres={group.settings.nug_thres:g}. Lower nug_thres, and "
            "check that bounds match the inputs."
        )
    return _estimate(group, own, starts[0], found, brief)


def completed(runs: Runs, brief: Estimate, sizes: Sizes) -> Estimate:
    group = OutputGroup([runs], [brief.settings])
    first, evaluations, stop = (brief.start_column(name)[0] for name in ("first", "evaluations", "stop"))
    found = searching.Found(brief.parameters, int(evaluations), Stop(int(stop)))
    return _estimate(group, Neighborhoods(group, brief.parameters, sizes), first, found, False)


def from_subset(
    group: OutputGroup, sizes: Sizes, estimate: Estimate, runs: Runs, brief: bool = False
) -> Estimate:
    """Search all the runs, starting from an exact fit of the subset `runs`."""
    space, x = search_space(group), carried(group, estimate, runs)
    if group.settings.beta is not None:
        return refined(group, sizes, space.holding("beta"), [x], 1)
    others = searching.other_starts(group, space.holding("power"), x, len(runs.y))
    given = [layout(group.spec).changed(x, beta=beta) for beta in group.settings.optim_start or ()]
    return refined(group, sizes, space, [x, *others, *given], searching.ROUNDS, brief)


def from_earlier(
    group: OutputGroup, sizes: Sizes, previous: Previous, refit: str, was_exact: bool
) -> Estimate:
    """Refit from the previous optimum. With "none", only a noise level is searched, and only if needed."""
    space, x = search_space(group), carried(group, previous.estimate, previous.runs)
    if refit == "none":
        fresh = previous.runs.noisy != group.spec.known_noise or was_exact
        space = space.holding(
            *(name for name in layout(group.spec).shapes if not fresh or name not in NOISE_BLOCKS)
        )
    grown = was_exact or len(group.runs[0].y) > 2 * len(previous.runs.y)
    return refined(group, sizes, space, [x], searching.ROUNDS if grown else searching.WARM_ROUNDS)


def fitted(request: FitRequest, settings: Settings, sizes: Sizes) -> Steps[Estimate]:
    """Find the process with these settings. A first fit starts from an exact fit of a subset."""
    group = OutputGroup([request.runs], [settings])
    if group.outputs.exact[0]:
        return group.constant_estimate(0)
    if request.earlier is not None and (previous := request.previous):
        return from_earlier(group, sizes, previous, request.refit, request.earlier.model.dense)
    (estimate,) = yield [first := _on_subset(group, sizes)]
    return from_subset(group, sizes, estimate, first.runs)


def _on_subset(group: OutputGroup, sizes: Sizes) -> SearchRequest:
    small = replace(as_start(group.settings, sizes), trend="constant", structured=None)
    return SearchRequest(subset(group), small)


def noise_correction(runs: Runs, settings: Settings, sizes: Sizes) -> Steps[float]:
    """Estimate the factor by which the runs' noise is off: on a subset, and from there on them all."""
    (estimate,) = yield [first := _on_subset(OutputGroup([runs], [settings]), sizes)]
    rough = noise_factor.correction(first.runs, estimate) or 1.0
    group = OutputGroup([runs.with_noise_factor(runs.noise_factor * rough)], [settings])
    space, x = search_space(group).holding("power"), carried(group, estimate, first.runs)
    if settings.beta is None:
        starts = [x, *searching.other_starts(group, space, x, len(first.runs.y))]
    else:
        space, starts = space.holding("beta"), [x]
    found, own = searching.search(group, sizes, space, starts, searching.ROUNDS)
    rng = np.random.default_rng(settings.seed)
    sigma2 = searching.draw(group, own, found.parameters, rng, with_worst=False).sigma2(found.parameters)
    return float(rough * sigma2 / 10 ** own.named["variance"])
