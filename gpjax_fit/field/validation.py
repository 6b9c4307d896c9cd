"""How well a field predicts runs that it was not given."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit import checks
from gpjax_fit.checking import diagnosis, scores
from gpjax_fit.checking.scores import LeaveOneOut
from gpjax_fit.data import folds
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.field import low
from gpjax_fit.field.cells import FEWEST_DISTINCT_RUNS
from gpjax_fit.field.fitting import fitting, solved
from gpjax_fit.field.model import FieldModel
from gpjax_fit.field.scaling import blocks
from gpjax_fit.field.scores import left_out_errors

MOST_DRAWN = 3000  # values in the picture of a score


@dataclass(frozen=True, eq=False)
class FieldScores(LeaveOneOut):
    """Runs predicted without themselves. The arrays are (runs, *shape).

    `rmse` and `q2` pool all the cells, in the user's units. Q² measures each cell from its own mean.
    """

    _varies: np.ndarray = field(default=None, repr=False)  # type: ignore[arg-type]

    def plot(self, ax: Any = None) -> Any:
        """Draw the predictions of a sample of cells against Y, and their residuals. Returns the axes."""
        from gpjax_fit.plot import plot_loo

        rng, count = np.random.default_rng(0), min(MOST_DRAWN, self.y.size)
        cells = np.flatnonzero(self._varies if self._varies.any() else ~np.isnan(self.y[0]))
        chosen = rng.integers(len(self.y), size=count), rng.choice(cells, count)
        y, mean, std, residuals = (
            one.reshape(len(one), -1)[chosen] for one in (self.y, self.mean, self.std, self.residuals)
        )
        return plot_loo(y, mean, std, residuals, self._name, ax=ax)


def scored(
    model: FieldModel, Y: np.ndarray, mean: np.ndarray, std: np.ndarray, caveat: str | None = None
) -> FieldScores:
    """Score predictions of the runs Y, (N, m). If they are few, Q² uses the fitted runs' spread."""
    grid, known = model.runs.grid, ~model.runs.blank
    reference = Y if len(Y) >= scores.RUNS_FOR_Q2 else model.runs.Y
    residuals, error, spread = np.empty(Y.shape), 0.0, 0.0
    for block in blocks(max(len(Y), len(reference)), grid.size):
        miss, own = Y[:, block] - mean[:, block], reference[:, block][:, known[block]]
        least = np.maximum(scores.ROUNDING * np.abs(Y[:, block]).max(axis=0), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            residuals[:, block] = miss / np.maximum(std[:, block], least)
        error = math.hypot(error, scipy.linalg.norm(miss[:, known[block]].ravel(), check_finite=False))
        own = own - own[0]  # so that a constant cell has no spread at all
        spread = math.hypot(spread, scipy.linalg.norm((own - own.mean(axis=0)).ravel()))
    ratio = error / spread * math.sqrt(len(reference) / len(Y)) if spread else math.inf if error else 0.0
    arrays = (one.reshape(len(Y), *grid.shape) for one in (Y, mean, std, residuals))
    rmse = error / math.sqrt(len(Y) * np.count_nonzero(known))
    return FieldScores(*arrays, rmse, 1 - ratio * ratio, grid.quantity, caveat, model.varies)  # type: ignore[arg-type, call-arg]


def left_out_means(model: FieldModel, block: slice) -> np.ndarray:
    """Return what the runs left out are predicted to be in these standardised cells."""
    Z = model.scaling.standardised(model.runs.Y, block)[model.left_out.rows]
    if model.runs.low is not None:
        return low.left_out_means(model, Z, block)
    return Z - left_out_errors(Z, model.basis[:, block], model.scores, model.left_out)  # type: ignore[no-any-return]


def leave_one_out(model: FieldModel) -> FieldScores:
    """Score each run without it and its replicates or sweep, at the fitted parameters and error bars."""
    left_out, Y = model.left_out, model.runs.Y
    Y = Y if len(left_out.rows) == len(Y) else Y[left_out.rows]
    mean, std = np.empty(Y.shape), np.empty(Y.shape)
    with one_blas_thread():
        for block in blocks(*model.runs.Y.shape):
            variance = model.errors.variance(left_out.scores, left_out.variances, block)
            mean[:, block], std[:, block] = model.scaling.moments(
                left_out_means(model, block), variance, block
            )
    return scored(model, Y, mean, std, diagnosis.loo_bias_note(model.fits[0]))


def cross_validate(model: FieldModel, count: Any, seed: Any) -> FieldScores:
    """Fit a whole new field without each fold: its scale, its basis and its error bars too."""
    count, seed = checks.whole("folds", count, 2), checks.whole("seed", seed, 0)
    runs, n = model.runs, len(model.runs.Y)
    fold = folds.deal(scores.fold_groups(model.fits[0]), min(count, n), seed)
    held = [fold == k for k in np.unique(fold)]
    fewest = FEWEST_DISTINCT_RUNS if runs.low is None else 2
    if min(len(np.unique(runs.design.X[~rows], axis=0)) for rows in held) < fewest:
        raise ValueError(f"These {n} runs are too few to cross-validate in {len(held)} folds. Add runs.")
    mean, std = np.empty(runs.Y.shape), np.empty(runs.Y.shape)
    # Each fold holds a copy of its runs, so those of a large field are fitted one at a time.
    for together in blocks(runs.Y.size // 32, len(held), fewest=1):
        steps = [fitting(runs.subset(~rows), model.fits[0].options, model.asked) for rows in held[together]]
        for rows, own in zip(held[together], solved(steps), strict=True):
            found = own.predict(runs.design.X[rows], include_noise=True)
            mean[rows], std[rows] = (one.reshape(-1, runs.grid.size) for one in (found.mean, found.std))
    return scored(model, runs.Y, mean, std)
