"""What the warnings look at: fits of one design with like settings, as arrays with a row for each."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.outputs import Outputs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import OK
from gpjax_fit.engine.fits import Finding, Fit


class Flagged(NamedTuple):
    """What one check found. It is a warning where it is `serious` too, and otherwise a note."""

    flags: Any  # (m,): the fits that have the problem
    finding: Callable[[int], Finding]  # called with the position of each of those
    serious: Any = True


def positions(flags: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())


def inverse_lengths(fit: Fit) -> np.ndarray:
    """Return each input's inverse correlation length, the largest that any process gives it."""
    if fit.status != OK or not fit.model.estimates:
        return np.ones(fit.runs.X.shape[1])
    return np.max([one.inverse_lengths(fit.runs) for _, one in fit.model.estimates], axis=0)


class Evidence:
    """The leading processes of `fits`, with their `FittedModel.residuals`, which all or none must have.

    Each array is worked out when a check first asks, and most checks stop at their first, cheap test.
    """

    def __init__(self, fits: Sequence[Fit], unit: UnitDesign, residuals: Sequence[Any]) -> None:
        self.fits, self.unit, self.design = fits, unit, fits[0].runs.design
        self.leaders = [fit.leader for fit in fits]
        self.settings = self.leaders[0].settings
        self.searched = self.settings.beta is None
        self.y = np.array([fit.runs.y for fit in fits])
        # The leave-one-out errors, their squares and variances, and their 1 - Q², on the model's scale.
        # Without them no run is singled out, and the fit is not taken to be close.
        self.has_residuals = residuals[0] is not None
        self.errors, self.squares, self.variances = np.zeros((3, len(fits), 1))
        self.unexplained: np.ndarray = self.squares[:, 0] + 1
        if self.has_residuals:
            self.errors, self.variances = np.array(residuals).swapaxes(0, 1)
            self.squares = self.errors**2
            self.unexplained = self.squares.sum(axis=1) * (self.after_trend / self.squares.shape[1])

    @property
    def everyone(self) -> np.ndarray:
        return np.ones(len(self.fits), bool)

    def each(self, name: str) -> np.ndarray:
        return np.array([getattr(leader, name) for leader in self.leaders])

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.unit, self.y, None, self.settings)

    @cached_property
    def after_trend(self) -> Any:
        """The share of each output's variance that its least-squares trend leaves."""
        return 1.0 if self.unit.rank == 1 else 1 / (1 + np.sum(self.outputs.offset[:, 1:] ** 2, axis=1))

    @cached_property
    def ordered(self) -> np.ndarray:
        return np.sort(self.y, axis=1)
