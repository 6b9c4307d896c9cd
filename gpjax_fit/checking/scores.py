"""How well an emulator predicts runs that it was not given."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit import checks
from gpjax_fit.checking import diagnosis, progress
from gpjax_fit.checking.evidence import inverse_lengths
from gpjax_fit.data import folds, repeats, structure
from gpjax_fit.data.runs import Design
from gpjax_fit.engine import thinning
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.held_out import left_out_together
from gpjax_fit.engine.predictor import Predictor

ROUNDING = 1e-13  # of the largest output
RUNS_FOR_Q2 = 6  # fewer runs than this say too little of an output's variance
MOST_SCORED = 10_000  # runs of a model that is not dense: these give Q² as well as a million would


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each run predicted without it and its replicates, at the fitted beta, nugget and σ².

    `residuals` are (y - mean) / std, and `std` includes any noise, since y does. On a crowded design,
    each crowd of runs counts as one run in `rmse` and `q2`.
    """

    y: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    std: np.ndarray = field(repr=False)
    residuals: np.ndarray = field(repr=False)
    rmse: float
    q2: float
    _name: str | None = field(repr=False)
    _caveat: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{self!r}\nNote: {self._caveat}" if self._caveat else repr(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the predictions against y, and the standardised residuals. Returns the axes."""
        from gpjax_fit.plot import plot_loo

        return plot_loo(self.y, self.mean, self.std, self.residuals, self._name, ax=ax)


class CrossValidation(LeaveOneOut):
    """Each run predicted by a fresh fit to the folds that it is not in."""


def _weights(cells: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """Return the weights of these runs in a score, with mean 1. A crowd shares the weight of one run."""
    if cells is None:
        return np.ones(len(rows))
    weights = 1 / np.bincount(cells[rows])[cells[rows]]
    return weights / weights.mean()


def of_predictions(
    y: np.ndarray, mean: np.ndarray, std: np.ndarray, name: str | None, weights: np.ndarray | float = 1.0
) -> LeaveOneOut:
    """Score the predictions of runs that were held out. The weights have mean 1."""
    error, root = y - mean, np.sqrt(weights)
    norm, spread = (float(scipy.linalg.norm(root * part)) for part in (error, y - (weights * y).mean()))
    q2 = 1 - (norm / spread) * (norm / spread) if spread else 1.0
    # A fit that its trend explains exactly claims no error at all, and its residuals must stay finite.
    residuals = error / np.where(std > 0, std, max(ROUNDING * np.abs(y).max(), np.spacing(0)))
    return LeaveOneOut(y, mean, std, residuals, norm / math.sqrt(len(y)), q2, name)


def _sample(fit: Fit, cells: np.ndarray | None, seed: int, most: int | None = None) -> np.ndarray:
    """Choose the runs that are scored. On a crowded design, those that stand for others come first."""
    n, exact = len(fit.runs.y), fit.model.dense
    order = np.random.default_rng(seed).permutation(n)
    if cells is not None:
        order = order[np.argsort(cells[order] != order, kind="stable")]
    return np.sort(order[: n if exact else most or MOST_SCORED])


def leave_one_out(
    predictor: Predictor, name: str | None, sweeps: bool = False, most: int | None = None
) -> LeaveOneOut:
    """Score each run without it and its replicates, or with `sweeps` without the rest of its sweep."""
    fit, y = predictor.fit, predictor.fit.runs.y
    if fit.status == CONSTANT:
        return LeaveOneOut(y, y.copy(), np.zeros(len(y)), np.zeros(len(y)), 0.0, 1.0, name)
    together = (
        left_out_together(fit.runs, fit.leader) if sweeps else fit.runs.design.derived(repeats.groups_of)
    )
    rows = _sample(fit, cells := thinning.cells_of(fit), 0, most)
    mean, std = predictor.leave_out(rows, together)
    scored = of_predictions(y[rows], mean, std, name, _weights(cells, rows))
    return replace(scored, _caveat=diagnosis.loo_bias_note(fit))


def fold_groups(fit: Fit) -> np.ndarray:
    """Label the runs, so that those which cross-validation leaves out together have one label."""
    if (cells := thinning.cells_of(fit)) is None:
        return _labels(fit, fit.runs.design)
    # A crowd goes wherever the run that stands for it goes, however many runs it has.
    spread, place = np.unique(cells, return_inverse=True)
    return _labels(fit, fit.runs.design.subset(spread))[place]


def _labels(fit: Fit, design: Design) -> np.ndarray:
    columns = design.inputs.columns
    unit = design.inputs.to_unit(design.X)
    # A warp takes the logarithm of such an input, and its smallest values are then far apart.
    if fit.leader.settings.warped:
        for k in np.flatnonzero(design.derived(repeats.spans_decades)):
            unit[:, k] = np.searchsorted(np.sort(unit[:, k]), unit[:, k]) / len(unit)
    discrete = np.logical_or(columns.integer, columns.counts)
    return folds.groups(unit, inverse_lengths(fit), discrete, structure.find(unit))


def cross_validate(
    fit: Fit, name: str | None, count: Any, seed: Any, groups: np.ndarray | None = None
) -> CrossValidation:
    """Fit the folds as one batch, with the fit's own recipe and its map to the unit cube.

    Runs with the same label in `groups` share a fold. By default `fold_groups` gives the labels.
    """
    count, seed = checks.whole("folds", count, 2), checks.whole("seed", seed, 0)
    runs, n = fit.runs, len(fit.runs.y)
    fold = folds.deal(fold_groups(fit) if groups is None else groups, min(count, n), seed)
    cells = thinning.cells_of(fit)
    used = np.unique(fold).tolist()
    requests = [FitRequest(runs.subset(fold != k), fit.recipe) for k in used]
    scored = _sample(fit, cells, seed)
    mean, std = np.empty(n), np.empty(n)
    with progress.shown(max(requests, key=lambda one: len(one.runs.y))):
        fits = solve(requests)
    for k, own in zip(used, fits, strict=True):
        if own.status == NO_DATA:
            raise ValueError(
                f"These {n} runs are too few to cross-validate in {len(used)} folds. Without one of them: "
                f"{diagnosis.too_few_runs(own)}"
            )
        if len(rows := scored[fold[scored] == k]):
            found = Predictor(own).observe(runs.X[rows], None if runs.noise is None else runs.noise[rows])
            mean[rows], std[rows] = found.mean, found.std
    scores = of_predictions(runs.y[scored], mean[scored], std[scored], name, _weights(cells, scored))
    return CrossValidation(**vars(scores))
