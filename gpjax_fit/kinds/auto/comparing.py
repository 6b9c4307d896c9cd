"""Which candidates `fit_auto` tries, each starting from what the simpler ones found.

A comparison is a generator for one output. It yields a list of requests, and is sent their estimates,
so that the comparisons of many outputs advance together.

1. The Matérn 5/2, and then the Gaussian. An input whose runs crowd at one end is warped from the start.
2. Each with a Box-Cox power, if y has one sign.
3. Each with a warp of every input (`model.kernel.warp`).
4. Those, and the first two, with an additive term.
5. Linear and quadratic trends, if there are clearly more runs than terms. The Matérn 3/2, and 1/2 if that
   gains.
6. With few runs, a cautious model, in which every input counts as much as the one that counts most.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data import repeats
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import (
    CONSTANT,
    OK,
    Estimate,
    Previous,
    SearchRequest,
    affordable_trends,
    model_spec,
)
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.held_out import left_out_together
from gpjax_fit.engine.priors import ADDITIVE_CENTRE, own_centre, spanned_decades
from gpjax_fit.engine.protocol import FittedModel, Steps
from gpjax_fit.kinds.auto import describing
from gpjax_fit.kinds.auto.scoring import Candidate, judged, overtuning_inflation, variance_inflation, weighed
from gpjax_fit.model.families import Correlation, Gaussian, Matern
from gpjax_fit.model.parameters import BETA_LIMIT, layout, start_box

THRESHOLD = 33.0  # the candidates' nug_thres: they estimate the nugget, so it only keeps R factorisable
NOISY = 10.0  # a nugget counts as noise once it is this many times the lower bound that THRESHOLD sets
# Further starts for the Gaussian family: one β for all inputs, as an offset from the Matérn's largest β, and
# the log10 of the nugget.
SMOOTH_STARTS, SMOOTH_NUGGET = (-0.5, -2.0), -8.0
FORGIVEN = 0.05  # keep a transform whose score is worse by less than this, since warps may make it pay
TREND_ROUNDING = 1e-14  # the relative rounding error of a sum of a trend's terms
CAUTIOUS_RUNS = 25  # with this many runs or fewer, an input can seem to have no effect by chance
COMPARABLE = 8  # the fewest runs on which candidates are compared
CEILING_SHARE = 0.25  # see `Settings.ceiling_share`
# A warp keeps its formula for WARP_MARGIN beyond the cube (see `model.kernel.warp`), but only in a fit whose
# RMSE is under PRECISE times y's spread. A rougher fit's warp may be chance, and is not worth extrapolating.
WARP_MARGIN, PRECISE = 0.5, 0.02
RECOMPARE_GROWTH = (
    1.25  # once the runs have grown by this factor, a warm refit compares every candidate again
)


class Choice(NamedTuple):
    """The outcome of a comparison: the estimates to average with their weights, and what was compared."""

    estimates: Sequence[tuple[float, Estimate]]
    selection: dict[str, Any] | None


def as_candidate(settings: Settings) -> Settings:
    """Return the settings with what all candidates add to the paper's model. See docs/method.md."""
    return settings.changed(
        search="prior",
        restricted=True,
        priors=True,
        trace_bound=True,
        shared_form=True,
        nugget_is_noise=False,
        ceiling_share=CEILING_SHARE,
        warp_margin=WARP_MARGIN,
    )


def for_runs(settings: Settings, runs: Runs) -> Settings:
    """Drop a transform that the runs no longer allow."""
    return settings if runs.one_sign else replace(settings, transform=None)


def for_noise_factor(request: FitRequest) -> list[Settings]:
    """Return the models that estimate the factor on `noise_shape`, the most dependable first.

    They estimate no nugget, because it could not be told apart from the noise.
    """
    given = Settings.of(request.recipe.options, request.recipe.structured)
    plain = replace(as_candidate(given), nug_thres=THRESHOLD, noise_is_relative=True)
    rough = replace(plain, corr=Matern(2.5), warped=True)
    models = [rough, replace(rough, warped=False), plain]
    if given.transform is None and request.runs.one_sign:
        models.append(replace(rough, transform="boxcox"))
    return models


def _variant(runs: Runs, parent: Estimate, starts: list[dict[str, Any]], **changes: Any) -> SearchRequest:
    """Request the parent with changed settings. Each of `starts` alters its optimum to give a start."""
    packing = layout(model_spec(parent.settings, runs))
    points = np.array([packing.changed(parent.parameters, **start) for start in starts])
    return SearchRequest(runs, parent.settings.changed(**changes), starts=points)


def _in_family(
    runs: Runs, parent: Estimate, corr: Correlation, others: Sequence[float] = ()
) -> SearchRequest:
    """Request the parent in another correlation family, from the same place in that family's start box.

    Each of `others` adds a start with one β for all inputs, offset by that much from the largest.
    """
    named, d = parent.named(runs), len(parent.beta)
    (low, high), (new_low, new_high) = start_box(parent.settings.corr, d), start_box(corr, d)
    moved = {
        name: (new_low + (named[name] - low) * (new_high - new_low) / (high - low)).clip(
            -BETA_LIMIT, BETA_LIMIT
        )
        for name in ("beta", "additive_beta")
    }
    level = moved["beta"].max() + np.array(others)
    return _variant(
        runs, parent, [moved, *({"beta": beta, "nugget": SMOOTH_NUGGET} for beta in level)], corr=corr
    )


def _additive(runs: Runs, parent: Estimate) -> SearchRequest:
    start = {"additive_weight": ADDITIVE_CENTRE, "additive_beta": own_centre(parent.settings.corr)}
    return _variant(runs, parent, [start], additive=True)


def _cautious(runs: Runs, parent: Estimate) -> SearchRequest:
    """Request the cautious candidate, which gives every input that varies the parent's largest β."""
    beta = np.where(runs.design.constant, parent.beta, parent.beta.max())
    return _variant(runs, parent, [{"beta": beta}], beta=tuple(beta.tolist()), structured=False)


def _better(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda one: one.score)


def _spans_decades(_: Design, design: UnitDesign) -> bool:
    return bool(spanned_decades(design).any())


def _compare(runs: Runs, settings: Settings, design: UnitDesign) -> Steps[Choice]:
    """Fit the candidates in rounds, from simple to complex, and weigh them."""
    tried: list[Candidate] = []
    together: list[list[int]] = []

    def attempt(*requests: SearchRequest) -> Steps[list[Candidate]]:
        estimates = yield list(requests)
        if not tried:  # every candidate is judged on the same groups
            together.extend(left_out_together(runs, estimates[0]))
        # The cautious candidate takes its β from the first, so it inherits that count of tuned parameters.
        estimates = [
            one if one.settings.beta is None else replace(one, tuned=tried[0].estimate.tuned)
            for one in estimates
        ]
        found = [judged(runs, estimate, together) for estimate in estimates]
        tried.extend(found)
        return found

    # The Matérn's deviance has the fewest false optima, so it goes first.
    first = as_candidate(settings).changed(corr=Matern(2.5), nugget="mle", nug_thres=THRESHOLD)
    warps = (False, True) if runs.design.derived(_spans_decades, design) else (False,)
    rough = _better(*(yield from attempt(*(SearchRequest(runs, first.changed(warped=on)) for on in warps))))
    (smooth,) = yield from attempt(_in_family(runs, rough.estimate, Gaussian(), SMOOTH_STARTS))

    # Each of the two families then gains in turn a transform, warps and an additive term. The additive term
    # is also tried without the other two.
    line = plain = [smooth, rough]
    if settings.transform is None and runs.one_sign:
        line = yield from attempt(
            *(_variant(runs, one.estimate, [{"power": 0.7}], transform="boxcox") for one in line)
        )
        line = [
            new if new.score < old.score + FORGIVEN else old for old, new in zip(plain, line, strict=True)
        ]
    if not rough.estimate.settings.warped:
        line = yield from attempt(*(_variant(runs, one.estimate, [{}], warped=True) for one in line))
    if design.d > 1:
        line = (yield from attempt(*(_additive(runs, one.estimate) for one in [*line, *plain])))[:2]

    # Try polynomial trends on the plain candidates, and then rougher Matérn families.
    trends = affordable_trends(design.n, design.d)[1:]
    others = [_variant(runs, smooth.estimate, [{}], trend=one) for one in trends]
    others += [_variant(runs, rough.estimate, [{}], trend=one) for one in trends[:1]]
    if design.n <= CAUTIOUS_RUNS and design.d > 1:
        others.append(_cautious(runs, rough.estimate))
    *_, kinked = yield from attempt(*others, _in_family(runs, line[1].estimate, Matern(1.5)))
    if kinked.score < line[1].score:
        yield from attempt(_in_family(runs, kinked.estimate, Matern(0.5)))
    return _averaged(runs, tried, bool(together), len(runs.y))


def _is_precise(runs: Runs, estimate: Estimate) -> bool:
    """Return whether the leave-one-out RMSE is small, once it is widened as the error bars are."""
    size, widening = np.abs(runs.y).max(), estimate.calibration * overtuning_inflation(estimate)
    return bool(estimate.rmse / size * widening**0.5 < PRECISE * np.std(runs.y / size))


def _labelled(runs: Runs, estimate: Estimate, precise: bool) -> Estimate:
    """Set the warps' margin by whether the fit is `precise`, and call a nugget far above its bound noise."""
    noisy = estimate.delta > NOISY * len(runs.y) / estimate.settings.cap
    margin = WARP_MARGIN if precise else 0.0
    settings = estimate.settings.changed(nugget="mle" if noisy else "lower_bound", warp_margin=margin)
    return replace(estimate, settings=settings)


def _averaged(runs: Runs, tried: list[Candidate], grouped: bool, compared_at: int) -> Choice:
    """Weigh the candidates, and widen the error bars of those that tuned too many parameters."""
    precise = _is_precise(runs, _better(*tried).estimate)
    ranked = weighed(
        [one._replace(estimate=_labelled(runs, one.estimate, precise)) for one in tried],
        UnitDesign.of(runs, "constant").n,
        grouped,
    )
    estimates = [
        (weight, replace(one, calibration=one.calibration * overtuning_inflation(one)))
        for one, _, _, weight in ranked
        if weight
    ]
    return Choice(estimates, describing.selection(ranked, compared_at))


def _without_comparing(runs: Runs, settings: Settings, why: str) -> Steps[Choice]:
    """Fit one model with these settings, and record `why` nothing was compared."""
    (estimate,) = yield [SearchRequest(runs, settings)]
    if estimate.status == CONSTANT and np.ptp(runs.y) > 0:  # the trend is exact but for rounding
        size = 1 + np.abs(np.log(np.abs(runs.y))).max() if settings.transform else np.abs(runs.y).max()
        estimate = replace(estimate, sigma=TREND_ROUNDING * size)
    if estimate.status == OK:
        inflation = variance_inflation(len(estimate.parameters), repeats.site_count(runs.design))
        estimate = replace(estimate, calibration=inflation)
    return Choice([(1.0, estimate)], describing.without_comparing(estimate.settings, why))


def _nearly_explained(runs: Runs, trend: str, transform: str | None) -> bool:
    """Return whether a least-squares trend leaves under a millionth of y's size, or of its logarithm's."""
    design = UnitDesign.of(runs, trend)
    y = np.log(np.abs(runs.y[design.rows])) if transform else runs.y[design.rows]
    y = y / (np.abs(y).max() + bool(transform) or 1.0)
    return bool(np.abs(y - (design.F @ y / design.n) @ design.F).max() < 1e-6)


def afresh(runs: Runs, settings: Settings) -> Steps[Choice]:
    """Compare every candidate, unless the runs are too few or a trend explains them exactly."""
    if len(runs.y) < COMPARABLE or (design := UnitDesign.of(runs, "constant")).n < COMPARABLE:
        return (yield from _without_comparing(runs, settings, "the runs are too few to compare them on."))
    scales = [settings.transform and "log"] + ["log"] * (not settings.transform and runs.one_sign)
    trends = affordable_trends(design.n, design.d)
    # Only where the richest trend leaves next to nothing can any of them be exact.
    scales = [scale for scale in scales if _nearly_explained(runs, trends[-1], scale)]
    for trend in trends:
        for simple in (settings.changed(trend=trend, transform=scale) for scale in scales):
            if OutputGroup([runs], [simple]).outputs.exact[0]:
                return (yield from _without_comparing(runs, simple, f"a {trend} trend explains y exactly."))
    return (yield from _compare(runs, settings, design))


def single(runs: Runs, settings: Settings) -> Steps[Choice]:
    """Fit only the candidate that suits the most outputs: a Matérn 5/2 with warps."""
    chosen = replace(as_candidate(settings), corr=Matern(2.5), nugget="mle", nug_thres=THRESHOLD, warped=True)
    (estimate,) = yield [SearchRequest(runs, chosen)]
    if estimate.status == OK:
        inflation = variance_inflation(estimate.tuned, repeats.site_count(runs.design))
        estimate = replace(estimate, calibration=inflation)
        estimate = _labelled(runs, estimate, _is_precise(runs, estimate))
    return Choice([(1.0, estimate)], describing.without_comparing(estimate.settings, "this is a quick fit."))


def _kept(runs: Runs, earlier: FittedModel) -> Steps[Choice]:
    """Add runs to each process, and keep its correlation, its calibration and its weight."""
    weights, before = zip(*earlier.estimates, strict=True)
    settings = [for_runs(one.settings, runs) for one in before]
    found = yield [
        SearchRequest(runs, own.keeping(one.beta), Previous(earlier.runs, one))
        for one, own in zip(before, settings, strict=True)
    ]
    same = [
        replace(new, settings=own, calibration=old.calibration)
        for old, new, own in zip(before, found, settings, strict=True)
    ]
    return Choice(list(zip(weights, same, strict=True)), earlier.selection)


def continued(runs: Runs, settings: Settings, earlier: FittedModel, refit: str) -> Steps[Choice]:
    """Refit the earlier model's processes, or compare afresh if the runs have changed too much for that."""
    if refit == "none":
        return (yield from _kept(runs, earlier))
    estimates = [one for _, one in earlier.estimates]
    compared_at = (earlier.selection or {}).get("compared_at", 0)
    unsuited = any(one.settings.beta or for_runs(one.settings, runs) != one.settings for one in estimates)
    if len(runs.y) >= RECOMPARE_GROWTH * compared_at or unsuited or runs.noisy != earlier.runs.noisy:
        return (yield from afresh(runs, settings))
    moved = yield [
        _variant(runs, one, [{}], nugget="mle", structured=settings.structured, warp_margin=WARP_MARGIN)
        for one in estimates
    ]
    together = left_out_together(runs, moved[0])
    return _averaged(runs, [judged(runs, one, together) for one in moved], bool(together), compared_at)
