"""The steps of a field's fit.

1. A pilot fits a few scores quickly. It chooses between a linear and a log scale, and measures each cell's
   error on runs left out.
2. The basis is found again, with each cell in units of that error. Noisy cells then no longer spoil the
   scores from which accurate cells are rebuilt, and the cells' own units do not matter.
3. Some scores are fitted, as one batch. `scores` applies those fits to all, and says how many to keep.
4. `errors` learns the error bars from the runs left out.

A fit is a generator that yields the requests for its scores, so that the folds of a cross-validation can
share their batches.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpjax_fit import checks
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.engine.driver import gather
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.protocol import kind_named
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.field import errors, low
from gpjax_fit.field.basis import loadings, principal_scores
from gpjax_fit.field.cells import FieldRuns
from gpjax_fit.field.model import FieldModel, Plan
from gpjax_fit.field.scaling import Scaling, blocks, log_offset
from gpjax_fit.field.scores import (
    LeftOut,
    Smoothers,
    left_out_errors,
    score_variances,
    weighed,
    worth_keeping,
)
from gpjax_fit.kinds import quick_recipe_for, smooth_recipe_for

T = TypeVar("T")
FieldSteps = Generator[list[FitRequest], list[Fit], T]

MOST_COMPONENTS = 64  # unless the user asks for more
PILOT_RUNS, PILOT_SCORES = 400, (0, 2)
COMPARED = 4  # The leading scores get all of fit_auto's comparison.
# Later scores vary faster with the inputs, so a few of them get a quick fit of their own.
LADDER = (4, 6, 10, 16, 26, 42)
# A fit by neighbours predicts only its own score, so every score up to this many gets one.
MOST_BY_NEIGHBORS = 24
# No cell's emphasis is more than this many times another's, which keeps the Gram matrix well conditioned.
EMPHASIS_RANGE = 1e3
REPLAN_GROWTH = 1.25  # Once the runs have grown by this factor, a warm update runs the pilot again.


def _scores(
    runs: FieldRuns, scaling: Scaling, emphasis: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the principal scores and their sizes. A field that never varies gets one score of zeros."""
    n, m = runs.Y.shape
    scores, sizes = principal_scores(
        lambda block: scaling.standardised(runs.Y, block) * emphasis[block], n, m, min(most, n - 1)
    )
    return (scores, sizes) if len(scores) else (np.zeros((1, n)), np.zeros(1))


def _request(design: Design, score: np.ndarray, options: Options, quick: bool) -> FitRequest:
    recipe = quick_recipe_for(options) if quick else smooth_recipe_for(options)
    return FitRequest(Runs(design, checks.frozen(score)), recipe)


class _Trial(NamedTuple):
    """How a pilot did on one scale."""

    misfit: float
    errors: np.ndarray  # (m,): each standardised cell's RMSE
    components: int


def _trial(runs: FieldRuns, offset: float | None, options: Options) -> FieldSteps[_Trial]:
    (n, m), scaling = runs.Y.shape, Scaling.of(runs.Y, offset)
    varies = scaling.spread > 0
    # Cells that hardly vary are often mostly rounding, and should not decide the pilot's few scores.
    floor = scaling.spread.mean() / 10
    scores, sizes = _scores(runs, scaling, np.minimum(scaling.spread / (floor or 1.0), 1.0), MOST_COMPONENTS)
    places = [place for place in PILOT_SCORES if place < len(scores)]
    fits = yield [_request(runs.design, scores[place], options, quick=True) for place in places]
    left_out = weighed(Smoothers(fits, places, scores), options.seed)[1]
    found = np.zeros((3, m))
    for block in blocks(n, m):
        Z = scaling.standardised(runs.Y, block)
        error = left_out_errors(Z, scores @ Z / n, scores, left_out)
        miss = np.nan_to_num(np.abs(scaling.to_user(Z - error, block) - runs.Y[:, block]))
        log_miss = np.log(miss + np.spacing(np.abs(np.nan_to_num(runs.Y[:, block]))))
        found[:, block] = np.sqrt(np.mean(error**2, axis=0)), miss.mean(axis=0), log_miss.mean(axis=0)
    # The mean error judges the large values, and the geometric mean the small ones too.
    ranges = np.ptp(runs.Y, axis=0)[varies]
    misfit = 0.0
    if varies.any():
        large = np.mean(found[1, varies] / np.maximum(ranges, ranges.mean() / 10))
        misfit = np.log(large + np.finfo(float).tiny) + found[2, varies].mean()
    return _Trial(float(misfit), found[0], worth_keeping(scores, sizes, left_out))


def _planned(runs: FieldRuns, options: Options, asked: int | None) -> FieldSteps[Plan]:
    """Run the pilot, on a sample of the runs if there are many."""
    n = len(runs.Y)
    rows = np.sort(np.random.default_rng(options.seed).permutation(n)[:PILOT_RUNS])
    few = runs if n <= PILOT_RUNS else runs.subset(rows)
    offsets = [None] if (offset := log_offset(runs.Y)) is None else [None, offset]
    trials: list[_Trial] = yield from gather([_trial(few, one, options) for one in offsets])  # type: ignore[misc, arg-type]
    best = min(trials, key=lambda one: one.misfit)
    worst = best.errors.max() or 1.0
    # A cell that did not vary in the pilot may do so in other runs, and is then taken as hard to predict.
    emphasis = worst / np.where(best.errors > 0, best.errors, worst).clip(worst / EMPHASIS_RANGE)

    reach = asked or 3 * best.components // 2
    fitted = [*range(COMPARED), *(place for place in LADDER if place < reach)]
    if not kind_named(_request(runs.design, np.zeros(n), options, False).resolved().recipe.method).dense:
        fitted = list(range(asked or min(max(reach, COMPARED), MOST_BY_NEIGHBORS)))
    return Plan(best is not trials[0], emphasis, tuple(fitted), n)


def _still_holds(plan: Plan, runs: FieldRuns, earlier: FieldModel, refit: str) -> bool:
    """Whether an update can keep the earlier plan."""
    if plan.logarithmic and log_offset(runs.Y) is None:
        return False
    dense = kind_named(earlier.fits[0].recipe.resolved(Runs(runs.design, np.zeros(len(runs.Y)))).method).dense
    return dense == earlier.fits[0].model.dense and (
        refit == "none" or len(runs.Y) < REPLAN_GROWTH * plan.runs
    )


def fitting(
    runs: FieldRuns,
    options: Options,
    asked: int | None,
    earlier: FieldModel | None = None,
    refit: str = "warm",
) -> FieldSteps[FieldModel]:
    """Fit a field. `earlier` is a model of the first of these runs, and `refit` is as in `FitRequest`."""
    model = yield from (_alone if runs.low is None else low.fitting)(runs, options, asked, earlier, refit)
    if earlier is None or not (notes := earlier.fits[0].recipe.annotations):
        return model
    fits = (replace(fit, recipe=replace(fit.recipe, annotations=notes)) for fit in model.fits)
    return replace(model, fits=tuple(fits))


def _alone(
    runs: FieldRuns, options: Options, asked: int | None, earlier: FieldModel | None, refit: str
) -> FieldSteps[FieldModel]:
    """Fit a field that has no cheaper one to correct."""
    if earlier is not None and _still_holds(earlier.plan, runs, earlier, refit):
        plan, before = earlier.plan, dict(zip(earlier.places, earlier.fits, strict=True))
    else:
        plan, before = (yield from _planned(runs, options, asked)), {}
    scaling = Scaling.of(runs.Y, log_offset(runs.Y) if plan.logarithmic else None)
    scores, sizes = _scores(runs, scaling, plan.emphasis, asked or MOST_COMPONENTS)

    places = [place for place in plan.fitted if place < len(scores)]
    requests = [_request(runs.design, scores[place], options, place >= COMPARED) for place in places]
    for k, place in enumerate(places):
        if place in before:
            recipe = before[place].recipe if refit == "none" else requests[k].recipe
            requests[k] = FitRequest(requests[k].runs, recipe, before[place], refit)
    fits = yield requests

    smoothers = Smoothers(fits, places, scores)
    weights, left_out = weighed(smoothers, options.seed)
    count = len(scores) if asked else worth_keeping(scores, sizes, left_out)
    used = [k for k, place in enumerate(places) if place < count or smoothers.shared[k]]
    fits, places = [fits[k] for k in used], [places[k] for k in used]
    scales = np.array([smoothers.each[k].scales[:count] for k in used])
    scores, weights = scores[:count].copy(), weights[used, :count]
    left_out = LeftOut(left_out.rows, left_out.scores[:, :count].copy(), left_out.variances[:, used])
    standardised = partial(scaling.standardised, runs.Y)
    basis = loadings(standardised, runs.Y.shape[1], scores)
    variances = score_variances(scores, weights, scales, left_out)
    bars = errors.learnt(standardised, scaling.spread, basis, scores, left_out, variances)
    return FieldModel(
        runs, asked, plan, scaling, scores, basis, tuple(fits), tuple(places), weights, left_out, bars
    )


def solved(steps: Sequence[FieldSteps[T]], progress: bool | None = None) -> list[T]:
    """Run several fits side by side, so that the requests of each round form one batch."""
    together: Any = gather(steps)  # type: ignore[arg-type]
    fits = None
    with one_blas_thread():
        while True:
            try:
                requests = together.send(fits)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            fits = solve_all(requests, None, None, None, progress)
