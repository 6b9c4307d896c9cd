"""Judging candidate models by how they predict the runs left out, and weighing them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpjax_fit.data.runs import Runs
from gpjax_fit.engine.estimates import Estimate
from gpjax_fit.engine.mixing import Mixer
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


def crps(error: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Return the continuous ranked probability score (CRPS) of a normal prediction with this error."""
    z = error / std
    return std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))


def variance_inflation(tuned: float, n: int) -> float:
    """Return the factor on the MSE of a model with `tuned` parameters fitted to n runs."""
    return 1 + (INFLATION + FEW_RUNS_INFLATION / n) * min(tuned / n, 1)


def overtuning_inflation(runs: Runs, estimate: Estimate) -> float:
    """Return a further factor on the MSE, if more parameters were tuned than there are independent errors."""
    if estimate.tuned <= SPARE:
        return 1.0
    ratio = estimate.tuned / (SPARE * ExactGP(runs, estimate).independent_errors())
    return float(np.clip(np.nan_to_num(ratio) ** OVERTUNED, 1.0, MOST_OVERTUNED))


def judged(runs: Runs, estimate: Estimate, together: list[list[int]]) -> Candidate:
    """Score a candidate by the log of the mean CRPS of the runs left out, in the output's own units."""
    process = ExactGP(runs, estimate)
    y, mixer = runs.y[process.design.rows], Mixer(process.components)
    share, groups = estimate.tuned / len(y), len(y) - sum(len(rows) - 1 for rows in together)
    estimate = replace(estimate, calibration=variance_inflation(estimate.tuned, groups))
    with np.errstate(all="ignore"):
        if together:
            try:
                centre, variance = process.leave_out(process.design.rows, together)[0]
            except ValueError:  # such as a trend that the other runs leave undetermined
                return Candidate(estimate, np.inf, np.inf)
        else:
            error, variance = estimate.left_out  # type: ignore[misc]
            centre = process.curve.to_model(y) - error
        mean, spread = mixer.mixed([(centre, variance)])
        miss = (y - mixer.origin) / mixer.unit - mean
        score = np.log(mixer.unit) + np.log(crps(miss, np.sqrt(spread)).mean()) + OPTIMISM * share
        score += TREND * (estimate.settings.trend != "constant")
        rmse = mixer.unit * np.sqrt(np.mean(miss**2))
    return Candidate(estimate, float(rmse), float(score) if np.isfinite(score) else np.inf)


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
