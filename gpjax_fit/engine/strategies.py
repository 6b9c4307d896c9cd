"""Choosing the search strategy for a group of requests."""

from collections.abc import Generator, Hashable, Sequence
from typing import Any

import numpy as np

from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate, Previous, SearchRequest, model_spec
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.model.parameters import ABSENT, BETA_LIMIT, layout, learnt_levels, start_box
from gpjax_fit.search import fast, levels, paper, refining, warm
from gpjax_fit.search.history import History
from gpjax_fit.search.requests import Request, Search, Stop
from gpjax_fit.search.space import LATE, SearchSpace, space_of

ODD_EXTENT = 0.2  # an input whose runs span less of the cube than this, or over 1 / this, gets extra starts
# When β is given, these blocks are still searched, from these fractions of their start box.
NOISE_BLOCKS, NOISE_STARTS = ("nugget", "variance"), (0.1, 0.5, 0.9)
# For each start: β's offset from its prior's centre, and the others' fraction of their start box.
PRIOR_STARTS = ((-0.3, 0.1), (0.6, 0.6))
START_TOLERANCE = 2e-2  # for descents from given starts; far below the deviance that tells models apart


def _was_given(estimate: Estimate) -> bool:
    """Return whether nothing was searched, since the parameters were given."""
    return estimate.starts.item(0, -1) == Stop.GIVEN


def strategy_key(request: SearchRequest) -> Hashable:
    """Return a key that requests must share, as well as their `group_key`, to be searched together."""
    if request.starts is not None:
        return len(request.starts)
    if request.previous is None:
        return None
    runs, estimate = request.previous
    return len(runs.y), runs.noisy, _was_given(estimate), len(estimate.parameters)


def extra_starts(settings: Settings, design: UnitDesign) -> np.ndarray:
    """Return the user's starts for β, and two more if the runs span far more or less than the cube."""
    starts = [np.array(start) for start in settings.optim_start or ()]
    odd = (design.extent > 0) & ((design.extent < ODD_EXTENT) | (design.extent > 1 / ODD_EXTENT))
    if odd.any():
        shift = -getattr(settings.corr, "power", 1) * np.log10(np.where(odd, design.extent, 1.0))
        low, high = start_box(settings.corr, design.d)
        starts += [(low + t * (high - low) + shift).clip(-BETA_LIMIT, BETA_LIMIT) for t in (0.5, 0.75)]
    return np.reshape(starts, (-1, design.d))


def search_space(group: OutputGroup) -> SearchSpace:
    """Return the space to search, in which parameter blocks that the settings do not use are held fixed."""
    settings = group.settings
    used = {
        "nugget": settings.nugget == "mle",
        "power": settings.transform == "boxcox",
        "warp": settings.warped,
        "additive_weight": settings.additive,
        "additive_beta": settings.additive,
    }
    held = frozenset(name for name, on in used.items() if not on and name in layout(group.spec))
    ceiling = tuple(group.highest_beta().tolist()) if group.structured else None
    return space_of(group.spec, settings.corr, settings.maxit, held, ceiling)


def carried_over(space: SearchSpace, previous: Previous, parameters: np.ndarray) -> np.ndarray:
    """Convert a previous estimate's parameters to the current layout, which may have gained a block."""
    before = layout(model_spec(previous.estimate.settings, previous.runs))
    return parameters if before.size == len(space.free) else space.given(**before.unpack(parameters))


def _without_searching_beta(
    space: SearchSpace, history: History, group: OutputGroup, requests: Sequence[SearchRequest]
) -> Search:
    """Search what remains when β is given. `refit="none"` also keeps the correlation and transform."""
    named, first, packing = {}, requests[0], layout(space.spec)
    if first.previous is not None:
        kept = np.array([one.previous.estimate.parameters for one in requests])  # type: ignore[union-attr]
        named = packing.unpack(carried_over(space, first.previous, kept))
        named = {name: part for name, part in named.items() if name not in NOISE_BLOCKS}
    named["beta"] = np.array([one.settings.beta for one in requests])
    space = space.holding(*named)
    early = space.holding(*LATE)
    starts = np.stack([early.given(t, **named) for t in (NOISE_STARTS if early.size else (0.5,))], axis=1)
    yield from history.descend(early, starts)
    if early.size < space.size and learnt_levels(space.spec):
        yield from levels.release(space, history, group.design.U.T, group.outputs.y, group.settings.seed)
    if not space.size:
        history.column("stop")[:] = Stop.GIVEN


def _from_the_prior(space: SearchSpace, history: History, centre: np.ndarray) -> Search:
    """Descend from a few starts near the prior's centre. The prior smooths the deviance, so that suffices."""
    named = {
        name: part for name, part in layout(space.spec).unpack(centre).items() if name in ("beta", "warp")
    }
    early = space.holding(*LATE - {"warp"})
    starts = np.array(
        [early.given(t, **named | {"beta": named["beta"] + shift}) for shift, t in PRIOR_STARTS]
    )
    yield from history.descend(early, starts, tolerance=START_TOLERANCE)


def settle(group: OutputGroup, history: History) -> Search:
    """Evaluate each best point on the true outputs, after a search that saw dithered ones.

    σ² keeps the search's value, since Q / n would count R's null directions as runs with no error at all.
    """
    packing, point, sigma2 = layout(group.spec), history.best("x").copy(), history.best("sigma2").copy()
    if (
        "nugget" in packing and group.settings.nugget_is_noise
    ):  # an estimated noise no larger than the dither is only the dither
        nugget = point[:, packing.places["nugget"]]
        nugget[
            10**nugget * sigma2 < 2 * group.design.assumed_structure.dither_variance(group.settings.cap)
        ] = ABSENT
    again = history.aside()
    yield from again.descend(search_space(group).holding(*packing.shapes), point[:, None])
    history.other_evaluations += 1
    sound = np.isfinite(again.best("value"))
    for name in ("x", "value", "results"):
        history.best(name)[sound] = again.best(name)[sound]
    history.best("sigma2")[:] = sigma2


def _extra_vectors(space: SearchSpace, group: OutputGroup) -> np.ndarray:
    """Return `extra_starts` as whole parameter vectors for each output, (m, k, q)."""
    betas = extra_starts(group.settings, group.design)
    starts = np.empty((len(group.runs), len(betas), len(space.free)))
    if len(betas):
        starts[:] = space.given(beta=betas)
    return starts


def _refit(
    whole: SearchSpace, history: History, group: OutputGroup, previous: Sequence[Previous]
) -> Generator[Request, Any, bool]:
    """Search from the previous optima. Return True if a whole fast search was needed."""
    design, seed, (runs, estimate) = group.design, group.settings.seed, previous[0]
    known, used = warm.worth_following([one.estimate.starts for one in previous], len(estimate.parameters))
    known, added = carried_over(whole, previous[0], known), len(group.runs[0].y) - len(runs.y)
    # The old optima say little if beta was given, or if the new runs lie far outside the cube.
    numeric = [k for k, count in enumerate(design.levels) if not count]
    far = added > 0 and (np.abs(design.U[-added:, numeric] - 0.5) > 1).any()
    if added > warm.STALE * design.n or far or _was_given(estimate):
        space = whole.holding(*LATE)
        extra = _extra_vectors(space, group)
        counted = np.hstack([used, np.ones(extra.shape[:2], bool)])
        yield from fast.fast(space, history, design.n, np.hstack([known, extra]), seed, counted)
        return True
    explored = yield from warm.warm(whole, history, design.n, added, known, used, seed)
    if learnt_levels(group.spec) and explored.any():
        yield from levels.release(whole, history, design.U.T, group.outputs.y, seed + design.n, 1, explored)
    return False


def strategy(group: OutputGroup, requests: Sequence[SearchRequest], history: History) -> Search:
    """Return the search for requests that share one `strategy_key`."""
    first, settings, design, whole = requests[0], group.settings, group.design, search_space(group)
    if first.starts is not None:
        starts = np.array([one.starts for one in requests])
        if settings.search == "prior":
            space = (
                whole
                if settings.beta is None
                else whole.holding(*{*layout(group.spec).shapes} - {*NOISE_BLOCKS})
            )
            yield from history.descend(space, starts, tolerance=START_TOLERANCE)
        else:
            yield from refining.refine(whole, history, starts)
        return
    if settings.beta is not None:
        yield from _without_searching_beta(whole, history, group, requests)
        return

    space = whole.holding(*LATE)
    if first.previous is not None:
        if not (yield from _refit(whole, history, group, [one.previous for one in requests])):  # type: ignore[misc]
            return
    elif settings.search == "prior":
        yield from _from_the_prior(whole, history, np.asarray(group.problem.prior)[0])
    elif settings.search == "fast" or (learnt_levels(group.spec) and settings.control is None):
        # With categorical inputs this search only finds a start, and the paper's finds no better one.
        yield from fast.fast(space, history, design.n, _extra_vectors(space, group), settings.seed)
    else:
        sizes = settings.search_sizes(design.d)
        yield from paper.five_steps(space, history, sizes, _extra_vectors(space, group), settings.seed)
    if learnt_levels(group.spec):
        tries = levels.RANDOM_STARTS if settings.search == "full" else 1
        yield from levels.release(whole, history, design.U.T, group.outputs.y, settings.seed, tries)
