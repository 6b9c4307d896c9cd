"""Ranking candidate models, and saying why the first won."""

import math
from typing import Any

import numpy as np

from gpjax_fit.auto.trials import Trial
from gpjax_fit.data.options import Options
from gpjax_fit.model.families import Gaussian

# Scores are in units of deviance. Cross-validation measures what we want, the error, but is noisy;
# the likelihood is steadier, but trusts the model.
LIKELIHOOD_SHARE = 0.3
# What a departure from the paper's model must gain before it is believed. These do not grow with n
# while real gains do, so they hold back a small design and hardly matter to a large one.
PER_TREND_TERM = 4.0
ESTIMATED_NUGGET = 4.0
OTHER_FAMILY = 1.0
PER_THRESHOLD = 0.25
ROUND_OFF = 0.2  # of the leave-one-out RMSE: a candidate that rounding moves by more is set aside


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def _is_sound(trial: Trial) -> bool:
    return bool(np.isfinite(trial.errors).all()) and trial.round_off <= ROUND_OFF * _rms(trial.errors)


def score(trial: Trial) -> float:
    """Lower is better."""
    if not _is_sound(trial):
        return math.inf
    options, solution, n = trial.record.options, trial.record.solution, len(trial.errors)
    validation = 2 * n * (math.log(max(_rms(trial.errors), 1e-16)) + math.log(trial.scale))
    return (
        LIKELIHOOD_SHARE * solution.deviance
        + (1 - LIKELIHOOD_SHARE) * validation
        + PER_TREND_TERM * (len(solution.mu) - 1)
        + ESTIMATED_NUGGET * (options.nugget == "mle")
        + OTHER_FAMILY * (options.corr != Gaussian())
        + PER_THRESHOLD * (options.nug_thres - Options.nug_thres)
    )


def settings(options: Options) -> dict[str, Any]:
    return {
        "corr": repr(options.corr),
        "trend": options.trend,
        "nugget": options.nugget,
        "nug_thres": options.nug_thres,
    }


def chose(options: Options, why: str) -> str:
    return (
        "fit_auto chose {corr}, {trend} trend, nugget {nugget}, nug_thres {nug_thres:g}: ".format(
            **settings(options)
        )
        + why
    )


def explain(ranked: list[Trial], paper: Trial) -> dict[str, Any]:
    """The table and the sentence of `Report.selection`, as JSON."""
    winner, top = ranked[0], score(ranked[0])

    def rmse(trial: Trial) -> float:
        return trial.scale * _rms(trial.errors)

    rows = [
        settings(trial.record.options)
        | {
            "deviance": trial.record.solution.deviance,
            "loo_rmse": rmse(trial) if math.isfinite(rmse(trial)) else None,
            "score": score(trial) - top if _is_sound(trial) else "round-off",
        }
        for trial in ranked
    ]
    if winner is paper:
        why = (
            f"none of the {len(ranked) - 1} others beat the paper's model (leave-one-out RMSE "
            f"{rmse(paper):.3g}) by more than chance would."
        )
    else:
        why = (
            f"the best of {len(ranked)} models by leave-one-out error and deviance, after a penalty for "
            f"complexity. Its leave-one-out RMSE is {rmse(winner):.3g}, against {rmse(paper):.3g} for "
            "the paper's model."
        )
    return {"candidates": rows, "reason": chose(winner.record.options, why)}
