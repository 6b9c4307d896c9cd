"""Fitting a crowded design, in which many runs are near copies of others, as after an optimisation.

The parameters are estimated on the "spread runs": a subset thinned until it has no near copies. The model is
then conditioned on every run. The near copies themselves are called the crowd.

Thinning is needed because any parameters predict a near copy to within the nugget. The deviance takes that as
evidence for a small σ², and gets one from correlations too short for the rest of the box.

1. Thin the runs, with the output as one more coordinate, and fit the spread runs as usual.
2. Add all the other runs at those parameters, as `refit="none"` does.
3. If the crowd contradicts that fit or holds more detail, thin less and begin again, at most twice. After
   that, or if an estimated nugget finds noise, fit all the runs as the paper does.
4. Take the largest σ² of three: the spread runs', all the runs', and the one that the isolated runs need when
   each is left out.

The deviance, δ and μ are those of all the runs. By neighbours, the spread runs give three quarters of each
neighbourhood, the trend, and the runs on which the error bars are calibrated.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data import crowding
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.protocol import FittedModel, Steps
from gpjax_fit.engine.recipe import Recipe

# This nug_thres replaces the default. A crowd's information lies in R's smallest eigenvalues, and it raises
# λmax and so δ_lb. The default nugget would smooth that information away.
CROWDED_THRESHOLD = 28.0
# The crowd contradicts the spread runs if σ² from all the runs is this many times σ² from the spread runs.
# For a model that is right, the ratio is about 1 or less.
CONTRADICTED = 2.0
# Shares of y's variance that the nugget may smooth away within the crowd. Above the first, an estimated
# nugget has found real noise. Above the second, the crowd has detail that the spread runs cannot show.
NOISE, DETAIL = 1e-8, 1e-5
MOST_MEASURED = 64  # crowded runs at which that is measured

Fitter = Callable[[FitRequest], Steps[FittedModel]]


def crowd_of(runs: Runs, recipe: Recipe, pilot: FittedModel | None = None) -> crowding.Crowd | None:
    """Find the crowd among these runs, with the inputs weighed as a `pilot` model weighs them."""
    lengths = None
    if pilot is not None and pilot.status == OK and pilot.estimates and crowding.may_crowd_by_fit(runs):
        lengths = np.max([one.inverse_lengths(pilot.runs) for _, one in pilot.estimates], axis=0)
    return crowding.find(runs, bool(recipe.options.transform), lengths)


def cells_of(fit: Fit) -> np.ndarray | None:
    """Return the row of the spread run that represents each run, or None if the design is not crowded."""
    crowd = crowd_of(fit.runs, fit.recipe, fit.model)
    return None if crowd is None else crowd.cells


def concerns(request: FitRequest) -> bool:
    """Return whether an update must go through `fitted`, because the design is or has become crowded."""
    runs, recipe, earlier = request[:3]
    assert earlier is not None
    if earlier.leader.settings.spread_runs:
        return True
    if recipe.options.beta is not None:
        return False
    near = crowding.has_near_copy(runs.design, len(runs.y) - len(earlier.runs.y))
    return near and crowd_of(runs, recipe, earlier.model) is not None


def _part(design: Design, rows: bytes) -> Design:
    X = checks.frozen(design.X[np.frombuffer(rows, np.intp)])
    return Design(X, design.inputs, design.failed[:0], design.growing)


def _thinned(request: FitRequest, rows: np.ndarray) -> FitRequest:
    """Return the request for these runs alone. Outputs that keep the same runs share their design."""
    runs, recipe, earlier = request[:3]
    few = Runs(runs.design.derived(_part, rows.tobytes()), checks.frozen(runs.y[rows]))
    if recipe.options.nug_thres == Options.nug_thres:
        recipe = replace(recipe, options=replace(recipe.options, nug_thres=CROWDED_THRESHOLD))
    if earlier is not None:
        earlier = earlier.attached(runs.subset(rows[rows < len(earlier.runs.y)]))
    return FitRequest(few, replace(recipe, structured=None), earlier, request.refit, thinned=True).resolved()


def _with_settings(model: FittedModel, **changes: object) -> FittedModel:
    return model.with_estimates(
        [replace(one, settings=replace(one.settings, **changes)) for _, one in model.estimates]  # type: ignore[arg-type]
    )


def _smoothed(model: FittedModel, crowd: crowding.Crowd) -> float:
    """Return the mean square by which the model misses the crowded runs themselves, on its own scale."""
    places = np.flatnonzero(~crowd.isolated)
    places = places[np.argsort(crowd.points[places, -1])][:: -(-len(places) // MOST_MEASURED)]
    y, means = model.runs.y[crowd.unit.rows[places]], model.predict(crowd.unit.U[places])[:, 0]
    pairs = zip(model.components, means, strict=True)
    return float(sum(one.weight * np.mean((one.curve.to_model(y) - mean) ** 2) for one, mean in pairs))


def _merged(searched: Estimate, whole: Estimate, spread_runs: int, isolated: np.ndarray | None) -> Estimate:
    """Return the process of all the runs, with the record of the search on some of them.

    `isolated` marks the distinct runs that have no near copy. It is None if there are no residuals to read.
    """
    restored = {name: getattr(searched.settings, name) for name in ("beta", "optim_start", "structured")}
    whole = replace(
        whole,
        settings=replace(whole.settings, spread_runs=spread_runs, **restored),
        starts=searched.starts,
        screened=searched.screened,
        other_evaluations=searched.other_evaluations + int(whole.start_column("evaluations").sum()),
    )
    if isolated is None:  # its error bars follow each neighbourhood, and were calibrated on the spread runs
        return whole
    # Q / n would count each crowded run as one more with no error at all. A crowd also makes the model
    # overconfident far from it, so σ is raised to match the isolated runs' leave-one-out errors.
    errors, variances = np.asarray(whole.left_out)
    needed = np.sum(errors[isolated] ** 2 / variances[isolated]) / max(np.count_nonzero(isolated), 1)
    sigma = max(searched.sigma, whole.sigma * max(needed / searched.calibration, 1.0) ** 0.5)
    left_out = np.array([errors, variances * (sigma / whole.sigma) ** 2])
    return replace(whole, sigma=sigma, left_out=left_out, calibration=searched.calibration)


def _from_spread_runs(request: FitRequest, crowd: crowding.Crowd, fit: Fitter) -> Steps[FittedModel | None]:
    """Fit ever larger subsets until the other runs agree with the model. Return None if all are needed."""
    for rows in crowd.thinnings():
        thinned = _thinned(request, rows)
        small = yield from fit(thinned)
        if small.status != OK:
            continue
        recipe = replace(thinned.recipe, structured=False)
        kept = Fit(_with_settings(small, structured=False, spread_runs=len(rows)), recipe)
        whole = yield from fit(FitRequest(request.runs, recipe, kept, "none"))
        pairs = [(a, b) for (_, a), (_, b) in zip(small.estimates, whole.estimates, strict=False)]
        if whole.status != OK:
            return None
        smoothed = _smoothed(whole, crowd)
        if min(smoothed, max(one.noise for one in whole.components)) > NOISE:
            return None  # every run helps to measure noise
        if smoothed <= DETAIL and all(b.sigma <= CONTRADICTED**0.5 * a.sigma for a, b in pairs):
            isolated = crowd.isolated if whole.dense else None
            return whole.with_estimates([_merged(a, b, len(rows), isolated) for a, b in pairs])
    return None


def fitted(request: FitRequest, fit: Fitter) -> Steps[FittedModel]:
    """Fit the request with `fit`, on the spread runs if the design is crowded and β is not given."""
    runs, recipe, earlier = request[:3]
    if recipe.options.beta is not None:
        return (yield from fit(request))
    pilot = plain = None
    if earlier is not None and request.previous is not None:
        pilot = earlier.model
        if earlier.leader.settings.spread_runs:  # whether to thin is decided again
            unmarked = replace(earlier, model=_with_settings(pilot, spread_runs=None))
            request = request._replace(earlier=unmarked)
    if (crowd := crowd_of(runs, recipe, pilot)) is None:
        plain = yield from fit(request)
        if pilot is not None or (crowd := crowd_of(runs, recipe, plain)) is None:
            return plain
    return (yield from _from_spread_runs(request, crowd, fit)) or plain or (yield from fit(request))
