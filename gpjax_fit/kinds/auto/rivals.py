"""Scoring whole models of the same runs against one another, as `fit_auto` scores its candidates."""

import math
from collections.abc import Sequence

import numpy as np

from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.held_out import crps, left_out_together
from gpjax_fit.engine.mixing import Mixer
from gpjax_fit.engine.protocol import FittedModel, Groups
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.engine.thinning import crowd_of
from gpjax_fit.kinds.auto import scoring


def _score(model: FittedModel, rows: np.ndarray, together: Groups) -> float:
    """Return a model's score as `fit_auto` gives it, on these runs when each is left out. Lower is better."""
    own = model.attached(model.runs)
    mixer, tuned = Mixer(own.components), sum(weight * one.tuned for weight, one in own.estimates)
    with np.errstate(all="ignore"):
        try:
            mean, variance = mixer.mixed(own.leave_out(rows, together))
        except ValueError:  # such as a trend that the other runs leave undetermined
            return math.inf
        miss = (own.runs.y[rows] - mixer.origin) / mixer.unit - mean
        mean_crps = crps(miss, np.sqrt(variance + 1e-30)).mean()
        score = np.log(mixer.unit) + np.log(mean_crps) + scoring.OPTIMISM * tuned / len(rows)
    return float(score) if np.isfinite(score) else math.inf


def scores(models: Sequence[FittedModel], recipe: Recipe) -> tuple[list[float], int]:
    """Return each model's score, and how many runs were scored. The first model must have an estimate."""
    runs = models[0].runs
    if (crowd := crowd_of(runs, recipe)) is None:
        rows, together = (
            UnitDesign.of(runs, "constant").rows,
            left_out_together(runs, models[0].estimates[0][1]),
        )
    else:  # a crowd counts once, and is left out whole
        rows = np.unique(crowd.cells)
        together = [np.flatnonzero(crowd.cells == row).tolist() for row in rows]
    return [_score(model, rows, together) for model in models], len(rows)


def spread_places(runs: Runs, recipe: Recipe) -> np.ndarray:
    """Return the places, among the distinct runs, of those that stand for all. A crowd counts as one run."""
    design, crowd = UnitDesign.of(runs, "constant"), crowd_of(runs, recipe)
    return np.arange(design.n) if crowd is None else design.place[np.unique(crowd.cells)]
