"""How well an emulator predicts runs that it was not given."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from gpjax_fit.engine.fits import CONSTANT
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


def leave_one_out(predictor: Predictor, name: str | None) -> LeaveOneOut:
    y, design = predictor.fit.runs.y, predictor.processes[0].design
    if predictor.fit.status == CONSTANT:
        return LeaveOneOut(y, y.copy(), np.zeros(len(y)), np.zeros(len(y)), 0.0, 1.0, name)
    if (pivotal := np.sum(design.F**2, axis=0) / design.n > 1 - 1e-9).any():
        raise ValueError(
            f"Without run {design.rows[pivotal.argmax()]} (counting from 0) the others do not determine the "
            f"{design.trend} trend, so it cannot be left out. Add runs, or choose a simpler trend."
        )
    mean, std = predictor.leave_out()
    error = y - mean
    norm, spread = float(scipy.linalg.norm(error)), float(scipy.linalg.norm(y - y.mean()))
    q2 = 1 - (norm / spread) ** 2 if spread else 1.0
    return LeaveOneOut(y, mean, std, error / std, norm / math.sqrt(len(y)), q2, name)
