"""From a request to a member: a start from an exact fit of a subset, the search, and the error bars."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import OK, FitRequest, Member
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.neighbors import searching
from gpjax_fit.engine.neighbors.nearest import coarse_to_fine
from gpjax_fit.engine.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.engine.neighbors.process import relative_variance
from gpjax_fit.engine.neighbors.sizes import least_nugget, sizes_of, threshold
from gpjax_fit.engine.strategies import NOISE_BLOCKS, search_space
from gpjax_fit.model.parameters import BETA_LIMIT, layout
from gpjax_fit.search.requests import Stop
from gpjax_fit.search.space import Space

SUBSET = 256  # runs in the exact fit that gives the start
SUBSET_FROM = 2**14  # they are spread over a random sample of this many
HELD_OUT = 1024  # runs, which pin the share within two deviations to about 0.7%
LONGEST_LINE = 4096  # runs: holding out more at once would slow the search for neighbours
WITHIN_TWO = 0.9545  # of a normal distribution
NARROWEST = 0.01  # the calibration's least value
SMALLEST_SIGMA2 = 1e-12  # of y's variance: every neighbourhood that was tried may lie on a plateau


def _spread(design: UnitDesign, rows: np.ndarray) -> np.ndarray:
    """A sample of these shuffled rows, in an order whose every beginning is spread over the design."""
    sample = rows[:SUBSET_FROM]
    return sample[coarse_to_fine(design.U[sample] / np.maximum(design.levels, 1))[0]]


def subset(group: OutputGroup) -> Runs:
    """Runs spread over the design, with the highest and the lowest, so that y varies among them."""
    design, y = group.design, group.outputs.y[0]
    spread = _spread(design, np.random.default_rng(group.options.seed).permutation(design.n))
    extremes = [y.argmin(), y.argmax()]
    rows = np.r_[extremes, spread[~np.isin(spread, extremes)]][:SUBSET]
    return group.runs[0].subset(design.rows[np.sort(rows)])


def carried(group: OutputGroup, member: Member, runs: Runs) -> np.ndarray:
    """As a start: the parameters of a member that was fitted to these other runs."""
    space, named = search_space(group), member.named(runs)
    if group.spec.known_noise and member.status == OK:  # σ² is relative to the runs' own spread
        scale = group.outputs.reported(group.power(space.given(**named)))[1][0]
        named["variance"] = 2 * math.log10(member.sigma / scale)
    x = space.given(**named)
    return np.where(space.free & ~space.is_beta, x.clip(*space.limits), x)


def _together(design: UnitDesign) -> np.ndarray:
    """A label for each run. On a grid or a sweep it is the longest line's, as a new point lies on none."""
    structure = design.structure
    if structure is not None and structure.sweeps:
        lines = structure.lines(max(structure.sweeps, key=lambda inputs: structure.levels[inputs[0]]))
        if np.bincount(lines).max() <= min(LONGEST_LINE, design.n / 8):
            return lines
    return np.arange(design.n)


def _calibration(ratios: np.ndarray, spread_ratios: np.ndarray, narrowest: float) -> float:
    """The factor on the variances that puts a normal's share of the errors within two deviations.

    The bars narrow only as far as the spread-out runs allow: a crowd of runs is easier than a new point.
    """
    usual, sparse = (np.quantile(part, WITHIN_TWO) / 4 for part in (ratios, spread_ratios))
    return float(max(usual, min(sparse, 1.0), narrowest))


def _calibrated(group: OutputGroup, own: Neighborhoods, first: np.ndarray, found: searching.Found) -> Member:
    """σ², the deviance and the error bars all come from runs that are predicted without themselves."""
    options, design, noisy = group.options, group.design, group.spec.known_noise
    estimated = 10 ** own.named["nugget"] if options.nugget == "mle" else 0.0
    delta = least_nugget(options) + estimated
    sigma2 = 10 ** own.named["variance"] if noisy else 1.0
    distinct = np.sort(own.finder.order[: own.finder.distinct])  # so that rival models hold out the same
    shuffled = np.random.default_rng(options.seed).permutation(distinct)
    spread = _spread(design, shuffled)[:SUBSET]
    rows = np.r_[shuffled[:HELD_OUT], spread]
    size, usual = sizes_of(options).prediction, slice(-len(spread))
    mean, mse, own_sigma2 = own.held_out(rows, _together(design), size, delta, sigma2)
    if not noisy:
        sigma2 = max(own_sigma2[usual].mean(), SMALLEST_SIGMA2)
    error = own.y[rows] - mean
    noise = own.noise[rows] + sigma2 * estimated
    latent = sigma2 * np.maximum(mse, 1e-6 * delta) * relative_variance(own_sigma2, sigma2, noisy)
    ratios = error**2 / (latent + noise)
    # Small errors say nothing for the MSE as far as noise hides it, or if a grid's runs stand in for points.
    narrowest = max(NARROWEST, np.mean(noise / (latent + noise)), noisy or design.structure is not None)
    calibration = _calibration(ratios[usual], ratios[usual.stop :], narrowest)
    rows, error, latent, noise = (part[usual] for part in (rows, error, latent, noise))
    variance = calibration * latent + noise
    left_out = np.full((2, design.n), np.nan)
    left_out[:, rows] = error, variance

    units = math.log(design.n) - 1 + 2 * group.outputs.log_scale[0]  # as in the paper's equation (3)
    deviance = design.n * (np.mean(np.log(variance)) + np.mean(error**2 / variance) + units)
    x, power = checks.frozen(found.parameters), group.power(found.parameters)
    return Member(
        options,
        OK,
        x,
        layout(group.spec).part(x, "beta"),
        checks.frozen(group.outputs.mu(own.coefficients, power)[0]),
        float(group.outputs.reported(power)[1][0] * math.sqrt(sigma2)),
        float(delta),
        float(deviance),
        checks.frozen([[*first, *x, deviance, max(found.evaluations, 1), found.stop]]),
        calibration=calibration,
        left_out=left_out,
    )


def refined(group: OutputGroup, space: Space, starts: list[np.ndarray], rounds: int) -> Member:
    """The member that a search from these starts ends at. Box and Cox's power stays the start's."""
    if group.options.beta is None:  # nothing is known of a constant input
        ignored = layout(group.spec).changed(space.is_beta, beta=group.runs[0].design.constant)
        starts = [np.where(ignored, -BETA_LIMIT, start) for start in starts]
    found, own = searching.search(group, space.holding("power"), starts, rounds)
    if found.stop == Stop.NOT_FINITE:
        raise ValueError(
            f"R could not be factorised with nug_thres={group.options.nug_thres:g}. Lower nug_thres, and "
            "check that bounds match the inputs."
        )
    return _calibrated(group, own, starts[0], found)


def from_subset(group: OutputGroup, member: Member, runs: Runs) -> Member:
    """The search that starts from a member of an exact fit to these few runs."""
    space, x = search_space(group), carried(group, member, runs)
    if group.options.beta is not None:
        return refined(group, space.holding("beta"), [x], 1)
    others = searching.other_starts(group, space.holding("power"), x, len(runs.y))
    given = [layout(group.spec).changed(x, beta=beta) for beta in group.options.optim_start or ()]
    return refined(group, space, [x, *others, *given], searching.ROUNDS)


def from_earlier(group: OutputGroup, earlier: Member, runs: Runs, refit: str) -> Member:
    """A refit. With "none", only a noise level is searched, and only if it has to be."""
    space, x = search_space(group), carried(group, earlier, runs)
    if refit == "none":
        fresh = runs.noisy != group.spec.known_noise or earlier.options.neighbors is None
        space = space.holding(
            *(name for name in layout(group.spec).shapes if not fresh or name not in NOISE_BLOCKS)
        )
    grown = earlier.options.neighbors is None or len(group.runs[0].y) > 2 * len(runs.y)
    return refined(group, space, [x], searching.ROUNDS if grown else searching.WARM_ROUNDS)


def fitted(request: FitRequest) -> Generator[list[FitRequest], list[Member], Member]:
    """For a request whose `neighbors` is a number. It yields the exact fit that it needs."""
    runs, options, earlier = request[:3]
    group = OutputGroup([runs], [options])
    if group.outputs.exact[0]:
        return group.constant_member(0)
    if earlier is not None and earlier.status == OK:
        return from_earlier(group, earlier.leader, earlier.runs, request.refit)
    few = subset(group)
    search: dict[str, Any] = {} if options.control else {"search": "fast"}
    small = replace(options, neighbors=None, trend="constant", nug_thres=threshold(options), **search)
    (member,) = yield [FitRequest(few, small)]
    return from_subset(group, member, few)
