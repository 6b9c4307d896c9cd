"""The data that the checks read: fits of one design with like settings, as arrays with a row for each."""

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
    """The arrays that the checks read, taken from each fit's `leader` and its `FittedModel.residuals`.

    Either all the fits or none must have residuals. Each array is worked out when a check first asks, and
    most checks stop at their first, cheap test. Given the `cells` of a crowded design, it holds only the runs
    that stand for them.
    """

    def __init__(
        self, fits: Sequence[Fit], unit: UnitDesign, residuals: Sequence[Any], cells: np.ndarray | None = None
    ) -> None:
        self.fits, self.unit, self.design = fits, unit, fits[0].runs.design
        self.leaders = [fit.leader for fit in fits]
        self.settings = self.leaders[0].settings
        self.searched = self.settings.beta is None
        self.y = np.array([fit.runs.y for fit in fits])
        self.cells, self.rows = cells, np.arange(self.y.shape[1]) if cells is None else np.unique(cells)
        if cells is not None:
            self.design, self.y = self.design.subset(self.rows), self.y[:, self.rows]
        # The leave-one-out errors, their squares and variances, and their 1 - Q², on the model's scale.
        # Without them no run is singled out, and the fit is not taken to be close.
        self.has_residuals = residuals[0] is not None
        self.errors, self.squares, self.variances = np.zeros((3, len(fits), 1))
        self.unexplained: np.ndarray = self.squares[:, 0] + 1
        if self.has_residuals:
            self.errors, self.variances = np.array(residuals).swapaxes(0, 1)
            self.squares = self.errors**2
            self.unexplained = self.squares.sum(axis=1) * (self.after_trend / self.squares.shape[1])

    def thinned(self, cells: np.ndarray) -> "Evidence":
        """Return the evidence of one fit, in which each crowd of runs counts once."""
        (fit,), rows = self.fits, np.unique(cells)
        runs = fit.runs.subset(rows)
        unit, residuals = UnitDesign.of(runs, self.settings.trend), None
        if self.has_residuals:  # they are in units of the outputs' spread, which the crowd made too small
            ratio = self.outputs.scale[0] / Outputs(unit, runs.y[None], None, self.settings).scale[0]
            places = self.unit.place[rows[unit.rows]]
            residuals = np.array([self.errors[0, places] * ratio, self.variances[0, places] * ratio**2])
        return Evidence(self.fits, unit, [residuals], cells)

    def rows_of(self, flags: np.ndarray) -> tuple[int, ...]:
        """Return the rows, among all of a fit's runs, of these runs and of those that they stand for."""
        return positions(flags if self.cells is None else np.isin(self.cells, self.rows[flags]))

    @cached_property
    def confirmed(self) -> np.ndarray:
        """Which runs have near copies whose outputs are close but not the same, unlike a code for failure."""
        if self.cells is None:
            return np.zeros(len(self.rows), bool)
        y = self.fits[0].runs.y
        return np.isin(self.rows, self.cells[y != y[self.cells]])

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
