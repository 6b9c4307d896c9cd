"""`fit_auto` on a large design: models are compared on a subset, and the best is fitted by neighbours.

How smooth the output is shows only where the runs are dense, so the family is chosen again on them all.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.groups import OutputGroup
from gpjax_fit.engine.held_out import crps
from gpjax_fit.engine.protocol import FittedModel, Steps
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.engine.strategies import search_space
from gpjax_fit.kinds.auto import comparing, describing
from gpjax_fit.kinds.auto.model import Automatic
from gpjax_fit.kinds.neighbors import fitting
from gpjax_fit.kinds.neighbors.model import NeighborGP, sizes_for
from gpjax_fit.kinds.neighbors.sizes import Sizes
from gpjax_fit.model.families import Correlation, Gaussian, Matern
from gpjax_fit.model.parameters import layout, start_box

BY_SMOOTHNESS: tuple[Correlation, ...] = Gaussian(), Matern(2.5), Matern(1.5), Matern(0.5)  # smoothest first
LARGE_RECOMPARE_GROWTH = 2  # once the runs have grown by this factor, a warm refit compares the models again


def _held_out(estimate: Estimate) -> np.ndarray:
    """Return the errors and variances of the runs that were held out: (2, count)."""
    both = np.asarray(estimate.left_out)
    return both[:, ~np.isnan(both[0])]


def _score(estimate: Estimate) -> float:
    """Return the log of the mean CRPS of the held-out runs, on the model's scale."""
    error, variance = _held_out(estimate)
    return float(np.log(crps(error, np.sqrt(variance)).mean()))


def _rmse(runs: Runs, sizes: Sizes, estimate: Estimate) -> float:
    process, error = NeighborGP.of(runs, estimate, sizes), np.asarray(estimate.left_out)[0]
    y, error = runs.y[process.design.rows][~np.isnan(error)], error[~np.isnan(error)]
    unit = abs(process.curve.scale)
    miss = (y - process.curve.to_user(process.curve.to_model(y) - error)) / unit
    return unit * float(np.sqrt(np.mean(miss**2)))


def _in_family(runs: Runs, sizes: Sizes, parent: Estimate, corr: Correlation) -> Estimate:
    """Refit the parent in another correlation family, starting from about the same correlation lengths."""
    group, named, old = (
        OutputGroup([runs], [replace(parent.settings, corr=corr)]),
        parent.named(runs),
        parent.settings.corr,
    )
    boxes = [start_box(family, group.spec.d) for family in (old, corr)]
    rate = getattr(corr, "power", 1) / getattr(old, "power", 1)
    names = [name for name in ("beta", "additive_beta") if name in named]
    starts = [
        layout(group.spec).changed(
            parent.parameters,
            **{
                name: (boxes[1][1] + rate * (named[name] - boxes[0][1] + shift)).clip(-10, 10)
                for name in names
            },
        )
        for shift in (0.0, -0.5, 0.5, -1.0)
    ]
    return fitting.refined(group, sizes, search_space(group), starts, 1, brief=True)


def _families(runs: Runs, sizes: Sizes, first: Estimate) -> list[Estimate]:
    """Try smoother families, or else rougher ones, while the score improves. Return them best first."""
    tried = [first]
    for step in (-1, 1):
        last = first
        while 0 <= (k := BY_SMOOTHNESS.index(last.settings.corr) + step) < len(BY_SMOOTHNESS):
            tried.append(_in_family(runs, sizes, last, BY_SMOOTHNESS[k]))
            if not _score(tried[-1]) < _score(last):
                break
            last = tried[-1]
        if last is not first:
            break
    return sorted(tried, key=_score)


def _selection(runs: Runs, sizes: Sizes, ranked: list[Estimate]) -> dict[str, Any]:
    rows = [
        describing.as_row(one.settings)
        | {
            "deviance": one.deviance,
            "loo_rmse": _rmse(runs, sizes, one),
            "score": _score(one) - _score(ranked[0]),
            "weight": float(one is ranked[0]),
        }
        for one in ranked
    ]
    reason = (
        f"fit_auto compared models on a subset of the {len(runs.y):,} runs, since exact fits of them all are "
        f"slow. It fitted the best with neighbors={sizes.given}, and kept the correlation "
        "family that best predicted runs held out."
    )
    compared_at = ranked[0].settings.spread_runs or len(runs.y)
    return {"candidates": rows, "reason": reason, "compared_at": compared_at}


def _continued(request: FitRequest, earlier: FittedModel, sizes: Sizes) -> Steps[tuple[Estimate, Any] | None]:
    """Refit the earlier leading process and compare nothing, unless the runs have changed too much."""
    runs, before = request.runs, earlier.estimates[0][1].settings
    settings = comparing.for_runs(before, runs)
    recent = len(runs.y) < LARGE_RECOMPARE_GROWTH * (earlier.selection or {}).get("compared_at", 0)
    if request.refit != "none" and (earlier.dense or not recent or settings != before):
        return None
    estimate = yield from fitting.fitted(
        request, replace(settings, structured=request.recipe.structured), sizes
    )
    return estimate, _selection(runs, sizes, [estimate]) if earlier.dense else earlier.selection


def _afresh(request: FitRequest, sizes: Sizes) -> Steps[tuple[Estimate, Any]]:
    """Compare the candidates on a subset, then choose the best one's family on all the runs."""
    runs, recipe = request[:2]
    few = fitting.subset(OutputGroup([runs], [Settings.of(recipe.options)]))
    small = yield from comparing.afresh(few, Settings.of(recipe.options))
    leader = small.estimates[0][1]
    chosen = replace(leader.settings, structured=recipe.structured)
    if leader.status != OK or not chosen.shared_form:  # a trend explains the subset
        return (yield from fitting.fitted(FitRequest(runs, recipe), chosen, sizes)), small.selection
    # Each neighbourhood has its own mean, so no trend is needed. There are runs enough to fit a warp.
    group = OutputGroup([runs], [replace(chosen, trend="constant", warped=True)])
    ranked = _families(runs, sizes, fitting.from_subset(group, sizes, leader, few, brief=True))
    return fitting.completed(runs, ranked[0], sizes), _selection(runs, sizes, ranked)


@dataclass(frozen=True, eq=False)
class AutomaticByNeighbors(Automatic):
    """The result of `fit_auto` on a large design: the best candidate alone, fitted by nearest neighbours."""

    kind = "auto-neighbors"
    dense = False

    @classmethod
    def fit(cls, request: FitRequest) -> Steps[FittedModel]:
        if (sizes := sizes_for(request)) is None:
            return (yield from Automatic.fit(request))
        found = None
        if request.earlier is not None and request.previous is not None:
            found = yield from _continued(request, request.earlier.model, sizes)
        estimate, selection = found or (yield from _afresh(request, sizes))
        return cls.of(request.runs, [(1.0, NeighborGP.of(request.runs, estimate, sizes))], selection)

    @classmethod
    def noise_correction(cls, request: FitRequest) -> Steps[float]:
        if (sizes := sizes_for(request)) is None:
            return Automatic.noise_correction(request)
        return fitting.noise_correction(request.runs, comparing.for_noise_factor(request)[0], sizes)

    @classmethod
    def fit_seconds(cls, recipe: Recipe, runs: Runs, n: int) -> float:
        return 3 * NeighborGP.fit_seconds(recipe, runs, n)  # it tries about three families
