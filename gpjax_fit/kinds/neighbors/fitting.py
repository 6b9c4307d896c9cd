"""From a request to a member: a start from an exact fit of a subset, the search, and the error bars."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.fits import OK, FitRequest, Member
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.kinds.neighbors import searching
from gpjax_fit.kinds.neighbors.error_bars import calibrated
from gpjax_fit.kinds.neighbors.nearest import spread_out
from gpjax_fit.kinds.neighbors.neighborhoods import Neighborhoods
from gpjax_fit.kinds.neighbors.sizes import sizes_of, threshold
from gpjax_fit.engine.strategies import NOISE_BLOCKS, search_space
from gpjax_fit.model.parameters import BETA_LIMIT, layout
from gpjax_fit.search.requests import Stop
from gpjax_fit.search.space import SearchSpace

SUBSET = 256  # runs in the exact fit that gives the start
HELD_OUT = 1024  # runs, which pin the share within two deviations to about 0.7%
BRIEFLY = 384  # enough to tell two families apart


def subset(group: OutputGroup) -> Runs:
    """Runs spread over the design, with the highest and the lowest, so that y varies among them."""
    design, y = group.design, group.outputs.y[0]
    spread = spread_out(
        design.U, design.levels, np.random.default_rng(group.options.seed).permutation(design.n)
    )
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


def _member(
    group: OutputGroup, own: Neighborhoods, first: np.ndarray, found: searching.Found, brief: bool
) -> Member:
    """σ², the deviance and the error bars all come from runs that are predicted without themselves."""
    options, n, sizes = group.options, group.design.n, sizes_of(group.options)
    effort = (BRIEFLY, sizes.block) if brief else (HELD_OUT, sizes.prediction)
    bars, calibration, rows, errors, variances = calibrated(options, own, *effort)
    left_out = np.full((2, n), np.nan)
    left_out[:, rows] = errors, variances
    units = math.log(n) - 1 + 2 * group.outputs.log_scale[0]  # as in the paper's equation (3)
    deviance = float(n * (np.mean(np.log(variances) + errors**2 / variances) + units))
    x, power = checks.frozen(found.parameters), group.power(found.parameters)
    return Member(
        options,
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
    group: OutputGroup, space: SearchSpace, starts: list[np.ndarray], rounds: int, brief: bool = False
) -> Member:
    """The member that a search from these starts ends at. Box and Cox's power stays the start's.

    A `brief` one is only tried on enough runs to compare it with others, until it is `completed`.
    """
    if group.options.beta is None:  # nothing is known of a constant input
        ignored = layout(group.spec).changed(np.zeros_like(space.is_beta), beta=group.runs[0].design.constant)
        starts = [np.where(ignored, -BETA_LIMIT, start) for start in starts]
    found, own = searching.search(group, space.holding("power"), starts, rounds)
    if found.stop == Stop.NOT_FINITE:
        raise ValueError(
            f"R could not be factorised with nug_thres={group.options.nug_thres:g}. Lower nug_thres, and "
            "check that bounds match the inputs."
        )
    return _member(group, own, starts[0], found, brief)


def completed(runs: Runs, brief: Member) -> Member:
    group = OutputGroup([runs], [brief.options])
    first, evaluations, stop = (brief.start_column(name)[0] for name in ("first", "evaluations", "stop"))
    found = searching.Found(brief.parameters, int(evaluations), Stop(int(stop)))
    return _member(group, Neighborhoods(group, brief.parameters), first, found, False)


def from_subset(group: OutputGroup, member: Member, runs: Runs, brief: bool = False) -> Member:
    """The search that starts from a member of an exact fit to these few runs."""
    space, x = search_space(group), carried(group, member, runs)
    if group.options.beta is not None:
        return refined(group, space.holding("beta"), [x], 1)
    others = searching.other_starts(group, space.holding("power"), x, len(runs.y))
    given = [layout(group.spec).changed(x, beta=beta) for beta in group.options.optim_start or ()]
    return refined(group, space, [x, *others, *given], searching.ROUNDS, brief)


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
