"""Which inputs drive the mean: Sobol indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.checking.report import table
from gpjax_fit.engine.predictor import Predictor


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


def sensitivity(predictor: Predictor, given: Any, samples: int, seed: int) -> Sensitivity:
    from scipy import stats  # slow to load

    X, d = predictor.design.X, predictor.inputs.columns.d
    names = checks.input_labels(predictor.inputs.columns.names, d)
    bounds = predictor.design.region if given is None else checks.box(given, d)
    # An input that never varied is held where it was: nothing is known about its effect.
    fixed = predictor.design.constant
    low, width = np.where(fixed, X[0], bounds[:, 0]), np.where(fixed, 0.0, np.ptp(bounds, axis=1))

    def mean(U: np.ndarray) -> np.ndarray:
        # SciPy's estimator needs more than one output when there is only one input.
        return np.tile(predictor.standardised_mean(low + width * U.T[:, :d]), (2, 1))

    if np.ptp(predictor.fit.runs.y) == 0:
        return Sensitivity(np.zeros(d), np.zeros(d), names)
    found = stats.sobol_indices(func=mean, n=samples, dists=[stats.uniform()] * max(d, 2), rng=seed)
    return Sensitivity(found.first_order[0, :d].clip(0, 1), found.total_order[0, :d].clip(0, 1), names)
