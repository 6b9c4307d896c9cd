"""Judging candidate models by how they predict the runs left out, and weighing them.

A candidate's score is the logarithm of its mean leave-one-out CRPS, in y's units. Below, k counts the
parameters that the runs rather than the priors decided. Where groups of runs are left out together, the MSE's
factor takes the number of groups for n.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.held_out import scored
from gpjax_fit.kinds.exact.model import ExactGP

# A run that is left out has still helped to tune the parameters. With k parameters and n runs, the log score
# is too low by about OPTIMISM · k / n. The MSE treats the parameters and σ² as known, so it is too low by the
# factor 1 + (INFLATION + FEW_RUNS_INFLATION / n) · k / n.
OPTIMISM, INFLATION, FEW_RUNS_INFLATION = 1.5, 4.0, 60.0
# Where R is nearly singular, a few of its eigenvectors decide every leave-one-out error, and a few parameters
# can tune those errors away. With m independent errors, the MSE is then multiplied by (k / (SPARE ·
# m))^OVERTUNED, kept between 1 and MOST_OVERTUNED.
SPARE, OVERTUNED, MOST_OVERTUNED = 1.4, 4, 30.0
TREND = 0.12  # a penalty on the log score: a trend can extrapolate worse than leave-one-out shows
# A model whose log score is TEMPERATURE + UNSURE · k / n behind the leader's has 1 / e of its weight.
TEMPERATURE, UNSURE = 0.14, 0.9
GROUPED_TEMPERATURE = 0.5  # the least temperature when groups are left out, since they are fewer than runs
CAUTIOUS_TEMPERATURE = 120.0  # over n², the temperature for weighing the cautious candidate against the rest
LIGHTEST = 0.04  # a candidate with less weight is dropped, to save its cost in every prediction
MOST_PARTS = 8


class Candidate(NamedTuple):
    estimate: Estimate
    rmse: float  # leave-one-out, in the output's units
    score: float  # lower is better
    weight: float = 0.0


def variance_inflation(tuned: float, n: int) -> float:
    """Return the factor on the MSE of a model with `tuned` parameters fitted to n runs."""
    return 1 + (INFLATION + FEW_RUNS_INFLATION / n) * min(tuned / n, 1)


def overtuning_inflation(estimate: Estimate) -> float:
    """Return a further factor on the MSE, if more parameters were tuned than there are independent errors."""
    if not estimate.independent > 0:  # round-off has spoilt the count
        return 1.0
    return min(
        max(estimate.tuned / (SPARE * max(estimate.independent, 1.0)), 1.0) ** OVERTUNED, MOST_OVERTUNED
    )


def _scored_by_groups(runs: Runs, estimate: Estimate, together: list[list[int]]) -> tuple[float, float]:
    """Return `held_out.scored` for predictions that leave out each run's whole group."""
    process = ExactGP(runs, estimate)
    y = runs.y[None, process.design.rows]
    try:
        with np.errstate(all="ignore"):
            centre, variance = process.leave_out(process.design.rows, together).swapaxes(0, 1)
    except ValueError:  # such as a trend that the other runs leave undetermined
        return math.inf, math.inf
    rmse, log_crps = scored([process.curve], y, process.curve.to_model(y) - centre, variance)
    return float(rmse[0]), float(log_crps[0])


def judged(runs: Runs, estimate: Estimate, together: list[list[int]]) -> Candidate:
    """Score a candidate by the log of the mean CRPS of the runs left out, in the output's own units."""
    n = UnitDesign.of(runs, "constant").n
    rmse, score = (
        _scored_by_groups(runs, estimate, together) if together else (estimate.rmse, estimate.log_crps)
    )
    score += OPTIMISM * estimate.tuned / n + TREND * (estimate.settings.trend != "constant")
    inflation = variance_inflation(estimate.tuned, n - sum(len(rows) - 1 for rows in together))
    return Candidate(
        replace(estimate, calibration=inflation), rmse, score if math.isfinite(score) else math.inf
    )


def _hedged(ranked: list[Candidate], temperature: float, n: int) -> list[Candidate]:
    """Improve the score of the cautious candidate (see `comparing._cautious`), but never rank it first.

    The others all start from one fit. If a small design misled that fit, they agree and are all wrong.
    """
    best = ranked[0].score
    total = sum(np.exp((best - one.score) / temperature) for one in ranked[:MOST_PARTS])

    def moved(one: Candidate) -> Candidate:
        behind = temperature * ((one.score - best) * n * n / CAUTIOUS_TEMPERATURE - np.log(total))
        return one._replace(score=min(one.score, best + max(float(behind), 1e-3)))

    return sorted(
        (moved(one) if one.estimate.settings.beta else one for one in ranked), key=lambda one: one.score
    )


def weighed(candidates: list[Candidate], n: int, grouped: bool) -> list[Candidate]:
    """Return the candidates best first, with softmax weights. Those that are dropped have weight 0."""
    ranked = sorted(candidates, key=lambda one: one.score)
    temperature = max(TEMPERATURE + UNSURE * ranked[0].estimate.tuned / n, GROUPED_TEMPERATURE * grouped)
    if np.isfinite(ranked[0].score):
        ranked = _hedged(ranked, temperature, n)
    scores = np.array([one.score for one in ranked]).clip(None, 1e300)
    weights = np.exp((scores[0] - scores) / temperature) * (np.arange(len(ranked)) < MOST_PARTS)
    weights *= weights >= LIGHTEST * weights.sum()
    weights /= weights.sum()
    return [one._replace(weight=w) for one, w in zip(ranked, weights.tolist(), strict=True)]
