"""How well an emulator predicts runs that it was not given."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit import checks
from gpjax_fit.engine.driver import solve
from gpjax_fit.kinds.auto.scoring import left_out_together
from gpjax_fit.checking import diagnosis, progress
from gpjax_fit.checking.evidence import inverse_lengths
from gpjax_fit.data import folds, repeats, structure
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, Fit, FitRequest
from gpjax_fit.engine.predictor import Predictor

PIVOTAL = 1 - 1e-9  # leverage: runs with this much decide a term of the trend alone
ROUNDING = 1e-13  # of the largest output
MOST_SCORED = 10_000  # runs of a fit by neighbours: these give Q² as well as a million would, and far sooner


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each run predicted without it and its replicates, at the fitted beta, nugget and σ².

    `residuals` are (y - mean) / std, and `std` includes any noise, since y does.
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


def _scored(y: np.ndarray, mean: np.ndarray, std: np.ndarray) -> tuple[Any, ...]:
    error = y - mean
    norm, spread = float(scipy.linalg.norm(error)), float(scipy.linalg.norm(y - y.mean()))
    q2 = 1 - (norm / spread) * (norm / spread) if spread else 1.0
    # A fit that its trend explains exactly claims no error at all, and its residuals must stay finite.
    residuals = error / np.where(std > 0, std, max(ROUNDING * np.abs(y).max(), np.spacing(0)))
    return y, mean, std, residuals, norm / math.sqrt(len(y)), q2


def _sample(fit: Fit, seed: int, most: int | None = None) -> np.ndarray:
    """The runs that are scored."""
    n, exact = len(fit.runs.y), fit.leader.options.neighbors is None
    return np.sort(np.random.default_rng(seed).permutation(n)[: n if exact else most or MOST_SCORED])


def _replicates(predictor: Predictor, design: UnitDesign) -> list[list[int]]:
    """The groups of runs that the model sees, and that are at one site."""
    groups = [
        sorted(set(design.place[rows].tolist())) for rows in predictor.design.derived(repeats.groups_of)
    ]
    return [rows for rows in groups if 1 < len(rows) < design.n]


def _require_trend(design: UnitDesign, together: list[list[int]]) -> None:
    leverage = np.sum(design.F**2, axis=0) / design.n
    for rows in together:  # they share their terms, so their leverages add up
        leverage[rows] = leverage[rows].sum()
    if (pivotal := leverage > PIVOTAL).any():
        raise ValueError(
            f"Without run {design.rows[pivotal.argmax()]} (counting from 0) the others do not determine the "
            f"{design.trend} trend, so it cannot be left out. Add runs, or choose a simpler trend."
        )


def leave_one_out(
    predictor: Predictor, name: str | None, sweeps: bool = False, most: int | None = None
) -> LeaveOneOut:
    """With `sweeps`, a run of a grid or a sweep is left out with the runs that would share its fold."""
    fit, y = predictor.fit, predictor.fit.runs.y
    if fit.status == CONSTANT:
        return LeaveOneOut(y, y.copy(), np.zeros(len(y)), np.zeros(len(y)), 0.0, 1.0, name)
    designs = [one.design for one in predictor.processes]
    together = left_out_together(fit.runs, fit.leader) if sweeps else _replicates(predictor, designs[0])
    for design in dict.fromkeys(designs):
        _require_trend(design, together)
    rows = _sample(fit, 0, most)
    return LeaveOneOut(
        *_scored(y[rows], *predictor.leave_out(together, rows)), name, diagnosis.loo_bias_note(fit)
    )  # type: ignore[call-arg]


def _groups(fit: Fit) -> np.ndarray:
    design, columns = fit.runs.design, fit.runs.design.inputs.columns
    unit = design.inputs.to_unit(design.X)
    # A warp takes the logarithm of such an input, and its smallest values are then far apart.
    if fit.leader.options.warped:
        for k in np.flatnonzero(design.derived(repeats.spans_decades)):
            unit[:, k] = np.searchsorted(np.sort(unit[:, k]), unit[:, k]) / len(unit)
    discrete = np.logical_or(columns.integer, columns.counts)
    return folds.groups(unit, inverse_lengths(fit), discrete, structure.find(unit))


def _predicted(fit: Fit, X: np.ndarray, noise: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the standard deviation of an observation."""
    predictor = Predictor(fit)
    found = [(one, one.predict(predictor.inputs.to_unit(X))) for one in predictor.processes]
    normals = [(mean, one.sigma**2 * (variance + one.estimated_noise)) for one, (mean, variance) in found]
    mean, std = predictor.mixer.in_user_units(normals)
    return mean, std if noise is None else np.hypot(std, np.sqrt(noise))


def cross_validate(fit: Fit, name: str | None, count: Any, seed: Any) -> CrossValidation:
    """The folds are fitted as one batch, with the fit's options and its map to the unit cube."""
    count, seed = checks.whole("folds", count, 2), checks.whole("seed", seed, 0)
    runs, n = fit.runs, len(fit.runs.y)
    fold = folds.deal(_groups(fit), min(count, n), seed)
    used = np.unique(fold).tolist()
    requests = [FitRequest(runs.subset(fold != k), fit.options) for k in used]
    scored = _sample(fit, seed)
    mean, std = np.empty(n), np.empty(n)
    with progress.shown(fit.options, max(len(one.runs.y) for one in requests)):
        results = solve(requests)
    for k, request, result in zip(used, requests, results, strict=True):
        if (own := request.answered(result)).status == NO_DATA:
            raise ValueError(
                f"These {n} runs are too few to cross-validate in {len(used)} folds. Without one of them: "
                f"{diagnosis.too_few_runs(own)}"
            )
        if len(rows := scored[fold[scored] == k]):
            mean[rows], std[rows] = _predicted(
                own, runs.X[rows], None if runs.noise is None else runs.noise[rows]
            )
    return CrossValidation(*_scored(runs.y[scored], mean[scored], std[scored]), name)  # type: ignore[call-arg]
