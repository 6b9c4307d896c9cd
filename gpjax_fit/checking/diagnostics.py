"""Checking an emulator and asking what drives it: leave-one-out, Sobol indices and sample paths."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit.checking.report import table
from gpjax_fit.checks import Names, input_labels
from gpjax_fit.data.records import CONSTANT, constant_columns
from gpjax_fit.engine.predictor import Predictor


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each run predicted from all the others, at the fitted beta, nugget and σ².

    `residuals` are (y - mean) / std, and `std` includes any noise, since y does.
    """

    y: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    std: np.ndarray = field(repr=False)
    residuals: np.ndarray = field(repr=False)
    rmse: float
    q2: float
    _name: str | None = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the predictions against y, and the standardised residuals. Returns the axes."""
        from gpjax_fit.plot import plot_loo

        return plot_loo(self.y, self.mean, self.std, self.residuals, self._name, ax=ax)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Sobol indices of the mean, each (d,), for independent inputs uniform within the bounds."""

    first_order: np.ndarray
    total: np.ndarray
    names: tuple[str, ...]

    def __str__(self) -> str:
        rows = zip(self.names, self.first_order, self.total, strict=True)
        return table(
            [("input", "first order", "total"), *((name, f"{s:.3f}", f"{t:.3f}") for name, s, t in rows)]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw both indices as bars. Returns the axes."""
        from gpjax_fit.plot import plot_sensitivity

        return plot_sensitivity(self.first_order, self.total, self.names, ax=ax)


def leave_one_out(predictor: Predictor, name: str | None) -> LeaveOneOut:
    y, design = predictor.record.data.y, predictor.scaled.design
    if predictor.record.solution.status == CONSTANT:
        return LeaveOneOut(y, y.copy(), np.zeros(len(y)), np.zeros(len(y)), 0.0, 1.0, name)
    if (pivotal := np.sum(design.F**2, axis=0) / design.n > 1 - 1e-9).any():
        raise ValueError(
            f"Without run {design.rows[pivotal.argmax()]} (counting from 0) the others do not determine the "
            f"{design.trend} trend, so it cannot be left out. Add runs, or choose a simpler trend."
        )
    error, variance = predictor.leave_one_out()
    std = predictor.sigma * np.sqrt(variance)
    norm, spread = float(scipy.linalg.norm(error)), float(scipy.linalg.norm(y - y.mean()))
    q2 = 1 - (norm / spread) ** 2 if spread else 1.0
    return LeaveOneOut(y, y - error, std, error / std, norm / math.sqrt(len(y)), q2, name)


def sensitivity(
    predictor: Predictor, names: Names, bounds: np.ndarray, samples: int, seed: int
) -> Sensitivity:
    from scipy import stats  # slow to load

    d, X = len(bounds), predictor.record.data.X
    names = input_labels(names, d)
    # An input that never varied is held where it was: nothing is known about its effect.
    fixed = constant_columns(X)
    low, width = np.where(fixed, X[0], bounds[:, 0]), np.where(fixed, 0.0, np.ptp(bounds, axis=1))

    def mean(U: np.ndarray) -> np.ndarray:
        # SciPy's estimator needs more than one output when there is only one input.
        return np.tile(predictor.standardised_mean(low + width * U.T[:, :d]), (2, 1))

    if np.ptp(predictor.record.data.y) == 0:
        return Sensitivity(np.zeros(d), np.zeros(d), names)
    found = stats.sobol_indices(func=mean, n=samples, dists=[stats.uniform()] * max(d, 2), rng=seed)
    return Sensitivity(found.first_order[0, :d].clip(0, 1), found.total_order[0, :d].clip(0, 1), names)


def sample(predictor: Predictor, X: np.ndarray, size: int, seed: int) -> np.ndarray:
    # The symmetric square root exists for a singular covariance too, and needs no jitter.
    values, vectors = np.linalg.eigh(predictor.correlation_of_errors(X))
    normal = np.random.default_rng(seed).standard_normal((size, len(X)))
    paths = (normal @ vectors * np.sqrt(values.clip(0))) @ vectors.T
    return predictor.predict(X, 1, False).mean + predictor.sigma * paths
