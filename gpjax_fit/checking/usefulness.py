"""Whether a fit predicts its own runs any better than their mean does, in the output's own units."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpjax_fit.checking.evidence import Evidence, Flagged
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.estimates import OK
from gpjax_fit.engine.fits import Finding, Fit, FitRequest
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.kinds import recipe_for

USELESS = 0.0  # Q²: the mean of the runs would do as well
FEWEST_TO_SCORE = 8  # runs: with fewer, even a sound fit often scores below 0
TRIAL_RUNS = 256  # at most, in a fit that only tries out a remedy
GOOD = 0.9  # Q²: a remedy that reaches this does no harm


@np.errstate(all="ignore")
def left_out_q2(fit: Fit, residuals: np.ndarray) -> float:
    """Return Q² in the output's units, from the leading process's `Estimate.left_out`."""
    if fit.model.dense and 0 < fit.leader.rmse < np.inf:  # a search with priors has scored it already
        y = fit.runs.y[UnitDesign.of(fit.runs, "constant").rows]
        return float(1 - 1 / np.var(y / fit.leader.rmse))
    known, mixer = ~np.isnan(residuals[0]), Mixer(fit.model.attached(fit.runs).components[:1])
    y, (errors, variances) = fit.runs.y[UnitDesign.of(fit.runs, "constant").rows], residuals[:, known]
    if fit.model.dense:  # a search leaves its variances before they are calibrated
        variances = variances * fit.leader.calibration
    normal = mixer.curves[0].to_model(y[known]) - errors, variances
    y = (y - mixer.origin) / mixer.unit
    return float(1 - np.mean((y[known] - mixer.each([normal])[0][0]) ** 2) / y.var())


def log_helps(fits: Sequence[Fit], q2: np.ndarray) -> np.ndarray:
    """Fit each output again on a log scale, and return where that is good or no worse than `q2`."""

    def trial(fit: Fit) -> FitRequest:
        options = replace(
            fit.options, transform="log", neighbors=None, auto=False, beta=None, optim_start=None
        )
        if options.backend == "jax":
            options = replace(options, search="fast", control=None)
        runs = fit.runs
        if len(runs.y) > TRIAL_RUNS:
            runs = runs.subset(np.random.default_rng(0).permutation(len(runs.y))[:TRIAL_RUNS])
        return FitRequest(runs, recipe_for(options))

    scores = [
        left_out_q2(one, np.asarray(one.model.residuals())) if one.status == OK else 1.0
        for one in solve(list(map(trial, fits)))
    ]
    return np.array(scores) >= np.minimum(q2, GOOD)


def useless(evidence: Evidence) -> Iterator[Flagged]:
    """Find the fits whose Q² is not above 0."""
    # A sample of the runs of a grid was held out by whole lines, which is harsher than any score shown.
    if evidence.unit.n < FEWEST_TO_SCORE or (not evidence.has_residuals and evidence.settings.structured):
        return
    q2, transformed = 1 - evidence.unexplained, bool(evidence.settings.transform)
    if transformed or not evidence.has_residuals:
        each = np.stack([evidence.errors, evidence.variances], axis=1)
        found = each if evidence.has_residuals else [one.left_out for one in evidence.leaders]
        q2 = np.array(
            [
                1.0 if own is None else left_out_q2(fit, own)
                for fit, own in zip(evidence.fits, found, strict=True)
            ]
        )

    def finding(j: int) -> Finding:
        options = evidence.fits[j].options
        remedy = "drop_transform" if options.transform else "add_runs" if options.auto else "runs_or_auto"
        return Finding("useless", remedy, facts={"q2": float(np.nan_to_num(q2[j], nan=-1e300))})

    yield Flagged(~(q2 > USELESS), finding)
