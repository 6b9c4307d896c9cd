"""`Fit` (a fitted model), `FitRequest` (the request for one) and `Finding` (a problem with one)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.estimates import OK, Estimate, Previous, blank_estimate
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.engine.recipe import Recipe


class Finding(NamedTuple):
    """One problem with a fit, as data. `checking.messages` has the words for each code and remedy."""

    code: str
    remedy: str
    serious: bool = True  # True for a warning, False for a note
    rows: tuple[int, ...] = ()  # the runs concerned
    columns: tuple[int, ...] = ()  # the inputs concerned
    facts: Mapping[str, Any] = {}  # further numbers that the message quotes


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """A model with the recipe that made it. `findings` is None until the fit has been checked."""

    model: FittedModel
    recipe: Recipe
    findings: tuple[Finding, ...] | None = None

    @property
    def runs(self) -> Runs:
        return self.model.runs

    @property
    def options(self) -> Options:
        return self.recipe.options

    @property
    def status(self) -> str:
        return self.model.status

    @property
    def leader(self) -> Estimate:
        """The estimate with the most weight, whose β and σ² an emulator reports. It is NaN if none exists."""
        if estimates := self.model.estimates:
            return estimates[0][1]
        return blank_estimate(self.runs, Settings.of(self.options), self.status)

    def attached(self, runs: Runs) -> "Fit":
        """Return the fit on `runs`, in place of the equal copy that came back from a worker process."""
        runs = runs.with_noise_factor(self.runs.noise_factor)
        return self if runs is self.runs else replace(self, model=self.model.attached(runs))


class FitRequest(NamedTuple):
    """One emulator to be fitted.

    With `earlier`, a fit of the first of these runs, `refit` is "warm" to search from its optima, or
    "none" to keep its correlation.
    """

    runs: Runs
    recipe: Recipe
    earlier: Fit | None = None
    refit: str = "warm"
    screened: np.ndarray | None = None  # the deviances of the first candidates, if already computed
    thinned: bool = False  # whether the runs are the subset that `engine.thinning` kept

    def resolved(self) -> "FitRequest":
        return FitRequest(self.runs, self.recipe.resolved(self.runs), *self[2:])

    @property
    def previous(self) -> Previous | None:
        """The earlier fit's leading process, if a search can start from it."""
        if self.earlier is None or self.earlier.status != OK or not self.earlier.model.estimates:
            return None
        return Previous(self.earlier.runs, self.earlier.leader)
