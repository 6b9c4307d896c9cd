"""Judging candidate models by how they predict the runs left out, and weighing them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpjax_fit.data import folds, repeats
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import Member
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.process import Process

# A run left out has still helped to tune the parameters. With k of them on n runs, the log of the
# score is too low by about OPTIMISM · k / n, and the MSE, which takes them as known, by the factor
# 1 + DOUBT · k / n.
OPTIMISM, DOUBT = 2.0, 5.0
TEMPERATURE = 0.22  # of the log of the score: a model that far behind has 1 / e of the leader's weight
GROUPED_TEMPERATURE = 0.5  # a few groups tell models apart less surely than many runs
LIGHTEST = 0.03  # a member of less weight is not worth its share of each prediction
MOST_MEMBERS = 6


class Candidate(NamedTuple):
    member: Member
    rmse: float  # leave-one-out, in the output's units
    score: float  # lower is better


def crps(error: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of a normal distribution, at this error from its mean."""
    z = error / std
    return std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))


def left_out_together(runs: Runs, member: Member) -> list[list[int]]:
    """The sweeps and replicates of a design. Any model predicts a run from those, so they leave with it."""
    design = UnitDesign.of(runs, "constant")
    if design.structure is None and not (design.n == len(runs.y) and runs.design.derived(repeats.groups_of)):
        return []
    return folds.together(design, 10 ** (member.beta / getattr(member.options.corr, "power", 1)))


def judged(runs: Runs, member: Member, together: list[list[int]]) -> Candidate:
    """Its score is the log of the mean CRPS of the runs left out, in the output's own units."""
    process = Process(runs, member)
    y, mixer = runs.y[process.design.rows], Mixer([process.curve], [1.0])
    share = member.tuned / len(y)
    member = replace(member, calibration=1 + DOUBT * min(share, 1))
    with np.errstate(all="ignore"):
        if together:
            try:
                centre, variance = process.leave_out(together) * [[1], [process.sigma**2]]
            except ValueError:  # such as a trend that the other runs leave undetermined
                return Candidate(member, np.inf, np.inf)
        else:
            error, variance = member.left_out  # type: ignore[misc]
            centre = process.curve.to_model(y) - error
        mean, spread = mixer.mixed([(centre, variance)])
        miss = (y - mixer.origin) / mixer.unit - mean
        score = np.log(mixer.unit) + np.log(crps(miss, np.sqrt(spread)).mean()) + OPTIMISM * share
        rmse = mixer.unit * np.sqrt(np.mean(miss**2))
    return Candidate(member, float(rmse), float(score) if np.isfinite(score) else np.inf)


def weighed(candidates: list[Candidate], grouped: bool) -> list[Candidate]:
    """Best first, each member with its weight. Those that are dropped have none."""
    ranked = sorted(candidates, key=lambda one: one.score)
    scores = np.array([one.score for one in ranked]).clip(None, 1e300)
    weights = np.exp((scores[0] - scores) / (GROUPED_TEMPERATURE if grouped else TEMPERATURE)) * (
        np.arange(len(ranked)) < MOST_MEMBERS
    )
    weights *= weights >= LIGHTEST * weights.sum()
    weights /= weights.sum()
    return [
        one._replace(member=replace(one.member, weight=w))
        for one, w in zip(ranked, weights.tolist(), strict=True)
    ]
